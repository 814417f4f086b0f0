//! What only the row of a rank has, since a rank is a client machine of its own.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::data::units::printable;
use crate::data::{ClientLoad, Timing};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RankFacts {
    pub host: String,
    /// One for each worker.
    pub cpus: Vec<usize>,
    #[serde(with = "crate::data::u64_as_text")]
    pub seed: u64,
    /// The most by which its clock was off rank 0's, as the load began or ended.
    pub skew_us: f64,
    pub client: ClientLoad,
    /// Of its whole load, warm-up included.
    pub load_latency: Timing,
}

/// How a rank's workers fared in the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankFigures {
    #[serde(flatten)]
    pub facts: RankFacts,
    pub mean_lag_us: f64,
    /// Its busiest worker's.
    pub busy_share: f64,
    #[serde(default)]
    pub behind_share: f64,
}

pub fn rank_name(rank: impl Display, host: &str) -> String {
    format!("rank {rank} on {}", printable(host.as_bytes()))
}
