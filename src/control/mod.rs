//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.

mod campaign;
mod curve;
mod failover;
mod outages;
mod peak;
mod period;
mod reporter;
mod trial;
mod verdict;

pub use campaign::Campaign;
pub use curve::run_curve;
pub use failover::{FailoverPlan, Held, Operator, hold_through_outages};
pub use peak::find_peak;
pub use reporter::{Bracket, Phase, Reporter};
pub use trial::run_trial;
