//! What a series says about the wander behind it: a Gauss-Markov process seen through white noise.
//!
//! A Kalman filter gives the exact likelihood on a grid of memories and noise levels. The mean,
//! the scale and any slope are integrated out, so a short series yields a wide posterior rather
//! than a confident small one.

use rand::{Rng, RngExt};
use rand_distr::ChiSquared;

use super::normal_cdf;

const MEMORIES: usize = 16;
/// In steps of the series.
const SHORTEST_MEMORY: f64 = 0.5;
/// The white noise's variance, as a multiple of the wander's.
const NOISE_RATIOS: [f64; 7] = [0.003, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0];
/// No value is known better than this, which keeps a constant series finite.
const RESOLUTION: f64 = 5e-4;
const FEWEST_VALUES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wander {
    pub deviation: f64,
    /// The steps in which a swing fades to 1/e.
    pub memory: f64,
}

/// A straight line's change in each step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slope {
    pub mean: f64,
    pub deviation: f64,
    /// The probability that it is below zero.
    pub falls: f64,
}

/// The posterior, under priors that are flat in the logarithms.
pub struct GaussMarkov {
    count: usize,
    cells: Vec<Cell>,
}

/// One point of the grid. The sums are over whitened values, with the mean taken out.
struct Cell {
    memory: f64,
    /// The variance that the values show of a unit wander.
    gain: f64,
    ln_volume: f64,
    value_squares: f64,
    time_squares: f64,
    products: f64,
}

impl Cell {
    fn new(values: &[f64], memory: f64, noise_ratio: f64) -> Cell {
        let kept = (-1.0 / memory).exp();
        // Means over steps differ less from their neighbours than samples would. Their covariances
        // are those of a slightly larger wander, seen through a noise of negative variance.
        let gain = 2.0 * (memory.recip().cosh() - 1.0) * memory * memory;
        let noise_ratio = noise_ratio + 2.0 * memory * (1.0 - memory * (1.0 - kept)) / gain - 1.0;
        let (mut variance, mut ln_volume) = (1.0, 0.0);
        let (mut states, mut sums) = ([0.0; 3], [[0.0; 3]; 3]);
        for (step, value) in values.iter().enumerate() {
            let (total, columns) = (variance + noise_ratio, [1.0, step as f64, value - values[0]]);
            let errors: [f64; 3] = std::array::from_fn(|i| columns[i] - states[i]);
            for (i, row) in sums.iter_mut().enumerate() {
                row.iter_mut().zip(errors).for_each(|(sum, e)| *sum += errors[i] * e / total);
                states[i] = kept * (states[i] + errors[i] * variance / total);
            }
            ln_volume += total.ln();
            variance = kept * kept * variance * noise_ratio / total + 1.0 - kept * kept;
        }
        let centred = |i: usize, j: usize| sums[i][j] - sums[0][i] * sums[0][j] / sums[0][0];
        let rounding = values.len() as f64 * RESOLUTION.powi(2) / (variance + noise_ratio);
        Cell {
            memory,
            gain,
            ln_volume: ln_volume + sums[0][0].ln(),
            value_squares: centred(2, 2) + rounding,
            time_squares: centred(1, 1),
            products: centred(1, 2),
        }
    }

    fn squares_around_line(&self) -> f64 {
        self.value_squares - self.products.powi(2) / self.time_squares
    }
}

impl GaussMarkov {
    /// Each value is the mean over its step. `None` for too short a series. Memories beyond
    /// `longest_memory` steps are not considered.
    pub fn fit(values: &[f64], longest_memory: f64) -> Option<GaussMarkov> {
        let range = (longest_memory / SHORTEST_MEMORY).max(1.0);
        let memory = |n: usize| SHORTEST_MEMORY * range.powf(n as f64 / (MEMORIES - 1) as f64);
        let cells =
            (0..MEMORIES).flat_map(|n| NOISE_RATIOS.map(|it| Cell::new(values, memory(n), it)));
        (values.len() >= FEWEST_VALUES)
            .then(|| GaussMarkov { count: values.len(), cells: cells.collect() })
    }

    /// Each cell with its probability, given twice its negative log-likelihood.
    fn weighted(&self, deviance: impl Fn(&Cell) -> f64) -> Vec<(&Cell, f64)> {
        let least = self.cells.iter().map(&deviance).fold(f64::INFINITY, f64::min);
        let weight = |cell| ((least - deviance(cell)) / 2.0).exp();
        let total: f64 = self.cells.iter().map(weight).sum();
        self.cells.iter().map(|cell| (cell, weight(cell) / total)).collect()
    }

