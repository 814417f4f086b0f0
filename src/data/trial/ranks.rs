//! Each client's part in a trial that several ran together.

use serde::{Deserialize, Serialize};

use crate::data::units::printable;
use crate::data::{ClientLoad, Counts, Timing};

/// What is known about one rank's trial beside its tallies.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RankFacts {
    pub rank: usize,
    pub host: String,
    /// One for each worker.
    pub cpus: Vec<usize>,
    pub connections: usize,
    pub files: u64,
    #[serde(with = "crate::data::u64_as_text")]
    pub seed: u64,
    /// The most by which its clock was off rank 0's, as the load began or ended.
    pub skew_us: f64,
    pub client: ClientLoad,
    /// Of its whole load, warm-up included.
    pub load_latency: Timing,
}

impl RankFacts {
    pub fn name(&self) -> String {
        rank_name(self.rank, &self.host)
    }
}

pub fn rank_name(rank: usize, host: &str) -> String {
    format!("rank {rank} on {}", printable(host.as_bytes()))
}

/// One rank's part of the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankRow {
    #[serde(flatten)]
    pub facts: RankFacts,
    pub counts: Counts,
    pub achieved_rate: f64,
    pub mean_latency_us: f64,
    pub max_latency_us: f64,
    pub mean_lag_us: f64,
    /// Its busiest worker's.
    pub busy_share: f64,
    #[serde(default)]
    pub behind_share: f64,
    pub generator_limited: bool,
    pub straggler: bool,
}
