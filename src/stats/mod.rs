//! Pure statistics.

mod batches;
mod change_points;
mod student;

pub use batches::{Batched, Tally};
pub use change_points::{Shift, change_points, stable_range};
pub use student::{MeanOf, accuracy, median, t_quantile};
