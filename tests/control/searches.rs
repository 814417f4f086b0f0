//! What all policies of `peak` share, and the paper's own.

use wbgen::control::Bracket;
use wbgen::data::{Outcome, PeakPlan, Policy, TrialPlan};
use wbgen::testing::model_servers::{ModelRig, Server, Speed};

use crate::script::{
    Fate, POLICIES, Script, assert_near, assert_says, fixed, from, search, taking,
};

#[test]
fn every_policy_finds_a_cliff_from_either_side() {
    for (policy, start) in POLICIES.into_iter().flat_map(|it| [(it, 700.0), (it, 1400.0)]) {
        let cliff = Script::new(|rate, _| taking(if rate <= 1000.0 { 1.0 } else { 900.0 }));
        let (peak, _) = search(cliff.with_capacity(1000.0), from(start, policy), fixed(0.0, 0.2));
        assert_eq!(peak.outcome, Outcome::Ok, "{policy}");
        assert!(peak.low <= 1000.0 && peak.high.unwrap() > 1000.0, "{policy}: {peak:?}");
        assert_near(peak.rate, 1000.0, 0.07);
    }
}

#[test]
fn algorithm_2_ends_inside_the_peak_rate_region() {
    for policy in [Policy::Binsearch, Policy::Linear, Policy::Model] {
        let queue = Script::new(|rate, _| taking(1e4 / (1000.0 - rate).max(1.0)));
        let (peak, log) = search(queue, from(200.0, policy), fixed(0.0, 1.0));
        let last = log.trials.last().unwrap();
        assert_eq!((peak.outcome, Some(peak.rate)), (Outcome::Ok, last.offered_rate));
        assert_near(last.all.latency_us.mean, 40e3, 0.1001);
    }
}

#[test]
fn every_policy_ends_on_a_server_that_is_always_or_never_saturated() {
    for policy in POLICIES {
        let (always, _) = search(Script::always(taking(99.0)), from(50.0, policy), fixed(0.0, 2.0));
        assert_eq!((always.outcome, always.rate), (Outcome::AlwaysSaturated, 0.0), "{policy}");
        let (never, _) = search(Script::always(taking(1.0)), from(50.0, policy), fixed(0.0, 0.1));
        assert_eq!((never.outcome, never.high), (Outcome::NeverSaturated, None), "{policy}");
    }
}

#[test]
fn a_limit_of_the_client_makes_a_lower_bound() {
    for policy in POLICIES {
        let lagging = Script::new(|rate, _| {
            if rate <= 1000.0 { taking(1.0) } else { Fate { lag_ms: 38.0, ..taking(39.0) } }
        });
        let (peak, _) = search(lagging.with_capacity(2000.0), from(700.0, policy), fixed(0.0, 1.0));
        assert_eq!((peak.outcome, peak.high), (Outcome::GeneratorLimited, None), "{policy}");
        assert!(peak.rate == peak.low && (900.0..=1000.0).contains(&peak.rate), "{peak:?}");
        assert_says(&peak.notes, "--threads");
    }
}

#[test]
fn errors_at_any_load_end_a_search_at_once() {
    let failing = Script::always(Fate { failed: 0.5, ..taking(1.0) });
    let (peak, _) = search(failing, PeakPlan::default(), TrialPlan::default());
    assert_eq!((peak.outcome, peak.trials), (Outcome::Invalid, 2));
    assert_says(&peak.notes, "calls failed");
}

#[test]
fn the_bracket_on_show_begins_empty_and_ends_as_the_answer() {
    let moody = ModelRig::new(Server { trial_noise: 0.15, ..Server::fixed(400.0) });
    let (peak, log) = search(moody, PeakPlan::default(), TrialPlan::default());
    assert_eq!(log.brackets[0], Bracket::default());
    assert_eq!(log.brackets.last(), Some(&Bracket { low: Some(peak.low), high: peak.high }));
}

#[test]
fn every_policy_ends_on_a_server_that_keeps_slowing_down() {
    for policy in POLICIES {
        let speed = Speed { decline_per_min: 0.5, least: 0.01, ..Speed::default() };
        let rig = ModelRig::new(Server { speed, ..Server::fixed(400.0) });
        let (peak, _) = search(rig, from(300.0, policy), fixed(1.0, 2.0));
        assert!(peak.trials < 500, "{policy}");
    }
}
