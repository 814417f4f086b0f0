//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.

mod backlog;
mod campaign;
mod curve;
mod history;
mod peak;
mod ranks;
mod recording;
mod run;
mod schedule;
mod steady;
mod verdict;
mod warnings;
mod watcher;
mod window;

pub use campaign::Campaign;
pub use curve::run_curve;
pub use peak::find_peak;
pub use run::run_trial;
pub use watcher::{Bracket, Phase, Watcher};
