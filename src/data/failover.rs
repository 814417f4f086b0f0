//! The outages that a load was held through.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Failover {
    /// The mean latency before the first outage.
    pub baseline_us: Option<f64>,
    pub outages: Vec<OutageRow>,
    /// `None` if nothing was read back.
    pub lost_writes: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutageRow {
    /// RFC 3339, in UTC.
    pub began: String,
    /// From the load's start.
    pub at_s: f64,
    #[serde(flatten)]
    pub stalls: Stalls,
    /// From its beginning until the latency was back at the baseline. `None`: it never was.
    pub recovery_s: Option<f64>,
    pub addresses: Vec<AddressStalls>,
    /// The failed calls of that time, by the name of their error.
    pub errors: std::collections::BTreeMap<String, u64>,
    /// The writes of the seconds before it that the read-back could check.
    pub writes_checked: Option<u64>,
}

/// How long calls waited while none of their kind succeeded. A kind that the mix lacks has `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stalls {
    /// The longest of the others.
    pub stall_s: f64,
    pub read_stall_s: Option<f64>,
    pub write_stall_s: Option<f64>,
    /// Of the calls that only look, or else of the next.
    pub metadata_stall_s: Option<f64>,
    /// Of those that change names or attributes, and of OPENs that the server puts off.
    pub change_stall_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AddressStalls {
    pub address: SocketAddr,
    #[serde(flatten)]
    pub stalls: Stalls,
}
