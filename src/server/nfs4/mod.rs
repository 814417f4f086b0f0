//! NFS versions 4.1 (RFC 8881) and 4.2 (RFC 7862), over the file system of version 3.

mod args;
mod attrs;
mod data_servers;
mod operations;
mod state;
mod terms;

pub use args::Args;
#[cfg(feature = "internals")]
pub use args::Operation;
pub use data_servers::DataServers;
pub use operations::{Access, Circumstances, Store, answer};
pub use state::Clients;
#[cfg(feature = "internals")]
pub use state::{BadStateids, Census, Held};
pub use terms::Terms;

use crate::proto::nfs3;
use crate::proto::nfs4::Status;

/// The file system's errors have the same numbers in both versions.
fn from_v3(status: nfs3::Status) -> Status {
    Status(status.0)
}
