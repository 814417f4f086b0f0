//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.

mod campaign;
mod curve;
mod peak;
mod trial;
mod verdict;
mod watcher;

pub use campaign::Campaign;
pub use curve::run_curve;
pub use peak::find_peak;
pub use trial::run_trial;
pub use watcher::{Bracket, Phase, Watcher};
