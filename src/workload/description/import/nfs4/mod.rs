//! Counters of version 4, which do not count a mix's operations as such.

mod estimate;
mod tally;

pub use estimate::estimate;
pub use tally::{CLIENT_ORDER, SERVER_ORDER, Tally, client_order, version_of_excerpt};
