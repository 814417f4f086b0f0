//! What a transport must provide.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::Socket;

use super::{Channel, Link};

pub trait Driver {
    /// Binds a socket that never blocks, and starts to connect it.
    fn open_socket(&self, local: SocketAddr, server: SocketAddr) -> io::Result<Socket>;

    /// Carries on with that for up to `wait`, and says whether the channel is ready for calls.
    /// Every connection passes here, the first ones and those after a loss.
    fn advance_handshake(&self, channel: &mut Channel, wait: Duration) -> io::Result<bool>;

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
