//! How long a trial runs, and what it is held to.

use serde::{Deserialize, Serialize};

/// A limit on one percentile of the latency.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tail {
    /// 0.95 for the 95th percentile.
    pub quantile: f64,
    pub limit_s: f64,
}

/// Shares run from 0 to 1. A length of `None` is chosen from the data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrialPlan {
    /// The measured window, which follows the warm-up.
    pub duration_s: Option<f64>,
    pub warmup_s: Option<f64>,
    /// The most time under load, warm-up included.
    pub budget_s: Option<f64>,
    pub confidence: f64,
    /// Of the mean latency: 1 − (high − low)/(high + low).
    pub accuracy: f64,
    /// Saturated above this mean.
    pub max_latency_s: f64,
    pub max_tail: Tail,
    /// If `--rate` was a bandwidth, which the rate of calls then follows from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bytes_per_s: Option<f64>,
}

impl Default for TrialPlan {
    fn default() -> TrialPlan {
        TrialPlan {
            duration_s: None,
            warmup_s: None,
            budget_s: None,
            confidence: 0.95,
            accuracy: 0.90,
            max_latency_s: 0.040,
            max_tail: Tail { quantile: 0.95, limit_s: 2.0 },
            bytes_per_s: None,
        }
    }
}
