//! How far the replay of a soak errs on a server whose speed swings.
//!
//! A few minutes seldom hold the deepest swings. So a wander is fitted to the soak, and soaks that
//! are made up from it show how far their replays lie from its long run.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::replay::highest;
use super::series::{Series, mean};
use crate::stats::{Wander, median, unit_wander};

const DRAWS: usize = 160;
const STEPS_PER_MEMORY: f64 = 8.0;

pub struct Swings {
    /// For each made-up soak, the logarithm of the long-run peak over the replay's.
    pub errors: Vec<f64>,
    pub memory_s: f64,
}

impl Swings {
    /// At the peak, the swings make a call wait `wait_s` on average.
    pub fn of(blocks: &Series, wait_s: f64, longest_memory_s: f64) -> Swings {
        // One seed for all, so that a saved search gives the same figures again.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let draws = blocks.fit(longest_memory_s).map(|fit| fit.draws(DRAWS, &mut random));
        let draws = draws.unwrap_or_default();
        let (length, wait) = (blocks.rates.len() as f64, wait_s.max(1e-6) / blocks.step_s);
        Swings {
            errors: draws.iter().map(|&it| replay_error(it, length, wait, &mut random)).collect(),
            memory_s: median(draws.iter().map(|wander| wander.memory)) * blocks.step_s,
        }
    }
}

/// On one made-up soak. The times are in blocks, and the loads in deviations from the mean capacity.
fn replay_error(wander: Wander, length: f64, wait: f64, random: &mut impl Rng) -> f64 {
    let memories = length / wander.memory;
    let steps = (memories * STEPS_PER_MEMORY).clamp(32.0, 800.0);
    let step = (memories / steps).min(1.0 / STEPS_PER_MEMORY);
    let levels = Vec::from_iter(unit_wander(1.0 / step, random).take(steps as usize));
    let allowed = wait / (wander.deviation * wander.memory);
    let in_long_run = highest(-6.0, 0.0, |load| long_run_backlog(-load) <= allowed);
    let in_soak = highest(-6.0, mean(&levels), |load| mean_backlog(&levels, step, load) <= allowed);
    (in_long_run - in_soak) * wander.deviation
}

fn mean_backlog(levels: &[f64], step: f64, load: f64) -> f64 {
    let after = |backlog: &mut f64, level: &f64| {
        *backlog = (*backlog + (load - level) * step).max(0.0);
        Some(*backlog)
    };
    levels.iter().scan(0.0, after).sum::<f64>() / levels.len() as f64
}

/// The mean backlog before a unit wander, under a load that many deviations below its mean. The
/// form is that of heavy traffic, and the constants are fitted to long simulations.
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
