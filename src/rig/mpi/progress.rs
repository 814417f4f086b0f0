//! One progress bar for a step that all ranks take.

use serde::{Deserialize, Serialize};

use crate::rig::notifier::Notifier;

/// A rank's latest long step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub what: String,
    pub total: Option<u64>,
    pub done: u64,
    pub is_over: bool,
}

pub struct Steps {
    pub by_rank: Vec<Option<Step>>,
    shown: Option<(String, Option<u64>)>,
}

impl Steps {
    pub fn new(ranks: usize) -> Steps {
        Steps { by_rank: vec![None; ranks], shown: None }
    }

    /// Shows the step of the first rank that is at work, summed over all that have come to it.
    pub fn show(&mut self, notifier: &dyn Notifier) {
        let steps = || self.by_rank.iter().flatten();
        let Some(Step { what, .. }) = steps().find(|step| !step.is_over) else { return };
        let alike = || steps().filter(|step| step.what == *what);
        let now = (what.clone(), alike().map(|step| step.total).sum());
        if self.shown.as_ref() != Some(&now) {
            notifier.begin_step(&now.0, now.1);
        }
        notifier.step_reached(alike().map(|step| step.done).sum());
        self.shown = Some(now);
    }

    pub fn end(self, notifier: &dyn Notifier) {
        if self.shown.is_some() {
            notifier.end_step();
        }
    }
}
