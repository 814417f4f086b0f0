//! Holds many seeded searches and runs against the truth. The tests use it too, with fewer seeds.

use wbgen::control::{Campaign, find_peak, run_trial};
use wbgen::data::{Ending, Pace, Peak, PeakPlan, Policy, Rate};
use wbgen::stats::{accuracy, median};
use wbgen::testing::model_servers::{Case, ModelRig};

fn share<T>(items: &[T], counts: impl Fn(&T) -> bool) -> f64 {
    items.iter().filter(|item| counts(item)).count() as f64 / items.len() as f64
}

/// Shares of the searches, and medians over them.
pub struct Searches {
    pub covered: f64,
    pub narrow: f64,
    /// The estimate's distance from the true peak, as a share of it.
    pub error: f64,
    pub load_s: f64,
    pub with_drain_s: f64,
}

impl Searches {
    /// A seeded search starts within 25% of the true peak. Other searches start at 50 calls/s.
    /// The server's speed varies from seed to seed by up to a factor of √2 either way, so that no
    /// policy profits from where its fixed loads happen to fall.
    pub fn of(case: &Case, policy: Policy, is_seeded: bool, seeds: u64) -> Searches {
        let search = |seed: u64| {
            let evenly = |irrational: f64| (seed as f64 * irrational).fract() * 2.0 - 1.0;
            let case = case.faster_by(2f64.sqrt().powf(evenly(0.754_877_666)));
            let truth = case.true_peak();
            let start =
                is_seeded.then(|| Rate::clamped(truth * (1.0 + 0.25 * evenly(0.569_840_291))));
            let plan = PeakPlan { policy, arrival: case.arrival, start, ..PeakPlan::default() };
            let mut rig = ModelRig::new(case.server);
            let peak = find_peak(&mut Campaign::new(&mut rig, &case.plan(), seed, &mut ()), &plan);
            (peak.expect("a model never fails"), truth, rig.drain_s)
        };
        let found: Vec<(Peak, f64, f64)> = (0..seeds).map(search).collect();
        let high = |peak: &Peak| peak.high.filter(|_| peak.confirmed).unwrap_or(f64::NAN);
        Searches {
            covered: share(&found, |(peak, truth, _)| (peak.low..=high(peak)).contains(truth)),
            narrow: share(&found, |(peak, ..)| {
                peak.confirmed && accuracy(peak.low, high(peak)) >= PeakPlan::default().accuracy
            }),
            error: median(found.iter().map(|(peak, truth, _)| (peak.rate / truth - 1.0).abs())),
            load_s: median(found.iter().map(|(peak, ..)| peak.load_s)),
            with_drain_s: median(found.iter().map(|(peak, _, drain_s)| peak.load_s + drain_s)),
        }
    }
}

/// The loads at which `run` is scored: where latencies are random and correlated, and where one
/// trial can show the long-run mean.
pub fn loads(case: &Case) -> Vec<(&Case, f64)> {
    let rates: &[f64] = match case.name {
        "M/M/1" => &[2500.0, 4000.0, 4400.0],
        "M/M/8" => &[1500.0, 2100.0],
        "warming" => &[1000.0, 2000.0],
        "stalls" => &[1300.0],
        _ => &[],
    };
    rates.iter().map(|&rate| (case, rate)).collect()
}

/// Runs that end by themselves.
pub struct Runs {
    pub covered: f64,
    pub accurate: f64,
    pub load_s: f64,
}

impl Runs {
    pub fn of(case: &Case, rate: f64, seeds: u64) -> Runs {
        let pace = Pace::Open { rate: Rate::clamped(rate), arrival: case.arrival };
        let truth_us = case.true_mean_s(rate) * 1e6;
        let run = |seed| {
            let trial =
                run_trial(&mut ModelRig::new(case.server), pace, &case.plan(), seed, &mut ())
                    .expect("a model never fails");
            let covers =
                trial.estimate.is_some_and(|it| (it.low_us..=it.high_us).contains(&truth_us));
            (covers, trial.ending, trial.load_s)
        };
        let runs: Vec<(bool, Ending, f64)> = (0..seeds).map(run).collect();
        Runs {
            covered: share(&runs, |run| run.0),
            accurate: share(&runs, |run| run.1 == Ending::Accurate),
            load_s: median(runs.iter().map(|run| run.2)),
        }
    }
}
