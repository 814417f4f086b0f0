//! When a trial ends, and which part of it is measured.

use wbgen::control::run_trial;
use wbgen::data::{Ending, Pace, TrialPlan, TrialResult, Verdict};
use wbgen::testing::model_servers::{ModelRig, Server, cases};

use crate::score::{Runs, loads};
use crate::script::{Script, assert_near, assert_says, fixed, taking, trial, uniform};

fn by_itself(latency_ms: fn(f64) -> f64, plan: TrialPlan) -> TrialResult {
    trial(Script::new(move |_, at_s| taking(latency_ms(at_s))), uniform(1000.0), plan)
}

#[test]
fn intervals_hold_the_mean_of_correlated_latencies() {
    let cases = cases();
    let runs = cases.iter().flat_map(loads).map(|(case, rate)| Runs::of(case, rate, 15));
    let runs: Vec<Runs> = runs.collect();
    let covered = runs.iter().map(|runs| runs.covered).sum::<f64>() / runs.len() as f64;
    assert!(covered >= 0.92, "{covered}");
    assert!(runs[0].accurate == 1.0 && runs[0].load_s < runs[2].load_s);
}

#[test]
fn a_warm_up_is_found_and_dropped() {
    let result = by_itself(|at_s| if at_s < 2.0 { 9.0 } else { 1.0 }, TrialPlan::default());
    assert_eq!((result.ending, result.stable), (Ending::Accurate, Some(true)));
    assert!(result.warmup_s >= 2.0 && result.duration_s >= result.warmup_s);
    assert_near(result.all.latency_us.mean, 1000.0, 1e-9);
}

#[test]
fn a_quick_cool_down_is_dropped_and_a_slow_end_is_not() {
    let plan = TrialPlan { budget_s: Some(4.0), ..TrialPlan::default() };
    let quick = by_itself(|at_s| if at_s < 3.0 { 5.0 } else { 1.0 }, plan);
    assert_near(quick.all.latency_us.mean, 5000.0, 1e-9);
    let slow = by_itself(|at_s| if at_s < 3.0 { 5.0 } else { 500.0 }, plan);
    assert_eq!(slow.verdict, Verdict::Saturated);
    assert_says(&slow.warnings, "left its level after 3.00 s");
}

#[test]
fn a_stall_in_mid_run_stays_in_the_window() {
    let stall = |at_s| if (1.0..1.5).contains(&at_s) { 30.0 } else { 1.0 };
    assert_eq!(by_itself(stall, TrialPlan::default()).all.latency_us.max, 30e3);
}

#[test]
fn no_stable_phase_is_a_finding_and_only_a_budget_makes_it_a_failure() {
    let creeping = |at_s| 1.0 + at_s / 2.0;
    let result = by_itself(creeping, TrialPlan::default());
    assert_eq!(
        (result.ending, result.stable, result.load_s),
        (Ending::TimeLimit, Some(false), 20.0)
    );
    assert_says(&result.warnings, "no stable phase");
    assert!(result.is_good());
    let budgeted = by_itself(creeping, TrialPlan { budget_s: Some(30.0), ..TrialPlan::default() });
    assert_eq!(
        (budgeted.ending, budgeted.load_s, budgeted.is_good()),
        (Ending::Budget, 30.0, false)
    );
}

#[test]
fn ten_microseconds_are_close_enough() {
    let strict = TrialPlan { accuracy: 0.999, budget_s: Some(10.0), ..TrialPlan::default() };
    let tiny = by_itself(|at_s| 0.02 + 0.01 * (at_s * at_s * 1e3).sin(), strict);
    let large = by_itself(|at_s| 2.0 + (at_s * at_s * 1e3).sin(), strict);
    assert_eq!((tiny.ending, large.ending), (Ending::Accurate, Ending::Budget));
}

#[test]
fn clear_saturation_ends_a_run_at_once() {
    let result = trial(ModelRig::new(Server::fixed(1000.0)), uniform(2000.0), TrialPlan::default());
    assert_eq!((result.ending, result.verdict), (Ending::Decided, Verdict::Saturated));
    assert!(result.load_s <= 2.5, "{}", result.load_s);
    assert_near(result.achieved_rate, 1000.0, 0.01);
}

#[test]
fn a_fixed_window_waits_for_a_falling_latency_and_keeps_its_length() {
    let plan = TrialPlan { duration_s: Some(10.0), ..TrialPlan::default() };
    let steady = by_itself(|_| 1.0, plan);
    let warming = by_itself(|at_s| 1.0 + (3.0 - at_s).max(0.0).powi(2) * 3.0, plan);
    assert_eq!(steady.warmup_s, 1.0);
    assert!(warming.warmup_s >= 3.0, "{}", warming.warmup_s);
    for result in [steady, warming] {
        assert_eq!((result.duration_s, result.all.counts.scheduled), (10.0, 10_000));
    }
    let too_short = by_itself(|at_s| if at_s < 3.0 { 9.0 } else { 1.0 }, fixed(0.0, 10.0));
    assert_says(&too_short.warnings, "raise --warmup");
}

#[test]
fn a_long_trial_has_a_short_timeline_that_meets_the_window() {
    let result = by_itself(|_| 1.0, fixed(77.77, 900.05));
    assert!((100..200).contains(&result.timeline.len()));
    let inside = result.timeline.iter().filter(|point| point.start_s >= result.warmup_s);
    assert_eq!(inside.map(|point| point.latency.count()).sum::<u64>(), result.all.counts.scheduled);
    assert_eq!((result.warmup_s, result.duration_s), (77.77, 900.05));
}

#[test]
fn the_interval_on_a_latency_never_reaches_zero() {
    let spiked =
        by_itself(|at_s| if (5.0..5.1).contains(&at_s) { 90.0 } else { 0.05 }, fixed(0.0, 10.0));
    let estimate = spiked.estimate.unwrap();
    assert!(estimate.high_us > 3.0 * estimate.mean_us);
    assert!((50.0..estimate.mean_us / 2.0).contains(&estimate.low_us), "{estimate:?}");
}

#[test]
fn the_search_for_a_depth_looks_past_a_plateau_of_shallow_loops() {
    // It does 10,000 calls/s one by one, and twice that only behind a queue of many milliseconds.
    let mut rig = ModelRig::new(Server { gain_from_queue: 0.9, ..Server::fixed(10_000.0) });
    let plan = TrialPlan { finds_depth: true, duration_s: Some(1.0), ..TrialPlan::default() };
    let result = run_trial(&mut rig, Pace::Closed { depth: 1 }, &plan, 1, &mut ()).unwrap();
    assert!(result.achieved_rate > 18_000.0, "{:?}", result.depth_search);
    assert_eq!(result.verdict, Verdict::Ok);
}
