//! The `auto` policy, on servers that wander, pause and cache.

use wbgen::data::{Arrival, Outcome, Peak, PeakPlan, Policy, Purpose, TrialPlan, Verdict};
use wbgen::stats::Wander;
use wbgen::testing::model_servers::{
    Cache, Case, Kind, ModelRig, Queue, STEP_S, Server, Speed, Spells, cases,
};

use crate::score::Searches;
use crate::script::{
    Fate, Log, Script, assert_near, assert_says, from, search, seeded_search, taking,
};

fn peak_of(server: Server) -> (Peak, Log) {
    search(ModelRig::new(server), PeakPlan::default(), TrialPlan::default())
}

fn case(name: &str) -> Case {
    cases().into_iter().find(|case| case.name == name).unwrap()
}

fn moving(capacity_per_s: f64, speed: Speed) -> Server {
    Server { speed, ..Server::fixed(capacity_per_s) }
}

#[test]
fn a_calm_or_caching_server_is_rated_closely_in_three_minutes() {
    let mut all = Vec::new();
    for case in cases().iter().filter(|case| matches!(case.kind, Kind::Calm | Kind::Caching)) {
        let found = Searches::of(case, PeakPlan::default(), None, 0..3);
        assert_eq!(found.ok(), 1.0, "{}", case.name);
        assert!(found.median_error() < 0.02 && found.median_reach() < 0.06, "{}", case.name);
        // A client's absence can spoil a hold.
        let is_calm = case.kind == Kind::Calm && case.server.client_absences.is_none();
        let most_s = if is_calm { 180.0 } else { 360.0 };
        assert!(found.median_time_s() < most_s, "{}", case.name);
        all.extend(found.0);
    }
    assert!(Searches(all).covered() >= 0.95);
}

#[test]
fn a_wandering_server_is_rated_for_the_long_run_in_six_minutes() {
    let found = Searches::of(&case("wander 15%, 3 s"), PeakPlan::default(), None, 0..20);
    assert!(found.covered() >= 0.9 && found.ok() >= 0.9 && found.misleading(0.25) == 0.0);
    assert!(found.median_error() < 0.05 && found.median_reach() < 0.15);
    assert!(found.longest_time_s() < 360.0);
}

#[test]
fn the_rated_load_of_a_wandering_server_stays_near_the_estimate() {
    let (case, mut shares) = (case("wander 15%, 3 s"), Vec::new());
    for seed in 0..20 {
        let (peak, log) =
            seeded_search(ModelRig::new(case.server), PeakPlan::default(), case.plan(), seed);
        shares.extend(peak.held_trial.map(|held| log.trials[held].load_per_s() / peak.rate));
    }
    assert!(shares.iter().filter(|&&share| share > 0.93).count() >= 17, "{shares:?}");
}

#[test]
fn the_interval_holds_the_long_run_peak_of_slow_swings_and_the_search_says_that_they_happened() {
    let wander = Some(Wander { deviation: 0.15, memory: 10.0 });
    let (peak, _) = peak_of(moving(1000.0, Speed { wander, ..Speed::default() }));
    assert!(peak.low < 798.0 && peak.high.unwrap() > 798.0, "{peak:?}");
    let capacity = peak.capacity.unwrap();
    assert_near(capacity.variation, 0.15, 0.35);
    assert!(capacity.highest_rate > 1.3 * capacity.lowest_rate && capacity.burst.is_none());
}

#[test]
fn a_cache_is_measured_and_is_full_for_the_hold() {
    let cache = Some(Cache { drain_share: 1.0 / 3.0, fill_s: 37.0 });
    let (peak, log) = peak_of(Server { cache, ..Server::fixed(12_000.0) });
    assert_eq!(peak.outcome, Outcome::Ok);
    assert_near(peak.rate, 4000.0, 0.01);
    let burst = peak.capacity.unwrap().burst.unwrap();
    assert_near(burst.rate, 12_000.0, 0.02);
    assert_near(burst.length_s, 37.0, 0.1);
    let held = peak.held_trial.unwrap();
    assert_eq!((log.trials[held].duration_s, log.trials[held].verdict), (60.0, Verdict::Ok));
    assert!(
        log.trials[held - 1].all.latency_us.max > 100e3,
        "the trial before it must fill the cache"
    );
}

