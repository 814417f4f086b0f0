//! The noise among repeated measurements.

use statrs::statistics::Statistics;

use super::UncertainMean;

/// The error of a single value, around a mean of zero, from groups of values that should each be
/// alike. `None` if no group has two.
pub fn pooled_noise(groups: &[Vec<f64>]) -> Option<UncertainMean> {
    let repeated = || groups.iter().filter(|group| group.len() > 1);
    let degrees_of_freedom: usize = repeated().map(|group| group.len() - 1).sum();
    let squares: f64 = repeated().map(|it| it.variance() * (it.len() - 1) as f64).sum();
    let standard_error = (squares / degrees_of_freedom as f64).sqrt();
    (degrees_of_freedom > 0).then_some(UncertainMean {
        mean: 0.0,
        standard_error,
        degrees_of_freedom,
    })
}
