//! Whether the calls of a window are those that were asked for, and succeeded.

use super::evidence::{Evidence, MAX_FAILED_SHARE, is_beyond_chance};
use super::rows::JudgedRows;
use crate::data::{
    Counts, Finding, FindingKind, IncidentKind, Op, OpRecord, TrialEnd, Trouble, Verification,
};

/// SPEC SFS's limit.
const MAX_MIX_ERROR: f64 = 0.015;
const MIN_CALLS_FOR_MIX: u64 = 1000;
/// Of one operation's calls, however rare it is. Its figures would be those of refusals.
const MAX_FAILED_SHARE_OF_OP: f64 = 0.1;
/// Such calls are answered quickly, and more would flatter the latency.
const MAX_VANISHED_SHARE: f64 = 0.1;
/// A file that has gone gets no more calls, so the load crowds onto the rest.
const MAX_VANISHED_FILE_SHARE: f64 = 0.5;

pub fn accounts(evidence: &Evidence) -> Vec<Finding> {
    let (due, resolved) = (evidence.all.counts.scheduled, evidence.all.counts.resolved());
    let findings = [
        (due == 0).then(|| FindingKind::NoCalls.into()),
        (due != resolved)
            .then(|| FindingKind::CallsUnaccounted.against(resolved as f64, due as f64)),
    ];
    findings.into_iter().flatten().collect()
}

/// Too much has gone: the folder, part of an existing tree, or the file set through the mix.
pub fn missing_objects(evidence: &Evidence) -> Vec<Finding> {
    let (counts, &TrialEnd { files, vanished_files, .. }) = (&evidence.all.counts, evidence.end);
    let of_calls = evidence.share_of_calls(counts.vanished);
    let most_files = files as f64 * MAX_VANISHED_FILE_SHARE;
    let finding = if evidence.end.incidents.has(IncidentKind::FolderLost) {
        FindingKind::FolderLost.into()
    } else if vanished_files > 0 && vanished_files as f64 >= most_files {
        FindingKind::FilesVanished { files }.against(vanished_files as f64, most_files)
    } else if of_calls >= MAX_VANISHED_SHARE {
        FindingKind::CallsMetVanished.against(of_calls, MAX_VANISHED_SHARE)
    } else if counts.without_target == 0 {
        return Vec::new();
    } else if counts.vanished > 0 {
        FindingKind::AllVanished.against(counts.without_target as f64, 0.0)
    } else {
        FindingKind::FileSetUsedUp.against(counts.without_target as f64, 0.0)
    };
    vec![finding]
}

/// Under pressure, calls that got no reply or were put off to the end are a part of the saturation,
/// unless the server took none of their kind.
pub fn failures(evidence: &Evidence, rows: &JudgedRows, is_at_ease: bool) -> Vec<Finding> {
    let errors = |counts: &Counts| {
        counts.failed
            - counts.vanished
            - counts.corrupt
            - if is_at_ease || counts.ok == 0 { 0 } else { counts.jukebox }
    };
    let (window, counts) = (evidence.window, &evidence.all.counts);
    let names = window.errors.iter().filter(|(name, _)| *name != Verification::ERROR);
    let error = names.max_by_key(|(_, count)| **count).map(|(name, _)| name.clone());
    let mut findings = Vec::new();
    if evidence.share_of_calls(errors(counts)) >= MAX_FAILED_SHARE {
        let failing = window.ops.iter().filter(|(_, it)| it.counts.failed > it.counts.ok);
        // A READ or WRITE fails with the error of the OPEN that was added for it.
        let opens =
            window.added.get_key_value(&Op::Open).filter(|(_, it)| it.counts.failed > it.counts.ok);
        let ops = failing.chain(opens).map(|(&op, _)| op).collect();
        let kind = FindingKind::FailedCalls { error, ops };
        findings.push(kind.against(evidence.share_of_calls(counts.failed), MAX_FAILED_SHARE));
    } else {
        for (&op, OpRecord { counts, .. }) in &window.ops {
            if is_beyond_chance(errors(counts), counts.resolved(), MAX_FAILED_SHARE_OF_OP) {
                let kind = FindingKind::FailedCalls { error: error.clone(), ops: vec![op] };
                let share = counts.failed as f64 / counts.resolved() as f64;
                findings.push(kind.against(share, MAX_FAILED_SHARE_OF_OP).about(op.name()));
            }
        }
    }
    let lost = evidence.share_of_calls(counts.lost());
    if is_at_ease && lost >= MAX_FAILED_SHARE {
        findings.push(FindingKind::LostCalls.against(lost, MAX_FAILED_SHARE));
    }
    if is_at_ease || !findings.is_empty() {
        findings.extend(rows.findings(Trouble::Failing));
    }
    findings
}

/// `None` if there are too few calls to tell.
pub fn mix(evidence: &Evidence) -> Option<Vec<Finding>> {
    let sent = |record: &OpRecord| record.counts.resolved() - record.counts.unsent;
    let calls = Some(sent(evidence.all)).filter(|&calls| calls >= MIN_CALLS_FOR_MIX)? as f64;
    let missed = evidence.mix.iter().find_map(|(op, &intended)| {
        let share = evidence.window.ops.get(&op).map_or(0, sent) as f64 / calls;
        let by_chance = 4.0 * (intended * (1.0 - intended) / calls).sqrt();
        ((share - intended).abs() > MAX_MIX_ERROR.max(by_chance))
            .then(|| FindingKind::MixMissed.against(share, intended).about(op.name()))
    });
    Some(Vec::from_iter(missed))
}
