//! The peak from all the evidence.
//!
//! The model's forecast is the prior. Beside it lies a small, flat one for a server that the model
//! does not fit. It takes over when open loops contradict the forecast, and halving it then brackets
//! the peak.

use super::forecast::Spread;
use super::model::Model;
use super::open_loop::OpenLoop;
use crate::data::{Purpose, TrialPlan, Verdict};
use crate::stats::{normal_density, normal_quantile};

/// The prior probabilities that the forecast is right, roughly right, and simply wrong.
const FORECAST_IS: [f64; 3] = [0.7, 0.27, 0.03];
/// The probability that a trial passes or fails for a reason that has nothing to do with its load.
const FLUKE: f64 = 0.005;
/// The posterior's grid, in logarithms below the forecast and above the capacity.
const GRID_STEP: f64 = 0.002;
const GRID_STEPS: i32 = 1200;
const FLAT: f64 = 0.5 / (GRID_STEP * GRID_STEPS as f64);
/// Of the limit. A lower latency shows too little of the queue, and counts as this or less.
const LEAST_STRESS: f64 = 0.3;
/// Of the step in load from a trial's latency to the limit.
const SHAPE_ERROR: f64 = 0.4;
/// Quartiles that are this far apart leave no doubt.
const LEAST_DOUBT: f64 = 0.05;
/// The share of the allowed misses that lie above `upper_tail`. It is small, since a brief check can
/// fail a load that holds, as on a server that takes time to gain speed.
const UPPER_TAIL: f64 = 0.2;
/// The interval ends no further above all that was measured than this factor.
const LONGEST_LEAP: f64 = 1.5;
/// Between trials a cache or a bucket gains credit for about so much of its capacity.
const REST_S: f64 = 0.4;
/// Pauses that were too rare to be met can only lower the peak. The deviation that allows for them
/// is this time over the soak's, up to 3%.
const UNSEEN_PAUSES_S: f64 = 2.3;

pub struct PeakEstimate {
    pub rate: f64,
    pub spread: Spread,
    /// The posterior's own upper end, which allows for a rough forecast. Only failed loads bring it near.
    pub upper_tail: f64,
    pub model: Model,
    /// Of the posterior. Unlike `rate`, they may lie above all that was measured.
    quartiles: [f64; 2],
    confidence: f64,
    highest_end: f64,
}

impl PeakEstimate {
    pub fn new(model: Model, trials: &[OpenLoop], limits: &TrialPlan) -> PeakEstimate {
        let deciding = deciding(trials, &model, limits);
        let posterior = posterior(&model, &deciding);
        let at = |share: f64| {
            let mut left = share * posterior.iter().map(|cell| cell.1).sum::<f64>();
            let cell = posterior.iter().find(|cell| {
                left -= cell.1;
                left <= 0.0
            });
            cell.map_or(0.0, |cell| cell.0)
        };
        let [lower, middle, upper] = [0.25, 0.5, 0.75].map(at);
        let own = Spread { below: middle - lower, above: upper - middle }
            .times(1.0 / normal_quantile(0.75));
        // The peak lies above neither the capacity nor a load that failed, unless that much passed.
        // Only a quota never gives more.
        let passed = |least_s: f64| {
            let long = deciding.iter().filter(|it| it.passed && it.planned_s >= least_s);
            long.map(|it| it.rate()).fold(0.0, f64::max)
        };
        // A pause that came by chance has its weight in the forecast already.
        let was_unlucky = |it: &OpenLoop| {
            !it.pauses.is_empty() && model.cycle_s == 0.0 && !model.are_pauses_from_load
        };
        let failed = deciding.iter().filter(|it| !it.passed && !was_unlucky(it));
        let failed = failed.filter(|it| it.rate() > passed(it.planned_s));
        let capacity =
            model.capacity.max(if model.are_pauses_from_load { 0.0 } else { passed(0.0) });
        let most = failed.map(|it| it.rate() / (1.0 + GRID_STEP)).fold(capacity, f64::min);
        PeakEstimate {
            rate: (model.forecast.rate * middle.exp()).min(most),
            upper_tail: model.forecast.rate
                * at(1.0 - (1.0 - limits.confidence) * UPPER_TAIL).exp(),
            quartiles: [lower, upper].map(|error| model.forecast.rate * error.exp()),
            // A few trials cannot make up for what the soak did not see of the wander.
            spread: own.wider(model.forecast.spread),
            model,
            confidence: limits.confidence,
            highest_end: capacity * LONGEST_LEAP,
        }
    }

