//! Binding a source port below 1024, which most NFS servers ask of their clients.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};

/// The range that Linux's own NFS client takes its ports from.
const RESERVED_PORTS: std::ops::RangeInclusive<u16> = 665..=1023;
/// Left for the services that own them: spamd, rsync, lwresd, IMAPS and POP3S among them.
const SERVICE_PORTS: [u16; 6] = [774, 783, 873, 921, 993, 995];

pub const RESERVED_PORT_COUNT: usize =
    (*RESERVED_PORTS.end() - *RESERVED_PORTS.start() + 1) as usize - SERVICE_PORTS.len();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourcePort {
    /// If one is free, and this process may bind it.
    Reserved,
    Any,
}

pub fn is_reserved(port: u16) -> bool {
    port <= *RESERVED_PORTS.end()
}

pub fn may_bind_reserved_ports() -> bool {
    let socket =
        bind(SourcePort::Reserved, None, |port| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port)));
    socket.and_then(|socket| socket.local_addr()).is_ok_and(|local| is_reserved(local.port()))
}

/// Tries `bind_to` on `preferred_port`, and then on each reserved port if one is `wanted`. In the
/// end it takes port 0, which is any.
pub fn bind<T>(
    wanted: SourcePort,
    preferred_port: Option<u16>,
    bind_to: impl Fn(u16) -> io::Result<T>,
) -> io::Result<T> {
    let ports = RESERVED_PORTS.filter(|port| !SERVICE_PORTS.contains(port));
    let first = rand::random_range(0..RESERVED_PORTS.len());
    let tries = if wanted == SourcePort::Reserved { RESERVED_PORT_COUNT } else { 0 };
    let in_turn = ports.cycle().skip(first).take(tries);
    for port in preferred_port.into_iter().chain(in_turn) {
        match bind_to(port) {
            Err(error) => match error.kind() {
                io::ErrorKind::AddrInUse | io::ErrorKind::AddrNotAvailable => {}
                io::ErrorKind::PermissionDenied => break,
                _ => return Err(error),
            },
            bound => return bound,
        }
    }
    bind_to(0)
}
