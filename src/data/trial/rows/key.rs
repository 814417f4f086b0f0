//! What tells one row from the others, on every worker and rank alike.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Dimension;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RowKey {
    pub dimension: Dimension,
    pub name: RowName,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum RowName {
    Address(SocketAddr),
    Number(usize),
    /// After its position in the user's list, which orders the rows and keeps equal names apart.
    Listed(usize, String),
}

impl RowKey {
    pub fn of_address(address: SocketAddr) -> RowKey {
        RowKey { dimension: Dimension::Address, name: RowName::Address(address) }
    }

    pub fn of_data_server(address: SocketAddr) -> RowKey {
        RowKey { dimension: Dimension::DataServer, name: RowName::Address(address) }
    }

    pub fn of_rank(rank: usize) -> RowKey {
        RowKey { dimension: Dimension::Rank, name: RowName::Number(rank) }
    }

    pub fn listed(dimension: Dimension, position: usize, name: &str) -> RowKey {
        RowKey { dimension, name: RowName::Listed(position, name.into()) }
    }

    /// `None` unless it is the row of one of the server's addresses.
    pub fn address(&self) -> Option<SocketAddr> {
        match (self.dimension, &self.name) {
            (Dimension::Address, RowName::Address(address)) => Some(*address),
            _ => None,
        }
    }
}

impl fmt::Display for RowName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            RowName::Address(address) => address.fmt(out),
            RowName::Number(number) => number.fmt(out),
            RowName::Listed(_, name) => name.fmt(out),
        }
    }
}
