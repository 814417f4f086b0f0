//! A linear model with about as many terms as values, which believes each term only as far as the
//! values bear it out.
//!
//! Each coefficient has a normal prior. The priors' sizes and the noise are found by MacKay's
//! evidence approximation, and wild values are pulled in as by Huber.

use nalgebra::{DMatrix, DVector};

use super::least_squares::matrix;

const MAX_ROUNDS: usize = 30;
/// The rounds end when no size changes by more than this share.
const SETTLED: f64 = 0.05;
/// These keep the equations solvable when the values are exact.
const LEAST_NOISE: f64 = 1e-5;
const ROUNDING: f64 = 1e-13;
const FIRST_SIZE: f64 = 0.2;
/// How many coefficients a family's usual size counts for, and a family's size for one of its terms.
const USUAL_SIZE_WEIGHT: f64 = 1.0;
const FAMILY_WEIGHT: f64 = 3.0;
/// A residual counts up to this many times the noise.
const WILD: f64 = 2.0;
/// The share of a normal variance that is left then.
const TAMED_VARIANCE: f64 = 0.92;

/// What is expected of a coefficient.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prior {
    /// Terms of one family are of a like size, which the values tell.
    pub family: Option<usize>,
    /// Its standard deviation: as a multiple of the family's, if it has one.
    pub size: f64,
}

pub struct Shrinkage<const FAMILIES: usize> {
    coefficients: DVector<f64>,
    covariance: DMatrix<f64>,
    pub residuals: Vec<f64>,
    /// The standard deviation of a value around the model.
    pub noise: f64,
    pub degrees_of_freedom: usize,
    pub family_sizes: [f64; FAMILIES],
}

impl<const FAMILIES: usize> Shrinkage<FAMILIES> {
    /// `usual_sizes` gives the families' sizes where the values say nothing, from the noise and
    /// their sizes so far. `None` if the numbers are not finite.
    pub fn new(
        rows: &[Vec<f64>],
        values: &[f64],
        priors: &[Prior],
        usual_sizes: impl Fn(f64, &[f64; FAMILIES]) -> [f64; FAMILIES],
    ) -> Option<Self> {
        let (rows, values) = (matrix(rows), DVector::from_column_slice(values));
        let columns = rows.transpose();
        let information = &columns * &rows;
        let (mut noise, mut sizes) = (FIRST_SIZE, [FIRST_SIZE; FAMILIES]);
        // Each term's variance, as a multiple of what its prior and its family suggest.
        let mut stretches = vec![1.0; priors.len()];
        let mut tamed = values.clone();
        for round in 1.. {
            let suggested = |it: &Prior| it.size * it.family.map_or(1.0, |family| sizes[family]);
            let variance = |j: usize| suggested(&priors[j]).powi(2) * stretches[j];
            let mut precision = &information / noise.powi(2);
            (0..priors.len()).for_each(|j| {
                precision[(j, j)] += 1.0 / variance(j) + ROUNDING * precision[(j, j)]
            });
            let factors = precision.cholesky()?;
            let coefficients = factors.solve(&(&columns * &tamed / noise.powi(2)));
            let covariance = factors.inverse();
            // How far the values have decided each coefficient, from 0 to 1.
            let decided = (0..priors.len()).map(|j| 1.0 - covariance[(j, j)] / variance(j));
            let decided: Vec<f64> = decided.map(|it| it.clamp(0.0, 1.0)).collect();
            let freedom = (values.len() as f64 - decided.iter().sum::<f64>()).max(1.0);

            let fitted = &rows * &coefficients;
            let residuals = &values - &fitted;
            let kept = residuals.map(|it| it.max(-WILD * noise).min(WILD * noise));
            let new_noise = (kept.norm_squared() / TAMED_VARIANCE / freedom).sqrt();
            let new_noise = new_noise.max(LEAST_NOISE);
            tamed = fitted + kept;

            let mut squares = usual_sizes(new_noise, &sizes).map(|it| USUAL_SIZE_WEIGHT * it * it);
            let mut counts = [USUAL_SIZE_WEIGHT; FAMILIES];
            for (j, prior) in priors.iter().enumerate() {
                let Some(family) = prior.family else { continue };
                squares[family] += (coefficients[j] / prior.size).powi(2) / stretches[j];
                counts[family] += decided[j];
                let seen = (coefficients[j] / suggested(prior)).powi(2);
                stretches[j] = (seen + FAMILY_WEIGHT) / (decided[j] + FAMILY_WEIGHT);
            }
            let new_sizes: [f64; FAMILIES] =
                std::array::from_fn(|it| (squares[it] / counts[it]).sqrt());
            let mut changes = sizes.into_iter().zip(new_sizes).chain([(noise, new_noise)]);
            if round == MAX_ROUNDS || changes.all(|(old, new)| (new / old - 1.0).abs() < SETTLED) {
                return residuals.sum().is_finite().then(|| Shrinkage {
                    coefficients,
                    covariance,
                    residuals: residuals.as_slice().into(),
                    noise,
                    degrees_of_freedom: freedom as usize,
                    family_sizes: sizes,
                });
            }
            (noise, sizes) = (new_noise, new_sizes);
        }
        None
    }

    /// Terms that `row` leaves off at its end count as zero, here and below.
    pub fn at(&self, row: &[f64]) -> f64 {
        row.iter().zip(&self.coefficients).map(|(x, coefficient)| x * coefficient).sum()
    }

    /// Of `at`, without the noise of a new value.
    pub fn variance_at(&self, row: &[f64]) -> f64 {
        let row = DVector::from_column_slice(row);
        row.dot(&(self.covariance.view((0, 0), (row.len(), row.len())) * &row)).max(0.0)
    }

    /// The `count` rows, maybe with repeats, whose values would take most variance out of all rows.
    pub fn most_telling(&self, rows: &[Vec<f64>], count: usize) -> Vec<usize> {
        let rows = matrix(rows);
        let covariance = self.covariance.view((0, 0), (rows.ncols(), rows.ncols()));
        let mut shared = &rows * covariance * rows.transpose();
        let next = |_| {
            let spread = |i: usize| shared[(i, i)].max(0.0) + self.noise.powi(2);
            let gains = (0..rows.nrows()).map(|i| (i, shared.column(i).norm_squared() / spread(i)));
            let (best, _) = gains.max_by(|a, b| a.1.total_cmp(&b.1))?;
            let (column, spread) = (shared.column(best).into_owned(), spread(best));
            shared.ger(-1.0 / spread, &column, &column, 1.0);
            Some(best)
        };
        (0..count).filter_map(next).collect()
    }
}
