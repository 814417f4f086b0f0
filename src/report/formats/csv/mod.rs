//! Results as CSV, for a spreadsheet.

mod cells;
mod studies;
mod trials;

pub use trials::csv;
