//! Puts a message into one frame or several.

use std::net::SocketAddrV4;

use super::checksum::Sum;
use super::{
    ETHERNET_BYTES, ETHERTYPE_IPV4, HEADER_BYTES, IP_BYTES, MORE_FRAGMENTS, PLAIN_IPV4,
    PROTOCOL_UDP, UDP_BYTES, UNIT_BYTES, at,
};

pub type Mac = [u8; 6];

const TTL: u8 = 64;

/// All that the headers of a message need.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub source_mac: Mac,
    pub next_hop: Mac,
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
    /// The longest IP packet; at least 68.
    pub mtu: usize,
}

impl Path {
    /// How many frames carry a message of this length.
    pub fn frames_for(&self, message_bytes: usize) -> usize {
        if IP_BYTES + UDP_BYTES + message_bytes <= self.mtu {
            return 1;
        }
        (UDP_BYTES + message_bytes).div_ceil(self.fragment_bytes())
    }

    /// Writes the headers before the message that fills `frame` from [`HEADER_BYTES`] to its end.
    pub fn frame_in_place(&self, frame: &mut [u8], id: u16) {
        let udp = self.udp_header(&frame[HEADER_BYTES..]);
        frame[at::UDP..HEADER_BYTES].copy_from_slice(&udp);
        self.write_ip(frame, id, 0);
    }

    /// Writes frame `index` of the message's [`Path::frames_for`] and returns its length.
    pub fn write_frame(&self, room: &mut [u8], message: &[u8], id: u16, index: usize) -> usize {
        let is_last = index + 1 == self.frames_for(message.len());
        let offset = index * self.fragment_bytes();
        let end = if is_last { UDP_BYTES + message.len() } else { offset + self.fragment_bytes() };
        let frame = &mut room[..at::UDP + end - offset];
        if index == 0 {
            frame[at::UDP..HEADER_BYTES].copy_from_slice(&self.udp_header(message));
            frame[HEADER_BYTES..].copy_from_slice(&message[..end - UDP_BYTES]);
        } else {
            frame[at::UDP..].copy_from_slice(&message[offset - UDP_BYTES..end - UDP_BYTES]);
        }
        let more = if is_last { 0 } else { MORE_FRAGMENTS };
        self.write_ip(frame, id, more | (offset / UNIT_BYTES) as u16);
        frame.len()
    }

    fn fragment_bytes(&self) -> usize {
        (self.mtu - IP_BYTES) / UNIT_BYTES * UNIT_BYTES
    }

    fn udp_header(&self, message: &[u8]) -> [u8; UDP_BYTES] {
        let length = (UDP_BYTES + message.len()) as u16;
        let mut header = [0; UDP_BYTES];
        header[0..2].copy_from_slice(&self.source.port().to_be_bytes());
        header[2..4].copy_from_slice(&self.destination.port().to_be_bytes());
        header[4..6].copy_from_slice(&length.to_be_bytes());
        let sum = Sum::of_pseudo_header(*self.source.ip(), *self.destination.ip(), length);
        // Zero would mean that there is no checksum.
        let field = match sum.plus(&header).plus(message).field() {
            [0, 0] => [0xff; 2],
            field => field,
        };
        header[6..].copy_from_slice(&field);
        header
    }

    fn write_ip(&self, frame: &mut [u8], id: u16, fragment: u16) {
        let length = (frame.len() - ETHERNET_BYTES) as u16;
        let mut header = [0; at::UDP];
        let mut put = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, &self.next_hop);
        put(at::SOURCE_MAC, &self.source_mac);
        put(at::ETHERTYPE, &ETHERTYPE_IPV4);
        put(at::IP_VERSION, &[PLAIN_IPV4]);
        put(at::IP_LENGTH, &length.to_be_bytes());
        put(at::IP_ID, &id.to_be_bytes());
        put(at::FRAGMENT, &fragment.to_be_bytes());
        put(at::TTL, &[TTL, PROTOCOL_UDP]);
        put(at::SOURCE_IP, &self.source.ip().octets());
        put(at::DESTINATION_IP, &self.destination.ip().octets());
        let checksum = Sum::default().plus(&header[ETHERNET_BYTES..]).field();
        header[at::IP_CHECKSUM..at::SOURCE_IP].copy_from_slice(&checksum);
        frame[..at::UDP].copy_from_slice(&header);
    }
}
