//! A worker's life: establish, load, commit, leave.
//!
//! Every NFS call is made in one, be it of a trial, of a build or a single one. `stages` has the
//! order and the one turn, and takes the link and the clock as arguments, so the simulation runs
//! it too. `real_time` runs it on this machine's clock.

mod real_time;
mod run_control;
mod stages;
mod untimed;

pub use real_time::{Host, live};
pub use run_control::RunControl;
pub use stages::{BUSY_PATIENCE, DRAIN_NS, LifePlan, NoSession, Span};
#[cfg(feature = "internals")]
pub use stages::{Life, LifeEnd, Stage};
pub use untimed::{live_untimed, untimed_settings};
