//! The steps of a job, and how two results of one job differ.

use serde::{Deserialize, Serialize};

use super::{Command, Difference, Op, Plan};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobPlan {
    pub title: String,
    /// The user's own words about the system under test, in their order.
    pub system: Vec<(String, String)>,
    pub steps: Vec<StepPlan>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StepPlan {
    pub name: String,
    pub command: Command,
    /// Its command line after `wbgen`, without its outputs and requirements. Empty if it has tenants.
    pub words: Vec<String>,
    /// The name and the command line of each.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<(String, Vec<String>)>,
    pub require: Vec<String>,
    /// A later step reads back what it wrote.
    #[serde(default)]
    pub keeps_journal: bool,
}

/// One of several loads that run at the same time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenant {
    pub name: String,
    pub plan: Plan,
}

/// One figure of a step in two results. The units are those of a requirement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StepChange {
    pub step: String,
    /// As a requirement would name it.
    pub figure: String,
    /// `None` where a result lacks it.
    pub before: Option<f64>,
    pub after: Option<f64>,
    /// `None` if the figure has no interval to test it by.
    pub verdict: Option<Difference>,
    pub is_regression: bool,
    /// Why the two cannot be compared as they stand.
    pub notes: Vec<String>,
    pub ops: Vec<OpChange>,
}

/// An operation whose mean latency differs by more than the two runs' own noise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpChange {
    pub op: Op,
    pub before_us: f64,
    pub after_us: f64,
}
