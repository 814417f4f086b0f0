//! The curves of a self-scaling evaluation.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};

/// Chen and Patterson's five.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    enum_map::Enum,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Parameter {
    UniqueBytes,
    MeanSize,
    ReadFraction,
    SequentialFraction,
    Concurrency,
}

impl Parameter {
    pub fn is_fraction(self) -> bool {
        matches!(self, Parameter::ReadFraction | Parameter::SequentialFraction)
    }

    pub fn is_bytes(self) -> bool {
        matches!(self, Parameter::UniqueBytes | Parameter::MeanSize)
    }
}

/// Throughput along one parameter, with the others at their focal points.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScalingCurve {
    pub parameter: Parameter,
    /// The parameter's value, ascending, and the throughput.
    pub points: Vec<(f64, f64)>,
    /// Around each point's throughput.
    #[serde(default)]
    pub intervals: Vec<(f64, f64)>,
}

/// How throughput falls from one region to the next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fall {
    /// Where it begins, which is the size of a cache.
    pub edge_bytes: f64,
    pub low_bytes: f64,
    pub high_bytes: f64,
    /// The share of hits is the edge over the unique bytes, to this power.
    pub sharpness: f64,
    /// Where given, it falls evenly instead, and no hit is left at this multiple of the edge.
    #[serde(default)]
    pub end_ratio: Option<f64>,
    /// By this factor it has divided the throughput, at the most unique bytes.
    pub slowdown: f64,
}

impl Fall {
    /// One whose edge is exact.
    pub fn at(edge_bytes: f64, sharpness: f64, slowdown: f64) -> Fall {
        let (low_bytes, high_bytes) = (edge_bytes, edge_bytes);
        Fall { edge_bytes, low_bytes, high_bytes, sharpness, end_ratio: None, slowdown }
    }
}

/// A stretch of unique bytes that one level of the storage hierarchy serves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScalingRegion {
    pub from_bytes: f64,
    /// For all regions but the last, the size of that level.
    pub to_bytes: f64,
    /// In the order of the parameters. Regions differ in the unique bytes alone.
    pub focal_point: [f64; 5],
    pub focal_throughput: f64,
    /// For each parameter but the unique bytes.
    pub curves: Vec<ScalingCurve>,
}

/// Predictions held against measurements of random workloads. Errors are absolute shares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Validation {
    /// The measured and the predicted throughput.
    pub pairs: Vec<(f64, f64)>,
    pub median_error: f64,
    pub p75_error: f64,
    /// The first and the second measurement of the workloads that were repeated.
    #[serde(default)]
    pub repeats: Vec<(f64, f64)>,
    /// The median error when a workload's second measurement predicts its first.
    #[serde(default)]
    pub repeatability: Option<f64>,
    /// How many measurements lay in the predicted interval, once that allows for their noise.
    #[serde(default)]
    pub covered: Option<usize>,
    #[serde(default)]
    pub by_parameter: Vec<ErrorBand>,
}

/// The error over the random workloads in a part of one parameter's range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ErrorBand {
    pub parameter: Parameter,
    pub from: f64,
    pub to: f64,
    pub workloads: usize,
    pub median_error: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    pub unique_bytes: ScalingCurve,
    pub regions: Vec<ScalingRegion>,
    /// Between each two regions.
    #[serde(default)]
    pub falls: Vec<Fall>,
    /// The edge of a fall that its test neither showed nor refuted.
    #[serde(default)]
    pub doubted_bytes: Option<f64>,
    /// The curves rest on so many of the study's first samples.
    #[serde(default)]
    pub fitted_samples: Option<usize>,
    /// Their standard deviation around the curves, as a share.
    #[serde(default)]
    pub noise: Option<f64>,
    pub validation: Option<Validation>,
}
