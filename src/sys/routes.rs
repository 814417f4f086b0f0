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
    pub fn to(address: IpAddr) -> Result<Route> {
        let (family, octets) = match address.to_canonical() {
            IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
            IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
        };
        let mut fixed = [0; RTMSG_BYTES];
        let prefix_bits = octets.len() as u8 * 8;
        fixed[..2].copy_from_slice(&[family as u8, prefix_bits]);
        let attribute = (libc::RTA_DST, &octets[..]);
        let answer =
            Request { kind: libc::RTM_GETROUTE, flags: 0, fixed: &fixed, attribute }.ask()?;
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
