//! How a server took each burst of a trial.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BurstReport {
    pub on_s: f64,
    pub off_s: f64,
    /// While a burst lasts.
    pub offered_rate: f64,
    pub count: u64,
    /// Those with a call still unanswered when the next one began.
    pub unrecovered: u64,
    pub mean_recovery_s: f64,
    pub max_recovery_s: f64,
    /// The first ones.
    pub each: Vec<BurstRow>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BurstRow {
    pub start_s: f64,
    pub calls: u64,
    pub mean_us: f64,
    pub p99_us: f64,
    /// From the burst's end until its last call had ended.
    pub recovery_s: f64,
}
