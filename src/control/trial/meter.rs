//! Counts a window's replies reading by reading, and blanks the readings that the client spoilt.

use super::schedule::{Schedule, seconds};
use crate::data::{Interval, Pace, Throughput};

/// A longer window gets longer readings.
const MAX_READINGS: u64 = 8192;
/// Of a reading. A longer absence would pass for a pause of the server's, under any load.
const MAX_ABSENT_SHARE: f64 = 0.5;

pub struct Meter {
    pub throughput: Throughput,
    pace: Pace,
    step_ns: u64,
    /// The reading that is not yet full: its length so far, and its replies.
    open_ns: u64,
    open_replies: Option<u64>,
    all_ns: u64,
    all_replies: u64,
}

impl Meter {
    pub fn new(pace: Pace, schedule: &Schedule) -> Meter {
        let interval_ns = schedule.grid().interval_ns;
        let intervals = schedule.window_ns.unwrap_or(schedule.limit_ns) / interval_ns;
        let step_ns = interval_ns * intervals.div_ceil(MAX_READINGS).max(1);
        let throughput = Throughput { step_s: seconds(step_ns), replies: Vec::new() };
        Meter {
            throughput,
            pace,
            step_ns,
            open_ns: 0,
            open_replies: Some(0),
            all_ns: 0,
            all_replies: 0,
        }
    }

    /// Says whether that completed a reading.
    pub fn add(&mut self, interval: &Interval) -> bool {
        let length_ns = interval.end_ns - interval.start_ns;
        self.all_ns += length_ns;
        self.all_replies += interval.arrived_ok;
        self.open_ns += length_ns;
        let is_sound = !self.is_spoilt(interval);
        self.open_replies =
            self.open_replies.filter(|_| is_sound).map(|it| it + interval.arrived_ok);
        if self.open_ns < self.step_ns {
            return false;
        }
        self.open_ns = 0;
        self.throughput.replies.push(self.open_replies.replace(0));
        true
    }

    /// Whether a quarter of the workers were away for longer than their calls in flight kept the
    /// server busy.
    fn is_spoilt(&self, interval: &Interval) -> bool {
        let bridged_ns = match self.pace {
            Pace::Closed { depth } => {
                f64::from(depth) * self.all_ns as f64 / self.all_replies.max(1) as f64
            }
            Pace::Open { .. } => f64::INFINITY,
        };
        let limit_ns = bridged_ns.min(self.step_ns as f64 * MAX_ABSENT_SHARE);
        let away = interval.absent_ns.iter().filter(|&&ns| ns as f64 > limit_ns).count();
        away > 0 && 4 * away >= interval.busy_ns.len()
    }
}
