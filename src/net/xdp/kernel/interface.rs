//! What the kernel knows about a network interface.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsRawFd, OwnedFd};

use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

use crate::data::Failure;
use crate::data::units::printable;
use crate::net::xdp::packet::Mac;
use crate::sys::netlink::Request;

const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GCHANNELS: u32 = 0x3c;

#[derive(Clone, Debug)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub mac: Mac,
    pub mtu: usize,
    pub has_carrier: bool,
    pub receive_queues: usize,
    pub send_queues: usize,
    pub is_veth: bool,
}

impl Interface {
    pub fn find(name: &str) -> Result<Interface, Failure> {
        let missing = || {
            let cause =
                format!("there is no network interface named \"{}\"", printable(name.as_bytes()));
            Failure::new(cause, "Give --interface one of those that `ip link` lists.")
        };
        let index = control_socket().and_then(|fd| net::netdevice::name_to_index(fd, name));
        let index = index.map_err(|_| missing())?;
        let attribute = (libc::IFLA_IFNAME, &[name.as_bytes(), &[0]].concat()[..]);
        let request = Request {
            kind: libc::RTM_GETLINK,
            flags: 0,
            fixed: &[0; 16],
            attributes: &[attribute],
        };
        let link = request.ask().map_err(|_| missing())?;
        let kind: u16 = bytemuck::pod_read_unaligned(&link.fixed[2..4]);
        let flags: libc::c_int = bytemuck::pod_read_unaligned(&link.fixed[8..12]);
        let (libc::ARPHRD_ETHER, Some(mac), Some(mtu)) =
            (kind, link.attribute(libc::IFLA_ADDRESS), link.attribute(libc::IFLA_MTU))
        else {
            return Err(Failure::new(
                format!("{name} is no Ethernet interface, and --io xdp needs one"),
                "Name the NIC that leads to the other host, or use --io uring.",
            ));
        };
        if flags & libc::IFF_UP == 0 {
            let remedy = format!("Bring it up: ip link set {name} up");
            return Err(Failure::new(format!("the interface {name} is down"), remedy));
        }
        // A driver that does not tell has one queue, or its others stay with the kernel.
        let [.., receive, send, _other, combined] = ethtool::<9>(name, ETHTOOL_GCHANNELS);
        let driver = ethtool::<49>(name, ETHTOOL_GDRVINFO);
        let driver: &[u8] = bytemuck::cast_slice(&driver[1..]);
        refuse_bond(name, driver)?;
        Ok(Interface {
            name: name.into(),
            index,
            mac,
            mtu: u32::from_ne_bytes(mtu) as usize,
            has_carrier: flags & libc::IFF_LOWER_UP != 0,
            receive_queues: (receive + combined).max(1) as usize,
            send_queues: (send + combined).max(1) as usize,
            is_veth: driver.starts_with(b"veth\0"),
        })
    }

    /// Its first IPv4 address.
    pub fn address(&self) -> Option<Ipv4Addr> {
        let mut request = request_for(&self.name);
        // SAFETY: this call only writes an address into the request.
        unsafe { ioctl(libc::SIOCGIFADDR as _, &mut request) }.ok()?;
        // SAFETY: the call has set this field.
        let [_, _, a, b, c, d, ..] = unsafe { request.ifr_ifru.ifru_addr }.sa_data;
        Some([a, b, c, d].map(|byte| byte as u8).into())
    }
}

/// The answer to a query whose structure has `WORDS` words, or zeros if the driver has none.
fn ethtool<const WORDS: usize>(name: &str, query: u32) -> [u32; WORDS] {
    // Room for the largest structure asked for, whatever `WORDS` is.
    let mut words = [0u32; 64];
    words[0] = query;
    let mut request = request_for(name);
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    // SAFETY: the request points at enough room for either query.
    let _ = unsafe { ioctl(libc::SIOCETHTOOL as _, &mut request) };
    std::array::from_fn(|i| words[i])
}

/// A bond passes the program on to its ports, and the kernel rejects a frame that arrives on
/// another device than the one that the socket is bound to.
fn refuse_bond(name: &str, driver: &[u8]) -> Result<(), Failure> {
    if driver.starts_with(b"bonding\0") {
        return Err(Failure::new(
            format!("{name} is a bond, on which AF_XDP receives nothing"),
            "Use --io uring, or a card that is in no bond.",
        ));
    }
    Ok(())
}

fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: all zeros is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *to = byte as libc::c_char;
    }
    request
}

/// # Safety
/// `request` holds what `command` expects.
unsafe fn ioctl(command: libc::Ioctl, request: &mut libc::ifreq) -> io::Result<()> {
    // SAFETY: the caller's promise.
    match unsafe { libc::ioctl(control_socket()?.as_raw_fd(), command, &raw mut *request) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn control_socket() -> rustix::io::Result<OwnedFd> {
    net::socket_with(AddressFamily::INET, SocketType::DGRAM, SocketFlags::CLOEXEC, None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bond_is_known_by_its_driver() {
        assert!(refuse_bond("up0", b"bonding\0\0").unwrap_err().to_string().contains("--io uring"));
        assert_eq!(refuse_bond("bond0", b"mlx5_core\0"), Ok(()));
    }
}
