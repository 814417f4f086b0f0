//! Agreeing on a time without wall clocks.
//!
//! Round trips before a trial bound the offset between two monotonic clocks, whatever the path.
//! They are repeated after it, so a rank's skew includes drift.

use std::time::{Duration, Instant};

/// A rank's monotonic clock, from a start of its own.
#[derive(Clone, Copy)]
pub struct Clock(Instant);

impl Clock {
    pub fn new() -> Clock {
        Clock(Instant::now())
    }

    pub fn now_ns(self) -> u64 {
        self.0.elapsed().as_nanos() as u64
    }

    pub fn instant(self, time_ns: u64) -> Instant {
        self.0 + Duration::from_nanos(time_ns)
    }
}

/// Bounds on how far another clock is ahead of ours. They assume nothing about the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offset {
    low_ns: i64,
    high_ns: i64,
}

impl Offset {
    pub const NONE: Offset = Offset { low_ns: 0, high_ns: 0 };
    pub const UNKNOWN: Offset = Offset { low_ns: i64::MIN, high_ns: i64::MAX };

    /// The other clock showed `theirs_ns` at some moment between the question and the answer.
    pub fn narrow(&mut self, asked_ns: u64, theirs_ns: u64, answered_ns: u64) {
        self.low_ns = self.low_ns.max(theirs_ns as i64 - answered_ns as i64);
        self.high_ns = self.high_ns.min(theirs_ns as i64 - asked_ns as i64);
    }

    fn best_ns(self) -> i64 {
        self.low_ns.midpoint(self.high_ns)
    }

    pub fn theirs_ns(self, ours_ns: u64) -> u64 {
        ours_ns.saturating_add_signed(self.best_ns())
    }

    pub fn ours_ns(self, theirs_ns: u64) -> u64 {
        theirs_ns.saturating_sub_signed(self.best_ns())
    }

    /// The most by which [`Offset::theirs_ns`] was wrong, when it was measured or at `later`.
    pub fn skew_ns(self, later: Offset) -> u64 {
        let bounds = [self.low_ns, self.high_ns, later.low_ns, later.high_ns];
        bounds.map(|bound_ns| bound_ns.abs_diff(self.best_ns())).into_iter().fold(0, u64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Round trips with the given delays out and back, to a clock that is `ahead_ns` ahead.
    fn measured(ahead_ns: i64, trips_ns: &[(u64, u64)]) -> Offset {
        let mut offset = Offset::UNKNOWN;
        for (&(out_ns, back_ns), asked_ns) in trips_ns.iter().zip((10..).map(|s| s * 1_000_000_000))
        {
            let theirs_ns = u64::saturating_add_signed(asked_ns + out_ns, ahead_ns);
            offset.narrow(asked_ns, theirs_ns, asked_ns + out_ns + back_ns);
        }
        offset
    }

    #[test]
    fn the_quickest_way_out_and_the_quickest_back_bound_the_error() {
        for ahead_ns in [-9_000_000_000, 0, 86_400_000_000_000] {
            let offset = measured(ahead_ns, &[(5_000_000, 40), (100, 3_000_000), (700, 700)]);
            let error_ns = offset.theirs_ns(20_000_000_000) as i64 - 20_000_000_000 - ahead_ns;
            assert_eq!((error_ns, offset.skew_ns(offset)), (30, 70));
        }
    }

    #[test]
    fn drift_shows_in_the_skew() {
        let [before, after] = [0, -3_000_000].map(|ahead_ns| measured(ahead_ns, &[(50, 50)]));
        assert_eq!(before.skew_ns(after), 3_000_050);
    }
}
