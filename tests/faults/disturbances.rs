//! What a sound server or a busy host may do to a run, and how a test allows for it: it repeats the
//! run, and requires one that was left alone. A fault of wbgen's fails at once, or in every attempt.
//!
//! - Any call may get JUKEBOX. Linux 6.1 sends it when `rpc.nfsd` stops a thread that has just
//!   taken a READ.
//! - Calls stay unsent if either side stands still for 0.5 s at a trial's end.
//! - A server that is held up drops datagrams, and so counts fewer.
//! - The host may pause the test, so that a script of faults misses its times.
//!
//! To see a test cope, stop wbgen or the server with SIGSTOP for a second or two.
#![allow(dead_code, reason = "several test programs share it, and each uses a part")]

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::Value;

const ATTEMPTS: usize = 5;
/// wbgen gives up the calls that it has not sent half a second after a trial's end.
const LEAST_WAIT_OF_AN_UNSENT_CALL_US: f64 = 490_000.0;
/// A shorter pause is within the margins of every test.
const LEAST_PAUSE: Duration = Duration::from_millis(250);
const HEARTBEAT: Duration = Duration::from_millis(20);

/// Something outside wbgen spoilt an attempt.
#[derive(Debug)]
pub struct Disturbance(pub String);

#[track_caller]
pub fn repeat_if_disturbed<T>(mut attempt: impl FnMut() -> Result<T, Disturbance>) -> T {
    for _ in 0..ATTEMPTS {
        match attempt() {
            Ok(outcome) => return outcome,
            Err(Disturbance(what)) => eprintln!("an attempt was disturbed: {what}"),
        }
    }
    panic!("each of {ATTEMPTS} attempts was disturbed, which is no longer chance")
}

/// A busy host can stall any run.
#[track_caller]
pub fn assert_no_incident_but_stalls(trial: &impl Serialize) {
    let incidents = serde_json::to_value(trial).unwrap()["incidents"].take();
    assert!(incidents.as_array().unwrap().iter().all(|it| it["kind"] == "stall"), "{incidents}");
}

/// `trial` is a `TrialResult` or its JSON. Two fates of a call are a disturbance, and any other panics:
///
/// - The server said "try later", as it may to any call.
/// - The call was never sent, since the client or the server stood still as the trial ended.
#[track_caller]
pub fn every_call_succeeded(trial: &impl Serialize) -> Result<(), Disturbance> {
    every_call_succeeded_but(trial, 0)
}

/// The same, where the test has itself accounted for `explained_failures` calls of the mix.
#[track_caller]
pub fn every_call_succeeded_but(
    trial: &impl Serialize,
    explained_failures: u64,
) -> Result<(), Disturbance> {
    let trial = serde_json::to_value(trial).unwrap();
    let context = format!("{} {}", trial["errors"], trial["reasons"]);
    assert!(trial["counts"]["scheduled"].as_u64() > Some(0), "no call was due: {context}");
    let mut outcome = judge_calls(&trial, explained_failures, &context);
    // A server may refuse or drop any session, and wbgen then makes another.
    let added = trial["added"].as_object().into_iter().flatten();
    for (op, added) in added.filter(|(op, _)| *op != "session") {
        outcome = outcome.and(judge_calls(added, 0, &format!("of the added {op}: {context}")));
    }
    outcome
}

#[track_caller]
fn judge_calls(calls: &Value, explained_failures: u64, context: &str) -> Result<(), Disturbance> {
    let counts = &calls["counts"];
    let count = |name: &str| counts[name].as_u64().unwrap();
    let longest_wait_us = calls["latency_us"]["max"].as_f64().unwrap_or(0.0);
    let stood_still = longest_wait_us >= LEAST_WAIT_OF_AN_UNSENT_CALL_US;
    let left_waiting = count("unsent") - count("send_errors") - count("without_target");
    let excused = count("jukebox") + if stood_still { left_waiting } else { 0 };
    assert_eq!(
        count("ok") + explained_failures + excused,
        count("scheduled"),
        "{counts} {context}"
    );
    if excused == 0 { Ok(()) } else { Err(Disturbance(format!("{counts} {context}"))) }
}

/// For a case that times a script of faults. Its failure is a disturbance if the test's own process
/// was paused meanwhile, which a thread that shares nothing with wbgen finds out.
#[track_caller]
pub fn repeat_if_the_host_paused<T>(mut case: impl FnMut() -> T) -> T {
    repeat_if_disturbed(|| unless_the_host_paused(&mut case))
}

fn unless_the_host_paused<T>(case: impl FnOnce() -> T) -> Result<T, Disturbance> {
    let is_over = AtomicBool::new(false);
    let (outcome, longest_gap) = std::thread::scope(|scope| {
        let mut last_beat = Instant::now();
        let (is_over, mut longest_gap) = (&is_over, Duration::ZERO);
        let heart = scope.spawn(move || {
            while !is_over.load(Relaxed) {
                std::thread::sleep(HEARTBEAT);
                let beat = Instant::now();
                (longest_gap, last_beat) = (longest_gap.max(beat - last_beat), beat);
            }
            longest_gap
        });
        let outcome = catch_unwind(AssertUnwindSafe(case));
        is_over.store(true, Relaxed);
        (outcome, heart.join().unwrap())
    });
    outcome.map_err(|panic| match longest_gap {
        pause if pause >= LEAST_PAUSE => Disturbance(format!("the host paused for {pause:.1?}")),
        _ => resume_unwind(panic),
    })
}
