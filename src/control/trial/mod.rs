//! One trial: how long it runs, when it stops, and which part of it is measured.

mod backlog;
mod bursts;
mod depth;
mod history;
mod meter;
mod order;
mod outage_log;
mod recording;
mod run;
mod schedule;
mod steady_state;
mod stretches;
mod window;

pub use order::{IsEnough, Order};
pub use run::{Trial, run_trial};
pub use schedule::{Schedule, ns, planned_length_s, seconds, shortest_window_s};
