//! The driver of RDMA.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities};
use socket2::{Domain, Socket, Type};

use super::cards::Cards;
use super::connection::Connection;
use super::link::RdmaLink;
use crate::net::channel::{Channel, Handshake};
use crate::net::driver::Driver;
use crate::net::link::Link;
use crate::net::reserved_port::{self, SourcePort};
use crate::proto::rdma::{Binding, Size};

/// A worker's link is made for longer messages than this, and a link for single calls is not.
const SINGLE_CALL_BYTES: usize = 8 << 10;
/// Room for the connections of set-up, and for the queues that a card keeps in locked memory.
const SPARE_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub struct Rdma {
    pub binding: Binding,
}

/// About the most memory that a load locks.
pub fn locked_bytes(workers: usize, connections: usize) -> u64 {
    let each = connections.div_ceil(workers.max(1));
    (workers * each * Size::for_load(each).bytes() + SPARE_BYTES) as u64
}

/// As far as this process may. Returns the limit, if there is one.
fn raise_lock_limit() -> Option<u64> {
    let limit = getrlimit(Resource::Memlock);
    _ = setrlimit(Resource::Memlock, Rlimit { current: limit.maximum, ..limit });
    limit.maximum
}

/// `None` if there is no limit.
pub fn lockable_bytes() -> Option<u64> {
    // The right to exceed it counts only outside any container's own users.
    let users = std::fs::read_to_string("/proc/self/uid_map").unwrap_or_default();
    let has_all_users = users.split_whitespace().eq(["0", "0", "4294967295"]);
    let has_right =
        capabilities(None).is_ok_and(|it| it.effective.contains(CapabilitySet::IPC_LOCK));
    raise_lock_limit().filter(|_| !(has_right && has_all_users))
}

fn begin(channel: &mut Channel) -> io::Result<Connection> {
    let ends =
        channel.socket.local_addr()?.as_socket().zip(channel.socket.peer_addr()?.as_socket());
    let (local, server) = ends.ok_or(io::ErrorKind::AddrNotAvailable)?;
    raise_lock_limit();
    // RDMA has ports of its own, so the socket's may be taken there.
    let preferred_port = Some(local.port()).filter(|&port| reserved_port::is_reserved(port));
    let begun = reserved_port::bind(SourcePort::Reserved, preferred_port, |port| {
        let mut local = local;
        local.set_port(port);
        Connection::begin(local, server)
    });
    let connection = begun.map_err(|error| match error.raw_os_error() {
        Some(libc::ENODEV | libc::EADDRNOTAVAIL) => io::Error::other(format!(
            "the route leaves from {}, which is no RDMA device's address",
            local.ip()
        )),
        _ => error,
    })?;
    channel.local_port = connection.local_port();
    Ok(connection)
}

impl Handshake for Rdma {
    /// The socket carries nothing. It has the kernel choose the local address by the route.
    fn open_socket(&self, local: SocketAddr, server: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&local.into())?;
        socket.connect(&server.into())?;
        Ok(socket)
    }

    fn advance(&self, channel: &mut Channel, wait: Duration) -> io::Result<bool> {
        if channel.attachment.is_none() {
            channel.attachment = Some(Box::new(begin(channel)?));
        }
        let connection = channel.attachment.as_mut().and_then(|it| it.downcast_mut::<Connection>());
        let connection = connection.ok_or(io::ErrorKind::NotConnected)?;
        let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
        // After an interrupt, the dialler comes again.
        _ = poll(&mut [PollFd::new(&connection.event_fd(), PollFlags::IN)], Some(&wait));
        connection.advance()
    }
}

/// Verbs are a back end of their own, so both links are the same.
impl Driver for Rdma {
    fn uring_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link>> {
        Ok(self.epoll_link(channels, max_message_bytes)?)
    }

    fn epoll_link(
        &self,
        channels: Vec<Channel>,
        max_message_bytes: usize,
    ) -> io::Result<Box<dyn Link + Send + Sync>> {
        let size = match max_message_bytes {
            ..=SINGLE_CALL_BYTES => Size::FOR_SINGLE_CALLS,
            _ => Size::for_load(channels.len()),
        };
        let servers = Vec::from_iter(channels.iter().map(|channel| channel.endpoint.server));
        // SAFETY: the link gives each connection one memory, and drops its fabric before that.
        let cards = unsafe { Cards::new(channels)? };
        Ok(Box::new(RdmaLink::new(cards, &servers, size, self.binding)?))
    }
}
