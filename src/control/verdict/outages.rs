//! Spells in which no call succeeded. A closed loop sends nothing during one, so its latencies
//! hardly show it.

use super::evidence::Evidence;
use crate::control::outages::STALL_NS;
use crate::data::{Finding, FindingKind};

/// Says so if calls that came evenly would have waited too long, for the outages alone.
pub fn finding(evidence: &Evidence) -> Option<Finding> {
    let (outages, limit_ns) = (evidence.outages, evidence.plan.max_latency_s * 1e9);
    let wait_ns = outages.mean_wait_ns(evidence.length_ns());
    // Less than a stall in all is ordinary jitter, also in a brief trial.
    (evidence.is_closed_loop() && outages.length_ns >= STALL_NS && wait_ns > limit_ns).then(|| {
        FindingKind::Outage { total_s: outages.length_ns as f64 / 1e9 }
            .against(wait_ns / 1e9, evidence.plan.max_latency_s)
    })
}
