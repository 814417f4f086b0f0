//! Checks a received frame and finds the datagram, or the part of one, that it carries.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::checksum::Sum;
use super::{
    ETHERNET_BYTES, ETHERTYPE_IPV4, FRAGMENT_OFFSET, MORE_FRAGMENTS, Mac, PLAIN_IPV4, PROTOCOL_UDP,
    UDP_BYTES, UNIT_BYTES, at,
};

/// An IPv4 packet of UDP with an intact header.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub source_mac: Mac,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub id: u16,
    pub offset_bytes: usize,
    pub more_follow: bool,
    pub payload: &'a [u8],
}

/// A whole UDP datagram with an intact checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    pub source_mac: Mac,
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
    pub message: &'a [u8],
}

/// What to do with a checksum that covers only the pseudo-header. A sender leaves the rest to its
/// NIC, and a virtual device, which cannot damage the data, passes it on as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfinished {
    Accept,
    Refuse,
}

impl<'a> Packet<'a> {
    pub fn parse(frame: &'a [u8]) -> Option<Packet<'a>> {
        let header = frame.first_chunk::<{ at::UDP }>()?;
        let number = |at| u16::from_be_bytes(field(header, at));
        let is_udp = field(header, at::ETHERTYPE) == ETHERTYPE_IPV4
            && header[at::IP_VERSION] == PLAIN_IPV4
            && header[at::PROTOCOL] == PROTOCOL_UDP;
        if !is_udp || !Sum::default().plus(&header[ETHERNET_BYTES..]).is_intact() {
            return None;
        }
        Some(Packet {
            source_mac: field(header, at::SOURCE_MAC),
            source: field::<4>(header, at::SOURCE_IP).into(),
            destination: field::<4>(header, at::DESTINATION_IP).into(),
            id: number(at::IP_ID),
            offset_bytes: usize::from(number(at::FRAGMENT) & FRAGMENT_OFFSET) * UNIT_BYTES,
            more_follow: number(at::FRAGMENT) & MORE_FRAGMENTS != 0,
            // Short frames are padded, so the frame's own length says too much.
            payload: frame.get(at::UDP..ETHERNET_BYTES + usize::from(number(at::IP_LENGTH)))?,
        })
    }

    pub fn is_fragment(&self) -> bool {
        self.more_follow || self.offset_bytes != 0
    }

    /// The datagram in a packet that is no fragment.
    pub fn datagram(&self, unfinished: Unfinished) -> Option<Datagram<'a>> {
        let header = self.payload.first_chunk::<UDP_BYTES>()?;
        let [source_port, destination_port, length] =
            [0, 2, 4].map(|at| u16::from_be_bytes(field(header, at)));
        let message = self.payload.get(UDP_BYTES..usize::from(length))?;
        let pseudo = Sum::of_pseudo_header(self.source, self.destination, length);
        let checksum = field(header, 6);
        let is_good = checksum == [0, 0]
            || (unfinished == Unfinished::Accept && checksum == pseudo.folded())
            || pseudo.plus(header).plus(message).is_intact();
        is_good.then_some(Datagram {
            source_mac: self.source_mac,
            source: SocketAddrV4::new(self.source, source_port),
            destination: SocketAddrV4::new(self.destination, destination_port),
            message,
        })
    }
}

fn field<const N: usize>(header: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|i| header[at + i])
}
