//! The peak from all the evidence: the soak's forecast, corrected by the open loops after it.
//!
//! The forecast is the prior. Beside it lies a small, wide one for a server that behaves otherwise
//! in an open loop, which takes over when trials keep contradicting the forecast.

use super::forecast::{Forecast, Spread};
use super::open_loop::{OpenLoop, lag_share, queueing};
use super::pauses::long_run;
use super::replay::{Queueing, Replay};
use super::series::Series;
use crate::data::{Purpose, TrialPlan, Verdict};
use crate::stats::{MeanOf, normal_cdf, normal_quantile};

/// The replay is a model, so it is never taken to be better than this.
const LEAST_DEVIATION: f64 = 0.01;
/// The prior probability that the forecast is simply wrong, and the scale of such an error.
const WRONG_FORECAST: f64 = 0.03;
const WRONG_BY: f64 = 0.35;
/// The probability that a trial passes or fails for a reason that has nothing to do with its load.
const FLUKE: f64 = 0.01;
/// The posterior's grid, in logarithms around the forecast.
const GRID_STEP: f64 = 0.002;
const GRID_STEPS: i32 = 1200;
/// Of the load that the steady queue costs: its formula is only near the truth.
const QUEUEING_ERROR: f64 = 0.1;
/// Pauses that were too rare to be met can only lower the peak. The deviation that allows for them
/// is this time over the soak's, within a limit.
const UNSEEN_PAUSES_S: f64 = 2.4;
const MOST_FOR_UNSEEN_PAUSES: f64 = 0.03;
/// A check halves the interval of this confidence.
const HALVED_CONFIDENCE: f64 = 0.8;
/// The share of the wander's error that lies in its level, and so shows in a trial too.
const TESTABLE_WANDER: f64 = 0.5;
/// From this share of the latency limit on, the lag may explain all of a steady queue.
const TELLING_LAG: f64 = 0.1;
const MOST_WINDOWS: usize = 64;

/// The highest load that a trial of some length would pass, as a logarithm over the long-run peak.
#[derive(Clone, Copy, Debug)]
struct TrialLuck {
    mean: f64,
    deviation: f64,
}

pub struct PeakEstimate {
    pub rate: f64,
    pub spread: Spread,
    pub forecast: Forecast,
    /// The part of the forecast's spread that a longer soak would narrow.
    pub soak_spread: Spread,
    /// The part that trials can narrow. None is long enough to tell how often rare things happen.
    testable: Spread,
    series: Series,
    soaked_s: f64,
    queueing: Queueing,
    limits: TrialPlan,
}

impl PeakEstimate {
    pub fn new(
        series: &Series,
        trials: &[OpenLoop],
        limits: &TrialPlan,
        hold_s: f64,
    ) -> PeakEstimate {
        let mut estimate = PeakEstimate::foretold(series, trials, limits, hold_s);
        let Forecast { rate, spread, .. } = estimate.forecast;
        let posterior = estimate.posterior(trials);
        let at = |share: f64| {
            let mut left = share * posterior.iter().map(|cell| cell.1).sum::<f64>();
            let cell = posterior.iter().find(|cell| {
                left -= cell.1;
                left <= 0.0
            });
            cell.map_or(0.0, |cell| cell.0)
        };
        let (middle, deviations) = (at(0.5), normal_quantile(0.95));
        let own = Spread {
            below: (middle - at(0.05)) / deviations,
            above: (at(0.95) - middle) / deviations,
        };
        let passed = estimate.deciding(trials).filter(|trial| trial.passed);
        let most = passed.map(OpenLoop::rate).fold(series.mean(), f64::max);
        estimate.rate = (rate * middle.exp()).min(most);
        // A few trials cannot make up for what the soak did not see of the wander.
        estimate.spread = own.wider(spread);
        estimate
    }

    /// The soak's forecast, with what the open loops showed of the steady queue and of pauses.
    fn foretold(
        soaked: &Series,
        trials: &[OpenLoop],
        limits: &TrialPlan,
        hold_s: f64,
    ) -> PeakEstimate {
        let (queueing, calls) = queueing(trials, soaked, limits);
        let series = long_run(soaked, trials);
        let replay = Replay { step_s: series.step_s, queueing, limits };
        let even = Replay { queueing: Queueing { variability: 0.0, ..queueing }, ..replay };
        let steady_cost =
            (even.long_run_peak(&series.rates) / replay.long_run_peak(&series.rates)).ln();
        let of_queue =
            (2.0 / calls.sqrt()).min(steady_cost / 2.0).hypot(steady_cost * QUEUEING_ERROR);
        let own = Forecast::of(&series, &soaked.blocks(), replay, hold_s);
        let of_model = Spread::even(of_queue.hypot(LEAST_DEVIATION));
        // What looks like the server's queue may be the heaps of calls that a lagging client sends.
        let above = (lag_share(trials, limits) / TELLING_LAG).min(1.0) * steady_cost / 2.0;
        let spread = own.spread.plus(of_model).plus(Spread { below: 0.0, above });
        let forecast = Forecast { spread, ..own };
        PeakEstimate {
            rate: forecast.rate,
            spread: forecast.spread,
            forecast,
            soak_spread: own.spread,
            testable: of_model.plus(own.of_wander.times(TESTABLE_WANDER)),
            series,
            soaked_s: soaked.length_s(),
            queueing,
            limits: *limits,
        }
    }

