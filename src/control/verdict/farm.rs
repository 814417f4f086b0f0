//! Whether the server has served each of the `--clients`. The figures of all calls can hide a few
//! that it has left out.

use super::evidence::Evidence;
use super::rows::{ALONE_FACTOR, MIN_CALLS};
use crate::data::{ClientRecord, Finding, FindingKind};

/// Among thousands of clients, chance alone gives some of them a failure or two.
const LEAST_FAILURES: u64 = 4;

/// `None` without `--clients`.
pub fn findings(evidence: &Evidence) -> Option<Vec<Finding>> {
    let farm = Some(&evidence.end.farm).filter(|farm| !farm.clients.is_empty())?;
    let clients = farm.clients.len() as u64;
    let about_first = |kind: FindingKind, concerned: Vec<&ClientRecord>| {
        let first = concerned.first()?.number;
        Some(kind.against(concerned.len() as f64, clients as f64).about(first.to_string()))
    };
    let failing = farm.active().filter(|client| is_failing(client)).collect();

    let mut means_ns = Vec::from_iter(farm.active().map(ClientRecord::mean_ns));
    means_ns.sort_unstable();
    let usual_s =
        means_ns.get(means_ns.len().saturating_sub(1) / 2).map_or(0.0, |&ns| ns as f64 / 1e9);
    let limit_s = evidence.plan.max_latency_s;
    let slow_ns = limit_s.max(usual_s * ALONE_FACTOR) * 1e9;
    let slow = farm.active().filter(|client| sure_mean_ns(client) > Some(slow_ns)).collect();

    let idle = farm.clients.iter().filter(|client| client.calls == 0).collect();
    let findings = [
        about_first(FindingKind::ClientsFailing, failing),
        about_first(FindingKind::ClientsSaturated { limit_s, usual_s }, slow),
        about_first(FindingKind::ClientsIdle, idle),
    ];
    Some(findings.into_iter().flatten().collect())
}

fn is_failing(client: &ClientRecord) -> bool {
    client.failed >= LEAST_FAILURES.max(client.calls / 4)
        || client.was_dropped && client.failed == client.calls
}

/// Without its longest call, which one stall of the whole server may explain. `None` for too few.
fn sure_mean_ns(client: &ClientRecord) -> Option<f64> {
    let others_ns = (client.latency_sum_ns - client.longest_ns) as f64;
    (client.calls >= MIN_CALLS / 3).then(|| others_ns / (client.calls - 1) as f64)
}