#[test]
fn regular_pauses_are_counted_and_lower_the_peak() {
    let pauses = Some(Spells { length_s: 1.0, period_s: 50.0, is_regular: true });
    let (peak, log) = peak_of(moving(1000.0, Speed { pauses, ..Speed::default() }));
    let mut checks = log.trials.iter().filter(|trial| trial.purpose == Some(Purpose::Check));
    assert!(checks.all(|check| check.offered_rate.unwrap() <= 2500.0));
    // Each adds 10 ms / (1 − load) to the mean.
    assert_near(peak.rate, 744.0, 0.02);
    assert!(peak.low > 670.0 && peak.high.unwrap() < 830.0, "{peak:?}");
    let pauses = peak.capacity.unwrap().pauses;
    assert!(pauses.len() >= 4);
    pauses.iter().for_each(|pause| assert_near(pause.length_s, 1.0, 0.1));
}

#[test]
fn a_server_that_pauses_by_the_clock_is_rated_as_closely_as_a_calm_one() {
    for name in ["pause 0.2 s every 2.3 s", "pause 1 s every 30 s"] {
        let found = Searches::of(&case(name), PeakPlan::default(), None, 0..5);
        assert_eq!((found.ok(), found.covered()), (1.0, 1.0), "{name}");
        assert!(found.median_error() < 0.01 && found.median_time_s() < 240.0, "{name}");
    }
}

#[test]
fn a_check_that_ends_just_after_a_regular_pause_does_not_raise_the_peak() {
    // With this seed the soak ends just after a pause, and so does each check of one cycle.
    let found = Searches::of(&case("pause 1.5 s every 55 s"), PeakPlan::default(), None, 61..62);
    assert!(found.covered() == 1.0 && found.median_error() < 0.05, "{:?}", found.0[0].peak);
}

#[test]
fn a_pause_in_the_first_trial_is_not_taken_for_a_queue() {
    let found = Searches::of(&case("pause 0.6 s in about 90 s"), PeakPlan::default(), None, 8..9);
    assert!(found.median_error() < 0.1, "{:?}", found.0[0].peak);
}

#[test]
fn a_pause_that_only_a_check_meets_earns_a_second_soak_and_lowers_the_interval() {
    let speeds = (0..).map(|step| f64::from(!(95.0..96.0).contains(&(f64::from(step) * STEP_S))));
    let rig = ModelRig::of_queue(Queue::with_speeds(Server::fixed(1000.0), speeds, 1));
    let (peak, log) = search(rig, PeakPlan::default(), TrialPlan::default());
    let paused = log.trials.iter().filter(|trial| trial.all.latency_us.max > 900e3);
    assert!(paused.map(|trial| trial.purpose).any(|it| it == Some(Purpose::Check)));
    assert_eq!(peak.capacity.unwrap().soak_trials.len(), 2);
    // One such pause in every 100 s would leave 875.
    assert!(peak.low < 875.0, "{}", peak.low);
}

#[test]
fn checks_that_pass_in_a_good_spell_lead_to_no_wild_load() {
    // The decline makes the soak so long that no time is left to bracket the better speed.
    let speed_at = |time_s: f64| if time_s < 268.0 { 0.9f64.powf(time_s / 60.0) } else { 1.3 };
    let speeds = (0..).map(move |step| speed_at(f64::from(step) * STEP_S));
    let rig = ModelRig::of_queue(Queue::with_speeds(Server::fixed(1000.0), speeds, 1));
    let (_, log) = search(rig, PeakPlan::default(), TrialPlan::default());
    let checks = log.trials.iter().filter(|trial| trial.purpose == Some(Purpose::Check));
    let highest = checks.map(|check| check.load_per_s()).fold(0.0, f64::max);
    assert!((1300.0..2600.0).contains(&highest), "{highest}");
}

#[test]
fn a_server_that_is_still_slowing_down_is_not_ok_and_has_no_lower_bound() {
    let (peak, _) = peak_of(moving(1000.0, Speed { decline_per_min: 0.03, ..Speed::default() }));
    assert_eq!((peak.outcome, peak.drifted, peak.low), (Outcome::Unsettled, true, 0.0));
    assert_says(&peak.notes, "still slowing down, by 3.0% a minute");
}

