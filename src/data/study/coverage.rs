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
    /// By the first metric.
    pub cluster: usize,
}

/// Joins two nodes of a tree. The leaves are numbered first, and then the merges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Merge {
    pub left: usize,
    pub right: usize,
    pub height: f64,
}

/// Values of a metric that only one benchmark reaches.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ground {
    pub source: usize,
    pub low: f64,
    pub high: f64,
}

impl Ground {
    /// The parts of each span outside the other. `differ` says whether an end lies far enough out.
    pub fn alone(spans: [(f64, f64); 2], differ: impl Fn(f64, f64) -> bool) -> Vec<Ground> {
        let of_source = |source: usize| {
            let ((least, most), (other_least, other_most)) = (spans[source], spans[1 - source]);
            let below = (least < other_least && differ(least, other_least)).then_some(Ground {
                source,
                low: least,
                high: most.min(other_least),
            });
            let above = (most > other_most && differ(most, other_most)).then_some(Ground {
                source,
                low: least.max(other_most),
                high: most,
            });
            below.into_iter().chain(above)
        };
        (0..2).flat_map(of_source).collect()
    }
}

/// The coverage of one metric.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MetricCoverage {
    /// The least and the most that each benchmark's settings gave.
    pub spans: [(f64, f64); 2],
    pub alone: Vec<Ground>,
    /// Each component's cluster.
    pub clusters: Vec<usize>,
    /// Heights are in standard deviations of the metric, over both screenings.
    pub merges: Vec<Merge>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    pub components: Vec<Component>,
    /// Those of the first metric.
    pub merges: Vec<Merge>,
    /// Where a tree is cut into clusters.
    pub cut_height: f64,
    /// In the order of the plan's metrics. Read them through `of_metric`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub metrics: Vec<MetricCoverage>,
}

impl Coverage {
    /// A result of an earlier release has one tree for all metrics, and its spans are those of its
    /// components.
    pub fn of_metric(&self, metric: usize) -> MetricCoverage {
        self.metrics.get(metric).cloned().unwrap_or_else(|| {
            let spans = [0, 1].map(|source| {
                let own = self.components.iter().filter(|it| it.source == source);
                let reaches = own.filter_map(|it| it.reach.get(metric).copied());
                reaches.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
            });
            let clusters: Vec<usize> = self.components.iter().map(|it| it.cluster).collect();
            let all = Ground::alone(spans, |_, _| true);
            let mut found =
                MetricCoverage { spans, alone: all, clusters, merges: self.merges.clone() };
            let exclusive =
                (0..self.components.len()).filter(|&i| self.is_exclusive(i, metric, &found));
            let sources: Vec<usize> = exclusive.map(|i| self.components[i].source).collect();
            found.alone.retain(|ground| sources.contains(&ground.source));
            found
        })
    }

    /// Whether the other benchmark has nothing in this component's cluster, and does not cover its
    /// reach either. `found` is the coverage of that metric.
    pub fn is_exclusive(&self, component: usize, metric: usize, found: &MetricCoverage) -> bool {
        let Component { source, reach, .. } = &self.components[component];
        let members = self.components.iter().zip(&found.clusters);
        let mut cluster = members.filter(|(_, it)| Some(*it) == found.clusters.get(component));
        let touches = |ground: &Ground| {
            let overlaps = |&(low, high): &(f64, f64)| low < ground.high && high > ground.low;
            ground.source == *source && reach.get(metric).is_some_and(overlaps)
        };
        cluster.all(|(other, _)| other.source == *source) && found.alone.iter().any(touches)
    }
}
