//! What a trial's file data shows: wrong bytes, bytes that went unchecked, and a missed bandwidth.

use super::evidence::Evidence;
use crate::data::{Damage, Finding, FindingKind, Op};

const MAX_BANDWIDTH_MISS: f64 = 0.05;

pub fn corruption(evidence: &Evidence) -> Option<Finding> {
    let found = evidence.end.verification.as_ref().filter(|it| it.corrupt_reads > 0)?;
    let reads = evidence.window.ops.get(&Op::Read).map_or(0, |it| it.counts.ok);
    let kind = if reads == 0 && found.corruptions.iter().all(|it| it.damage == Damage::Zeroed) {
        FindingKind::DataNotKept
    } else {
        FindingKind::WrongData { may_be_overwritten: evidence.mix[Op::Write] > 0.0 }
    };
    Some(kind.against(found.corrupt_reads as f64, 0.0))
}

pub fn warnings(evidence: &Evidence) -> Vec<Finding> {
    let unchecked = evidence.end.verification.iter().flat_map(|it| it.unchecked.findings());
    unchecked.chain(missed_bandwidth(evidence)).collect()
}

fn missed_bandwidth(evidence: &Evidence) -> Option<Finding> {
    let (asked, rate) = evidence.plan.bytes_per_s.zip(evidence.pace.rate())?;
    let offered = evidence.all.counts.megabytes_per_s(evidence.all.bytes, rate.per_s()) * 1e6;
    (evidence.all.counts.ok > 0 && (offered / asked - 1.0).abs() > MAX_BANDWIDTH_MISS)
        .then(|| FindingKind::BandwidthMissed.against(offered, asked))
}
