//! The I/O back ends, behind one batch interface. Parses no NFS.

mod agenda;
mod channel;
mod datagram;
mod dialler;
mod driver;
mod epoll;
mod event;
mod link;
pub mod mpi;
mod pool;
#[allow(unsafe_code)]
pub mod rdma;
mod readiness;
mod reserved_port;
mod sealed_stream;
mod silence;
mod stream;
mod stream_buffers;
mod tcp;
pub mod tls;
mod udp;
#[allow(unsafe_code)]
mod uring;
pub mod whereabouts;
#[allow(unsafe_code)]
pub mod xdp;

pub use agenda::{Agenda, Round};
pub use channel::{Channel, Endpoint};
pub use dialler::{Dialler, Patience, Undialled, dial_all};
pub use event::{Event, READS_PER_TURN, ReadPlan};
#[cfg(feature = "internals")]
pub use link::MessageQueue;
pub use link::{Link, Outbox};
pub use pool::Pool;
pub use reserved_port::{RESERVED_PORT_COUNT, SourcePort, may_bind_reserved_ports};
pub use stream_buffers::{BATCH_BYTES, MOST_OWN_INBOXES};
pub use uring::probe as probe_uring;

use self::driver::Driver;
use crate::data::Transport;
use crate::proto::rdma::nfs_shape;

pub fn driver(transport: Transport) -> &'static dyn Driver {
    match transport {
        Transport::Tcp => &tcp::Tcp,
        Transport::Udp => &udp::Udp,
        Transport::Rdma => &rdma::Rdma { binding: nfs_shape },
    }
}

pub fn dial(endpoint: Endpoint) -> Dialler {
    Dialler::new(endpoint, driver(endpoint.transport))
}
