//! How the kernel would reach an address.

use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::net::UnixDatagram;

use rustix::io::Result;

use super::netlink::Request;

/// The size of a `struct rtmsg`, and the place of its `rtm_type`.
const RTMSG_BYTES: usize = 12;
const RTM_TYPE: usize = 7;

pub struct Route {
    /// The address is this machine's own.
    pub is_local: bool,
    /// 0, which no interface has, if the route names none.
    pub interface_index: u32,
    pub ipv4_gateway: Option<Ipv4Addr>,
}

impl Route {
    /// Rules may choose another route for a `source`, which must be of the same family.
    pub fn to(address: IpAddr, source: Option<IpAddr>) -> Result<Route> {
        let octets = |address: IpAddr| match address.to_canonical() {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        let family = if address.to_canonical().is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
        let (to, from) = (octets(address), source.map(octets).unwrap_or_default());
        let mut fixed = [0; RTMSG_BYTES];
        fixed[..3].copy_from_slice(&[family as u8, to.len() as u8 * 8, from.len() as u8 * 8]);
        let both = [(libc::RTA_DST, &to[..]), (libc::RTA_SRC, &from[..])];
        let attributes = if source.is_some() { &both[..] } else { &both[..1] };
        let answer =
            Request { kind: libc::RTM_GETROUTE, flags: 0, fixed: &fixed, attributes }.ask()?;
        Ok(Route {
            is_local: answer.fixed[RTM_TYPE] == libc::RTN_LOCAL,
            interface_index: answer.attribute(libc::RTA_OIF).map_or(0, u32::from_ne_bytes),
            ipv4_gateway: answer.attribute::<4>(libc::RTA_GATEWAY).map(Ipv4Addr::from),
        })
    }

    pub fn interface_name(&self) -> Option<String> {
        let any_socket = UnixDatagram::unbound().ok()?;
        rustix::net::netdevice::index_to_name(any_socket, self.interface_index).ok()
    }
}
