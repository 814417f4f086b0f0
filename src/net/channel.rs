//! A client's socket to one server address, of any transport.

use std::any::Any;
use std::fmt::Debug;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;

use super::reserved_port::{self, SourcePort};
use super::tls::{Session, TlsClient};
use super::whereabouts::present_address;
use crate::data::Transport;

/// All that is needed to dial a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub server: SocketAddr,
    /// `None`: the route decides.
    pub source: Option<IpAddr>,
    pub source_port: SourcePort,
    pub transport: Transport,
}

impl Endpoint {
    pub fn new(server: SocketAddr, source: Option<IpAddr>, transport: Transport) -> Endpoint {
        Endpoint { server, source, source_port: SourcePort::Reserved, transport }
    }
}

/// How one transport gets a channel ready for calls.
pub trait Handshake: Debug + Sync {
    /// Binds a socket that never blocks, and starts to connect it.
    fn open_socket(&self, local: SocketAddr, server: SocketAddr) -> io::Result<Socket>;

    /// Carries on with that for up to `wait`, and says whether the channel is ready for calls.
    /// Every connection passes here, the first ones and those after a loss.
    fn advance(&self, channel: &mut Channel, wait: Duration) -> io::Result<bool>;
}

/// The keys of a channel, and the client that gets those of its successors.
#[derive(Debug)]
pub struct Secured {
    pub(super) client: TlsClient,
    pub(super) session: Session,
}

/// Its socket never blocks.
#[derive(Debug)]
pub struct Channel {
    pub socket: Socket,
    pub endpoint: Endpoint,
    pub local_port: u16,
    pub handshake: &'static dyn Handshake,
    pub tls: Option<Box<Secured>>,
    /// What the handshake has made beside the socket, for its driver's link.
    pub attachment: Option<Box<dyn Any + Send + Sync>>,
}

impl Channel {
    /// Binds a port, `preferred_port` if it can, and starts to connect.
    pub(super) fn begin(
        endpoint: Endpoint,
        handshake: &'static dyn Handshake,
        preferred_port: Option<u16>,
    ) -> io::Result<Channel> {
        reserved_port::bind(endpoint.source_port, preferred_port, |port| {
            Channel::begin_from(endpoint, handshake, port)
        })
    }

    fn begin_from(
        endpoint: Endpoint,
        handshake: &'static dyn Handshake,
        port: u16,
    ) -> io::Result<Channel> {
        let Endpoint { server, source, .. } = endpoint;
        let anywhere: IpAddr = match server {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let local = SocketAddr::new(source.unwrap_or(anywhere), port);
        let socket = handshake.open_socket(local, present_address(server).unwrap_or(server))?;
        let local_port = socket.local_addr()?.as_socket().map_or(port, |local| local.port());
        Ok(Channel { socket, endpoint, local_port, handshake, tls: None, attachment: None })
    }

    /// `None` in the clear.
    pub fn cipher(&self) -> Option<&'static str> {
        self.tls.as_ref().map(|tls| tls.session.cipher())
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
