//! What the search takes from an open-loop trial.

use super::replay::Queueing;
use super::series::{Series, mean, waits_s};
use crate::control::campaign::Finished;
use crate::control::peak::loads::{delivered_share, stress};
use crate::data::{Finding, FindingKind, Pause, Purpose, RatingPoint, Timing, TrialPlan, Verdict};
use crate::stats::{median, quantile};

/// A trial that answered less than this share of its calls in time had a growing queue.
const KEEPING_UP: f64 = 0.98;
/// Of the latency limit. A client that lags more has given way.
const MOST_LAG: f64 = 0.25;
/// A stretch counts towards the steady latency with no more than this many times the median one.
const SPIKE: f64 = 4.0;
/// A trial beyond this many times the limit was behind a bad spell, and in no steady queue.
const MOST_STEADY_STRESS: f64 = 8.0;
/// A trial of the ramp is too short to show a pause as a spike. One that failed below this share of
/// the capacity is taken to have met one.
const LEAST_QUEUEING_LOAD: f64 = 0.5;
pub const LAST_STRETCH_S: f64 = 1.0;

#[derive(Clone, Debug)]
pub struct OpenLoop {
    pub purpose: Purpose,
    pub point: RatingPoint,
    pub verdict: Verdict,
    pub reasons: Vec<Finding>,
    /// How long it was meant to last, and did.
    pub planned_s: f64,
    pub duration_s: f64,
    /// Whether the server kept within the limits, though the client may have lagged.
    pub passed: bool,
    pub kept_pace: bool,
    /// Its latency as a multiple of the limit.
    pub stress: f64,
    /// Its rate of replies at its end, in its better readings.
    pub last_rate: f64,
    pub lag_s: f64,
    /// The mean latency without its spikes and without the lag.
    pub steady_s: f64,
    /// That was taken from the means of stretches of this length, clipped at this latency.
    stretch_s: f64,
    spike_s: f64,
    /// The percentile of `--max-tail` over the mean: without the spikes, and with them.
    tail_ratios: [f64; 2],
    pub pauses: Vec<Pause>,
}

impl OpenLoop {
    pub fn new(trial: &Finished, purpose: Purpose, planned_s: f64, limits: &TrialPlan) -> OpenLoop {
        let result = &trial.result;
        let (kept_pace, lag_s) =
            (delivered_share(result) >= KEEPING_UP, result.all.lag_us.mean / 1e6);
        let mut deciding =
            result.findings.iter().filter(|it| it.verdict() != Verdict::Ok).peekable();
        let only_lagged = deciding.peek().is_some()
            && deciding.all(|it| it.kind.is_own_lag() || it.kind == FindingKind::NothingVerified)
            && kept_pace
            && stress(result, limits) <= 1.0
            && lag_s < limits.max_latency_s * MOST_LAG;
        let inside = result.timeline.iter().filter(|it| it.start_s >= result.warmup_s);
        let stretches = Vec::from_iter(inside.map(|it| &it.latency).filter(|it| it.count() > 0));
        let means_s = Vec::from_iter(stretches.iter().map(|it| it.mean_ns() / 1e9));
        let spike_s = SPIKE * median(means_s.iter().copied());
        let mut calm = Timing::default();
        stretches.iter().filter(|it| it.mean_ns() / 1e9 <= spike_s).for_each(|it| calm.merge(it));
        let tail_ratio =
            |it: &Timing| it.quantile_ns(limits.max_tail.quantile) as f64 / it.mean_ns().max(1.0);
        OpenLoop {
            purpose,
            point: trial.point(),
            verdict: result.verdict,
            reasons: result.causes(),
            planned_s,
            duration_s: result.duration_s,
            passed: result.verdict == Verdict::Ok || only_lagged,
            kept_pace,
            stress: stress(result, limits),
            last_rate: result.throughput.as_ref().map_or(0.0, |readings| {
                let last =
                    readings.rates().filter(|it| it.0 >= readings.length_s() - LAST_STRETCH_S);
                quantile(last.map(|it| it.1), 0.75)
            }),
            lag_s,
            steady_s: (clipped_mean(means_s.iter().copied(), spike_s) - lag_s).max(0.0),
            spike_s,
            tail_ratios: [&calm, &result.all.histograms.latency].map(tail_ratio),
            stretch_s: result.duration_s / means_s.len().max(1) as f64,
            pauses: trial.pauses(result.load_per_s()),
        }
    }

