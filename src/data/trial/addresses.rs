//! Each of the server's addresses in a trial.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::{Counts, OpRecord, Summary, Timing};

/// The calls that were meant for one address in a stretch of a trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PartRecord {
    pub counts: Counts,
    pub bytes: u64,
    pub arrived_ok: u64,
    pub latency: Timing,
    pub lag_sum_ns: f64,
}

impl PartRecord {
    pub fn merge(&mut self, other: &PartRecord) {
        self.counts.add(&other.counts);
        self.bytes += other.bytes;
        self.arrived_ok += other.arrived_ok;
        self.latency.merge(&other.latency);
        self.lag_sum_ns += other.lag_sum_ns;
    }
}

impl From<&OpRecord> for PartRecord {
    fn from(record: &OpRecord) -> PartRecord {
        PartRecord {
            counts: record.counts,
            bytes: record.bytes,
            arrived_ok: 0,
            latency: record.latency.clone(),
            lag_sum_ns: record.lag.sum_ns(),
        }
    }
}

/// One address's part of the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AddressRow {
    pub address: SocketAddr,
    pub connections: usize,
    pub counts: Counts,
    pub bytes: u64,
    pub achieved_rate: f64,
    pub latency_us: Summary,
    pub trouble: Option<Trouble>,
}

/// How an address stands out from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Trouble {
    Saturated,
    Failing,
    Slow,
}
