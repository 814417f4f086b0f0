//! Studies, comparisons and `measure`: the statistics, model servers, and the commands.

mod commands;
mod comparing;
mod drift;
mod earlier_results;
mod findings;
mod hooks;
mod inputs;
mod measuring;
mod models;
mod noisy_commands;
mod reports;
mod rivals;
mod scale_models;
mod scaling;
mod screenings;
#[allow(dead_code, reason = "the command's own tests use the rest")]
#[path = "../cli/shell.rs"]
mod shell;
mod statistics;
mod surfaces;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Draws from the standard normal distribution.
fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    move || random.sample(rand_distr::StandardNormal)
}
