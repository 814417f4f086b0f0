//! The I/O back ends, behind one batch interface. Parses no NFS.

mod datagram;
mod epoll;
mod link;
pub mod mpi;
mod readiness;
mod redial;
mod reserved_port;
mod socket;
mod sockets_link;
mod stream;
#[allow(unsafe_code)]
mod uring;
#[allow(unsafe_code)]
pub mod xdp;

pub use link::{Event, Link, Reach, ReadPlan};
pub use socket::Channel;
pub use sockets_link::{LinkUser, SocketIo};
pub use uring::probe as probe_uring;
