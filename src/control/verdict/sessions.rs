//! What the sessions of version 4 did to a trial, and whose doing that was.

use super::evidence::{Evidence, MAX_FAILED_SHARE};
use crate::data::units::{count_text, percent_text, time_text};
use crate::data::{Op, SessionFacts};

/// A shorter wait in all is lost among the replies' own jitter.
const NOTABLE_WAIT_S: f64 = 0.01;

pub fn warnings(evidence: &Evidence) -> Vec<String> {
    let Some(facts) = evidence.end.sessions else { return Vec::new() };
    let (waits, slots) = (facts.slot_wait_s, count_text(facts.slots));
    let causes = [
        (
            waits.refused,
            format!(
                "because the server refused more sessions than these, with {slots} slots; that is \
                 the server's doing, and its limit on sessions or slots may be raised"
            ),
        ),
        (
            waits.overload,
            format!(
                "while the server held all {slots}, more than the load needs at its latency limit; \
                 it refused no session, and wbgen asked for no more than it could use"
            ),
        ),
        (waits.recovery, "until the server had replaced lost sessions or slots".into()),
        (
            waits.own_limit,
            format!(
                "because wbgen opens no more sessions on one worker than these, with {slots} slots; \
                 that is wbgen's doing and counts as lag, so add --threads"
            ),
        ),
    ];
    let notable = causes.into_iter().filter(|(wait_s, _)| *wait_s >= NOTABLE_WAIT_S);
    let mut warnings: Vec<String> = notable
        .map(|(wait_s, why)| {
            format!("calls waited for a slot for {} {why}", time_text(wait_s * 1e9))
        })
        .collect();
    if facts.met_grace_period {
        warnings.push(
            "the server was in its grace period, as after a restart, and opened no file until that \
             ended; other calls may have waited behind those that needed one"
                .into(),
        );
    }
    if facts.clients_left_behind > 0 {
        warnings.push(format!(
            "{} of wbgen's client ids could not be ended; the server drops them when their lease \
             runs out",
            count_text(facts.clients_left_behind)
        ));
    }
    // What the server has lost, it does not hold open.
    warnings.extend(failed_closes(evidence).filter(|_| facts.clients_lost == 0));
    warnings
}

/// Whether calls piled up for a reason that more connections would not remove.
pub fn explain_waiting(evidence: &Evidence) -> bool {
    let explains =
        |it: SessionFacts| it.met_grace_period || it.slot_wait_s.refused >= NOTABLE_WAIT_S;
    evidence.end.sessions.is_some_and(explains)
}

/// A failed OPEN fails the call that needed it, but a failed CLOSE shows nowhere else.
fn failed_closes(evidence: &Evidence) -> Option<String> {
    let counts = evidence.window.added.get(&Op::Close)?.counts;
    let share = counts.failed as f64 / counts.scheduled.max(1) as f64;
    (share >= MAX_FAILED_SHARE).then(|| {
        format!(
            "{} of the CLOSEs that wbgen added failed, so the server may hold more files open \
             than --open-files",
            percent_text(share)
        )
    })
}
