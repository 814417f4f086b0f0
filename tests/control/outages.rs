//! Outages in long trials, on the model servers.

use wbgen::data::{IncidentKind, Pace, TrialResult, Verdict};
use wbgen::testing::model_servers::{ModelRig, Server, Speed, Spells};

use crate::script::{assert_near, fixed, trial};

fn closed_loop(server: Server, duration_s: f64) -> TrialResult {
    trial(ModelRig::new(server), Pace::Closed { depth: 4 }, fixed(0.0, duration_s))
}

fn stopping(length_s: f64, period_s: f64) -> Server {
    let pauses = Some(Spells { length_s, period_s, is_regular: true });
    Server { speed: Speed { pauses, ..Speed::default() }, ..Server::fixed(1000.0) }
}

#[test]
fn a_closed_loop_on_a_server_that_keeps_stopping_is_saturated_however_long_it_runs() {
    for duration_s in [42.0, 10.0, 400.0] {
        let result = closed_loop(stopping(0.8, 3.1), duration_s);
        assert_eq!(result.verdict, Verdict::Saturated, "{duration_s} s");
        let stalls = result.incidents.iter().filter(|it| it.kind == IncidentKind::Stall);
        let stalls = Vec::from_iter(stalls);
        assert!((stalls.len() as f64 - duration_s / 3.1).abs() <= 1.0, "{stalls:?}");
        stalls[1..stalls.len() - 1].iter().for_each(|it| assert_near(it.length_s, 0.8, 0.03));
    }
}

#[test]
fn outages_too_short_to_be_listed_still_add_up() {
    let result = closed_loop(stopping(0.4, 1.0), 20.0);
    assert_eq!((result.verdict, result.incidents), (Verdict::Saturated, vec![]));
}

#[test]
fn the_verdict_counts_the_stalls_that_the_list_has_no_room_for() {
    // Steady calls would wait 48 ms on average, and 24 ms for the first 200 stalls alone.
    let result = closed_loop(stopping(0.6, 3.75), 1500.0);
    assert_eq!((result.verdict, result.incidents.len()), (Verdict::Saturated, 200));
    assert_near(result.unlisted_incidents[&IncidentKind::Stall] as f64, 200.0, 0.01);
}

#[test]
fn a_rare_outage_is_listed_and_leaves_the_verdict_alone() {
    let result = closed_loop(stopping(0.8, 100.0), 300.0);
    assert_eq!((result.verdict, result.incidents.len()), (Verdict::Ok, 3));
}

#[test]
fn a_client_that_is_off_its_core_finds_no_outage() {
    let client_absences = Some(Spells { length_s: 0.8, period_s: 3.1, is_regular: true });
    let result = closed_loop(Server { client_absences, ..Server::fixed(1000.0) }, 42.0);
    assert_eq!(result.incidents, []);
    assert_ne!(result.verdict, Verdict::Saturated);
}
