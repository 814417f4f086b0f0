//! Each of the server's addresses and exports, and each part of a blend, in a trial.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::{Counts, Summary};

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

/// One export's part of the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExportRow {
    pub target: String,
    pub files: u64,
    pub counts: Counts,
    pub bytes: u64,
    pub achieved_rate: f64,
    pub latency_us: Summary,
    pub trouble: Option<Trouble>,
}

/// One part of a blend, in the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartRow {
    pub name: String,
    /// Of the calls, as intended.
    pub share: f64,
    pub files: u64,
    pub counts: Counts,
    pub bytes: u64,
    pub achieved_rate: f64,
    pub latency_us: Summary,
}

/// How an address or an export stands out from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Trouble {
    Saturated,
    Failing,
    Slow,
}
