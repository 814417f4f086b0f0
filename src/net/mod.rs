//! The I/O back ends, behind one batch interface. Parses no NFS.

mod channel;
mod datagram;
mod dialler;
mod epoll;
mod link;
pub mod mpi;
mod readiness;
mod reserved_port;
mod stream;
#[allow(unsafe_code)]
mod uring;
#[allow(unsafe_code)]
pub mod xdp;

pub use channel::{Channel, Endpoint, epoll_link, uring_link};
pub use dialler::Dialler;
#[cfg(feature = "internals")]
pub use link::MessageQueue;
pub use link::{BATCH_BYTES, Event, Link, Outbox, ReadPlan};
pub use uring::probe as probe_uring;
