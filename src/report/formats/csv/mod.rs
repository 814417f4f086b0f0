//! Results as CSV, for a spreadsheet.

mod cells;
mod phases;
mod studies;
mod trials;

pub use trials::csv;
