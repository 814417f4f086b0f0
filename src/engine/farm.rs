//! A worker whose every connection is a client of its own, as under `--clients`.
//!
//! The clients take the calls in turn, and a call stays with its client. If that cannot send it,
//! the call [waits](super::waiting) and holds up no other, so a client that the server neglects
//! keeps its share, and its wait is counted.

use super::recording::batch::{EndedCalls, Fate};
use super::{Addresses, Caller, Engine};
use crate::data::ClientRecord;

#[derive(Debug, Default)]
pub(super) struct Farm {
    pub is_on: bool,
    /// By connection, until the load has ended.
    records: Vec<ClientRecord>,
}

impl Farm {
    pub fn of(addresses: &Addresses) -> Farm {
        let numbered = |number| ClientRecord { number, ..ClientRecord::default() };
        let records = Vec::from_iter(addresses.farm_clients().map(numbered));
        Farm { is_on: !records.is_empty(), records }
    }

    #[inline(always)]
    pub fn call_ended(&mut self, connection: u16, ended: &EndedCalls) {
        if let Some(record) = self.records.get_mut(usize::from(connection)) {
            let has_failed = !matches!(ended.fate, Fate::Ok | Fate::Vanished);
            record.add_call(ended.latency_ns - ended.lag_ns, has_failed);
        }
    }

    pub fn connection_closed(&mut self, connection: usize) {
        self.records.get_mut(connection).into_iter().for_each(|record| record.was_dropped = true);
    }
}

impl<C: Caller> Engine<C> {
    /// It keeps none from then on.
    pub fn take_client_records(&mut self) -> Vec<ClientRecord> {
        std::mem::take(&mut self.farm.records)
    }

    /// Those of an earlier engine on the same link.
    pub fn continue_client_records(&mut self, records: Vec<ClientRecord>) {
        self.farm.records = records;
    }
}
