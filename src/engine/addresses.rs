//! Which of the server's addresses each of a worker's connections leads to.

use std::net::SocketAddr;

/// A worker numbers the addresses that it is connected to from 0.
#[derive(Clone, Debug)]
pub struct Addresses {
    by_number: Vec<SocketAddr>,
    number_by_connection: Vec<u16>,
}

impl Addresses {
    /// Workers with the same addresses and the same `rotation` agree on the numbers.
    pub fn new(by_connection: &[SocketAddr], rotation: usize) -> Addresses {
        let mut by_number = by_connection.to_vec();
        by_number.sort();
        by_number.dedup();
        let first = rotation % by_number.len();
        by_number.rotate_left(first);
        let number =
            |address| by_number.iter().take_while(|&other| other != address).count() as u16;
        Addresses { number_by_connection: by_connection.iter().map(number).collect(), by_number }
    }

    pub fn by_number(&self) -> &[SocketAddr] {
        &self.by_number
    }

    pub fn count(&self) -> usize {
        self.by_number.len()
    }

    pub(super) fn connections_to(&self, address: usize) -> Vec<usize> {
        let all = self.number_by_connection.iter().enumerate();
        all.filter(|&(_, &number)| usize::from(number) == address).map(|(at, _)| at).collect()
    }
}
