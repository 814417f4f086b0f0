//! The long-run peak that a series of capacities foretells, and how far off it may be.
//!
//! A replay sees only the bad spells that happened to fall into the series. A block bootstrap
//! shows how much those that did matter. A fitted wander shows what deeper ones the long run holds.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pauses::cycles;
use super::replay::Replay;
use super::series::Series;
use super::swings::Swings;
use crate::stats::{median, normal_quantile, quantile, t_quantile};

const RESAMPLES: usize = 80;
/// A resample is made of this many blocks.
const BOOTSTRAP_BLOCKS: usize = 12;
/// The bootstrap cannot draw a worse pause than it saw, so its spread is widened.
const BOOTSTRAP_WIDENING: f64 = 1.25;
/// Spreads are read off at this quantile and its opposite.
const SPREAD_QUANTILE: f64 = 0.95;

/// Standard deviations of a rate's logarithm, to either side of the estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    pub below: f64,
    pub above: f64,
}

impl Spread {
    /// Of logarithms, around zero.
    fn of(values: &[f64]) -> Spread {
        let at = |share| quantile(values.iter().copied(), share);
        let deviations = normal_quantile(SPREAD_QUANTILE);
        let [below, above] =
            [-at(1.0 - SPREAD_QUANTILE), at(SPREAD_QUANTILE)].map(|it| it.max(0.0) / deviations);
        Spread { below, above }
    }

    pub fn wider(self, other: Spread) -> Spread {
        Spread { below: self.below.max(other.below), above: self.above.max(other.above) }
    }

    /// With an independent error.
    pub fn plus(self, other: Spread) -> Spread {
        Spread { below: self.below.hypot(other.below), above: self.above.hypot(other.above) }
    }

    pub fn times(self, factor: f64) -> Spread {
        Spread { below: self.below * factor, above: self.above * factor }
    }

    pub fn even(deviation: f64) -> Spread {
        Spread { below: deviation, above: deviation }
    }

    pub fn interval(self, rate: f64, confidence: f64) -> (f64, f64) {
        let deviations = normal_quantile(confidence.midpoint(1.0));
        (rate / (self.below * deviations).exp(), rate * (self.above * deviations).exp())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub rate: f64,
    pub spread: Spread,
    /// The part of it that comes from the wander.
    pub of_wander: Spread,
    pub memory_s: f64,
}

impl Forecast {
    /// `series` is replayed, and the wander is fitted to `blocks`. Swings with a memory beyond
    /// `hold_s` are not allowed for.
    pub fn of(series: &Series, blocks: &Series, replay: Replay, hold_s: f64) -> Forecast {
        // One seed for all, so that a saved search gives the same figures again.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let Replay { queueing, limits, .. } = replay;
        let pieces = cycles(series).unwrap_or_else(|| series.rates.chunks(1).collect());
        let whole = pieces.concat();
        let replayed = replay.long_run_peak(&whole);
        let resampled =
            (0..RESAMPLES).map(|_| replay.long_run_peak(&resample(&pieces, &mut random)));
        let resampled = Vec::from_iter(resampled.map(|peak| (peak / replayed).ln()));
        let by_bootstrap =
            Spread::of(&resampled).times(BOOTSTRAP_WIDENING.max(widening_for_few(pieces.len())));

        let swings = Swings::of(blocks, hold_s, &mut random);
        // The blocks leave out the pauses, whose calls are served in between.
        let crowding = blocks.mean() / series.mean();
        let rate = replay.long_run_peak_with(&whole, |rate| swings.unseen_wait_s(rate * crowding));
        let errors = swings.errors(limits.max_latency_s - queueing.delay_s, &mut random);
        let of_wander = Spread::of(&errors);

        // A rare pause that is missed errs upwards as far as one that is met errs downwards, but
        // no pause at all would leave no more than the capacity.
        let below = by_bootstrap.below.max(by_bootstrap.above);
        let to_capacity =
            (median(series.rates.iter().copied()).max(series.mean()) / replayed).ln() / 2.0;
        let by_bootstrap = Spread { below, above: below.min(to_capacity) };
        let spread = by_bootstrap.wider(of_wander);
        Forecast { rate, spread, of_wander, memory_s: swings.memory_s() }
    }
}

fn resample(pieces: &[&[f64]], random: &mut Xoshiro256PlusPlus) -> Vec<f64> {
    let count = pieces.len();
    let block = count.div_ceil(BOOTSTRAP_BLOCKS);
    let mut rates = Vec::new();
    for _ in 0..count.div_ceil(block) {
        let (before, from) = pieces.split_at(random.random_range(0..count));
        rates.extend(from.iter().chain(before).take(block).copied().flatten());
    }
    rates
}

/// Student's interval on the mean of a few cycles, over the bootstrap's.
fn widening_for_few(count: usize) -> f64 {
    let freedom = count.max(2) - 1;
    t_quantile(SPREAD_QUANTILE, freedom) / normal_quantile(SPREAD_QUANTILE)
        * (1.0 + 1.0 / freedom as f64).sqrt()
}
