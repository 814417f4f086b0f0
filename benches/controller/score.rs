//! Holds many seeded searches and runs against the truth. The tests use it too, with fewer seeds.

use std::ops::Range;

use wbgen::control::{Campaign, find_peak, run_trial};
use wbgen::data::{Ending, Outcome, Pace, Peak, PeakPlan, Rate, TrialPlan};
use wbgen::stats::median;
use wbgen::testing::model_servers::{Case, Composed, Kind, ModelRig};

fn share<T>(items: &[T], counts: impl Fn(&T) -> bool) -> f64 {
    items.iter().filter(|item| counts(item)).count() as f64 / items.len() as f64
}

#[derive(Clone)]
pub struct Search {
    pub peak: Peak,
    pub truth: f64,
    /// With the gaps between trials, and the waits for their last replies.
    pub time_s: f64,
}

impl Search {
    /// The estimate's distance from the true peak, as a share of it.
    fn error(&self) -> f64 {
        (self.peak.rate / self.truth - 1.0).abs()
    }

    /// A lower bound has no upper end.
    fn covers(&self) -> bool {
        (self.peak.low..=self.peak.high.unwrap_or(f64::INFINITY)).contains(&self.truth)
    }
}

pub struct Searches(pub Vec<Search>);

impl Searches {
    /// The server's speed varies from seed to seed by up to a factor of √2 either way, so that no
    /// policy profits from where its fixed loads happen to fall.
    pub fn of(case: &Case, plan: PeakPlan, trial_s: Option<f64>, seeds: Range<u64>) -> Searches {
        // A long run takes long to work out, and its peak grows in step with the speed.
        let long_run =
            matches!(case.kind, Kind::Wandering | Kind::Pausing).then(|| case.true_peak());
        let search = |seed: u64| {
            let factor = 2f64.powf((seed as f64 * 0.754_877_666).fract() - 0.5);
            let case = case.faster_by(factor);
            let truth = long_run.map_or_else(|| case.true_peak(), |peak| peak * factor);
            let (mut rig, limits) =
                (ModelRig::new(case.server), TrialPlan { duration_s: trial_s, ..case.plan() });
            let plan = PeakPlan { arrival: case.arrival, ..plan };
            let peak = find_peak(&mut Campaign::new(&mut rig, &limits, seed, &mut ()), &plan);
            Search { peak: peak.expect("a model never fails"), truth, time_s: rig.clock_s }
        };
        Searches(seeds.map(search).collect())
    }

    pub fn ok(&self) -> f64 {
        share(&self.0, |it| it.peak.outcome == Outcome::Ok)
    }

    pub fn covered(&self) -> f64 {
        share(&self.0, Search::covers)
    }

    /// The share that are `ok`, and off by more than `error`.
    pub fn misleading(&self, error: f64) -> f64 {
        share(&self.0, |it| it.peak.outcome == Outcome::Ok && it.error() > error)
    }

    pub fn median_error(&self) -> f64 {
        median(self.0.iter().map(Search::error))
    }

    /// Half the interval's width, as a share of its middle.
    pub fn median_reach(&self) -> f64 {
        let reach =
            |Peak { low, high, .. }: &Peak| high.map_or(1.0, |high| (high - low) / (high + low));
        median(self.0.iter().map(|it| reach(&it.peak)))
    }

    pub fn median_time_s(&self) -> f64 {
        median(self.0.iter().map(|it| it.time_s))
    }

    pub fn longest_time_s(&self) -> f64 {
        self.0.iter().map(|it| it.time_s).fold(0.0, f64::max)
    }
}

/// A search on each of some servers that are composed at random.
pub fn composed(seeds: impl Iterator<Item = u64>) -> Vec<(Composed, Search)> {
    let search = |seed| {
        let case = Composed::of(seed);
        let (mut rig, plan) =
            (ModelRig::new(case.server), PeakPlan { arrival: case.arrival, ..PeakPlan::default() });
        let peak = find_peak(&mut Campaign::new(&mut rig, &case.plan, seed, &mut ()), &plan);
        let (peak, truth) = (peak.expect("a model never fails"), case.true_peak());
        (case, Search { peak, truth, time_s: rig.clock_s })
    };
    seeds.map(search).collect()
}

/// The loads at which `run` is scored: where latencies are random and correlated, and where one
/// trial can show the long-run mean.
pub fn loads(case: &Case) -> Vec<(&Case, f64)> {
    let rates: &[f64] = match case.name.as_str() {
        "M/M/1" => &[2500.0, 4000.0, 4400.0],
        "M/M/8" => &[1500.0, 2100.0],
        "warming" => &[1000.0, 2000.0],
        "pause 0.2 s every 2.3 s" => &[1300.0],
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
