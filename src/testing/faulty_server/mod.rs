//! A server for tests that misbehaves on request, as real ones do.
//!
//! It wraps the [`Core`](crate::server::Core) from the outside, and is built for clarity, not speed.
//! [`FaultyCore`] does no I/O and is seeded; [`FaultyServer`] puts it behind sockets.

mod compounds;
mod core;
mod faults;
mod gate;
mod outline;
mod plant;
mod referee;
mod reshape;
mod sockets;

pub use self::core::{Delivery, FaultyCore};
pub use faults::{Chance, ErrorRule, Faults, StaleListing};
pub use referee::ClientFaults;
pub use sockets::FaultyServer;
