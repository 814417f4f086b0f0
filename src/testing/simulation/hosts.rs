//! The server's addresses, by their numbers.

use std::net::Ipv4Addr;

/// Those before it are mounted. A data server's further addresses come `MOST_NODES` apart.
pub const FIRST_DATA_SERVER: usize = 100;
pub const MOST_NODES: usize = 10;

pub fn host(address: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::LOCALHOST.to_bits() + address as u32)
}
