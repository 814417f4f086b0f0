//! Ethernet, IPv4 and UDP over plain bytes, without I/O.

mod checksum;
mod framing;
mod parse;
mod reassembly;
#[cfg(test)]
mod tests;

pub use framing::{Mac, Path};
pub use parse::{Datagram, Packet, Unfinished};
pub use reassembly::Reassembler;

pub const ETHERNET_BYTES: usize = 14;
pub const IP_BYTES: usize = 20;
pub const UDP_BYTES: usize = 8;
/// What precedes the message in a frame that holds all of it, or its start.
pub const HEADER_BYTES: usize = ETHERNET_BYTES + IP_BYTES + UDP_BYTES;
/// The longest message that IPv4 can carry.
pub const MAX_MESSAGE_BYTES: usize = u16::MAX as usize - IP_BYTES - UDP_BYTES;

pub const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
/// Version 4, and a header without options.
pub const PLAIN_IPV4: u8 = 0x45;
pub const PROTOCOL_UDP: u8 = 17;
pub const MORE_FRAGMENTS: u16 = 0x2000;
pub const FRAGMENT_OFFSET: u16 = 0x1fff;
/// Fragment offsets count in these.
const UNIT_BYTES: usize = 8;

/// Where the fields are in a frame.
pub mod at {
    pub const SOURCE_MAC: usize = 6;
    pub const ETHERTYPE: usize = 12;
    pub const IP_VERSION: usize = 14;
    pub const IP_LENGTH: usize = 16;
    pub const IP_ID: usize = 18;
    pub const FRAGMENT: usize = 20;
    pub const TTL: usize = 22;
    pub const PROTOCOL: usize = 23;
    pub const IP_CHECKSUM: usize = 24;
    pub const SOURCE_IP: usize = 26;
    pub const DESTINATION_IP: usize = 30;
    pub const UDP: usize = 34;
    pub const DESTINATION_PORT: usize = 36;
    pub const UDP_LENGTH: usize = 38;
}