#[test]
fn a_client_that_loses_a_tenth_of_its_core_does_not_drag_the_peak_to_nothing() {
    for (length_s, max_latency_s) in [(0.004, 0.04), (0.05, 0.04), (0.01, 0.0025)] {
        let client_absences =
            Some(Spells { length_s, period_s: 10.0 * length_s, is_regular: false });
        let rig = ModelRig::new(Server { client_absences, ..Server::exponential(4000.0) });
        let plan = PeakPlan { arrival: Arrival::Poisson, ..PeakPlan::default() };
        let (peak, _) = search(rig, plan, TrialPlan { max_latency_s, ..TrialPlan::default() });
        let truth = 4000.0 - 1.0 / max_latency_s;
        assert!(peak.low <= truth && peak.high.is_none_or(|high| high >= truth), "{peak:?}");
        assert!(peak.rate > truth / 2.0, "{peak:?}");
    }
}

#[test]
fn a_limit_for_each_connection_is_not_taken_for_the_servers() {
    let filer = Server { workers: 800, workers_per_connection: 128, ..Server::fixed(50.0) };
    let plan = PeakPlan { hold_s: 5.0, ..PeakPlan::default() };
    let (peak, _) = search(ModelRig::new(filer), plan, TrialPlan::default());
    assert_near(peak.rate, 40_000.0, 0.02);
    let test = peak.capacity.unwrap().connections;
    assert_eq!((peak.outcome, test.usual, test.used, test.tried), (Outcome::Ok, 1, 16, 64));
}

#[test]
fn open_loops_overrule_a_closed_loop_that_flatters_the_server() {
    for share in [0.8, 0.5, 0.25] {
        let fragile =
            Script::new(move |rate, _| taking(if rate <= 1000.0 * share { 1.0 } else { 900.0 }));
        let (peak, _) =
            search(fragile.with_capacity(1000.0), PeakPlan::default(), TrialPlan::default());
        assert_eq!(peak.outcome, Outcome::Ok, "{peak:?}");
        assert_near(peak.rate, 1000.0 * share, 0.05);
    }
}

#[test]
fn auto_costs_a_fifth_of_binsearch_with_trials_as_long_as_a_hold() {
    let cliff = case("cliff").faster_by(0.2);
    let auto = Searches::of(&cliff, PeakPlan::default(), None, 0..2);
    let plan = PeakPlan { policy: Policy::Binsearch, ..PeakPlan::default() };
    let binsearch = Searches::of(&cliff, plan, Some(plan.hold_s), 0..2);
    assert!(auto.median_error() <= binsearch.median_error());
    assert!(5.0 * auto.median_time_s() <= binsearch.median_time_s());
}

#[test]
fn a_wrong_start_misleads_no_search() {
    for share in [1.0, 1.08, 0.85, 0.2, 0.01, 5.0, 50.0] {
        let plan = PeakPlan { hold_s: 5.0, ..from(1000.0 * share, Policy::Auto) };
        let (peak, _) = search(ModelRig::new(Server::fixed(1000.0)), plan, TrialPlan::default());
        assert!(peak.confirmed && peak.low <= 1000.0 && peak.high.unwrap() > 1000.0, "{peak:?}");
        assert!(peak.load_s < 45.0, "{} s from {share}", peak.load_s);
    }
}

#[test]
fn auto_never_overshoots_wildly() {
    for capacity in [300.0, 800.0, 40e3, 3e6] {
        let filer = Script::new(move |rate, _| Fate {
            late: (1.0 - capacity / rate).max(0.0),
            ..taking(if rate <= capacity { 0.5 + 1e3 / capacity } else { 900.0 })
        });
        let (peak, log) =
            search(filer.with_capacity(capacity), PeakPlan::default(), TrialPlan::default());
        assert_near(peak.rate, capacity, 0.05);
        let highest = log.trials.iter().filter_map(|trial| trial.offered_rate).fold(0.0, f64::max);
        assert!(highest <= f64::max(capacity * 2.5, 4000.0), "{highest} for {capacity}");
    }
}
