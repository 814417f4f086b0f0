//! The built-in NFS server: a [`Core`] that does no I/O, and the sockets around it.
//!
//! The core does no I/O and takes the time as an argument, so the same code answers behind sockets,
//! behind AF_XDP and in simulations. Batches of calls that only look at the file system run side by
//! side; one that changes it runs alone.
//!
//! Its limits, beside those of `nfs4::Terms`:
//!
//! - A name has up to 255 bytes, and a link target 4,096. Names and directories may take 128 bytes
//!   for each of `--max-files`.
//! - A transfer has up to 1 MiB over TCP and 32 KiB over UDP.
//! - A call may have 8 KiB before the data of one WRITE, and 512 bytes after it.
//! - Version 3's duplicate request cache holds the last 65,536 replies.
//! - 1,024 calls or 256 MiB for each thread may wait for their service time; others wait in the
//!   sockets.
//! - There may be 131,072 clients of version 4.
//!
//! Under version 4 any path mounts only in the LOOKUPs that follow PUTROOTFH in one COMPOUND. Linux
//! looks up one part at a time, so it must mount `/`.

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
