//! How one reference point changed while a study ran.

use serde::{Deserialize, Serialize};

use crate::data::Levels;

/// Changes are shares: −0.1 is a fall by a tenth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Drift {
    pub reference: Levels,
    /// Each valid visit's number among the study's samples, from 1, and its value.
    pub visits: Vec<(usize, f64)>,
    /// From the first visit to the last, along a line through their logarithms.
    pub change: f64,
    pub low: f64,
    pub high: f64,
    /// The visits' standard deviation around that line.
    pub scatter: f64,
}

impl Drift {
    /// A smaller change is not worth a warning, however certain.
    const NEGLIGIBLE: f64 = 0.02;

    pub(crate) fn least_and_most(&self) -> [f64; 2] {
        let values = || self.visits.iter().map(|visit| visit.1);
        [values().fold(f64::MAX, f64::min), values().fold(0.0, f64::max)]
    }

    pub fn is_shown(&self) -> bool {
        (self.low > 0.0 || self.high < 0.0) && self.change.abs() > Self::NEGLIGIBLE
    }
}
