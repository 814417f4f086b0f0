//! Which of the server's addresses each of a worker's connections leads to, and which serve
//! each export.

use std::net::SocketAddr;
use std::ops::Range;

use super::round_robin::RoundRobin;
use crate::data::RowKey;
use crate::net::Link;

/// Where a call goes, by the worker's own numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The [stream](super::round_robin): one part of the workload on one export.
    pub stream: u16,
    pub address: u16,
}

/// A worker numbers the addresses that it is connected to from 0.
#[derive(Clone, Debug)]
pub struct Addresses {
    by_number: Vec<SocketAddr>,
    number_by_connection: Vec<u16>,
    by_stream: Vec<Vec<u16>>,
    /// Those of a blend's parts.
    shares: Vec<f64>,
    rows_by_stream: Vec<Vec<RowKey>>,
    data_servers: Vec<SocketAddr>,
    farm_clients: Range<u32>,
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
        let number_by_connection = by_connection.iter().map(number).collect();
        let by_stream = vec![(0..by_number.len() as u16).collect()];
        Addresses {
            by_number,
            number_by_connection,
            by_stream,
            shares: vec![1.0],
            rows_by_stream: Vec::new(),
            data_servers: Vec::new(),
            farm_clients: 0..0,
        }
    }

    /// Takes each export's addresses. `None` if the worker has no connection to some export.
    pub fn serving<'a>(self, exports: impl Iterator<Item = &'a [SocketAddr]>) -> Option<Addresses> {
        let reached = |(export, addresses): (usize, &[SocketAddr])| {
            let all = self.by_number.iter().zip(0..);
            let mut own: Vec<u16> =
                all.filter_map(|(it, number)| addresses.contains(it).then_some(number)).collect();
            // So that the largest files of all exports do not meet on one address.
            let first = export.checked_rem(own.len())?;
            own.rotate_left(first);
            Some(own)
        };
        let by_stream = exports.enumerate().map(reached).collect::<Option<_>>()?;
        Some(Addresses { by_stream, ..self })
    }

    /// From now on each export counts once for each part of a blend with these shares.
    pub fn blended(self, shares: Vec<f64>) -> Addresses {
        let each_part = |own| std::iter::repeat_n(own, shares.len());
        let by_stream = self.by_stream.into_iter().flat_map(each_part).collect();
        Addresses { by_stream, shares, ..self }
    }

    /// Takes the rows that each stream's calls count in, beside that of their address.
    pub fn counted_in(self, rows_by_stream: &[Vec<RowKey>]) -> Addresses {
        Addresses { rows_by_stream: rows_by_stream.into(), ..self }
    }

    /// With the number of its `first_client`, each connection is a client of a [farm](super::farm).
    pub fn in_farm(self, first_client: Option<u32>) -> Addresses {
        let count = self.connections() as u32;
        Addresses { farm_clients: first_client.map_or(0..0, |first| first..first + count), ..self }
    }

    /// By connection. Empty without a farm.
    pub fn farm_clients(&self) -> Range<u32> {
        self.farm_clients.clone()
    }

    /// With the data servers that the link has been connected to so far.
    pub fn with_data_servers_of(&self, link: &dyn Link) -> Addresses {
        let mut data_servers = Vec::from_iter(link.added_connections().into_iter().map(|it| it.0));
        data_servers.dedup();
        Addresses { data_servers, ..self.clone() }
    }

    pub(super) fn data_servers(&self) -> &[SocketAddr] {
        &self.data_servers
    }

    pub(super) fn rows_by_stream(&self) -> &[Vec<RowKey>] {
        &self.rows_by_stream
    }

    pub fn blend_parts(&self) -> usize {
        self.shares.len()
    }

    pub(super) fn round_robin(&self, lane: usize) -> RoundRobin {
        RoundRobin::new(&self.shares, self.by_stream.len() / self.shares.len(), lane)
    }

    /// The numbers of each stream's addresses.
    pub fn by_stream(&self) -> &[Vec<u16>] {
        &self.by_stream
    }

    pub fn by_number(&self) -> &[SocketAddr] {
        &self.by_number
    }

    pub fn count(&self) -> usize {
        self.by_number.len()
    }

    pub fn connections(&self) -> usize {
        self.number_by_connection.len()
    }

    pub(super) fn connections_to(&self, address: usize) -> Vec<usize> {
        let all = self.number_by_connection.iter().enumerate();
        all.filter(|&(_, &number)| usize::from(number) == address).map(|(at, _)| at).collect()
    }
}