    pub fn rate(&self) -> f64 {
        self.point.offered_rate
    }

    pub fn mean_s(&self) -> f64 {
        self.point.mean_ms / 1e3
    }

    pub fn ended_early(&self) -> bool {
        self.duration_s < 0.9 * self.planned_s
    }

    /// Or in the queue behind one, which lasts about as long again. Its latency then misses a part.
    pub fn ends_in_pause(&self) -> bool {
        self.pauses
            .last()
            .is_some_and(|it| it.at_s + 2.0 * it.length_s > self.duration_s - LAST_STRETCH_S)
    }

    pub fn calls(&self) -> f64 {
        self.rate() * self.duration_s
    }

    /// What the client's lag added to the mean latency. Calls that leave late arrive in a heap,
    /// which a server near its capacity takes long to work off, so lag counts many times over.
    pub fn cost_of_lag_s(&self, capacity: f64) -> f64 {
        match 1.0 - self.rate() / capacity {
            spare_share if spare_share > 0.0 => self.lag_s / spare_share,
            _ => self.lag_s,
        }
    }

    /// Whether it failed through the client.
    pub fn is_spoilt(&self, capacity: f64, limits: &TrialPlan) -> bool {
        let excess_s = (self.mean_s() - limits.max_latency_s).max(limits.max_latency_s / 2.0);
        let is_explained =
            self.verdict == Verdict::Saturated && self.cost_of_lag_s(capacity) > excess_s;
        !self.passed && (self.verdict == Verdict::GeneratorLimited || is_explained)
    }
}

fn clipped_mean(values: impl ExactSizeIterator<Item = f64>, most: f64) -> f64 {
    let count = values.len().max(1) as f64;
    values.map(|value| value.min(most)).sum::<f64>() / count
}

/// Fits the steady queue to the trials below the capacity, and gives the fit's error as a share of
/// the load. `with_spikes`: the series explains none, so they are a part of the queue.
pub fn queueing(
    trials: &[OpenLoop],
    series: &Series,
    limits: &TrialPlan,
    with_spikes: bool,
) -> (Queueing, f64) {
    let capacity = series.mean();
    let latency_s = |it: &OpenLoop| if with_spikes { it.mean_s() - it.lag_s } else { it.steady_s };
    let passed = trials.iter().filter(|trial| trial.passed);
    let delay_s = passed.map(|trial| trial.steady_s).fold(limits.max_latency_s, f64::min);
    let is_telling = |trial: &&OpenLoop| {
        let met_a_pause = !trial.passed && trial.rate() < capacity * LEAST_QUEUEING_LOAD;
        trial.rate() < capacity
            && !(trial.purpose == Purpose::Ramp && met_a_pause)
            && trial.kept_pace
            && !(trial.purpose == Purpose::Hold && trial.ended_early())
            && trial.steady_s < MOST_STEADY_STRESS * limits.max_latency_s
    };
    // Each trial with its variability and its weight. The nearer the capacity, the more it tells.
    let mut fits = Vec::from_iter(trials.iter().filter(is_telling).map(|trial| {
        let load = trial.rate() / capacity;
        // The replay has the waits that the capacity's own moves cause.
        let waits_s = waits_s(&series.rates, series.step_s, trial.rate());
        let stretches = waits_s.chunks(series.readings_in(trial.stretch_s));
        let replayed_s = clipped_mean(stretches.map(|it| delay_s + mean(it)), trial.spike_s);
        let own = (latency_s(trial) - replayed_s) * (capacity - trial.rate()) / load;
        let is_near_enough = (limits.max_latency_s / trial.steady_s).min(1.0);
        (
            trial,
            (own - trial.lag_s * capacity).max(0.0),
            trial.calls() * load.powi(4) * is_near_enough,
        )
    }));
    fits.sort_by(|a, b| a.1.total_cmp(&b.1));
    // The weighted median, since a bad spell can fill a whole short trial.
    let mut left = fits.iter().map(|fit| fit.2).sum::<f64>() / 2.0;
    let middle = fits.iter().find(|fit| {
        left -= fit.2;
        left <= 0.0
    });
    let (variability, tail_ratio, calls) = middle.map_or((0.0, 1.0, 1.0), |(it, fit, _)| {
        (*fit, it.tail_ratios[usize::from(with_spikes)], it.calls())
    });
    (Queueing { delay_s, variability, tail_ratio }, 2.0 * (variability.max(1.0) / calls).sqrt())
}
