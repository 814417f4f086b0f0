//! The I/O back ends, behind one batch interface. Parses no NFS.

mod link;
#[allow(unsafe_code)]
pub mod xdp;

pub use link::{Event, Link, Reach};
