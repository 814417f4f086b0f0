//! How a trial went over time.

use serde::{Deserialize, Serialize};

use crate::data::{Interval, Timing};

/// One stretch of a trial. The measured window starts and ends where a point does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// From the trial's start, warm-up included.
    pub start_s: f64,
    pub length_s: f64,
    pub scheduled: u64,
    /// Successful replies that arrived in this stretch, whenever their calls were due.
    pub achieved: u64,
    /// Of all the calls that were due in this stretch.
    pub latency: Timing,
}

impl From<&Interval> for Point {
    fn from(interval: &Interval) -> Point {
        Point {
            start_s: interval.start_ns as f64 / 1e9,
            length_s: (interval.end_ns - interval.start_ns) as f64 / 1e9,
            scheduled: interval.scheduled,
            achieved: interval.arrived_ok,
            latency: interval.latency(),
        }
    }
}
