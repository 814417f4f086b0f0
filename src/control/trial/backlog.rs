//! Sees saturation in the calls that are still waiting, long before their intervals are complete.

use crate::data::Progress;

/// A backlog is hopeless once it has stood above this, and above five times the latency limit, ...
const MIN_BACKLOG_S: f64 = 0.1;
/// ... for this long without shrinking. A server that only pauses has caught up by then.
const PATIENCE_S: f64 = 1.5;

pub struct Backlog {
    rate_per_s: f64,
    limit_s: f64,
    now_s: f64,
    /// The calls that are waiting, in seconds of load.
    backlog_s: f64,
    /// When the backlog became high, and its size then.
    high_since: Option<(f64, f64)>,
    /// The integral of `backlog_s`. Over a span of time it is the mean latency, by Little's law.
    waited_s2: f64,
}

impl Backlog {
    pub fn new(rate_per_s: f64, limit_s: f64) -> Backlog {
        Backlog {
            rate_per_s,
            limit_s,
            now_s: 0.0,
            backlog_s: 0.0,
            high_since: None,
            waited_s2: 0.0,
        }
    }

    /// Waiting before `from_ns` does not count.
    pub fn update(&mut self, progress: &Progress, from_ns: u64) {
        let now_s = progress.elapsed_ns as f64 / 1e9;
        // At a low rate, the one call that happens to be in flight is no backlog.
        let backlog_s = (progress.outstanding as f64 / self.rate_per_s)
            .min(progress.oldest_wait_ns as f64 / 1e9);
        let counted_s = (now_s - self.now_s.max(from_ns as f64 / 1e9)).max(0.0);
        self.waited_s2 += backlog_s.min(self.backlog_s) * counted_s;
        let is_high = backlog_s > MIN_BACKLOG_S.max(5.0 * self.limit_s);
        self.high_since = is_high.then(|| self.high_since.unwrap_or((now_s, backlog_s)));
        (self.now_s, self.backlog_s) = (now_s, backlog_s);
    }

    /// Whether the waiting so far puts a window of this length clearly above the limit.
    pub fn dooms(&self, window_ns: u64) -> bool {
        self.waited_s2 > 1.1 * self.limit_s * window_ns as f64 / 1e9
    }

    pub fn keeps_growing(&self) -> bool {
        self.high_since.is_some_and(|(since_s, then_s)| {
            self.now_s - since_s >= PATIENCE_S && self.backlog_s >= then_s
        })
    }
}
