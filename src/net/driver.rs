//! What a transport must provide.

use std::io;

use super::channel::Handshake;
use super::{Channel, Link};

pub trait Driver: Handshake {
    /// A link on io_uring, for this thread alone. It takes one channel or more.
    fn uring_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link>>;

    /// The same on epoll, which every machine allows and any thread may use.
    fn epoll_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link + Send + Sync>>;
}
