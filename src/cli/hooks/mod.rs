//! Runs the user's own commands, and finds the numbers in their output.

pub mod injector;
pub mod numbers;
mod process;
pub mod units;

pub use process::{Hook, Limits, shell};
