//! Spells in which no call succeeded. A closed loop sends nothing during one, so its latencies
//! hardly show it.

use super::evidence::Evidence;
use crate::data::{Finding, FindingKind, Interval};

/// A shorter one is ordinary jitter, also in a brief trial.
const SHORTEST_NS: u64 = 500_000_000;
/// A worker that was off its core for this long may have missed the replies.
const ABSENCE_NS: u64 = 100_000_000;

/// Says so if calls that came evenly would have waited too long, for the outages alone.
pub fn finding(evidence: &Evidence) -> Option<Finding> {
    if !evidence.is_closed_loop() {
        return None;
    }
    let window = evidence.window.start_ns..evidence.window.end_ns;
    let is_outage = |it: &Interval| {
        window.contains(&it.start_ns)
            && it.arrived_ok == 0
            && it.absent_ns.iter().all(|&ns| ns < ABSENCE_NS)
    };
    let spells = evidence.stretches.split(|it| !is_outage(it));
    let lengths_ns = spells.filter_map(|it| Some(it.last()?.end_ns - it[0].start_ns));
    let lengths_ns = Vec::from_iter(lengths_ns.filter(|&ns| ns >= SHORTEST_NS).map(|ns| ns as f64));
    let wait_ns = lengths_ns.iter().map(|ns| ns * ns / 2.0).sum::<f64>() / evidence.length_ns();
    (wait_ns > evidence.plan.max_latency_s * 1e9).then(|| {
        FindingKind::Outage { total_s: lengths_ns.iter().sum::<f64>() / 1e9 }
            .against(wait_ns / 1e9, evidence.plan.max_latency_s)
    })
}
