//! What a policy ends with.

use super::reading::Bounds;
use crate::control::peak::loads::dead_end;
use crate::data::{Finding, FindingKind, Outcome};

#[derive(Clone, Copy, Debug)]
pub struct Conclusion {
    pub rate: f64,
    pub bounds: Bounds,
    /// The policy's own rule for ending was met.
    pub is_settled: bool,
}

impl Conclusion {
    pub fn unsettled(bounds: Bounds) -> Conclusion {
        Conclusion { rate: bounds.guess().unwrap_or(0.0), bounds, is_settled: false }
    }

    pub fn outcome(&self) -> (Outcome, Vec<Finding>) {
        let Bounds { held, failed } = self.bounds;
        let is_the_servers = failed.is_none_or(|load| load.is_the_servers());
        if is_the_servers && self.is_settled {
            return (Outcome::Ok, Vec::new());
        }
        if is_the_servers && held.is_some() && failed.is_some() {
            return (Outcome::Unsettled, vec![FindingKind::TrialsContradict.into()]);
        }
        let (outcome, note) = dead_end(failed.map(|load| (load.verdict, load.rate)));
        (outcome, vec![note])
    }
}
