//! The I/O back ends, behind one batch interface. Parses no NFS.

mod link;

pub use link::{Event, Link, Reach};
