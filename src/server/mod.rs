//! The built-in NFS server: a [`Core`] that does no I/O, and the sockets around it.

mod core;
mod front;
mod fs;
mod nfs4;
mod procedures;
mod quota;
mod replay;
mod side_programs;
mod station;
mod striping;

pub use self::core::{Batch, Core, CoreOptions, Peer};
pub use front::{Bypass, Options, Outage, Running, spawn};
pub use fs::{MAX_MIRRORS, MAX_OBJECTS};
pub use quota::Quota;
pub use station::{ServiceLaw, ServiceTime};
pub use striping::Striping;
#[cfg(feature = "internals")]
pub use {
    self::core::Snapshot,
    front::sockets::Sockets,
    fs::{FSID, Found, MAX_LINKS, MAX_NAME_BYTES},
    nfs4::{Args, BadStateids, Census, Held, Operation, Terms},
    procedures::changes_something,
    quota::QuotaUse,
    striping::DataFile,
};
