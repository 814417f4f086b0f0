//! What the swings of a server's speed do in the long run, by a wander that is fitted to the soak.
//!
//! How deep the worst swing of a few minutes went is mostly luck. Their usual size and length are
//! known much better, and a formula gives the long run's queue from those.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::replay::highest;
use super::series::{Series, mean};
use crate::stats::{Wander, median, quantile};

const DRAWS: usize = 320;
/// A soak holds few slow swings, and makes them look smaller than they are. So the forecast allows
/// for this share of the draws, and not for half.
const CAUTION: f64 = 0.6;
/// The draws scatter more than the forecasts of simulated servers do.
const SCATTER: f64 = 0.9;

pub struct Swings<'a> {
    blocks: &'a Series,
    /// The mean logarithm of the capacity.
    level: f64,
    /// Wanders that the blocks may have come from, with their memories in seconds.
    draws: Vec<Wander>,
}

impl<'a> Swings<'a> {
    pub fn of(blocks: &'a Series, longest_memory_s: f64, random: &mut impl Rng) -> Swings<'a> {
        let draws = blocks.fit(longest_memory_s).map(|fit| fit.draws(DRAWS, random));
        let in_seconds = |it: Wander| Wander { memory: it.memory * blocks.step_s, ..it };
        Swings {
            blocks,
            level: mean(&Vec::from_iter(blocks.rates.iter().map(|rate| rate.ln()))),
            draws: draws.into_iter().flatten().map(in_seconds).collect(),
        }
    }

    pub fn memory_s(&self) -> f64 {
        median(self.draws.iter().map(|wander| wander.memory))
    }

    /// How much longer they make a call wait in the long run than they did in the soak.
    pub fn unseen_wait_s(&self, rate: f64) -> f64 {
        let waits_s = self.draws.iter().map(|&it| long_run_wait_s(it, self.level - rate.ln()));
        (quantile(waits_s, CAUTION) - mean(&self.blocks.waits_s(rate))).max(0.0)
    }

    /// For each draw, the logarithm of the load that waits so long, over the one that is foretold.
    pub fn errors(&self, wait_s: f64, random: &mut impl Rng) -> Vec<f64> {
        let peak = |&wander: &Wander| {
            let is_within = |load: f64| long_run_wait_s(wander, -load) <= wait_s;
            // The variance of a unit wander's mean over the soak.
            let memories = self.blocks.length_s() / wander.memory;
            let variance = 2.0 / memories * (1.0 + (-memories).exp_m1() / memories);
            let luck = random.sample::<f64, _>(StandardNormal) * variance.sqrt();
            highest(-6.0 * wander.deviation, 0.0, is_within) + luck * wander.deviation
        };
        let peaks = Vec::from_iter(self.draws.iter().map(peak));
        let foretold = quantile(peaks.iter().copied(), 1.0 - CAUTION);
        peaks.iter().map(|peak| (peak - foretold) * SCATTER).collect()
    }
}

/// The mean wait under a load whose logarithm is `headroom` below the capacity's. The form is that of
/// heavy traffic, and the constants are fitted to long simulations.
fn long_run_wait_s(Wander { deviation, memory }: Wander, headroom: f64) -> f64 {
    let deviations = (headroom / deviation).max(1e-9);
    deviation * memory * (-deviations * (1.44 + 0.365 * deviations)).exp() / deviations
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::stats::unit_wander;

    #[test]
    fn the_formula_agrees_with_a_long_simulation() {
        let wander = Wander { deviation: 0.01, memory: 4.0 };
        let levels = unit_wander(8.0, Xoshiro256PlusPlus::seed_from_u64(1)).take(2_000_000);
        let rates = levels.map(|level| (level * wander.deviation).exp()).collect();
        let series = Series { step_s: wander.memory / 8.0, rates };
        for headroom in [0.003, 0.01, 0.02, 0.028] {
            let simulated_s = mean(&series.waits_s(f64::exp(-headroom)));
            assert!((simulated_s / long_run_wait_s(wander, headroom) - 1.0).abs() < 0.15);
        }
    }
}
