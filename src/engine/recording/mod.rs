//! From the end of a call to an interval's histograms: each worker's recorder fills batches, and
//! one collector merges them.

pub(super) mod batch;
mod collector;
mod open_intervals;
mod recorder;
mod row_layout;

pub use collector::Collector;
pub use recorder::{BatchQueues, Recorder};
