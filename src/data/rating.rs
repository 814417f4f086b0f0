//! Peak searches and rating curves, as they are planned, saved and reported.

use serde::{Deserialize, Serialize};
use strum::Display;

use super::{Arrival, Rate};

/// How a search picks its loads.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, Display,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Policy {
    /// Closes in with short trials, then confirms an interval on the peak rate.
    #[default]
    Auto,
    /// Doubles the load, then halves the bracket.
    Binsearch,
    /// Raises the load in equal steps, then halves the bracket.
    Linear,
    /// Fits a queue's latency curve to two loads.
    Model,
    /// Raises the load in equal steps, with ten trials at each.
    Strawman,
}

/// A search's trials follow a `TrialPlan`, whose budget is that of the whole search.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeakPlan {
    pub policy: Policy,
    pub arrival: Arrival,
    /// The first load, such as the peak of a like server.
    pub start: Option<Rate>,
    /// `start` is thought to be within the accuracy, so `auto` tests that before it searches.
    #[serde(skip)]
    pub start_is_close: bool,
    /// Of the peak rate: 1 − (high − low)/(high + low).
    pub accuracy: f64,
    /// The peak-rate region of `binsearch`, `linear` and `model`: the latency limit ± this share.
    pub region_width: f64,
}

impl Default for PeakPlan {
    fn default() -> PeakPlan {
        PeakPlan {
            policy: Policy::Auto,
            arrival: Arrival::Uniform,
            start: None,
            start_is_close: false,
            accuracy: 0.95,
            region_width: 0.1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CurvePlan {
    pub points: u32,
    /// The highest load. `None`: search for the peak first.
    pub to: Option<Rate>,
}

impl CurvePlan {
    pub const MAX_POINTS: u32 = 1000;
}

/// How a search or a curve stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Outcome {
    /// It ended, and its figures are the server's.
    Ok,
    /// It has trials to go.
    Unfinished,
    Interrupted,
    OutOfBudget,
    /// The client gave way before the server did.
    GeneratorLimited,
    /// Trials broke the rules of validity before the server saturated.
    Invalid,
    /// The server held none of the loads.
    AlwaysSaturated,
    /// The server held the highest load that the policy offers.
    NeverSaturated,
    /// A trial could not be run, as when the export cannot hold its file set.
    CutShort,
    /// The trials kept contradicting each other.
    Unsettled,
}

/// Rates are in calls per second.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    /// The best estimate; `low` where there is no `high`.
    pub rate: f64,
    /// Zero when no load held.
    pub low: f64,
    /// `None` when no load saturated the server, which makes `rate` a lower bound.
    pub high: Option<f64>,
    pub confidence: f64,
    /// Whether `confidence` applies to `low..high`. If not, they are loads that held and failed.
    pub confirmed: bool,
    pub outcome: Outcome,
    /// The server held a load at one time that was beyond it at another.
    pub drifted: bool,
    /// The search's trials come first in the result, and are this many.
    pub trials: usize,
    /// Their time under load, warm-ups included.
    pub load_s: f64,
    /// Why the outcome is not `ok`, and what else a reader must know.
    pub notes: Vec<String>,
}

/// One load of a curve that the server held.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RatingPoint {
    pub offered_rate: f64,
    pub achieved_rate: f64,
    pub mean_ms: f64,
    /// Its index among the result's trials.
    pub trial: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rating {
    /// The highest achieved rate among the points.
    pub nfsops: f64,
    /// The overall response time: the area under the curve, divided by `nfsops`.
    pub ort_ms: f64,
    pub points: Vec<RatingPoint>,
    /// The index of the trial whose load did not hold, which ended the curve.
    pub failed_trial: Option<usize>,
    pub outcome: Outcome,
    /// Why the outcome is not `ok`, and what else a reader must know.
    pub notes: Vec<String>,
}
