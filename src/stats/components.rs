//! Independent component analysis: symmetric FastICA with the log-cosh contrast.

use nalgebra::DMatrix;

use super::least_squares::{NEGLIGIBLE, matrix};

const MAX_ROUNDS: usize = 200;
const TOLERANCE: f64 = 1e-9;

/// One source. Its sign is arbitrary.
pub struct IndependentComponent {
    /// Its value in each row, with mean 0 and variance 1.
    pub source: Vec<f64>,
    /// What a unit of it adds to each column.
    pub loadings: Vec<f64>,
}

/// Separates the directions in which the rows vary most: one for each of the columns `starts`, or
/// fewer if there are not so many. The search begins at those columns. With few rows that matters,
/// since a source that singles out one row is as far from normal as can be.
pub fn independent_components(rows: &[Vec<f64>], starts: &[usize]) -> Vec<IndependentComponent> {
    let mut data = matrix(rows);
    data.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
    let Some(white) = whitened(&data, starts.len()) else { return Vec::new() };
    let (samples, count) = (white.nrows() as f64, white.ncols());
    let mut turn = orthogonal(white.transpose() * data.select_columns(&starts[..count]));
    for _ in 0..MAX_ROUNDS {
        let bent = (&white * &turn).map(f64::tanh);
        let slopes: Vec<f64> =
            bent.column_iter().map(|g| 1.0 - g.norm_squared() / samples).collect();
        let held_back = DMatrix::from_fn(count, count, |i, j| turn[(i, j)] * slopes[j]);
        let next = orthogonal(white.transpose() * bent / samples - held_back);
        let agreement = next.transpose() * &turn;
        turn = next;
        if (0..count).all(|i| 1.0 - agreement[(i, i)].abs() < TOLERANCE) {
            break;
        }
    }
    let sources = white * turn;
    let loadings = data.transpose() * &sources / samples;
    let column = |of: &DMatrix<f64>, i| of.column(i).iter().copied().collect();
    (0..count)
        .map(|i| IndependentComponent {
            source: column(&sources, i),
            loadings: column(&loadings, i),
        })
        .collect()
}

/// The leading principal components, scaled to variance 1. `None` if nothing varies.
fn whitened(centred: &DMatrix<f64>, count: usize) -> Option<DMatrix<f64>> {
    (!centred.is_empty()).then_some(())?;
    let eigen = (centred.transpose() * centred / centred.nrows() as f64).symmetric_eigen();
    let (values, least) = (&eigen.eigenvalues, NEGLIGIBLE * eigen.eigenvalues.max());
    let mut kept: Vec<usize> = (0..values.len()).filter(|&i| values[i] > least).collect();
    kept.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    kept.truncate(count);
    let entry = |i, j: usize| eigen.eigenvectors[(i, kept[j])] / values[kept[j]].sqrt();
    (!kept.is_empty()).then(|| centred * DMatrix::from_fn(values.len(), kept.len(), entry))
}

/// The nearest orthogonal matrix.
fn orthogonal(square: DMatrix<f64>) -> DMatrix<f64> {
    let parts = square.svd_unordered(true, true);
    parts.u.zip(parts.v_t).map(|(u, v_t)| u * v_t).expect("both were asked for")
}
