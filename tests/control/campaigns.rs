//! Curves, and what searches and curves share: budgets, interruptions and resuming.

use wbgen::control::{Campaign, find_peak, run_curve};
use wbgen::data::{
    CurvePlan, Failure, Load, Observer, Outcome, Peak, PeakPlan, PerOp, Policy, Purpose, Rate,
    Rating, Rig, Saved, TrialEnd, TrialPlan, TrialResult, Verification,
};
use wbgen::stats::Wander;
use wbgen::testing::model_servers::{Cache, ModelRig, Queue, STEP_S, Server, Speed};

use crate::script::{Fate, Log, Script, assert_near, assert_says, fixed, from, search, taking};

/// Carries nothing from trial to trial, so a trial's seed alone decides how it goes.
struct Fresh(Server);

impl Rig for Fresh {
    fn mix(&self) -> PerOp<f64> {
        ModelRig::new(self.0).mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        ModelRig::new(self.0).run(load, observer)
    }
}

fn queue() -> Fresh {
    Fresh(Server::exponential(500.0))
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
fn a_curve_has_even_loads_up_to_one_that_held_near_the_peak() {
    let (peak, rating, trials) =
        curve(ModelRig::new(Server::fixed(1000.0)), None, TrialPlan::default(), &[]);
    assert_eq!((rating.outcome, rating.points.len()), (Outcome::Ok, 10));
    assert_near(rating.nfsops, 1000.0, 0.02);
    assert!(rating.low.unwrap() < rating.nfsops && rating.high.unwrap() > 1000.0);
    assert_eq!(peak.unwrap().held_trial, Some(rating.points[9].trial));
    assert_eq!(trials[rating.points[9].trial].duration_s, 60.0);
    // A flat 1 ms, less the triangle that leads up from the origin.
    assert_near(rating.ort_ms, 0.95, 0.005);
    for (point, n) in rating.points.iter().zip(1..) {
        assert_near(point.offered_rate, rating.points[0].offered_rate * f64::from(n), 1e-4);
        assert_eq!(trials[point.trial].achieved_rate, point.achieved_rate);
    }
    assert!(trials.iter().map(|trial| trial.load_s).sum::<f64>() < 600.0);
}

/// Brief trials meet a good spell, and the first hold a bad one just before its end.
struct Fickle {
    usual: ModelRig,
    has_held: bool,
}

impl Rig for Fickle {
    fn mix(&self) -> PerOp<f64> {
        self.usual.mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        if self.has_held || load.pace.rate().is_none() {
            return self.usual.run(load, observer);
        }
        self.has_held = load.end_ns >= 60_000_000_000;
        let latency_ms = |rate, at_s: f64| match rate < 1150.0 && at_s < 57.0 {
            true => 5.0 + 40.0 * (at_s / 2.0).fract(),
            false => 600.0,
        };
        Script::new(move |rate, at_s| taking(latency_ms(rate, at_s))).run(load, observer)
    }
}

#[test]
fn a_curve_whose_checks_have_used_up_its_time_still_tries_a_lower_hold() {
    let wander = Some(Wander { deviation: 0.1, memory: 2.0 });
    let server = Server { speed: Speed { wander, ..Speed::default() }, ..Server::fixed(1000.0) };
    let rig = Fickle { usual: ModelRig::new(server), has_held: false };
    let (_, rating, trials) = curve(rig, None, TrialPlan::default(), &[]);
    assert_eq!(rating.points.len(), 10);
    assert_eq!(trials[rating.points[9].trial].duration_s, 60.0);
}

#[test]
fn a_drift_cannot_pass_for_the_effect_of_load() {
    let (_, rating, _) = curve(Script::always(taking(1.0)), Some(1000.0), fixed(0.0, 1.0), &[]);
    let turns = rating.points[..9].iter().zip(-4..).map(|(point, n)| point.trial as i32 * n);
    // The correlation of the loads with their turns, times 60.
    assert!(turns.sum::<i32>().abs() <= 15);
}

#[test]
fn a_curve_ends_below_the_first_load_that_fails_twice_and_holds_its_highest() {
    for (fate, outcome) in [
        (taking(50.0), Outcome::Ok),
        (Fate { failed: 0.02, ..taking(1.0) }, Outcome::Invalid),
        (Fate { lag_ms: 5.0, ..taking(6.0) }, Outcome::GeneratorLimited),
    ] {
        let script = Script::new(move |rate, _| if rate > 650.0 { fate } else { taking(1.0) });
        let (_, rating, ran) = curve(script, Some(1000.0), fixed(0.0, 1.0), &[]);
        assert_eq!((rating.outcome, rating.nfsops, rating.points.len()), (outcome, 600.0, 6));
        assert_eq!(ran[rating.failed_trial.unwrap()].offered_rate, Some(700.0));
        assert_eq!(ran.iter().filter(|trial| trial.offered_rate == Some(700.0)).count(), 2);
        assert_eq!(ran[rating.points[5].trial].duration_s, 60.0);
    }
}

#[test]
fn a_point_that_a_pause_spoils_is_measured_again_and_the_pause_is_reported() {
    let speeds = (0..).map(|step| f64::from(!(5.0..6.5).contains(&(f64::from(step) * STEP_S))));
    let rig = ModelRig::of_queue(Queue::with_speeds(Server::fixed(5000.0), speeds, 1));
    let plan = TrialPlan { duration_s: Some(3.0), ..TrialPlan::default() };
    let (_, rating, _) = curve(rig, Some(4000.0), plan, &[]);
    assert_eq!((rating.outcome, rating.points.len()), (Outcome::Ok, 10));
    assert_near(rating.nfsops, 4000.0, 1e-4);
    assert_eq!(rating.failed_attempts, [1]);
    assert_says(&rating.notes, "the server paused for 1.50 s");
}

#[test]
fn a_curve_with_a_hole_or_that_ends_well_below_its_peak_is_not_ok() {
    let holed = Script::new(|rate, _| taking(if rate == 300.0 { 50.0 } else { 1.0 }));
    let (_, rating, _) = curve(holed, Some(1000.0), fixed(0.0, 1.0), &[]);
    assert_eq!((rating.outcome, rating.failed_attempts.len()), (Outcome::Unsettled, 3));

    // The paper's brief trials find 1,000, and only a lower load lasts.
    let mut tiring = Script::new(|rate, at_s| {
        taking(if rate > 1000.0 || rate > 800.0 && at_s > 5.0 { 900.0 } else { 1.0 })
    });
    let (search, plan) = (from(500.0, Policy::Binsearch), CurvePlan { points: 10, to: None });
    let mut log = Log::default();
    let mut campaign = Campaign::new(&mut tiring, &fixed(0.0, 1.0), 1, &mut log);
    let (peak, rating) = run_curve(&mut campaign, &plan, &search).unwrap();
    assert_eq!((peak.unwrap().outcome, rating.outcome), (Outcome::Ok, Outcome::Unsettled));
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
    assert_eq!(rating.points.len(), 10);
    assert_eq!(rating.points.iter().map(|point| point.trial).min(), Some(1));
}

#[test]
fn a_cache_that_drains_while_a_search_rests_is_filled_again() {
    let cache = Some(Cache { drain_share: 0.5, fill_s: 40.0 });
    let resumed = |saved: &mut Vec<TrialResult>, budget_s| {
        let (mut rig, mut log) =
            (ModelRig::new(Server { cache, ..Server::fixed(1000.0) }), Log::default());
        let plan = TrialPlan { budget_s, ..TrialPlan::default() };
        let mut campaign = Campaign::new(&mut rig, &plan, 1, &mut log).resuming(saved.clone());
        let peak = find_peak(&mut campaign, &PeakPlan::default()).unwrap();
        saved.extend(log.trials);
        peak
    };
    let mut saved = Vec::new();
    for _ in 0..4 {
        let peak = resumed(&mut saved, Some(35.0));
        assert_eq!((peak.outcome, peak.confirmed), (Outcome::OutOfBudget, false));
    }
    let held = resumed(&mut saved, None).held_trial.unwrap();
    saved.truncate(held);
    assert_near(resumed(&mut saved, None).rate, 500.0, 0.01);
    assert!(saved[held].purpose == Some(Purpose::Refill) && saved[held].duration_s > 39.0);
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

/// Its trial of that number reads wrong data, and no other.
struct Corrupting(Fresh, usize);

impl Rig for Corrupting {
    fn mix(&self) -> PerOp<f64> {
        self.0.mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        self.1 = self.1.wrapping_sub(1);
        let found = Verification { corrupt_reads: 1, ..Verification::default() };
        Ok(TrialEnd { verification: (self.1 == 0).then_some(found), ..self.0.run(load, observer)? })
    }
}

#[test]
fn wrong_data_in_any_trial_ends_a_curve_as_invalid_for_good() {
    for to in [None, Some(200.0)] {
        let all = curve(queue(), to, TrialPlan::default(), &[]).2.len();
        for number in (1..=all).step_by(3) {
            let (_, rating, trials) =
                curve(Corrupting(queue(), number), to, TrialPlan::default(), &[]);
            assert_eq!((rating.outcome, trials.len()), (Outcome::Invalid, number));
            let (_, resumed, more) = curve(queue(), to, TrialPlan::default(), &trials);
            assert_eq!((resumed.outcome, more.len()), (Outcome::Invalid, 0));
        }
    }
}

#[test]
fn a_search_that_an_earlier_release_saved_resumes_after_any_trial_and_gets_its_witnesses() {
    for json in [
        include_str!("../cli/samples/schema-1-peak.json"),
        include_str!("../cli/samples/schema-1-hold.json"),
    ] {
        let saved: Saved = serde_json::from_str(json).unwrap();
        let (plan, old_peak) = (saved.plan.unwrap(), saved.peak.unwrap());
        let (search, limits) = (plan.search.unwrap(), TrialPlan { budget_s: None, ..plan.trial });
        for done in 1..=old_peak.trials {
            let (mut rig, mut log) = (Fresh(Server::fixed(1000.0)), Log::default());
            let kept = saved.trials[..done].to_vec();
            let mut campaign =
                Campaign::new(&mut rig, &limits, saved.seed, &mut log).resuming(kept.clone());
            let peak = find_peak(&mut campaign, &search).unwrap();
            assert_eq!(peak.outcome, Outcome::Ok, "after {done}: {peak:?}");
            assert!(peak.held_trial.is_some() && peak.failed_trial.is_some());
            assert_near(peak.rate, 1000.0, 0.05);
            let has = |trials: &[TrialResult], purpose| {
                trials.iter().any(|it| it.purpose == Some(purpose))
            };
            for purpose in [Purpose::Soak, Purpose::Hold] {
                assert_ne!(
                    has(&kept, purpose),
                    has(&log.trials, purpose),
                    "{purpose} after {done}"
                );
            }
        }
    }
}
