//! The tests excuse what a server or a host may do, and nothing else.

use std::panic::catch_unwind;

use serde_json::{Value, json};
use wbgen::data::Counts;

use crate::disturbances::*;

/// A trial of 100 calls, all of which succeeded but one with this fate.
fn trial(fate: Counts, longest_wait_s: f64) -> Value {
    let counts = Counts { scheduled: 100, ok: 100 - fate.resolved(), ..fate };
    json!({ "counts": counts, "latency_us": { "max": longest_wait_s * 1e6 } })
}

#[test]
fn only_try_later_and_calls_that_a_standstill_left_unsent_are_excused() {
    let none = Counts::default();
    let (failed, unsent) = (Counts { failed: 1, ..none }, Counts { unsent: 1, ..none });
    assert!(every_call_succeeded(&trial(none, 3.0)).is_ok());
    assert!(every_call_succeeded(&trial(Counts { jukebox: 1, ..failed }, 0.001)).is_err());
    assert!(every_call_succeeded(&trial(unsent, 0.5)).is_err());

    let mut failed_open = trial(none, 0.001);
    failed_open["added"] = json!({ "open": trial(failed, 0.001) });
    for faulty in [
        trial(failed, 3.0),
        trial(Counts { timed_out: 1, ..none }, 30.0),
        trial(unsent, 0.1),
        trial(Counts { send_errors: 1, ..unsent }, 3.0),
        trial(Counts { without_target: 1, ..unsent }, 3.0),
        failed_open,
    ] {
        assert!(catch_unwind(|| every_call_succeeded(&faulty)).is_err(), "{faulty}");
    }
}

#[test]
fn a_disturbance_in_every_attempt_fails_the_test() {
    let disturbed = || Err::<u8, _>(Disturbance("try later".into()));
    let mut attempts = [disturbed(), disturbed(), Ok(7)].into_iter();
    assert_eq!(repeat_if_disturbed(|| attempts.next().unwrap()), 7);
    assert!(catch_unwind(|| repeat_if_disturbed(disturbed)).is_err());
}
