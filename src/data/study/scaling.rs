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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    pub unique_bytes: ScalingCurve,
    pub regions: Vec<ScalingRegion>,
    pub validation: Option<Validation>,
}
