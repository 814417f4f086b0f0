//! A quota: so many calls in each window of time, as cloud filers and QoS policies have.

use std::num::NonZeroU32;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    pub calls: NonZeroU32,
    pub window: Duration,
    /// The rest are told to try later. Otherwise they wait for a window that has room.
    pub refuses_excess: bool,
}

impl Quota {
    pub fn calls_per_s(&self) -> f64 {
        f64::from(self.calls.get()) / self.window.as_secs_f64()
    }
}

/// How much of a quota is used up.
#[derive(Clone, Copy, Debug, Default)]
pub struct QuotaUse {
    /// The latest that has a call, counted from time 0.
    window: u64,
    calls: u32,
}

impl QuotaUse {
    /// Counts a call, and returns when it may begin. `None`: it is refused, and does not count.
    pub fn admit(&mut self, quota: &Quota, now_ns: u64) -> Option<u64> {
        let window_ns = (quota.window.as_nanos() as u64).max(1);
        if self.window < now_ns / window_ns {
            *self = QuotaUse { window: now_ns / window_ns, calls: 0 };
        } else if self.calls == quota.calls.get() {
            if quota.refuses_excess {
                return None;
            }
            *self = QuotaUse { window: self.window + 1, calls: 0 };
        }
        self.calls += 1;
        Some(now_ns.max(self.window.saturating_mul(window_ns)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_excess_of_a_window_waits_for_the_next_or_is_refused() {
        let admitted = |refuses_excess| {
            let (calls, window) = (NonZeroU32::new(2).unwrap(), Duration::from_nanos(100));
            let (quota, mut used) = (Quota { calls, window, refuses_excess }, QuotaUse::default());
            [1, 2, 3, 4, 5, 150, 420].map(|now_ns| used.admit(&quota, now_ns).unwrap_or(0))
        };
        assert_eq!(admitted(false), [1, 2, 100, 100, 200, 200, 420]);
        assert_eq!(admitted(true), [1, 2, 0, 0, 0, 150, 420]);
    }
}
