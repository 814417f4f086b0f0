//! What a trial's file data shows: wrong bytes, and transfers that did not go as asked.

use super::evidence::Evidence;
use crate::data::{Counts, Damage, Finding, FindingKind, IncidentKind, Op, Rows};

const MAX_BANDWIDTH_MISS: f64 = 0.05;
/// Of the data that calls should have moved. Beyond the first, they are no calls of that size.
const MAX_SHORT_SHARE: f64 = 0.05;
const NOTABLE_SHORT_SHARE: f64 = 0.001;

/// Of the bytes of a load that asked for pNFS: those that went through the metadata server.
const MAX_INDIRECT_SHARE: f64 = 0.5;
const NOTABLE_INDIRECT_SHARE: f64 = 0.01;

/// `None` for a rig that speaks no NFS.
pub fn protocol(evidence: &Evidence) -> Option<Vec<Finding>> {
    let (protocol, all) = (evidence.end.protocol.as_ref()?, evidence.all);
    let options = Some(protocol.ignored_mount_options.clone()).filter(|it| !it.is_empty());
    let ignored = options.map(|options| FindingKind::MountOptionsIgnored { options }.into());
    let detour = all.counts.indirect_share(all.bytes).and_then(|share| match share {
        _ if !protocol.pnfs => protocol.layout_type.map(|_| FindingKind::PnfsOffered.into()),
        MAX_INDIRECT_SHARE.. => Some(FindingKind::LayoutsUnused.against(share, MAX_INDIRECT_SHARE)),
        NOTABLE_INDIRECT_SHARE.. => {
            Some(FindingKind::SomeLayoutsUnused.against(share, NOTABLE_INDIRECT_SHARE))
        }
        _ => None,
    });
    Some(ignored.into_iter().chain(detour).collect())
}

/// `None` without `--verify`.
pub fn verification(evidence: &Evidence, is_saturated: bool) -> Option<Vec<Finding>> {
    let found = evidence.end.verification.as_ref()?;
    let reads = evidence.window.ops.get(&Op::Read);
    let (right_reads, right_bytes) = reads.map_or((0, 0), |it| (it.counts.ok, it.bytes));
    let mut findings = found.unchecked.findings();
    if found.corrupt_reads > 0 {
        let are_zeros = found.corruptions.iter().all(|it| it.damage == Damage::Zeroed);
        let kind = match right_reads == 0 && are_zeros {
            true => FindingKind::DataNotKept,
            false => FindingKind::WrongData { may_be_overwritten: evidence.mix[Op::Write] > 0.0 },
        };
        findings.push(kind.against(found.corrupt_reads as f64, 0.0));
    } else if right_bytes == 0 && !is_saturated && evidence.mix[Op::Read] > 0.0 {
        findings.push(FindingKind::NothingVerified.into());
    }
    if evidence.end.incidents.has(IncidentKind::VerifierChanged) {
        findings.push(FindingKind::RestartUnchecked.into());
    }
    (right_bytes > 0 || !findings.is_empty()).then_some(findings)
}

/// `None` if no READ or WRITE succeeded.
pub fn transfers(evidence: &Evidence, rows: &Rows) -> Option<Vec<Finding>> {
    let ops = [Op::Read, Op::Write].map(|op| Some((op, evidence.window.ops.get(&op)?)));
    let ops = Vec::from_iter(ops.into_iter().flatten().filter(|(_, it)| it.counts.ok > 0));
    let mut findings = Vec::from_iter(
        ops.iter().filter_map(|(op, it)| Some(shortness(&it.counts, it.bytes)?.about(op.name()))),
    );
    if !findings.iter().any(Finding::is_reason) {
        let each = rows.by_dimension().flat_map(|(_, rows)| rows);
        let short =
            each.filter_map(|row| Some(shortness(&row.counts, row.bytes)?.about(row.subject())));
        findings.extend(short.filter(Finding::is_reason).take(1));
    }
    findings.extend(evidence.end.splits.iter().map(|(op, split)| {
        FindingKind::TransfersSplit
            .against(split.call_bytes.into(), split.transfer_bytes.into())
            .about(op.name())
    }));
    findings.extend(missed_bandwidth(evidence));
    (!ops.is_empty() || !findings.is_empty()).then_some(findings)
}

fn shortness(counts: &Counts, moved_bytes: u64) -> Option<Finding> {
    let due_bytes = moved_bytes as f64 + counts.short_by_bytes as f64;
    let kind = match counts.short_by_bytes as f64 / due_bytes {
        MAX_SHORT_SHARE.. => FindingKind::ShortTransfers { calls: counts.short },
        NOTABLE_SHORT_SHARE.. => FindingKind::SomeShortTransfers { calls: counts.short },
        _ => return None,
    };
    Some(kind.against(moved_bytes as f64, due_bytes))
}

fn missed_bandwidth(evidence: &Evidence) -> Option<Finding> {
    let (asked, rate) = evidence.plan.bytes_per_s.zip(evidence.pace.rate())?;
    let offered = evidence.all.counts.megabytes_per_s(evidence.all.bytes, rate.per_s()) * 1e6;
    (evidence.all.counts.ok > 0 && (offered / asked - 1.0).abs() > MAX_BANDWIDTH_MISS)
        .then(|| FindingKind::BandwidthMissed.against(offered, asked))
}

/// `None` if no WRITE succeeded.
pub fn stability(evidence: &Evidence) -> Option<Vec<Finding>> {
    let counts = evidence.window.ops.get(&Op::Write).map(|it| it.counts).filter(|it| it.ok > 0)?;
    let finding = FindingKind::WritesLeftUnstable.against(counts.left_unstable as f64, 0.0);
    Some(Vec::from_iter((counts.left_unstable > 0).then(|| finding.about(Op::Write.name()))))
}