    /// Whether trials have contradicted the forecast, and not yet shown what is true instead.
    pub fn is_in_doubt(&self) -> bool {
        let (Spread { below, above }, [low, high]) = (self.model.forecast.spread, self.quartiles);
        (high / low).ln() > (1.5 * (below + above)).max(LEAST_DOUBT)
    }

    /// The load whose trial tells in which half of the doubt the peak lies.
    pub fn load_that_halves_doubt(&self, length_s: f64) -> f64 {
        let [low, high] = self.quartiles;
        let long_run = (low * high).sqrt().min(self.model.capacity.max(self.rate * LONGEST_LEAP));
        self.model.like_in_trial(long_run, length_s) * self.model.luck(length_s).mean().exp()
    }

    pub fn interval(&self) -> (f64, f64) {
        let below = (UNSEEN_PAUSES_S / self.model.soaked_s).min(0.03);
        let (low, high) =
            self.spread.plus(Spread { below, above: 0.0 }).interval(self.rate, self.confidence);
        (low, high.min(self.highest_end))
    }
}

/// The ramp's trials had smaller file sets and an empty cache. A trial that the client spoilt counts
/// only if the one before was spoilt too.
fn deciding<'a>(trials: &'a [OpenLoop], model: &Model, limits: &TrialPlan) -> Vec<&'a OpenLoop> {
    let is_spoilt = |trial: &OpenLoop| trial.is_spoilt(model.capacity, limits);
    let counts = |pair: &&[OpenLoop]| {
        pair[1].purpose != Purpose::Ramp
            && !(pair[1].passed && pair[1].ends_in_pause())
            && (!is_spoilt(&pair[1])
                || is_spoilt(&pair[0]) && pair[1].verdict != Verdict::Saturated)
    };
    trials.windows(2).filter(counts).map(|pair| &pair[1]).collect()
}

/// Each logarithm of the peak over the forecast, with its weight.
fn posterior(model: &Model, trials: &[&OpenLoop]) -> Vec<(f64, f64)> {
    let prior = |error: f64| {
        let deviation = if error < 0.0 { model.testable.below } else { model.testable.above };
        let densities = [
            normal_density(error, deviation),
            normal_density(error, deviation.hypot(model.rough_deviation)),
            FLAT,
        ];
        (error, FORECAST_IS.iter().zip(densities).map(|(chance, it)| chance * it).sum())
    };
    let to_capacity = ((model.capacity / model.forecast.rate).ln() / GRID_STEP) as i32;
    let mut cells = Vec::from_iter(
        (-GRID_STEPS..=GRID_STEPS + to_capacity).map(|n| prior(f64::from(n) * GRID_STEP)),
    );
    for trial in trials {
        let credit = if trial.stress < LEAST_STRESS { REST_S / trial.planned_s } else { 0.0 };
        let rate = (trial.rate() / (1.0 + credit)).max(trial.rate().min(model.capacity));
        let excess = (model.like_in_long_run(rate, trial.duration_s) / model.forecast.rate).ln();
        let at_limit = model.luck(trial.planned_s);
        // A whole trial also tells how near the limit it was.
        let is_whole = trial.kept_pace
            && !trial.ended_early()
            && !trial.ends_in_pause()
            && trial.cost_of_lag_s(model.capacity) < trial.mean_s() / 10.0;
        let stress = trial.stress.max(LEAST_STRESS);
        let at_stress = (is_whole && trial.stress < 1.0 / LEAST_STRESS)
            .then(|| model.luck_at(stress, trial.duration_s));
        for (error, weight) in &mut cells {
            let chance = FLUKE + (1.0 - 2.0 * FLUKE) * at_limit.chance_to_pass(excess - *error);
            *weight *= if trial.passed { chance } else { 1.0 - chance };
            let Some(at_stress) = at_stress else { continue };
            // A model that errs in the peak errs in the shape of its curve too.
            let step = (at_stress.mean() - at_limit.mean()).abs().max(stress.ln().abs() / 2.0);
            let luck = at_stress.with_error(SHAPE_ERROR * step.min(error.abs() + step / 4.0));
            *weight *= match trial.stress < LEAST_STRESS {
                true => luck.chance_to_pass(excess - *error) + FLUKE * 4.0,
                false => luck.density_at(excess - *error) + FLAT,
            };
        }
    }
    cells
}
