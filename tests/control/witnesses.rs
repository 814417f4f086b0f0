//! The `auto` policy on servers whose speed depends on their load, and the open loops that it must show.

use wbgen::data::{
    Arrival, FindingKind, Outcome, Peak, PeakPlan, Purpose, Tail, Throttle, TrialPlan, TrialResult,
    Verdict,
};
use wbgen::testing::model_servers::{Composed, Flushes, Limit, ModelRig, Server};

use crate::score::{Searches, composed};
use crate::script::{Fate, Script, assert_near, search, seeded_search, taking};

#[track_caller]
fn assert_witnessed(peak: &Peak, trials: &[TrialResult], hold_s: f64) {
    let [held, failed] = [peak.held_trial, peak.failed_trial].map(|at| &trials[at.unwrap()]);
    assert_eq!(
        (held.verdict, held.purpose, held.duration_s),
        (Verdict::Ok, Some(Purpose::Hold), hold_s)
    );
    assert_eq!(failed.verdict, Verdict::Saturated);
    let (held, failed, high) = (held.load_per_s(), failed.load_per_s(), peak.high.unwrap());
    assert!(peak.low < held * 1.05 && held <= high, "{held} held for {peak:?}");
    let mut passed =
        trials.iter().filter(|it| it.purpose == Some(Purpose::Check) && it.verdict == Verdict::Ok);
    assert!(passed.all(|check| check.load_per_s() <= high), "a check passed above {peak:?}");
    assert!((high..high * 1.101).contains(&failed), "{failed} failed for {peak:?}");
}

#[test]
fn a_quota_is_found_whether_its_excess_waits_or_is_refused() {
    for refuses_excess in [false, true] {
        let limit = Some(Limit::Quota { per_s: 3000.0, window_s: 0.5, refuses_excess });
        let rig = ModelRig::new(Server { limit, ..Server::fixed(20_000.0) });
        let (peak, log) = search(rig, PeakPlan::default(), TrialPlan::default());
        assert_eq!(peak.outcome, Outcome::Ok);
        assert_near(peak.rate, 3000.0, 0.02);
        assert_witnessed(&peak, &log.trials, 60.0);
        let capacity = peak.capacity.unwrap();
        assert!(capacity.pauses.is_empty() && capacity.throttle.is_some());
        // The model's refusals show only as waits.
        assert!(
            refuses_excess
                || capacity.throttle == Some(Throttle { refuses: false, window_s: Some(0.5) })
        );
    }
}

#[test]
fn a_limit_on_the_tail_has_the_peak_of_theory_and_a_steady_server_did_not_move() {
    // In M/M/1 the latency is exponential, so its p99 is ln(100) / (200 − rate).
    let max_tail = Tail { quantile: 0.99, limit_s: 0.1 };
    let limits = TrialPlan { max_latency_s: 1.0, max_tail, ..TrialPlan::default() };
    for (hold_s, error) in [(5.0, 0.15), (60.0, 0.05)] {
        let plan = PeakPlan { arrival: Arrival::Poisson, hold_s, ..PeakPlan::default() };
        let (peak, log) = search(ModelRig::new(Server::exponential(200.0)), plan, limits);
        assert_near(peak.rate, 154.0, error);
        assert!((peak.low..peak.high.unwrap()).contains(&154.0), "{peak:?}");
        assert_witnessed(&peak, &log.trials, hold_s);
        let capacity = peak.capacity.unwrap();
        assert!(
            capacity.highest_rate < capacity.lowest_rate * capacity.chance_ratio,
            "{capacity:?}"
        );
    }
}

