//! What the sessions of version 4 did to a trial, and whose doing that was.

use super::evidence::{Evidence, MAX_FAILED_SHARE};
use crate::data::{Finding, FindingKind, Op, SessionFacts, SlotWait};

/// A shorter wait in all is lost among the replies' own jitter.
const NOTABLE_WAIT_S: f64 = 0.01;

pub fn warnings(evidence: &Evidence) -> Vec<Finding> {
    let Some(facts) = evidence.end.sessions else { return Vec::new() };
    let waits_s = [
        (SlotWait::Refused, facts.slot_wait_s.refused),
        (SlotWait::Overload, facts.slot_wait_s.overload),
        (SlotWait::Recovery, facts.slot_wait_s.recovery),
        (SlotWait::OwnLimit, facts.slot_wait_s.own_limit),
    ];
    let notable = waits_s.into_iter().filter(|(_, wait_s)| *wait_s >= NOTABLE_WAIT_S);
    let mut warnings = Vec::from_iter(notable.map(|(cause, wait_s)| {
        FindingKind::SlotWait { cause, slots: facts.slots }.against(wait_s, NOTABLE_WAIT_S)
    }));
    if facts.met_grace_period {
        warnings.push(FindingKind::GracePeriod.into());
    }
    if facts.clients_left_behind > 0 {
        warnings.push(FindingKind::ClientIdsLeft.against(facts.clients_left_behind as f64, 0.0));
    }
    // What the server has lost, it does not hold open.
    if facts.clients_lost == 0 {
        warnings.extend(failed_added_calls(evidence, Op::Close, 0, FindingKind::FailedCloses));
    }
    // OPENs that are put off for good leave their READs unsent, and no error.
    if !facts.met_grace_period && evidence.all.counts.vanished == 0 {
        // A file that a restarted server will not give back is opened anew.
        let excused = facts.reclaims_refused;
        warnings.extend(failed_added_calls(evidence, Op::Open, excused, FindingKind::FailedOpens));
    }
    warnings
}

/// Whether calls piled up for a reason that more connections would not remove.
pub fn explain_waiting(evidence: &Evidence) -> bool {
    let explains =
        |it: SessionFacts| it.met_grace_period || it.slot_wait_s.refused >= NOTABLE_WAIT_S;
    evidence.end.sessions.is_some_and(explains)
}

fn failed_added_calls(
    evidence: &Evidence,
    op: Op,
    excused: u64,
    kind: FindingKind,
) -> Option<Finding> {
    let counts = evidence.window.added.get(&op)?.counts;
    let share = counts.failed.saturating_sub(excused) as f64 / counts.scheduled.max(1) as f64;
    (share >= MAX_FAILED_SHARE).then(|| kind.against(share, MAX_FAILED_SHARE))
}
