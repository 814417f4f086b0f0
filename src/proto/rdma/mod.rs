//! RPC-over-RDMA version 1 (RFC 8166), as a client speaks it on one connection.

mod binding;
mod header;
mod memory;
mod pages;
mod requester;
mod thresholds;

#[cfg(feature = "internals")]
pub use binding::Shape;
pub use binding::{Binding, nfs_shape};
pub use memory::{Memory, Size};
pub use requester::{Requester, Shortage, Terms};
pub use thresholds::Thresholds;