    /// Spread evenly over the posterior, in the order of their memories.
    pub fn draws(&self, count: usize, random: &mut impl Rng) -> Vec<Wander> {
        let freedom = self.count as f64 - 1.0;
        let scatter = ChiSquared::new(freedom).expect("a fit has several values");
        let (mut draws, mut below) = (Vec::new(), 0.0);
        for (cell, weight) in self.weighted(|it| it.ln_volume + freedom * it.value_squares.ln()) {
            below += weight;
            while (draws.len() as f64 + 0.5) < below * count as f64 {
                let deviation = (cell.value_squares / cell.gain / random.sample(scatter)).sqrt();
                draws.push(Wander { deviation, memory: cell.memory });
            }
        }
        draws
    }

    /// Of a line beneath the wander.
    pub fn slope(&self) -> Slope {
        let freedom = self.count as f64 - 2.0;
        let deviance = |it: &Cell| {
            it.ln_volume + it.time_squares.ln() + freedom * it.squares_around_line().ln()
        };
        let (mut mean, mut square, mut falls) = (0.0, 0.0, 0.0);
        for (cell, weight) in self.weighted(deviance) {
            let slope = cell.products / cell.time_squares;
            // Student's t is taken for a normal of the same variance.
            let variance = cell.squares_around_line() / (freedom - 2.0) / cell.time_squares;
            mean += weight * slope;
            square += weight * (slope * slope + variance);
            falls += weight * normal_cdf(-slope / variance.sqrt());
        }
        Slope { mean, deviation: (square - mean * mean).max(0.0).sqrt(), falls }
    }
}

/// A Gauss-Markov process of unit variance, whose memory is in steps.
pub fn unit_wander(memory: f64, mut random: impl Rng) -> impl Iterator<Item = f64> {
    let kept = (-1.0 / memory).exp();
    let fresh = (1.0 - kept * kept).sqrt();
    let mut luck = move || random.sample::<f64, _>(rand_distr::StandardNormal);
    let first = luck();
    std::iter::successors(Some(first), move |level| Some(kept * level + fresh * luck()))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::stats::median;

    fn fit(seed: u64, count: usize, slope: f64) -> GaussMarkov {
        let [slow, white] = [(8.0, seed), (0.01, !seed)]
            .map(|(memory, seed)| unit_wander(memory, Xoshiro256PlusPlus::seed_from_u64(seed)));
        let values = slow.zip(white).zip(0..count);
        let values = values.map(|((x, e), step)| 9.0 + 0.1 * x + 0.05 * e + slope * step as f64);
        GaussMarkov::fit(&Vec::from_iter(values), 60.0).unwrap()
    }

    #[test]
    fn a_long_series_gives_its_wander_back() {
        let draws = fit(1, 5000, 0.0).draws(99, &mut Xoshiro256PlusPlus::seed_from_u64(0));
        assert_eq!(draws.len(), 99);
        assert!((median(draws.iter().map(|it| it.deviation)) / 0.1 - 1.0).abs() < 0.15);
        assert!((median(draws.iter().map(|it| it.memory)) / 8.0 - 1.0).abs() < 0.3);
    }

    #[test]
    fn means_over_steps_give_the_wander_beneath_them_back() {
        let fine = unit_wander(30.0, Xoshiro256PlusPlus::seed_from_u64(1)).take(100_000);
        let fine = Vec::from_iter(fine);
        let means = Vec::from_iter(fine.chunks(10).map(|it| it.iter().sum::<f64>() / 10.0));
        let fit = GaussMarkov::fit(&means, 10.0).unwrap();
        let draws = fit.draws(99, &mut Xoshiro256PlusPlus::seed_from_u64(0));
        assert!((median(draws.iter().map(|it| it.deviation)) - 1.0).abs() < 0.05);
        assert!((median(draws.iter().map(|it| it.memory)) / 3.0 - 1.0).abs() < 0.12);
    }

    #[test]
    fn a_slope_is_told_from_wander() {
        let falling =
            |slope| (0..40).filter(|&it| fit(it, 200, slope).slope().falls > 0.99).count();
        assert!(falling(0.0) <= 1 && falling(-0.005) >= 36);
    }
}
