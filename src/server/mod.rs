//! The built-in NFS server: a [`Core`] that does no I/O, and the sockets around it.

mod core;
#[cfg(feature = "internals")]
pub mod faulty;
mod front;
mod fs;
mod procedures;
mod replay;
mod side_programs;
mod station;

pub use self::core::{Batch, Core, CoreOptions, Peer};
pub use front::{Bypass, Options, Running, spawn};
pub use fs::MAX_OBJECTS;
#[cfg(feature = "internals")]
pub use fs::{FSID, Found};
pub use station::{ServiceLaw, ServiceTime};
