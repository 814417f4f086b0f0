//! Linear models, and the choice of samples that pins one down best.

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand::seq::index;
use rand_xoshiro::Xoshiro256PlusPlus;

/// Below this share of the largest, an eigenvalue is rounding noise.
pub(super) const NEGLIGIBLE: f64 = 1e-10;
/// Keeps a singular first choice invertible, so that exchanges can mend it.
const RIDGE: f64 = 1e-6;
/// Multiplications that the random restarts of a search may cost, roughly.
const EFFORT: usize = 20_000_000;
const MAX_RESTARTS: usize = 30;
const MAX_PASSES: usize = 20;

pub(super) fn matrix(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows.first().map_or(0, Vec::len), |row, column| rows[row][column])
}

/// `None` if the rows do not determine every coefficient.
fn inverse_information(rows: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let information = rows.transpose() * rows;
    let spectrum = information.clone().symmetric_eigen().eigenvalues;
    (spectrum.min() > NEGLIGIBLE * spectrum.max()).then_some(())?;
    Some(information.cholesky()?.inverse())
}

/// An ordinary least-squares fit.
pub struct LeastSquares {
    pub coefficients: Vec<f64>,
    pub residuals: Vec<f64>,
    /// How much each value pulls its own fitted value, from 0 to 1.
    leverages: Vec<f64>,
    /// How much each value (column) adds to each coefficient (row).
    weights: DMatrix<f64>,
}

impl LeastSquares {
    /// `None` if the rows do not determine every coefficient.
    pub fn new(rows: &[Vec<f64>], values: &[f64]) -> Option<LeastSquares> {
        let (rows, values) = (matrix(rows), DVector::from_column_slice(values));
        (!rows.is_empty()).then_some(())?;
        let weights = inverse_information(&rows)? * rows.transpose();
        let coefficients = &weights * &values;
        let leverage = |i| (0..rows.ncols()).map(|j| rows[(i, j)] * weights[(j, i)]).sum();
        Some(LeastSquares {
            residuals: (values - &rows * &coefficients).as_slice().into(),
            coefficients: coefficients.as_slice().into(),
            leverages: (0..rows.nrows()).map(leverage).collect(),
            weights,
        })
    }

    pub fn at(&self, row: &[f64]) -> f64 {
        row.iter().zip(&self.coefficients).map(|(x, coefficient)| x * coefficient).sum()
    }

    pub fn degrees_of_freedom(&self) -> usize {
        self.residuals.len() - self.coefficients.len()
    }

    /// Each value's residual in a fit without it. `None` where no such fit exists.
    pub fn left_out_residuals(&self) -> impl Iterator<Item = Option<f64>> {
        let pairs = self.residuals.iter().zip(&self.leverages);
        pairs.map(|(residual, pull)| (*pull < 1.0 - 1e-6).then(|| residual / (1.0 - pull)))
    }

    /// For noise of one size. `None` if the fit leaves no freedom to tell it.
    pub fn standard_error(&self, coefficient: usize) -> Option<f64> {
        let freedom = Some(self.degrees_of_freedom()).filter(|&freedom| freedom > 0)?;
        let variance = self.residuals.iter().map(|r| r * r).sum::<f64>() / freedom as f64;
        Some((variance * self.weights.row(coefficient).norm_squared()).sqrt())
    }

    /// For noise whose size varies from value to value (HC3).
    pub fn robust_standard_error(&self, coefficient: usize) -> Option<f64> {
        let parts = self.left_out_residuals().enumerate();
        let parts =
            parts.map(|(i, left_out)| Some((left_out? * self.weights[(coefficient, i)]).powi(2)));
        parts.sum::<Option<f64>>().map(f64::sqrt)
    }
}

/// The `count` distinct rows, ascending, whose information matrix has the largest determinant that
/// Fedorov's exchange finds. `None` if no choice determines every coefficient.
pub fn d_optimal(rows: &[Vec<f64>], count: usize, seed: u64) -> Option<Vec<usize>> {
    let rows = matrix(rows);
    (1..=rows.nrows()).contains(&count).then_some(())?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let restarts = (EFFORT / (rows.len() * rows.ncols() * count).max(1)).clamp(1, MAX_RESTARTS);
    let found = (0..restarts).filter_map(|_| {
        exchange(&rows, index::sample(&mut random, rows.nrows(), count).into_vec())
    });
    let (_, mut chosen) = found.max_by(|a, b| a.0.total_cmp(&b.0))?;
    chosen.sort_unstable();
    inverse_information(&rows.select_rows(&chosen)).map(|_| chosen)
}

/// Swaps rows in until none helps. Returns the determinant's logarithm too.
fn exchange(rows: &DMatrix<f64>, mut chosen: Vec<usize>) -> Option<(f64, Vec<usize>)> {
    let assess = |chosen: &[usize]| {
        let (part, terms) = (rows.select_rows(chosen), rows.ncols());
        let factors =
            (part.transpose() * part + DMatrix::identity(terms, terms) * RIDGE).cholesky()?;
        let scaled = rows * factors.inverse();
        let variances = scaled.component_mul(rows).column_sum();
        Some((factors.ln_determinant(), scaled, variances))
    };
    let (mut score, mut scaled, mut variances) = assess(&chosen)?;
    for _ in 0..MAX_PASSES {
        let before = score;
        for place in 0..chosen.len() {
            let out = chosen[place];
            let shared = &scaled * rows.row(out).transpose();
            let mut gains: Vec<f64> = (0..rows.nrows())
                .map(|new| (1.0 + variances[new]) * (1.0 - variances[out]) + shared[new].powi(2))
                .collect();
            chosen.iter().for_each(|&taken| gains[taken] = 0.0);
            let best = (0..gains.len()).max_by(|&a, &b| gains[a].total_cmp(&gains[b]))?;
            if gains[best] > 1.0 + 1e-6 {
                chosen[place] = best;
                (score, scaled, variances) = assess(&chosen)?;
            }
        }
        if score <= before {
            break;
        }
    }
    Some((score, chosen))
}
