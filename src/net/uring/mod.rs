//! The io_uring back end. It needs Linux 6.1.

mod buffers;
mod ring;
mod tcp;
mod udp;
mod zero_copy;

pub use ring::probe;
pub use tcp::UringStreams;
pub use udp::UringDatagrams;