#[test]
fn pauses_that_follow_the_work_done_cost_a_lighter_load_less() {
    // A hold meets only two or three of the rarer ones.
    for (work_s, length_s, error) in [(8.0, 0.45, 0.02), (12.0, 0.7, 0.07), (15.0, 0.7, 0.07)] {
        let flushes = Some(Flushes { every_calls: (work_s * 1000.0) as u64, length_s });
        let server = Server { flushes, ..Server::fixed(1000.0) };
        let (peak, log) = search(ModelRig::new(server), PeakPlan::default(), TrialPlan::default());
        // They add length² / (2 × work) × load / (1 − load) to the mean, and 39 ms are allowed.
        let truth = 1000.0 / (1.0 + length_s * length_s / (2.0 * work_s * 0.039));
        assert_eq!(peak.outcome, Outcome::Ok);
        assert_near(peak.rate, truth, error);
        assert!((peak.low..peak.high.unwrap()).contains(&truth), "{peak:?}");
        assert_witnessed(&peak, &log.trials, 60.0);
    }
}

#[test]
fn a_server_that_collapses_below_its_capacity_gets_no_ok_from_a_lucky_hold() {
    let server = Server { collapse_wait_s: 0.06, ..Server::exponential(1000.0) };
    let plan = PeakPlan { arrival: Arrival::Poisson, ..PeakPlan::default() };
    let mut collapses = 0;
    for seed in 0..6 {
        let (peak, log) = seeded_search(ModelRig::new(server), plan, TrialPlan::default(), seed);
        let fell_behind = |it: &TrialResult| {
            it.purpose == Some(Purpose::Hold) && it.achieved_rate < 0.95 * it.load_per_s()
        };
        if log.trials.iter().any(fell_behind) {
            assert_eq!(peak.outcome, Outcome::Unsettled, "{peak:?}");
            collapses += usize::from(peak.notes[0].kind == FindingKind::Collapses);
        }
    }
    assert!(collapses >= 2, "{collapses}");
}

#[test]
fn one_noisy_first_step_does_not_send_the_ramp_down() {
    let noisy =
        Script::new(|rate, _| taking(if rate == 50.0 || rate > 1000.0 { 90.0 } else { 1.0 }));
    let (peak, log) =
        search(noisy.with_capacity(1000.0), PeakPlan::default(), TrialPlan::default());
    assert_near(peak.rate, 1000.0, 0.03);
    assert!(log.trials.iter().filter_map(|trial| trial.offered_rate).all(|rate| rate >= 50.0));
}

#[test]
fn a_server_that_no_open_loop_could_overload_gets_only_a_lower_bound() {
    let lagging = Script::new(|rate, _| match rate <= 1000.0 {
        true => taking(1.0),
        false => Fate { lag_ms: 38.0, ..taking(39.0) },
    });
    let (peak, _) =
        search(lagging.with_capacity(1000.0), PeakPlan::default(), TrialPlan::default());
    assert_eq!((peak.outcome, peak.high, peak.confirmed), (Outcome::GeneratorLimited, None, false));
    assert!((900.0..=1000.0).contains(&peak.rate), "{peak:?}");
}

#[test]
fn a_check_that_passes_lies_inside_the_interval_though_its_queue_grew() {
    // A trial of 15 s may fall so far short, and be `ok`.
    let patient = Script::new(|rate, _| match rate {
        ..=1000.0 => taking(1.0),
        ..=1040.0 => Fate { late: 0.023, ..taking(1.0) },
        _ => taking(900.0),
    });
    let (peak, log) =
        search(patient.with_capacity(1000.0), PeakPlan::default(), TrialPlan::default());
    assert!(log.trials.iter().any(|it| it.load_per_s() > 1000.0 && it.verdict == Verdict::Ok));
    assert_witnessed(&peak, &log.trials, 60.0);
}

#[test]
fn servers_that_are_composed_at_random_are_rated_closely() {
    let seeds = (0..100).filter(|&seed| !Composed::of(seed).has_rare_events());
    let found = Searches(composed(seeds).into_iter().map(|(_, search)| search).collect());
    assert!(found.ok() >= 0.9 && found.covered() >= 0.9, "{} {}", found.ok(), found.covered());
    assert!(found.median_error() < 0.02 && found.misleading(0.15) == 0.0);
    for peak in found.0.iter().map(|it| &it.peak).filter(|it| it.outcome == Outcome::Ok) {
        assert!(peak.held_trial.is_some() && peak.failed_trial.is_some(), "{peak:?}");
    }
}
