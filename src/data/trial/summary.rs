//! A histogram in a few figures.

use serde::{Deserialize, Serialize};

use crate::data::Timing;

/// The figures of a [`Timing`], in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub mean: f64,
    pub stddev: f64,
    pub p50: f64,
    pub p90: f64,
    pub p95: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl From<&Timing> for Summary {
    fn from(timing: &Timing) -> Summary {
        let at = |quantile| timing.quantile_ns(quantile) as f64 / 1e3;
        Summary {
            mean: timing.mean_ns() / 1e3,
            stddev: timing.stddev_ns() / 1e3,
            p50: at(0.5),
            p90: at(0.9),
            p95: at(0.95),
            p99: at(0.99),
            p999: at(0.999),
            max: timing.max_ns() as f64 / 1e3,
        }
    }
}
