//! Opening a client's TCP or UDP socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, Socket, Type};

use super::reserved_port;
use crate::data::Transport;
use crate::sys::limits;

/// Replies pile up here while a worker is busy, and any that do not fit are lost.
const UDP_RECEIVE_BYTES: usize = 16 << 20;
/// A small send buffer keeps a wait for the link visible as lag.
const UDP_SEND_BYTES: usize = 1 << 20;

/// A socket for one server address. A stream is connected; a datagram socket is only bound, so
/// that it takes replies from any address of the server.
#[derive(Debug)]
pub struct Channel {
    pub socket: Socket,
    pub server: SocketAddr,
    /// `None`: the route decides.
    pub source: Option<IpAddr>,
    pub local_port: u16,
}

impl Channel {
    #[cfg(feature = "internals")]
    pub fn open(
        server: SocketAddr,
        transport: Transport,
        patience: Duration,
    ) -> io::Result<Channel> {
        Channel::open_from(None, server, transport, patience)
    }

    /// Blocks for up to `patience`. The socket itself never blocks.
    pub fn open_from(
        source: Option<IpAddr>,
        server: SocketAddr,
        transport: Transport,
        patience: Duration,
    ) -> io::Result<Channel> {
        let channel = Channel::begin(source, server, transport, None)?;
        if transport == Transport::Udp || channel.is_connected(patience)? {
            Ok(channel)
        } else {
            Err(io::ErrorKind::TimedOut.into())
        }
    }

    /// Binds a reserved port if it can, `preferred_port` first, and starts to connect.
    pub fn begin(
        source: Option<IpAddr>,
        server: SocketAddr,
        transport: Transport,
        preferred_port: Option<u16>,
    ) -> io::Result<Channel> {
        reserved_port::bind(preferred_port, |port| {
            Channel::begin_from(source, server, transport, port)
        })
    }

    fn begin_from(
        source: Option<IpAddr>,
        server: SocketAddr,
        transport: Transport,
        port: u16,
    ) -> io::Result<Channel> {
        let kind = if transport == Transport::Tcp { Type::STREAM } else { Type::DGRAM };
        let socket = Socket::new(Domain::for_address(server), kind.nonblocking(), None)?;
        let anywhere: IpAddr = match server {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        // There are few reserved ports, but each can reach every address of a filer.
        socket.set_reuse_address(transport == Transport::Tcp)?;
        socket.bind(&SocketAddr::new(source.unwrap_or(anywhere), port).into())?;
        match transport {
            Transport::Tcp => start_connecting(&socket, server)?,
            Transport::Udp => {
                limits::enlarge_receive_buffer(&socket, UDP_RECEIVE_BYTES)?;
                limits::enlarge_send_buffer(&socket, UDP_SEND_BYTES)?;
            }
        }
        let local_port = socket.local_addr()?.as_socket().map_or(port, |local| local.port());
        Ok(Channel { socket, server, source, local_port })
    }

    pub fn has_reserved_port(&self) -> bool {
        reserved_port::is_reserved(self.local_port)
    }

    /// Waits up to `patience` for the connection that [`Channel::begin`] started.
    pub fn is_connected(&self, patience: Duration) -> io::Result<bool> {
        if !self.is_ready(PollFlags::OUT, patience)? {
            return Ok(false);
        }
        self.socket.take_error()?.map_or(Ok(true), Err)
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

fn start_connecting(socket: &Socket, server: SocketAddr) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    // Closing then discards what is unsent, so no backlog outlives its trial, and it frees the
    // port at once.
    socket.set_linger(Some(Duration::ZERO))?;
    match socket.connect(&server.into()) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
        outcome => outcome,
    }
}
