//! Which rows a worker's calls count in, by numbers that are cheap to look up for each call.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::data::RowKey;
use crate::engine::addresses::{Addresses, Place};

#[derive(Clone, Debug, Default)]
pub struct RowLayout {
    /// The rows that the worker records, by their numbers. Those of its addresses come first.
    pub keys: Vec<RowKey>,
    /// By the worker's numbers.
    pub addresses: Vec<SocketAddr>,
    /// Those that the worker has reached before its load, by its numbers.
    pub data_servers: Vec<SocketAddr>,
    address_rows: usize,
    rows_by_stream: Vec<Vec<usize>>,
    /// A worker with one address is spared that row. The collector sums the operations for it.
    pub lone_address: Option<RowKey>,
}

impl RowLayout {
    pub fn new(addresses: &Addresses) -> RowLayout {
        let mut keys =
            Vec::from_iter(addresses.by_number().iter().copied().map(RowKey::of_address));
        let lone_address = if keys.len() == 1 { keys.pop() } else { None };
        let (address_rows, mut numbers) = (keys.len(), BTreeMap::new());
        let mut number_of = |key: &RowKey| {
            *numbers.entry(key.clone()).or_insert_with(|| {
                keys.push(key.clone());
                keys.len() - 1
            })
        };
        let streams = addresses.rows_by_stream().iter();
        let rows_by_stream =
            streams.map(|rows| rows.iter().map(&mut number_of).collect()).collect();
        RowLayout {
            keys,
            addresses: addresses.by_number().into(),
            data_servers: addresses.data_servers().into(),
            address_rows,
            rows_by_stream,
            lone_address,
        }
    }

    /// An empty `T` for each row.
    pub fn blanks<T: Default>(&self) -> Vec<T> {
        self.keys.iter().map(|_| T::default()).collect()
    }

    /// Gives `visit` the number of each row that a call to this place counts in.
    #[inline(always)]
    pub fn for_each_row(&self, place: Place, mut visit: impl FnMut(usize)) {
        if self.keys.is_empty() {
            return;
        }
        if usize::from(place.address) < self.address_rows {
            visit(place.address.into());
        }
        if let Some(rows) = self.rows_by_stream.get(usize::from(place.stream)) {
            rows.iter().for_each(|&row| visit(row));
        }
    }
}
