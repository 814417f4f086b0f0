//! The policies of `peak`.

use wbgen::control::Bracket;
use wbgen::data::{Outcome, PeakPlan, Policy, TrialPlan};
use wbgen::stats::median;
use wbgen::testing::model_servers::{ModelRig, Server, cases};

use crate::score::Searches;
use crate::script::{
    Fate, POLICIES, Script, assert_near, assert_says, fixed, from, search, taking,
};

#[test]
fn the_interval_holds_the_true_peak() {
    let scores =
        Vec::from_iter(cases().iter().map(|case| Searches::of(case, Policy::Auto, true, 6)));
    let covered = scores.iter().map(|score| score.covered).sum::<f64>() / scores.len() as f64;
    assert!(covered >= 0.93, "{covered}");
    let narrow = Vec::from_iter(scores.iter().map(|score| score.narrow));
    assert!(median(narrow.clone()) > 0.5, "{narrow:?}");
    assert!(median(scores.iter().map(|score| score.error)) < 0.01);
}

#[test]
fn auto_costs_a_third_of_binsearch_on_a_cliff() {
    let cliff = cases().into_iter().find(|case| case.name == "cliff").unwrap();
    let [auto, binsearch] =
        [Policy::Auto, Policy::Binsearch].map(|policy| Searches::of(&cliff, policy, false, 3));
    assert!(auto.error <= binsearch.error && 3.0 * auto.load_s <= binsearch.load_s);
    assert!(auto.with_drain_s < binsearch.with_drain_s / 2.0);
}

#[test]
fn every_policy_finds_a_cliff_from_either_side() {
    for (policy, start) in POLICIES.into_iter().flat_map(|it| [(it, 700.0), (it, 1400.0)]) {
        let cliff = Script::new(|rate, _| taking(if rate <= 1000.0 { 1.0 } else { 900.0 }));
        let (peak, _) = search(cliff, from(start, policy), fixed(0.0, 0.2));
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
fn every_policy_ends_on_a_server_that_drifts_and_auto_says_so() {
    for (policy, drift) in POLICIES.into_iter().flat_map(|it| [(it, 0.93), (it, 1.003)]) {
        let rig = ModelRig::new(Server { drift, ..Server::fixed(400.0) });
        let (peak, _) = search(rig, from(300.0, policy), fixed(1.0, 2.0));
        assert!(peak.trials < 500, "{policy}");
        if policy == Policy::Auto && drift < 1.0 {
            assert!(peak.drifted, "{peak:?}");
            assert_says(&peak.notes, "drifted");
        }
    }
}

#[test]
fn a_limit_of_the_client_makes_a_lower_bound() {
    for policy in POLICIES {
        let lagging = Script::new(|rate, _| {
            if rate <= 1000.0 { taking(1.0) } else { Fate { lag_ms: 38.0, ..taking(39.0) } }
        });
        let (peak, _) = search(lagging, from(700.0, policy), fixed(0.0, 1.0));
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
fn a_foretold_peak_costs_little_and_a_wrong_one_misleads_no_search() {
    for (share, most_trials) in [(1.0, 6), (1.08, 7), (0.96, 8), (0.85, 8), (0.2, 12), (5.0, 9)] {
        let plan = PeakPlan { start_is_close: true, ..from(1000.0 * share, Policy::Auto) };
        let (peak, _) = search(ModelRig::new(Server::fixed(1000.0)), plan, TrialPlan::default());
        assert!(peak.confirmed && peak.low <= 1000.0 && peak.high.unwrap() > 1000.0, "{peak:?}");
        assert!(peak.trials <= most_trials, "{} trials from {share}", peak.trials);
    }
}

#[test]
fn the_bracket_on_show_begins_empty_and_ends_as_the_answer() {
    let moody = ModelRig::new(Server { trial_noise: 0.15, ..Server::fixed(400.0) });
    let (peak, log) = search(moody, PeakPlan::default(), TrialPlan::default());
    assert_eq!(log.brackets[0], Bracket::default());
    assert_eq!(log.brackets.last(), Some(&Bracket { low: Some(peak.low), high: peak.high }));
}

#[test]
fn auto_never_overshoots_wildly() {
    for capacity in [300.0, 800.0, 40e3, 3e6] {
        let filer = Script::new(move |rate, _| Fate {
            late: (1.0 - capacity / rate).max(0.0),
            ..taking(if rate <= capacity { 0.5 + 1e3 / capacity } else { 900.0 })
        });
        let (peak, log) = search(filer, PeakPlan::default(), TrialPlan::default());
        assert_near(peak.rate, capacity, 0.05);
        let highest = log.trials.iter().filter_map(|trial| trial.offered_rate).fold(0.0, f64::max);
        assert!(highest <= f64::max(capacity * 2.5, 4000.0), "{highest} for {capacity}");
    }
}