    /// Each logarithm of the peak over the forecast, with its weight.
    fn posterior(&self, trials: &[OpenLoop]) -> Vec<(f64, f64)> {
        let (rate, spread) = (self.forecast.rate, self.testable);
        let prior = |error: f64| {
            let deviation = if error < 0.0 { spread.below } else { spread.above };
            let right = (-(error / deviation).powi(2) / 2.0).exp()
                / deviation
                / std::f64::consts::TAU.sqrt();
            let wrong = (-error.abs() / WRONG_BY).exp() / WRONG_BY / 2.0;
            (error, (1.0 - WRONG_FORECAST) * right + WRONG_FORECAST * wrong)
        };
        let mut cells =
            Vec::from_iter((-GRID_STEPS..=GRID_STEPS).map(|n| prior(f64::from(n) * GRID_STEP)));
        for trial in self.deciding(trials) {
            let TrialLuck { mean, deviation } = self.luck(trial.planned_s);
            let excess = (trial.rate() / rate).ln() - mean;
            for (error, weight) in &mut cells {
                let passes =
                    FLUKE + (1.0 - 2.0 * FLUKE) * normal_cdf((*error - excess) / deviation);
                *weight *= if trial.passed { passes } else { 1.0 - passes };
            }
        }
        cells
    }

    /// The ramp's trials had smaller file sets and an empty cache. A trial that the client spoilt
    /// counts only if the one before was spoilt too.
    fn deciding<'a>(&self, trials: &'a [OpenLoop]) -> impl Iterator<Item = &'a OpenLoop> {
        let is_spoilt = |trial: &OpenLoop| trial.is_spoilt(self.series.mean(), &self.limits);
        let counts = move |pair: &&[OpenLoop]| {
            pair[1].purpose != Purpose::Ramp
                && (!is_spoilt(&pair[1])
                    || is_spoilt(&pair[0]) && pair[1].verdict != Verdict::Saturated)
        };
        trials.windows(2).filter(counts).map(|pair| &pair[1])
    }

    fn luck(&self, length_s: f64) -> TrialLuck {
        let PeakEstimate { series, forecast, .. } = self;
        let replay =
            Replay { step_s: series.step_s, queueing: self.queueing, limits: &self.limits };
        let windows = series.rates.windows(series.readings_in(length_s));
        let stride = windows.len().div_ceil(MOST_WINDOWS);
        let peaks = windows
            .step_by(stride)
            .map(|it| (replay.trial_peak(it) / forecast.rate).max(0.01).ln());
        let peaks = Vec::from_iter(peaks);
        let (mean, variance) =
            MeanOf::new(&peaks).map_or((peaks[0], 0.0), |it| (it.mean, it.variance));
        // The series holds few long windows, which say little of how the next will differ.
        let unseen = forecast.spread.below.powi(2) * (2.0 * length_s / self.soaked_s).min(1.0);
        let counting = 4.0 * self.queueing.variability.min(1.0) / (forecast.rate * length_s);
        TrialLuck {
            mean,
            deviation: (variance + unseen + counting + (LEAST_DEVIATION / 2.0).powi(2)).sqrt(),
        }
    }

    /// The load that a trial of that length passes by so many deviations. Zero makes an even chance.
    pub fn load_passed_by(&self, deviations: f64, length_s: f64) -> f64 {
        let TrialLuck { mean, deviation } = self.luck(length_s);
        let own = if deviations > 0.0 { self.spread.below } else { self.spread.above };
        self.rate * (mean - deviations * deviation.hypot(own / 2.0)).exp()
    }

    /// The load whose trial tells in which half of the interval the peak lies.
    pub fn load_that_halves_doubt(&self, length_s: f64) -> f64 {
        let (low, high) = self.spread.interval(self.rate, HALVED_CONFIDENCE);
        (low * high).sqrt() * self.luck(length_s).mean.exp()
    }

    /// Whether trials have contradicted the forecast, and not yet shown what is true instead.
    pub fn is_in_doubt(&self) -> bool {
        let width = |spread: Spread| spread.below + spread.above;
        width(self.spread) > 1.3 * width(self.forecast.spread) + LEAST_DEVIATION / 2.0
    }

    pub fn interval(&self) -> (f64, f64) {
        let below = (UNSEEN_PAUSES_S / self.soaked_s).min(MOST_FOR_UNSEEN_PAUSES);
        self.spread.plus(Spread { below, above: 0.0 }).interval(self.rate, self.limits.confidence)
    }
}
