//! What the user sees on the standard streams: reports, errors and progress.

mod clean_summary;
pub mod print;
pub mod progress;

pub use clean_summary::clean_summary;
