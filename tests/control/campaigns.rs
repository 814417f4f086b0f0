//! Curves, and what searches and curves share: budgets, interruptions and resuming.

use wbgen::control::{Campaign, find_peak, run_curve};
use wbgen::data::{
    CurvePlan, Outcome, Peak, PeakPlan, Policy, Rate, Rating, Rig, TrialPlan, TrialResult,
};
use wbgen::testing::model_servers::{ModelRig, Server};

use crate::script::{Fate, Log, Script, assert_near, assert_says, fixed, search, taking};

fn queue() -> ModelRig {
    ModelRig::new(Server::exponential(500.0))
}

fn curve(
    mut rig: impl Rig,
    to: Option<f64>,
    plan: TrialPlan,
    saved: &[TrialResult],
) -> (Option<Peak>, Rating, Vec<TrialResult>) {
    let mut log = Log::default();
    let mut campaign = Campaign::new(&mut rig, &plan, 1, &mut log).resuming(saved.to_vec());
    let curve = CurvePlan { points: 10, to: to.map(Rate::clamped) };
    let (peak, rating) = run_curve(&mut campaign, &curve, &PeakPlan::default()).unwrap();
    (peak, rating, log.trials)
}

#[test]
fn a_curve_climbs_evenly_to_the_peak() {
    let (peak, rating, trials) =
        curve(ModelRig::new(Server::fixed(1000.0)), None, TrialPlan::default(), &[]);
    assert_eq!((rating.outcome, rating.points.len()), (Outcome::Ok, 10));
    assert_near(rating.nfsops, peak.unwrap().low, 0.005);
    // A flat 1 ms, less the triangle that leads up from the origin.
    assert_near(rating.ort_ms, 0.95, 0.005);
    for (point, n) in rating.points.iter().zip(1..) {
        assert_near(point.offered_rate, rating.points[0].offered_rate * f64::from(n), 1e-4);
        assert_eq!(trials[point.trial].achieved_rate, point.achieved_rate);
    }
}

#[test]
fn a_curve_ends_at_the_first_load_that_does_not_hold() {
    for (fate, outcome, trials) in [
        (taking(50.0), Outcome::Ok, 7),
        (Fate { failed: 0.02, ..taking(1.0) }, Outcome::Invalid, 7),
        (Fate { lag_ms: 5.0, ..taking(6.0) }, Outcome::GeneratorLimited, 8),
    ] {
        let script = Script::new(move |rate, _| if rate > 650.0 { fate } else { taking(1.0) });
        let (_, rating, ran) = curve(script, Some(1000.0), fixed(0.0, 1.0), &[]);
        assert_eq!((rating.outcome, rating.nfsops, ran.len()), (outcome, 600.0, trials));
        assert_eq!(rating.failed_trial, Some(trials - 1));
    }
}

#[test]
fn a_curve_resumes_after_any_trial_without_repeating_one() {
    let plan = fixed(0.5, 2.0);
    let (peak, rating, trials) = curve(queue(), None, plan, &[]);
    let json = serde_json::to_string(&trials).unwrap();
    let saved: Vec<TrialResult> = serde_json::from_str(&json).unwrap();
    for done in (1..saved.len()).step_by(4).chain([saved.len()]) {
        let resumed = curve(queue(), None, plan, &saved[..done]);
        assert!(resumed == (peak.clone(), rating.clone(), trials[done..].to_vec()), "after {done}");
    }
}

#[test]
fn an_interrupted_trial_is_kept_but_not_used() {
    let mut script = Script::always(taking(1.0));
    script.end.interrupted = true;
    let (_, rating, saved) = curve(script, Some(1000.0), fixed(0.0, 1.0), &[]);
    assert_eq!((rating.outcome, rating.points.len(), saved.len()), (Outcome::Interrupted, 0, 1));
    let (_, rating, _) = curve(Script::always(taking(1.0)), Some(1000.0), fixed(0.0, 1.0), &saved);
    assert_eq!((rating.points.len(), rating.points[0].trial), (10, 1));
}

#[test]
fn a_search_keeps_to_its_budget_and_reports_what_is_known() {
    for policy in [Policy::Auto, Policy::Binsearch] {
        let plan = TrialPlan { budget_s: Some(18.0), ..TrialPlan::default() };
        let (peak, log) = search(queue(), PeakPlan { policy, ..PeakPlan::default() }, plan);
        assert_eq!((peak.outcome, peak.confirmed), (Outcome::OutOfBudget, false));
        assert!(peak.load_s <= 18.0 && peak.load_s > 10.0 && peak.low > 0.0, "{peak:?}");
        assert_eq!(
            log.peak.map(|so_far| (so_far.low, so_far.trials)),
            Some((peak.low, peak.trials))
        );
    }
}

#[test]
fn a_rig_that_fails_leaves_a_lower_bound_if_any_load_held() {
    let full_above = |rate| {
        let mut script = Script::always(taking(1.0));
        script.fails_above = rate;
        let (plan, search) = (TrialPlan::default(), PeakPlan::default());
        find_peak(&mut Campaign::new(&mut script, &plan, 1, &mut ()), &search)
    };
    let peak = full_above(5000.0).unwrap();
    assert!(peak.outcome == Outcome::CutShort && peak.high.is_none() && peak.rate > 2000.0);
    assert_says(&peak.notes, "the export is full");
    assert!(full_above(1.0).is_err());
}
