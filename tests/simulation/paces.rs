//! Profiles of steps and ramps, and the search for a closed loop's depth.

use wbgen::data::{Profile, Verdict};

use crate::*;

fn follow(rig: &mut WireRig, profile: &str) -> TrialResult {
    let profile: Profile = profile.parse().unwrap();
    let pace = Pace::Open { rate: profile.mean_rate(), arrival: Arrival::Profile(profile) };
    rig.prepare(pace).unwrap();
    rig.books = Some(Default::default());
    run_trial(rig, pace, &TrialPlan::default(), 1, &mut ()).unwrap()
}

#[test]
fn the_server_gets_each_stretchs_integral() {
    let mut rig = rig("getattr:1", Client { workers: 3, ..Client::default() });
    let trial = follow(&mut rig, "1k@2s,1k..9k@3s,0@500ms,7k..0@1.3s,3333.3@1s");
    let integrals = [2000.0, 15_000.0, 0.0, 4550.0, 3333.3];
    assert_eq!((trial.verdict, trial.stretches.len(), trial.duration_s), (Verdict::Ok, 5, 7.8));
    for (row, integral) in trial.stretches.iter().zip(integrals) {
        let time_s = row.start_s..row.start_s + row.length_s;
        let calls = rig.books.as_ref().unwrap().exchanges.iter();
        let sent = calls.filter(|call| time_s.contains(&(call.sent_ns as f64 / 1e9))).count();
        assert_near(sent as f64, integral, integral * 0.001);
        assert_eq!(row.counts.ok, sent as u64);
    }
}

#[test]
fn a_short_stretch_that_saturates_is_not_hidden_by_the_mean() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.service_ns = MS / 2;
    let trial = follow(&mut rig, "1k@10s,3k@300ms,1k@10s");
    assert!(trial.all.latency_us.mean < 10_000.0);
    let verdicts = Vec::from_iter(trial.stretches.iter().map(|row| row.verdict));
    assert_eq!(verdicts, [Verdict::Ok, Verdict::Saturated, Verdict::Ok]);
    assert_eq!(
        (trial.verdict, &*trial.reasons[0]),
        (Verdict::Saturated, "stretch 2 of the profile is saturated")
    );
}

fn at_the_best_depth(rig: &mut WireRig, max_latency_s: f64) -> TrialResult {
    let plan = TrialPlan {
        finds_depth: true,
        duration_s: Some(1.0),
        max_latency_s,
        ..TrialPlan::default()
    };
    run_trial(rig, Pace::Closed { depth: 128 }, &plan, 1, &mut ()).unwrap()
}

#[test]
fn the_depth_is_the_least_that_fills_the_server_within_the_latency_limit() {
    // It serves 10,000 calls/s, and its distance keeps about 50 of them on their way.
    let mut rig = rig("getattr:1", Client::default());
    (rig.weather.service_ns, rig.weather.delay_ns) = (MS / 10, 5 * MS);
    let trial = at_the_best_depth(&mut rig, 0.04);
    assert!(matches!(trial.depth, Some(64 | 128)), "{:?}", trial.depth_search);
    assert_near(trial.achieved_rate, 10_000.0, 100.0);
    assert_eq!(trial.verdict, Verdict::Ok);
    assert_eq!(at_the_best_depth(&mut rig, 0.001).verdict, Verdict::Saturated);
}

#[test]
fn a_plateau_that_the_client_makes_is_not_the_servers() {
    let mut rig = rig("getattr:1", Client { call_cost_ns: MS / 10, ..Client::default() });
    rig.weather.delay_ns = MS;
    assert_eq!(at_the_best_depth(&mut rig, 0.04).verdict, Verdict::GeneratorLimited);
}
