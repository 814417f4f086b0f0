//! What two screened benchmarks reach.

use serde::{Deserialize, Serialize};

/// An independent component of one screening.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Component {
    /// Which of the study's sources it belongs to.
    pub source: usize,
    /// The factor that it follows most closely.
    pub factor: String,
    /// For each metric, the least and the most that this component alone takes it to.
    pub reach: Vec<(f64, f64)>,
    pub cluster: usize,
}

/// Joins two nodes of a tree. The leaves are numbered first, and then the merges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Merge {
    pub left: usize,
    pub right: usize,
    pub height: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    pub components: Vec<Component>,
    /// Heights are in standard deviations of the metrics, over both screenings.
    pub merges: Vec<Merge>,
    /// Where the tree is cut into clusters.
    pub cut_height: f64,
}

impl Coverage {
    /// Whether the other benchmark has nothing in this component's cluster.
    pub fn is_exclusive(&self, component: &Component) -> bool {
        let mut cluster = self.components.iter().filter(|other| other.cluster == component.cluster);
        cluster.all(|other| other.source == component.source)
    }
}
