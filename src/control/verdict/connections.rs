//! Whether too few connections may have set the figures. A queue behind a connection's limit looks
//! just like one in front of the server, so this is only ever a doubt.

use super::evidence::Evidence;
use super::sessions;
use crate::data::{Finding, FindingKind};

/// A little below what some filers serve at once on a connection, and what clouds let one carry.
const FULL_CALLS: f64 = 120.0;
const FULL_BITS_PER_S: f64 = 4.5e9;

/// For a saturated trial.
pub fn crowding(evidence: &Evidence) -> Option<Finding> {
    let kind = FindingKind::ConnectionsCrowded { connections: evidence.end.connections };
    waiting_calls(evidence).map(|calls| kind.with_value(calls))
}

/// For a trial that is `ok`. A closed loop is so even while its connections set its rate.
pub fn warning(evidence: &Evidence) -> Option<Finding> {
    let (calls, connections) = (waiting_calls(evidence)?, evidence.end.connections);
    let bits_per_s = 8e9 * evidence.all.bytes as f64 / evidence.length_ns();
    let is_full = calls >= FULL_CALLS || bits_per_s >= FULL_BITS_PER_S * connections as f64;
    is_full.then(|| FindingKind::ConnectionsFull { connections }.with_value(calls))
}

/// The calls that waited on each connection, by Little's law, if more connections might help them.
fn waiting_calls(evidence: &Evidence) -> Option<f64> {
    let connections = evidence.end.connections.max(1) as f64;
    let calls = evidence.all.latency.sum_ns() / evidence.length_ns() / connections;
    let are_crowded = evidence.end.has_few_connections && calls > 1.0;
    (are_crowded && !sessions::explain_waiting(evidence)).then_some(calls)
}
