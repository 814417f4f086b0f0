//! pNFS: the transfers of a file go to the data servers that its layout names.
//!
//! `steering` decides what a call needs: a layout, a return, or to be split. `splitting` makes its
//! pieces, `writing` spells each errand out, and `endings` takes their replies. `returns` gives
//! layouts back, and `data_clients` keeps the sessions with the data servers.
//!
//! The workload sees one write verifier, the *epoch*. It rises whenever any server's own changes,
//! and whenever unstable writes could not be committed.
//!
//! A file's first transfer asks for a layout of the whole file, which goes back before its last
//! CLOSE. A READ goes to the mirror that the layout rates best, and a WRITE to all. Files take
//! turns over a data server's addresses.

mod data_clients;
mod devices;
mod endings;
mod grants;
mod jobs;
mod layouts;
mod pool;
mod returns;
mod segments;
mod splitting;
mod state;
mod steering;
mod writing;

pub use state::{Cluster, Pnfs};
pub use steering::Steered;
#[cfg(feature = "internals")]
pub use {
    devices::Devices,
    segments::{Context, Lack, Segment},
};
