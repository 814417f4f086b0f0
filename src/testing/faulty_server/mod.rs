//! A server for tests that misbehaves on request, as real ones do.
//!
//! It wraps the [`Core`](crate::server::Core) from the outside, and is built for clarity, not speed.
//! [`FaultyCore`] does no I/O and is seeded; [`FaultyServer`] puts it behind sockets.

mod core;
mod faults;
mod gate;
mod plant;
mod reshape;
mod sockets;

pub use self::core::{Delivery, FaultyCore};
pub use faults::{Chance, ErrorRule, Faults, StaleListing};
pub use sockets::FaultyServer;
