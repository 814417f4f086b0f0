//! How a trial went over time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Interval, Op, Timing};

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
    pub op_mean_us: BTreeMap<Op, f32>,
    pub op_p99_us: BTreeMap<Op, f32>,
}

impl From<&Interval> for Point {
    fn from(interval: &Interval) -> Point {
        let called = || interval.ops.iter().filter(|(_, record)| record.latency.count() > 0);
        let by_op_us = |ns: fn(&Timing) -> f64| {
            called().map(|(op, record)| (*op, (ns(&record.latency) / 1e3) as f32)).collect()
        };
        let mut latency = Timing::default();
        called().for_each(|(_, record)| latency.merge(&record.latency));
        Point {
            start_s: interval.start_ns as f64 / 1e9,
            length_s: (interval.end_ns - interval.start_ns) as f64 / 1e9,
            scheduled: interval.scheduled,
            achieved: interval.arrived_ok,
            latency,
            op_mean_us: by_op_us(Timing::mean_ns),
            op_p99_us: by_op_us(|timing| timing.quantile_ns(0.99) as f64),
        }
    }
}
