//! When replies came and when they were missed, which is what outages are found from.

use serde::{Deserialize, Serialize};

/// From the first to the last of some moments. The default holds none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeSpan {
    pub first_ns: u64,
    pub last_ns: u64,
}

impl Default for TimeSpan {
    fn default() -> TimeSpan {
        TimeSpan { first_ns: u64::MAX, last_ns: 0 }
    }
}

impl TimeSpan {
    pub fn is_empty(&self) -> bool {
        self.first_ns > self.last_ns
    }

    #[inline]
    pub fn include(&mut self, first_ns: u64, last_ns: u64) {
        self.first_ns = self.first_ns.min(first_ns);
        self.last_ns = self.last_ns.max(last_ns);
    }
}

/// What the workers saw during one interval, whenever the calls were due.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplyTimes {
    /// The first and the last successful reply.
    pub succeeded: TimeSpan,
    /// When calls were seen to wait or to fail. It may begin before the interval does. A worker
    /// adds nothing for a time in which it had no call due, or was off its core.
    pub awaited: TimeSpan,
}

impl ReplyTimes {
    pub fn merge(&mut self, other: &ReplyTimes) {
        self.succeeded.include(other.succeeded.first_ns, other.succeeded.last_ns);
        self.awaited.include(other.awaited.first_ns, other.awaited.last_ns);
    }
}

/// The same, with the successful replies and the data that they moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrivals {
    pub ok: u64,
    pub bytes: u64,
    pub times: ReplyTimes,
}

impl Arrivals {
    pub fn merge(&mut self, other: &Arrivals) {
        self.ok += other.ok;
        self.bytes += other.bytes;
        self.times.merge(&other.times);
    }
}
