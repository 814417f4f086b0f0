//! The local addresses of `--source`, and which of them a connection leaves from.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Mutex, PoisonError};

use crate::data::Failure;

/// Refuses what is no address of this machine.
pub fn check(sources: &[IpAddr]) -> Result<(), Failure> {
    sources.iter().try_for_each(|&source| {
        UdpSocket::bind((source, 0)).map(drop).map_err(|error| {
            Failure::new(
                format!("cannot connect from {source}: {error}"),
                "Give --source only addresses that `ip address` lists.",
            )
        })
    })
}

/// Those of a list for many hosts that are this one's. Refuses a list that has none.
pub fn own_part(sources: &[IpAddr]) -> Result<Vec<IpAddr>, Failure> {
    let own: Vec<_> = sources.iter().copied().filter(|&source| check(&[source]).is_ok()).collect();
    if own.is_empty() { check(sources).map(|()| own) } else { Ok(own) }
}

/// Those of `sources` that can reach `server`.
fn alike(sources: &[IpAddr], server: SocketAddr) -> Vec<IpAddr> {
    sources.iter().filter(|source| source.is_ipv4() == server.is_ipv4()).copied().collect()
}

/// The one that set-up connects from. `None`: the route decides.
pub fn first_alike(sources: &[IpAddr], server: SocketAddr) -> Option<IpAddr> {
    alike(sources, server).first().copied()
}

/// The connections to each server address go round the sources, each from a start of its own.
pub struct Sources(Mutex<HashMap<SocketAddr, Vec<IpAddr>>>);

impl Sources {
    pub fn new(sources: &[IpAddr], servers: &[SocketAddr]) -> Result<Sources, Failure> {
        let mut by_server = HashMap::new();
        for (index, &server) in servers.iter().enumerate().filter(|_| !sources.is_empty()) {
            let mut usable = alike(sources, server);
            let first = index.checked_rem(usable.len()).ok_or_else(|| {
                Failure::new(
                    format!("no address of --source can reach {}", server.ip()),
                    "Give it one of the same family, IPv4 or IPv6.",
                )
            })?;
            usable.rotate_left(first);
            by_server.insert(server, usable);
        }
        Ok(Sources(Mutex::new(by_server)))
    }

    /// `None`: the route decides.
    pub fn next_for(&self, server: SocketAddr) -> Option<IpAddr> {
        let mut by_server = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let usable = by_server.get_mut(&server)?;
        usable.rotate_left(1);
        usable.last().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_takes_its_own_addresses_from_a_list_for_all() {
        let [own, foreign] = ["127.0.0.8", "192.0.2.77"].map(|text| text.parse().unwrap());
        assert_eq!(own_part(&[foreign, own]), Ok(vec![own]));
        assert!(own_part(&[foreign]).is_err());
        assert_eq!(own_part(&[]), Ok(vec![]));
    }

    #[test]
    fn every_server_address_hears_from_every_source_of_its_family() {
        let [a, b, v6] = ["127.0.0.8", "127.0.0.9", "::1"].map(|text| text.parse().unwrap());
        let servers = ["127.0.0.1:1", "127.0.0.2:1"].map(|text| text.parse().unwrap());
        let sources = Sources::new(&[a, v6, b], &servers).unwrap();
        let picks = [0, 1, 0, 1].map(|index| sources.next_for(servers[index]).unwrap());
        assert_eq!(picks, [a, b, b, a]);
        assert!(Sources::new(&[v6], &servers).is_err());
        assert_eq!(Sources::new(&[], &servers).unwrap().next_for(servers[0]), None);
    }
}
