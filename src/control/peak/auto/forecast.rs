//! The long-run peak that a series of capacities foretells, and how far off it may be.
//!
//! A replay sees only the bad spells that happened to fall into the series. A block bootstrap
//! shows how much those that did matter. A fitted wander shows what deeper ones the long run holds.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pauses::cycles;
use super::replay::{Replay, highest};
use super::series::{Series, backlogs, mean};
use crate::stats::{Wander, median, normal_quantile, quantile, t_quantile, unit_wander};

const RESAMPLES: usize = 80;
const WANDER_DRAWS: usize = 160;
/// A resample is made of this many blocks.
const BOOTSTRAP_BLOCKS: usize = 12;
/// The bootstrap cannot draw a worse pause than it saw, so its spread is widened.
const BOOTSTRAP_WIDENING: f64 = 1.25;
/// A series holds few swings of a long memory, and makes them look smaller than they are.
const WANDER_WIDENING: f64 = 1.12;
/// Spreads are read off at this quantile and its opposite.
const SPREAD_QUANTILE: f64 = 0.95;
const STEPS_PER_MEMORY: f64 = 8.0;

/// Standard deviations of a rate's logarithm, to either side of the estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    pub below: f64,
    pub above: f64,
}

impl Spread {
    /// Of logarithms, around `centre`.
    fn of(values: &[f64], centre: f64) -> Spread {
        let at = |share| quantile(values.iter().copied(), share) - centre;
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
        let replayed = replay.long_run_peak(&pieces.concat());
        let resampled =
            (0..RESAMPLES).map(|_| replay.long_run_peak(&resample(&pieces, &mut random)));
        let resampled = Vec::from_iter(resampled.map(|peak| (peak / replayed).ln()));
        let by_bootstrap = Spread::of(&resampled, 0.0)
            .times(BOOTSTRAP_WIDENING.max(widening_for_few(pieces.len())));

        let draws = blocks.fit(hold_s).map(|fit| fit.draws(WANDER_DRAWS, &mut random));
        let draws = draws.unwrap_or_default();
        let allowed_wait = (limits.max_latency_s - queueing.delay_s).max(1e-6) / blocks.step_s;
        let length = blocks.rates.len() as f64;
        let errors =
            draws.iter().map(|&wander| replay_error(wander, length, allowed_wait, &mut random));
        let errors = Vec::from_iter(errors);
        let bias = median(errors.iter().copied());
        // A rare pause that is missed errs upwards as far as one that is met errs downwards, but
        // no pause at all would leave no more than the capacity.
        let below = by_bootstrap.below.max(by_bootstrap.above);
        let to_capacity =
            (median(series.rates.iter().copied()).max(series.mean()) / replayed).ln() / 2.0;
        let by_bootstrap = Spread { below, above: below.min(to_capacity) };
        let of_wander = Spread::of(&errors, bias).times(WANDER_WIDENING);
        Forecast {
            rate: replayed * bias.exp(),
            spread: by_bootstrap.wider(of_wander),
            of_wander,
            memory_s: median(draws.iter().map(|wander| wander.memory)) * blocks.step_s,
        }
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

/// The logarithm of the long-run peak over what a replay gives, on one made-up series of this
/// wander. The times are in the unit of its memory.
fn replay_error(
    wander: Wander,
    length: f64,
    allowed_wait: f64,
    random: &mut Xoshiro256PlusPlus,
) -> f64 {
    let memories = length / wander.memory;
    let steps = (memories * STEPS_PER_MEMORY).clamp(32.0, 800.0);
    let step = (memories / steps).min(1.0 / STEPS_PER_MEMORY);
    let levels = Vec::from_iter(unit_wander(1.0 / step, random).take(steps as usize));
    let allowed = allowed_wait / (wander.deviation * wander.memory);
    // Loads are counted in deviations from the mean capacity.
    let in_long_run = highest(-6.0, 0.0, |load| long_run_backlog(-load) <= allowed);
    let in_series =
        highest(-6.0, mean(&levels), |load| mean_backlog(&levels, step, load) <= allowed);
    (in_long_run - in_series) * wander.deviation
}

fn mean_backlog(levels: &[f64], step: f64, load: f64) -> f64 {
    backlogs(levels, step, load).sum::<f64>() / levels.len() as f64
}

/// The mean backlog before a unit Gauss-Markov capacity, under a load that many deviations below
/// its mean. The form is that of heavy traffic, and the constants are fitted to long simulations.
fn long_run_backlog(headroom: f64) -> f64 {
    (-headroom * (1.44 + 0.365 * headroom)).exp() / headroom
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_formula_agrees_with_a_long_simulation() {
        let wander = unit_wander(STEPS_PER_MEMORY, Xoshiro256PlusPlus::seed_from_u64(1));
        let levels = Vec::from_iter(wander.take(2_000_000));
        for headroom in [0.3, 1.0, 2.0, 2.8] {
            let simulated = mean_backlog(&levels, 1.0 / STEPS_PER_MEMORY, -headroom);
            assert!((simulated / long_run_backlog(headroom) - 1.0).abs() < 0.15, "{headroom}");
        }
    }
}
