//! Pure statistics.

mod batches;
mod change_points;
mod clusters;
mod components;
mod gauss_markov;
mod least_squares;
mod plackett_burman;
mod repeats;
mod shrinkage;
mod student;
mod welch;

pub use batches::{Batched, MAX_AUTOCORRELATION, MIN_BATCHES, Tally, autocorrelation};
pub use change_points::{Shift, change_points, stable_range};
pub use clusters::{clusters, dendrogram};
pub use components::independent_components;
pub use gauss_markov::{GaussMarkov, Slope, Wander, unit_wander};
pub use least_squares::{LeastSquares, d_optimal};
pub use plackett_burman::{MAX_SCREENED_FACTORS, plackett_burman};
pub use repeats::pooled_noise;
pub use shrinkage::{Prior, Shrinkage};
pub use student::{
    MeanOf, accuracy, median, normal_cdf, normal_density, normal_quantile, quantile, t_quantile,
};
pub use welch::UncertainMean;
