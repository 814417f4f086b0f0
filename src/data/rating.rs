//! Peak searches and rating curves, as they are saved and reported.

use serde::{Deserialize, Serialize};
use strum::Display;

use super::Finding;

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
    /// The server was still slowing down, or moved too much for any figure to stand.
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
    /// The server was still slowing down, or held a load at one time that was beyond it at another.
    pub drifted: bool,
    /// The search's trials come first in the result, and are this many.
    pub trials: usize,
    /// Their time under load, warm-ups included.
    pub load_s: f64,
    /// Why the outcome is not `ok`, and what else a reader must know.
    #[serde(flatten, with = "crate::data::finding::saved::as_notes")]
    pub notes: Vec<Finding>,
    /// The trial whose load held for the plan's `hold_s`, nearest to `rate`.
    #[serde(default)]
    pub held_trial: Option<usize>,
    /// The trial that the server failed just above `high`.
    #[serde(default)]
    pub failed_trial: Option<usize>,
    /// Of `auto`, once it has saturated the server.
    #[serde(default)]
    pub capacity: Option<Capacity>,
}

/// What a server delivered while it was kept saturated. Rates are in calls per second.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Capacity {
    /// The indices of the trials that it was read from.
    pub soak_trials: Vec<usize>,
    /// The mean, after any burst.
    pub sustained_rate: f64,
    /// For how long that was observed, and from when on in the soaks' time.
    pub observed_s: f64,
    pub settled_at_s: f64,
    pub burst: Option<Burst>,
    /// The standard deviation from second to second, as a share of the mean, without pauses.
    pub variation: f64,
    /// How long a swing takes to fade to 1/e.
    pub memory_s: f64,
    /// The lowest and the highest mean over `span_s`.
    pub lowest_rate: f64,
    pub highest_rate: f64,
    pub span_s: f64,
    /// The ratio of those two that chance alone may give.
    #[serde(default)]
    pub chance_ratio: f64,
    #[serde(default)]
    pub throttle: Option<Throttle>,
    /// In the soaks and in the open loops after them.
    pub pauses: Vec<Pause>,
    /// The share of its capacity that the server was still losing each minute at the end.
    pub slowing_per_min: Option<f64>,
    pub connections: ConnectionTest,
}

/// The connections that a search went on with, and more, which did not raise the rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConnectionTest {
    /// What wbgen would have chosen for the load. Fewer than `used` held the server back.
    pub usual: usize,
    pub used: usize,
    /// Equal to `used` where no more could be had.
    pub tried: usize,
}

/// The server holds calls back once it has done enough of them, as under a quota.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Throttle {
    /// It tells them to try later. Otherwise it lets them wait.
    pub refuses: bool,
    /// From one burst of replies to the next, under saturation.
    pub window_s: Option<f64>,
}

/// A higher rate that a server took at first, as a cache lets it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub rate: f64,
    pub length_s: f64,
}

/// A time in which hardly any reply came.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pause {
    /// Its index among the result's trials.
    pub trial: usize,
    /// From the start of that trial's window.
    pub at_s: f64,
    pub length_s: f64,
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
    /// The achieved rate of the highest point, which held for the plan's `hold_s`.
    pub nfsops: f64,
    /// The interval on `nfsops`. `None`: no bound is known on that side.
    #[serde(default)]
    pub low: Option<f64>,
    #[serde(default)]
    pub high: Option<f64>,
    /// The overall response time: the area under the curve, divided by `nfsops`.
    pub ort_ms: f64,
    pub points: Vec<RatingPoint>,
    /// The index of the trial whose load did not hold, which ended the curve.
    pub failed_trial: Option<usize>,
    /// The indices of all of the curve's trials that did not hold.
    #[serde(default)]
    pub failed_attempts: Vec<usize>,
    pub outcome: Outcome,
    /// Why the outcome is not `ok`, and what else a reader must know.
    #[serde(flatten, with = "crate::data::finding::saved::as_notes")]
    pub notes: Vec<Finding>,
}
