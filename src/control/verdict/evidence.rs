//! What a window is judged on.

use crate::control::outages::OutageTotals;
use crate::data::{Interval, OpRecord, Pace, PerOp, Throughput, TrialEnd, TrialPlan};

/// SPEC SFS's limit.
pub const MAX_FAILED_SHARE: f64 = 0.01;

/// Whether so many `bad` calls show a share above `limit`. One failure in a small row does not.
pub fn is_beyond_chance(bad: u64, calls: u64, limit: f64) -> bool {
    let allowed = calls as f64 * limit;
    bad > 0 && bad == calls || bad as f64 > 1.0 + allowed + 3.0 * allowed.sqrt()
}

/// All that is known about a measured window.
pub struct Evidence<'a> {
    pub pace: Pace,
    pub plan: &'a TrialPlan,
    pub mix: &'a PerOp<f64>,
    pub window: &'a Interval,
    /// Those of the whole server, within the window.
    pub outages: OutageTotals,
    pub readings: &'a Throughput,
    /// The window's total.
    pub all: &'a OpRecord,
    pub end: &'a TrialEnd,
}

impl Evidence<'_> {
    pub fn length_ns(&self) -> f64 {
        (self.window.end_ns - self.window.start_ns).max(1) as f64
    }

    pub fn achieved_rate(&self) -> f64 {
        self.window.arrived_ok as f64 * 1e9 / self.length_ns()
    }

    pub fn busy_share(&self) -> f64 {
        self.highest_share(&self.window.busy_ns)
    }

    pub fn behind_share(&self) -> f64 {
        self.highest_share(&self.window.behind_ns)
    }

    /// Of the window's length.
    pub fn highest_share<'t>(&self, times_ns: impl IntoIterator<Item = &'t u64>) -> f64 {
        (times_ns.into_iter().max().copied().unwrap_or(0) as f64 / self.length_ns()).min(1.0)
    }

    pub fn share_of_calls(&self, calls: u64) -> f64 {
        calls as f64 / self.window.scheduled.max(1) as f64
    }

    pub fn is_closed_loop(&self) -> bool {
        self.pace.rate().is_none()
    }

    /// The limits on the mean and on the tail, with the figures of all calls.
    pub fn latency_limits(&self) -> [LatencyLimit; 2] {
        let OpRecord { latency, lag, .. } = self.all;
        let tail = self.plan.max_tail;
        let tail = LatencyLimit {
            quantile: Some(tail.quantile),
            limit_s: tail.limit_s,
            latency_s: latency.quantile_ns(tail.quantile) as f64 / 1e9,
            lag_s: lag.quantile_ns(tail.quantile) as f64 / 1e9,
        };
        [LatencyLimit::on_mean(self.plan, latency.mean_ns(), lag.mean_ns()), tail]
    }
}

/// A limit on latency, with the figure that it applies to and the same figure of the lag.
#[derive(Clone, Copy)]
pub struct LatencyLimit {
    /// `None` for the mean.
    pub quantile: Option<f64>,
    pub limit_s: f64,
    pub latency_s: f64,
    pub lag_s: f64,
}

impl LatencyLimit {
    pub fn on_mean(plan: &TrialPlan, latency_ns: f64, lag_ns: f64) -> LatencyLimit {
        let (latency_s, lag_s) = (latency_ns / 1e9, lag_ns / 1e9);
        LatencyLimit { quantile: None, limit_s: plan.max_latency_s, latency_s, lag_s }
    }

    pub fn is_crossed(&self) -> bool {
        self.latency_s > self.limit_s
    }
}
