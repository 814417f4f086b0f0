//! The driver of TCP.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use rustix::event::PollFlags;
use socket2::{Domain, Socket, Type};

use super::channel::Handshake;
use super::driver::Driver;
use super::epoll::EpollStreams;
use super::stream::StreamLink;
use super::uring::UringStreams;
use super::{Channel, Link};
use crate::sys::socket_options::choose_port_on_connecting;

#[derive(Debug)]
pub struct Tcp;

impl Handshake for Tcp {
    fn open_socket(&self, local: SocketAddr, server: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(server), Type::STREAM.nonblocking(), None)?;
        // There are few reserved ports, but each can reach every address of a filer.
        socket.set_reuse_address(true)?;
        choose_port_on_connecting(&socket)?;
        socket.bind(&local.into())?;
        socket.set_tcp_nodelay(true)?;
        // Closing then discards what is unsent, so no backlog outlives its trial, and it frees the
        // port at once.
        socket.set_linger(Some(Duration::ZERO))?;
        match socket.connect(&server.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(socket),
        }
    }

    fn advance(&self, channel: &mut Channel, wait: Duration) -> io::Result<bool> {
        if !channel.is_ready(PollFlags::OUT, wait)? {
            return Ok(false);
        }
        channel.socket.take_error()?.map_or(Ok(true), Err)
    }
}

impl Driver for Tcp {
    fn uring_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link>> {
        let pump = UringStreams::new(channels.len())?;
        Ok(Box::new(StreamLink::new(pump, channels, max_message_bytes)?))
    }

    fn epoll_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link + Send + Sync>> {
        let pump = EpollStreams::new(channels.len())?;
        Ok(Box::new(StreamLink::new(pump, channels, max_message_bytes)?))
    }
}
