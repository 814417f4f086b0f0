//! Studies, as they are planned, saved and reported.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::data::{
    ComparePlan, Comparison, Coverage, Drift, Effect, Factor, Finding, Levels, Outcome, Scaling,
    ScreenPlan, Screening,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Design {
    #[default]
    Full,
    DOptimal,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Method {
    Surface {
        design: Design,
        samples: Option<usize>,
    },
    Screen(ScreenPlan),
    /// `validate` random workloads are measured and held against their predictions.
    Scale {
        validate: usize,
    },
    Compare(ComparePlan),
    Coverage,
    Predict,
}

/// What a sample of an NFS server can yield. Latencies are in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Metric {
    Peak,
    /// Successful calls per second.
    Rate,
    MbPerS,
    Mean,
    #[strum(serialize = "p50")]
    P50,
    #[strum(serialize = "p90")]
    P90,
    #[strum(serialize = "p95")]
    P95,
    #[strum(serialize = "p99")]
    P99,
    #[strum(serialize = "p999")]
    P999,
}

impl Metric {
    pub fn is_latency(self) -> bool {
        !matches!(self, Metric::Peak | Metric::Rate | Metric::MbPerS)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StudyPlan {
    pub method: Method,
    pub factors: Vec<Factor>,
    /// The first gives each sample's `value`.
    pub metrics: Vec<String>,
    /// Shell text, run before each sample.
    pub setup: Option<String>,
    /// Shell text that prints the metrics, in place of an NFS server.
    pub command: Option<String>,
    pub hook_timeout_s: f64,
    pub budget_s: Option<f64>,
    pub confidence: f64,
    /// The workload file for each level of the factor `mix`.
    pub workloads: BTreeMap<String, String>,
    /// `None` in a study of a command, and in the results of the first two releases.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub options: Option<StudyOptions>,
}

/// The names of the options that a study was given. With them it resumes as it began, even under
/// a later wbgen that has a flag with the name of one of the user's own factors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StudyOptions {
    /// As flags.
    pub fixed: Vec<String>,
    /// As factors.
    pub varied: Vec<String>,
}

impl StudyPlan {
    pub const USUAL_HOOK_TIMEOUT_S: f64 = 600.0;

    pub fn new(method: Method, factors: Vec<Factor>, metrics: Vec<String>) -> StudyPlan {
        StudyPlan {
            method,
            factors,
            metrics,
            setup: None,
            command: None,
            hook_timeout_s: Self::USUAL_HOOK_TIMEOUT_S,
            budget_s: None,
            confidence: crate::data::TrialPlan::default().confidence,
            workloads: BTreeMap::new(),
            options: None,
        }
    }

    pub fn main_metric(&self) -> &str {
        self.metrics.first().map_or("value", String::as_str)
    }

    pub fn screens_ratios(&self) -> bool {
        matches!(self.method, Method::Screen(ScreenPlan { ratios: true, .. }))
    }

    /// `None` for a number that a command printed, whatever it is called.
    pub fn nfs_metric(&self, name: &str) -> Option<Metric> {
        name.parse().ok().filter(|_| self.command.is_none())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub factors: Levels,
    pub value: f64,
    /// Otherwise it is predicted.
    pub measured: bool,
    /// Around `value`, where it is known.
    pub interval: Option<(f64, f64)>,
    pub metrics: BTreeMap<String, f64>,
    /// Around each of `metrics`, in a prediction from curves.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub intervals: BTreeMap<String, (f64, f64)>,
    pub outcome: Outcome,
    /// The reasons of its trial, or the notes of its search.
    #[serde(flatten, with = "crate::data::finding::saved::as_notes")]
    pub notes: Vec<Finding>,
    /// Its indices among the result's trials.
    pub trials: Range<usize>,
    /// Time under load, or in the command.
    pub load_s: f64,
}

impl Sample {
    /// A measured sample, whose value is the first of `metrics`.
    pub fn new(factors: Levels, metrics: Vec<(String, f64)>) -> Sample {
        Sample {
            factors,
            value: metrics.first().map_or(0.0, |metric| metric.1),
            measured: true,
            interval: None,
            metrics: metrics.into_iter().collect(),
            intervals: BTreeMap::new(),
            outcome: Outcome::Ok,
            notes: Vec::new(),
            trials: 0..0,
            load_s: 0.0,
        }
    }
}

/// The quadratic model behind a surface's predictions. Errors are mean absolute shares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    pub terms: usize,
    /// It models the logarithm of the value.
    pub is_logarithmic: bool,
    /// On the measured samples. `None` if they are no more than the terms.
    pub error: Option<f64>,
    /// On each measured sample, when it is predicted from the others.
    pub left_out_error: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Study {
    pub plan: StudyPlan,
    pub outcome: Outcome,
    /// Why the outcome is not `ok`, and what else a reader must know.
    pub notes: Vec<String>,
    /// The measured ones, and then the predicted ones.
    pub samples: Vec<Sample>,
    /// Every measurement in its order, unless `samples` is just that.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub log: Vec<Sample>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub drift: Option<Drift>,
    /// Those of the first screening.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub effects: Vec<Effect>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub screenings: Vec<Screening>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fit: Option<Fit>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scaling: Option<Scaling>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coverage: Option<Coverage>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comparison: Option<Comparison>,
    /// The results that it was worked out from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<String>,
    /// Of a dry run: the samples that would be taken.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub planned: Vec<Levels>,
}

impl Study {
    pub fn new(plan: StudyPlan) -> Study {
        Study {
            plan,
            outcome: Outcome::Unfinished,
            notes: Vec::new(),
            samples: Vec::new(),
            log: Vec::new(),
            drift: None,
            effects: Vec::new(),
            screenings: Vec::new(),
            fit: None,
            scaling: None,
            coverage: None,
            comparison: None,
            sources: Vec::new(),
            planned: Vec::new(),
        }
    }

    /// Whether it is valid, and shows no regression that it was asked to fail on.
    pub fn passes(&self) -> bool {
        let is_strict =
            matches!(self.plan.method, Method::Compare(plan) if plan.fail_on_regression);
        let has_regressed = self.comparison.as_ref().is_some_and(|it| !it.regressions.is_empty());
        self.outcome == Outcome::Ok && !(is_strict && has_regressed)
    }

    pub fn measured(&self) -> impl Iterator<Item = &Sample> + Clone {
        self.samples.iter().filter(|sample| sample.measured)
    }

    /// Every measurement in its order, revisits and repeats included.
    pub fn taken(&self) -> impl Iterator<Item = &Sample> + Clone {
        let all = if self.log.is_empty() { &self.samples } else { &self.log };
        all.iter().filter(|sample| sample.measured)
    }
}
