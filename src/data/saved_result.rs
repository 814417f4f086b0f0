//! The document that every command saves, and from which every report is drawn.
//!
//! Each release must open what earlier ones wrote: a new key needs `#[serde(default)]`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    CheckItem, ClientFacts, Command, Failover, FirstReading, JobPlan, Judged, Measurement,
    MetadataPlan, Op, Opcode, Outcome, Peak, PhaseResult, Plan, Rating, ReadBack, SetupFacts,
    StepChange, Study, Tenant, TrialResult, WireCounts,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Saved {
    pub schema: u32,
    pub command: Command,
    pub status: Status,
    /// Why the status is `failed`.
    pub failure: Option<String>,
    pub label: Option<String>,
    /// Of the wbgen that began the result.
    pub version: String,
    /// The one that it was built from. Version 0.1.0 did not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commit: Option<String>,
    pub argv: Vec<String>,
    /// RFC 3339, in UTC.
    pub started: String,
    /// Wall-clock time, set-up included, summed over resumptions.
    pub elapsed_s: f64,
    pub seed: u64,
    pub machine: Machine,
    /// `None` for a command that offers no NFS load.
    pub plan: Option<Plan>,
    /// `None` until the server has answered.
    pub facts: Option<SetupFacts>,
    /// Every NFS call put on the wire, set-up and retries included.
    pub calls: BTreeMap<Op, u64>,
    /// Of version 4: the operations inside them that the server ran.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub operations: BTreeMap<Opcode, u64>,
    pub trials: Vec<TrialResult>,
    /// Of `peak`, and of a `curve` that searched for its highest load.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak: Option<Peak>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rating: Option<Rating>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub check: Vec<CheckItem>,
    /// Of `check`: this client, or each of `--hosts`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub clients: Vec<ClientFacts>,
    /// Of `study` and `compare`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub study: Option<Study>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub measurement: Option<Measurement>,
    /// One for each metric that is read from a command's output.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub first_readings: Vec<FirstReading>,
    /// These two are of `failover` and `verify`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failover: Option<Failover>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub read_back: Option<ReadBack>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requirements: Vec<Judged>,
    /// These two are of `metadata`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metadata: Option<MetadataPlan>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<PhaseResult>,
    /// They take the place of the plan.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<Tenant>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub job: Option<JobPlan>,
    /// The results of those of the job's steps that have begun.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Saved>,
    /// Of a step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// What a step that has ended would have exited with on its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exit_code: Option<u8>,
    /// Of a comparison of two jobs' results.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<StepChange>,
}

impl Saved {
    pub const SCHEMA: u32 = 1;
    /// This wbgen's version and commit.
    pub const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), " (", env!("WBGEN_COMMIT"), ")");
    /// JSON readers that use doubles hold every whole number up to here.
    pub const MAX_SEED: u64 = (1 << 53) - 1;

    /// As [`Saved::BUILD`], of the wbgen that began it.
    pub fn build(&self) -> String {
        self.commit.as_ref().map_or(self.version.clone(), |it| format!("{} ({it})", self.version))
    }

    /// That of the numbers that a command printed for a metric, if it is known.
    pub fn printed_unit(&self, metric: usize) -> Option<&str> {
        self.first_readings.get(metric).map(|first| &*first.unit)
    }

    /// Whether it was worked out from other results, and measured nothing itself.
    pub fn is_derived(&self) -> bool {
        self.study.as_ref().is_some_and(|study| !study.sources.is_empty())
    }

    /// Whether it is a step that ended with a valid result, be that a pass or a miss.
    pub fn is_valid_step(&self) -> bool {
        matches!(self.exit_code, Some(0 | 4))
    }

    pub fn step(&self, name: &str) -> Option<&Saved> {
        self.steps.iter().find(|step| step.name.as_deref() == Some(name))
    }

    pub fn has_wrong_data(&self) -> bool {
        self.trials.iter().any(TrialResult::has_wrong_data)
            || self.read_back.as_ref().is_some_and(|it| it.lost_writes > 0)
    }

    /// Whether its search, rating, study or measurement stopped for want of time.
    pub fn is_out_of_budget(&self) -> bool {
        let outcomes = [
            self.peak.as_ref().map(|it| it.outcome),
            self.rating.as_ref().map(|it| it.outcome),
            self.study.as_ref().map(|it| it.outcome),
            self.measurement.as_ref().map(|it| it.outcome),
        ];
        outcomes.contains(&Some(Outcome::OutOfBudget)) && !self.is_derived()
    }

    /// Gives a job the calls and the requirements of its steps.
    pub fn sum_steps(&mut self) {
        (self.calls, self.operations, self.requirements) = Default::default();
        for step in &self.steps {
            add(&mut self.calls, step.calls.clone());
            add(&mut self.operations, step.operations.clone());
            self.requirements.extend(step.requirements.iter().cloned());
        }
    }

    pub fn add_calls(&mut self, counts: &WireCounts) {
        add(&mut self.calls, counts.calls);
        add(&mut self.operations, counts.operations);
    }
}

fn add<K: Ord>(totals: &mut BTreeMap<K, u64>, more: impl IntoIterator<Item = (K, u64)>) {
    for (key, count) in more.into_iter().filter(|(_, count)| *count > 0) {
        let total = totals.entry(key).or_default();
        *total = total.saturating_add(count);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
    /// Saved between trials. If wbgen is gone, it was killed.
    Running,
    Finished,
    Interrupted,
    Failed,
}

/// The client.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    pub hostname: String,
    pub kernel: String,
    pub arch: String,
    pub cpu: Option<String>,
    /// That wbgen was allowed to use.
    pub cores: usize,
    pub memory_bytes: Option<u64>,
}
