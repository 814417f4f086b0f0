//! The driver of UDP.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::channel::Handshake;
use super::datagram::DatagramLink;
use super::driver::Driver;
use super::epoll::EpollDatagrams;
use super::uring::UringDatagrams;
use super::{Channel, Link};
use crate::sys::limits;

/// Replies pile up here while a worker is busy, and any that do not fit are lost.
const RECEIVE_BYTES: usize = 16 << 20;
/// A small send buffer keeps a wait for the link visible as lag.
const SEND_BYTES: usize = 1 << 20;

#[derive(Debug)]
pub struct Udp;

impl Handshake for Udp {
    /// It is not connected, so that it takes replies from any address of the server.
    fn open_socket(&self, local: SocketAddr, _server: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(local), Type::DGRAM.nonblocking(), None)?;
        socket.bind(&local.into())?;
        limits::enlarge_receive_buffer(&socket, RECEIVE_BYTES)?;
        limits::enlarge_send_buffer(&socket, SEND_BYTES)?;
        Ok(socket)
    }

    fn advance(&self, _: &mut Channel, _: Duration) -> io::Result<bool> {
        Ok(true)
    }
}

impl Driver for Udp {
    fn uring_link(&self, channels: Vec<Channel>, _: usize) -> io::Result<Box<dyn Link>> {
        Ok(Box::new(DatagramLink::new(channels, UringDatagrams::new)?))
    }

    fn epoll_link(
        &self,
        channels: Vec<Channel>,
        _: usize,
    ) -> io::Result<Box<dyn Link + Send + Sync>> {
        Ok(Box::new(DatagramLink::new(channels, EpollDatagrams::new)?))
    }
}
