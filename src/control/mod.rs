//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.

mod campaign;
mod curve;
mod failover;
mod metadata;
mod outages;
mod peak;
mod period;
mod reporter;
pub mod requirements;
mod tenants;
mod trial;
mod verdict;

pub use campaign::Campaign;
pub use curve::run_curve;
pub use failover::{FailoverPlan, Held, Operator, hold_through_outages};
pub use metadata::run_phases;
pub use peak::find_peak;
pub use reporter::{Bracket, Phase, Reporter};
pub use tenants::run_tenants;
pub use trial::{planned_length_s, run_trial};
