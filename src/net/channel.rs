//! What each transport takes: its socket, its handshake, and the link that carries its calls.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, Socket, Type};

use super::datagram::DatagramLink;
use super::epoll::{EpollDatagrams, EpollStreams};
use super::stream::StreamLink;
use super::uring::{UringDatagrams, UringStreams};
use super::{Link, reserved_port};
use crate::data::Transport;
use crate::sys::limits;

/// Replies pile up here while a worker is busy, and any that do not fit are lost.
const UDP_RECEIVE_BYTES: usize = 16 << 20;
/// A small send buffer keeps a wait for the link visible as lag.
const UDP_SEND_BYTES: usize = 1 << 20;

/// All that is needed to dial a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub server: SocketAddr,
    /// `None`: the route decides.
    pub source: Option<IpAddr>,
    pub transport: Transport,
}

/// A socket for one server address, which never blocks. A stream is connected. A datagram socket
/// is only bound, so that it takes replies from any address of the server.
#[derive(Debug)]
pub struct Channel {
    pub socket: Socket,
    pub endpoint: Endpoint,
    pub local_port: u16,
}

impl Channel {
    /// Binds a reserved port if it can, `preferred_port` first, and starts to connect.
    pub fn begin(endpoint: Endpoint, preferred_port: Option<u16>) -> io::Result<Channel> {
        reserved_port::bind(preferred_port, |port| Channel::begin_from(endpoint, port))
    }

    fn begin_from(endpoint: Endpoint, port: u16) -> io::Result<Channel> {
        let Endpoint { server, source, transport } = endpoint;
        let anywhere: IpAddr = match server {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let local = SocketAddr::new(source.unwrap_or(anywhere), port);
        let socket = match transport {
            Transport::Tcp => connecting_socket(local, server)?,
            Transport::Udp => datagram_socket(local)?,
        };
        let local_port = socket.local_addr()?.as_socket().map_or(port, |local| local.port());
        Ok(Channel { socket, endpoint, local_port })
    }

    /// Carries on what [`Channel::begin`] started, for up to `wait`. Says whether the channel is
    /// ready for calls. Every connection passes here, the first ones and those after a loss.
    pub(super) fn advance_handshake(&mut self, wait: Duration) -> io::Result<bool> {
        match self.endpoint.transport {
            Transport::Udp => Ok(true),
            Transport::Tcp if !self.is_ready(PollFlags::OUT, wait)? => Ok(false),
            Transport::Tcp => self.socket.take_error()?.map_or(Ok(true), Err),
        }
    }

    pub fn has_reserved_port(&self) -> bool {
        reserved_port::is_reserved(self.local_port)
    }

    /// Waits up to `patience` for the socket to be ready, or to fail.
    pub fn is_ready(&self, for_what: PollFlags, patience: Duration) -> io::Result<bool> {
        let deadline = Instant::now() + patience;
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            let left = Timespec::try_from(left).map_err(io::Error::other)?;
            match poll(&mut [PollFd::new(&self.socket, for_what)], Some(&left)) {
                Err(rustix::io::Errno::INTR) => {}
                ready => return Ok(ready? > 0),
            }
        }
    }
}

fn connecting_socket(local: SocketAddr, server: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(server), Type::STREAM.nonblocking(), None)?;
    // There are few reserved ports, but each can reach every address of a filer.
    socket.set_reuse_address(true)?;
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

fn datagram_socket(local: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(local), Type::DGRAM.nonblocking(), None)?;
    socket.bind(&local.into())?;
    limits::enlarge_receive_buffer(&socket, UDP_RECEIVE_BYTES)?;
    limits::enlarge_send_buffer(&socket, UDP_SEND_BYTES)?;
    Ok(socket)
}

/// A link on io_uring, for this thread alone. The channels are of one transport, and not none.
pub fn uring_link(channels: Vec<Channel>, max_message_bytes: usize) -> io::Result<Box<dyn Link>> {
    Ok(match channels[0].endpoint.transport {
        Transport::Tcp => {
            let pump = UringStreams::new(channels.len())?;
            Box::new(StreamLink::new(pump, channels, max_message_bytes)?)
        }
        Transport::Udp => Box::new(DatagramLink::new(channels, UringDatagrams::new)?),
    })
}

/// The same on epoll, which every machine allows and any thread may use.
pub fn epoll_link(
    channels: Vec<Channel>,
    max_message_bytes: usize,
) -> io::Result<Box<dyn Link + Send + Sync>> {
    Ok(match channels[0].endpoint.transport {
        Transport::Tcp => {
            let pump = EpollStreams::new(channels.len())?;
            Box::new(StreamLink::new(pump, channels, max_message_bytes)?)
        }
        Transport::Udp => Box::new(DatagramLink::new(channels, EpollDatagrams::new)?),
    })
}
