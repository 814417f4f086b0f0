//! Rankings of results or servers.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComparePlan {
    pub higher_is_better: bool,
    /// A difference within this share is too small to matter.
    pub margin: f64,
    /// The most, for live contenders.
    pub rounds: usize,
    pub fail_on_regression: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contender {
    pub name: String,
    pub mean: f64,
    pub low: f64,
    pub high: f64,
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

/// The interval and the p-value allow for all the tests of their comparison.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pair {
    pub better: String,
    pub worse: String,
    /// The better one's mean, less the worse one's.
    pub difference: f64,
    pub low: f64,
    pub high: f64,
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
}

impl Comparison {
    /// The pairs that stand next to each other in the ranking, from the top.
    pub fn neighbours(&self) -> impl Iterator<Item = &Pair> {
        self.ranking.windows(2).filter_map(|two| {
            self.pairs.iter().find(|pair| pair.better == two[0].name && pair.worse == two[1].name)
        })
    }

    pub fn is_settled(&self) -> bool {
        self.neighbours().all(|pair| pair.verdict != Difference::Undecided)
    }
}
