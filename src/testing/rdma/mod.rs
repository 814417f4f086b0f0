//! RDMA without a card: the real link and engine, on fabrics that live in memory.

mod mirror;
mod responder;
mod scenario;
mod simulated;

pub use mirror::Mirror;
pub use responder::{Habits, Offer, Tally};
pub use scenario::{Outcome, Scenario};
pub use simulated::Weather;
