//! A moment on the wall clock, as data.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Its text is RFC 3339 in UTC, to the millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct WallTime {
    pub unix_ns: u64,
}

impl WallTime {
    pub fn parse(text: &str) -> Option<WallTime> {
        humantime::parse_rfc3339(text).ok().map(WallTime::from)
    }

    pub fn after(self, ns: u64) -> WallTime {
        WallTime { unix_ns: self.unix_ns.saturating_add(ns) }
    }
}

impl From<SystemTime> for WallTime {
    fn from(time: SystemTime) -> WallTime {
        let since_epoch = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        WallTime { unix_ns: since_epoch.as_nanos().try_into().unwrap_or(u64::MAX) }
    }
}

impl From<WallTime> for SystemTime {
    fn from(time: WallTime) -> SystemTime {
        UNIX_EPOCH + Duration::from_nanos(time.unix_ns)
    }
}

impl fmt::Display for WallTime {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis((*self).into()).fmt(out)
    }
}
