//! Which factors matter.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScreenPlan {
    pub fold_over: bool,
    pub repeats: usize,
    /// Further repeats are taken, up to this many in all, while noise blurs the effects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub most_repeats: Option<usize>,
    pub shuffle: bool,
    /// The effects are those on each metric's natural logarithm.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ratios: bool,
}

impl ScreenPlan {
    pub const USUAL: ScreenPlan = ScreenPlan {
        fold_over: false,
        repeats: 1,
        most_repeats: Some(5),
        shuffle: true,
        ratios: false,
    };
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Effect {
    pub factor: String,
    /// The mean at the factor's second level, less that at its first.
    pub effect: f64,
    pub low: f64,
    pub high: f64,
    /// Of the sum of all effects' absolute values.
    pub share: f64,
}

/// What moves one metric.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Screening {
    /// Like `iops`, or `ln(iops)` in a screening of ratios.
    pub metric: String,
    pub mean: f64,
    /// The largest first.
    pub effects: Vec<Effect>,
    /// The fewest factors whose shares add up to a half.
    pub half: Vec<String>,
}

impl Screening {
    pub fn logarithm_of(metric: &str) -> String {
        format!("ln({metric})")
    }
}
