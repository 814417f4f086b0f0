//! The Internet checksum (RFC 1071).

use std::net::Ipv4Addr;

use super::PROTOCOL_UDP;

/// A ones' complement sum. It is kept in the machine's byte order, which the sum does not mind.
#[derive(Clone, Copy, Default)]
pub struct Sum(u64);

impl Sum {
    pub fn of_pseudo_header(source: Ipv4Addr, destination: Ipv4Addr, udp_bytes: u16) -> Sum {
        let [high, low] = udp_bytes.to_be_bytes();
        let sum = Sum::default().plus(&source.octets()).plus(&destination.octets());
        sum.plus(&[0, PROTOCOL_UDP, high, low])
    }

    /// Only the last piece may have an odd length.
    #[inline]
    pub fn plus(self, bytes: &[u8]) -> Sum {
        let (words, rest) = bytes.as_chunks::<4>();
        let whole: u64 = words.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum();
        let padded = std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0));
        Sum(self.0 + whole + u64::from(u32::from_ne_bytes(padded)))
    }

    pub fn folded(self) -> [u8; 2] {
        let (sum, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        let sum = sum + u32::from(carry);
        let (sum, carry) = (sum as u16).overflowing_add((sum >> 16) as u16);
        (sum + u16::from(carry)).to_ne_bytes()
    }

    /// The value for a checksum field that was summed as zero.
    pub fn field(self) -> [u8; 2] {
        self.folded().map(|byte| !byte)
    }

    /// Whether bytes that were summed with their checksum field are intact.
    pub fn is_intact(self) -> bool {
        self.folded() == [0xff; 2]
    }
}
