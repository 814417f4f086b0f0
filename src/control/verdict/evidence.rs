//! What a window is judged on, and the limits that apply to it and to each rank in it.

use crate::data::{ClientLoad, Counts, Interval, OpRecord, Pace, PerOp, TrialEnd, TrialPlan};

/// A mean lag above this makes a trial generator-limited if it is also half of the mean latency.
const MAX_LAG_NS: f64 = 1e6;
/// Lag below this share of a limit is not what makes a trial cross it.
const DECISIVE_LAG_SHARE: f64 = 0.1;
pub const MAX_BUSY_SHARE: f64 = 0.95;
/// Framing takes the rest of a link's speed.
pub const FULL_LINK_SHARE: f64 = 0.9;
/// SPEC SFS's limit.
pub const MAX_FAILED_SHARE: f64 = 0.01;

pub const MORE_CLIENT: &str = "give wbgen more cores (--threads, --cpus) or more hosts";
pub const MORE_BUFFER: &str = "raise net.core.rmem_max and net.core.wmem_max, add --connections, \
                               or use TCP; under --io xdp, add --threads";

/// All that is known about a measured window.
pub struct Evidence<'a> {
    pub pace: Pace,
    pub plan: &'a TrialPlan,
    pub mix: &'a PerOp<f64>,
    pub window: &'a Interval,
    /// The window's total.
    pub all: &'a OpRecord,
    pub end: &'a TrialEnd,
}

impl Evidence<'_> {
    pub fn length_ns(&self) -> f64 {
        (self.window.end_ns - self.window.start_ns).max(1) as f64
    }

    pub fn busy_share(&self) -> f64 {
        let busiest_ns = self.window.busy_ns.iter().max().copied().unwrap_or(0);
        (busiest_ns as f64 / self.length_ns()).min(1.0)
    }

    pub fn share_of_calls(&self, calls: u64) -> f64 {
        calls as f64 / self.window.scheduled.max(1) as f64
    }

    pub fn is_closed_loop(&self) -> bool {
        self.pace.rate().is_none()
    }
}

pub fn troubled(counts: &Counts) -> u64 {
    counts.lost() + counts.retransmitted
}

/// Whether the client itself lost half of the calls that were lost or sent again.
pub fn are_losses_own(counts: &Counts, client: &ClientLoad) -> bool {
    2 * (counts.send_errors + client.socket_drops.unwrap_or(0)) >= troubled(counts)
}

pub struct Limit {
    pub name: String,
    pub flag: &'static str,
    pub limit_ns: f64,
    pub latency_ns: f64,
    pub lag_ns: f64,
}

impl Limit {
    pub fn on_mean(plan: &TrialPlan, latency_ns: f64, lag_ns: f64) -> Limit {
        let limit_ns = plan.max_latency_s * 1e9;
        Limit { name: "mean".into(), flag: "--max-latency", limit_ns, latency_ns, lag_ns }
    }

    pub fn is_crossed(&self) -> bool {
        self.latency_ns > self.limit_ns
    }

    pub fn is_mostly_lag(&self) -> bool {
        self.lag_ns > MAX_LAG_NS && self.lag_ns >= self.latency_ns / 2.0
    }

    pub fn is_crossed_by_lag(&self) -> bool {
        self.is_crossed()
            && self.latency_ns - self.lag_ns <= self.limit_ns
            && self.lag_ns >= self.limit_ns * DECISIVE_LAG_SHARE
    }
}
