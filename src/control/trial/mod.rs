//! One trial: how long it runs, when it stops, and which part of it is measured.

mod backlog;
mod history;
mod recording;
mod run;
mod schedule;
mod steady_state;
mod window;

pub use run::{Trial, run_trial};
pub use schedule::{FEWEST_CALLS, Schedule, ns, seconds};
