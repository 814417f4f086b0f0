//! What held calls back over RDMA. The wait is a part of their latency.

use super::evidence::Evidence;
use crate::data::{Finding, FindingKind};

/// A shorter wait in all is lost among the replies' own jitter.
const NOTABLE_WAIT_S: f64 = 0.01;

pub fn warnings(evidence: &Evidence) -> impl Iterator<Item = Finding> {
    let facts = evidence.end.rdma.unwrap_or_default();
    let figures = [
        (FindingKind::CreditWait { credits: facts.credits }, facts.credit_wait_s, NOTABLE_WAIT_S),
        (FindingKind::RdmaBufferWait, facts.buffer_wait_s, NOTABLE_WAIT_S),
        (FindingKind::ChunksRefused, facts.refused_calls as f64, 0.0),
    ];
    let notable = figures.into_iter().filter(|(_, value, limit)| value > limit);
    notable.map(|(kind, value, limit)| kind.against(value, limit))
}
