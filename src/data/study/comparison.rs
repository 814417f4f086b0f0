//! Rankings of results or servers.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComparePlan {
    pub higher_is_better: bool,
    /// A difference within this share is too small to matter.
    pub margin: f64,
    /// The most, for live contenders.
    pub rounds: usize,
    /// An undecided pair gets no more rounds once a difference of this share is ruled out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resolution: Option<f64>,
    pub fail_on_regression: bool,
}

impl ComparePlan {
    /// Without `--rounds`, the noise decides how many there are.
    pub const USUAL: ComparePlan = ComparePlan {
        higher_is_better: true,
        margin: 0.02,
        rounds: 300,
        resolution: Some(0.1),
        fail_on_regression: false,
    };
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contender {
    pub name: String,
    pub mean: f64,
    pub low: f64,
    pub high: f64,
    /// The paired rounds that it played.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Difference {
    /// Shown to exist, and not shown to be within the margin.
    Significant,
    /// Shown to be within the margin.
    Negligible,
    Undecided,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ratio {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

/// The intervals and the p-value allow for all the tests of their comparison.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pair {
    pub better: String,
    pub worse: String,
    /// The better one's mean, less the worse one's.
    pub difference: f64,
    pub low: f64,
    pub high: f64,
    /// The better one over the worse: the geometric mean over paired rounds. Where there is one,
    /// the p-value and the verdict are its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio: Option<Ratio>,
    pub p_value: f64,
    pub verdict: Difference,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// The best first.
    pub ranking: Vec<Contender>,
    pub pairs: Vec<Pair>,
    /// The pairs, times the looks that may be taken at each.
    pub tests: usize,
    /// The contender that was named first.
    pub baseline: String,
    /// Those that are significantly worse than the baseline.
    pub regressions: Vec<String>,
    /// About how many more rounds the undecided pairs need, if their gaps stay as they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub more_rounds: Option<usize>,
}
