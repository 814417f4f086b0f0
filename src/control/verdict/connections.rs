//! Whether too few connections may have set the figures. A queue behind a connection's limit looks
//! just like one in front of the server, so this is only ever a doubt.

use super::evidence::Evidence;
use super::sessions;
use crate::data::units::count_text;

/// A little below the limits that the text names.
const FULL_CALLS: f64 = 120.0;
const FULL_BITS_PER_S: f64 = 4.5e9;

/// For a saturated trial.
pub fn suspicion(evidence: &Evidence) -> Option<String> {
    let calls = calls_on_each(evidence);
    let are_crowded = evidence.end.has_few_connections && calls > 1.0;
    (are_crowded && !sessions::explain_waiting(evidence)).then(|| {
        format!(
            "the connections ({}) may be the limit, with {} calls waiting on each: some filers \
             serve only 128 at once on one, and clouds cap one at 5 to 10 Gbit/s; see whether more \
             --connections raise the rate",
            evidence.end.connections,
            count_text(calls.round() as u64)
        )
    })
}

/// For a trial that is `ok`. A closed loop is so even while its connections set its rate.
pub fn warning(evidence: &Evidence) -> Option<String> {
    let bits_per_s = 8e9 * evidence.all.bytes as f64 / evidence.length_ns();
    let is_full = calls_on_each(evidence) >= FULL_CALLS
        || bits_per_s >= FULL_BITS_PER_S * evidence.end.connections as f64;
    suspicion(evidence).filter(|_| is_full)
}

/// By Little's law.
fn calls_on_each(evidence: &Evidence) -> f64 {
    evidence.all.latency.sum_ns() / evidence.length_ns() / evidence.end.connections.max(1) as f64
}
