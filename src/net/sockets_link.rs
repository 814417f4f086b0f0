//! Picking the link for a transport and a way of driving sockets.

use std::io;

use super::datagram::DatagramLink;
use super::epoll::{EpollDatagrams, EpollStreams};
use super::stream::StreamLink;
use super::uring::{UringDatagrams, UringStreams};
use super::{Channel, Link};
use crate::data::Transport;

/// Work that runs on any kind of link. It is compiled once for each, so no call is indirect.
pub trait LinkUser {
    type Output;

    fn run<L: Link>(self, link: L) -> io::Result<Self::Output>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SocketIo {
    Uring,
    Epoll,
}

impl SocketIo {
    /// Makes a link of `channels` on this thread, and gives it to `user`.
    pub fn run<U: LinkUser>(
        self,
        transport: Transport,
        channels: Vec<Channel>,
        max_message_bytes: usize,
        user: U,
    ) -> io::Result<U::Output> {
        let count = channels.len();
        match (self, transport) {
            (SocketIo::Uring, Transport::Tcp) => {
                user.run(StreamLink::new(UringStreams::new(count)?, channels, max_message_bytes)?)
            }
            (SocketIo::Epoll, Transport::Tcp) => {
                user.run(StreamLink::new(EpollStreams::new(count)?, channels, max_message_bytes)?)
            }
            (SocketIo::Uring, Transport::Udp) => {
                user.run(DatagramLink::new(channels, UringDatagrams::new)?)
            }
            (SocketIo::Epoll, Transport::Udp) => {
                user.run(DatagramLink::new(channels, EpollDatagrams::new)?)
            }
        }
    }
}
