//! RPC-over-RDMA from user space, through the system's verbs and `rdma_cm`.

mod abi;
mod cards;
mod connection;
mod driver;
mod fabric;
mod library;
mod link;
mod registration;

pub(super) use driver::Rdma;
pub use driver::{lockable_bytes, locked_bytes};
pub use library::devices;
#[cfg(feature = "internals")]
pub use {abi::layouts, fabric::Fabric, link::RdmaLink};
