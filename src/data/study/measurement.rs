//! Repeated runs of any benchmark command.

use serde::{Deserialize, Serialize};

use crate::data::{Drift, Outcome};

/// What a round yields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Readings {
    /// The numbers in its output: those that follow `after`, if that is given.
    Printed { after: Option<String> },
    /// Its length in seconds.
    Time,
    /// Its length for an amount of work in this range. The result is work per second.
    Work { least: u64, most: u64, shortest_round_s: f64 },
}

/// The first number that a command printed for a metric. All later ones are converted to its unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FirstReading {
    /// The number and its unit, as printed.
    pub text: String,
    pub unit: String,
    pub line: String,
}

impl std::fmt::Display for FirstReading {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} in \"{}\"", self.text, self.line)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeasurePlan {
    pub command: Vec<String>,
    pub readings: Readings,
    pub confidence: f64,
    pub accuracy: f64,
    pub max_rounds: usize,
    pub timeout_s: f64,
    pub budget_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Round {
    pub work: Option<u64>,
    pub duration_s: f64,
    /// The stable readings, as the sums and counts of consecutive stretches.
    pub stretches: Vec<(f64, u64)>,
    /// Readings of the warm-up and the cool-down.
    pub dropped: u64,
    /// Their sum. `None` in a round of a release that dropped up to half of the readings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dropped_sum: Option<f64>,
    /// The level changed for too long to be a warm-up or a cool-down, and those readings were kept.
    pub unstable: bool,
    /// Whether the estimate rests on it.
    pub used: bool,
}

impl Round {
    /// A warm-up is shorter than this share of a round.
    pub const WARM_UP_SHARE: f64 = 0.25;
    /// The most that a cool-down takes. A longer one may be what follows a cache's burst.
    pub const COOL_DOWN_SHARE: f64 = 0.1;

    /// Whether an earlier release dropped more of it than a cool-down can be.
    pub fn may_hide_a_tail(&self) -> bool {
        let all = self.dropped as f64 + self.readings() as f64;
        self.dropped_sum.is_none() && self.dropped as f64 > Self::COOL_DOWN_SHARE * all
    }

    pub fn readings(&self) -> u64 {
        self.stretches.iter().map(|stretch| stretch.1).fold(0, u64::saturating_add)
    }

    pub fn mean(&self) -> f64 {
        self.stretches.iter().map(|stretch| stretch.0).sum::<f64>() / self.readings().max(1) as f64
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeasuredMean {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
    pub degrees_of_freedom: usize,
    /// What a round takes beside its work, in the work-per-second regression.
    pub overhead_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    pub plan: MeasurePlan,
    pub outcome: Outcome,
    pub notes: Vec<String>,
    pub rounds: Vec<Round>,
    /// `None`: too few rounds for an interval.
    pub estimate: Option<MeasuredMean>,
    /// About how many more rounds the accuracy needs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub more_rounds: Option<usize>,
    /// Each round that counts is a visit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub drift: Option<Drift>,
}

impl Measurement {
    pub fn new(plan: MeasurePlan) -> Measurement {
        Measurement {
            plan,
            outcome: Outcome::Unfinished,
            notes: Vec::new(),
            rounds: Vec::new(),
            estimate: None,
            more_rounds: None,
            drift: None,
        }
    }

    pub fn may_hide_a_tail(&self) -> bool {
        self.rounds.iter().any(|round| round.used && round.may_hide_a_tail())
    }
}
