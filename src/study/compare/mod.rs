//! Ranks contenders: live ones by paired rounds, and saved results by Welch's test.

mod differences;
mod jobs;
mod live;
mod ranking;
mod saved;

pub use differences::differences;
pub use jobs::compare_jobs;
pub use live::{MAX_ROUNDS, MIN_ROUNDS};
pub(super) use live::{in_rounds, planned};
pub use ranking::distinct;
pub use saved::{rank, saved_estimate};

pub const MAX_CONTENDERS: usize = 100;
