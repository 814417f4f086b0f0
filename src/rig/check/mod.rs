//! Whether this client, and this export, are ready for a run.

mod ceiling;
mod export;
mod machine;

use std::sync::Arc;

use super::placement::{Placement, usable_cores};
use super::{Console, Interrupt, LocalRig};
use crate::data::units::count_text;
use crate::data::{Arrival, Failure, Finding, Pace, PerOp, Rate, Setup, SetupFacts, Topic};
use crate::workload::Workload;
use ceiling::Ceiling;

/// Above this share of a limit, a planned load is too near it.
const NEAR_LIMIT_SHARE: f64 = 0.8;

pub struct Check<'a> {
    pub setup: &'a Setup,
    pub workload: &'a Workload,
    /// The load that the user plans, if there is one.
    pub rate: Option<Rate>,
    pub console: Arc<dyn Console>,
    pub interrupt: Interrupt,
}

#[derive(Default)]
pub struct Checked {
    pub findings: Vec<Finding>,
    pub facts: Option<SetupFacts>,
    /// To the target alone.
    pub calls: PerOp<u64>,
}

impl Check<'_> {
    /// After an error, `checked` holds what was found until then.
    pub fn run(&self, checked: &mut Checked) -> Result<(), Failure> {
        let ceiling = self.client(checked)?;
        let (console, interrupt) = (self.console.clone(), self.interrupt.clone());
        let mut rig = match LocalRig::open(self.setup, self.workload, console, interrupt) {
            Ok(rig) => rig,
            Err(failure) => return checked.add(Topic::Reach, Err(failure)),
        };
        checked.facts = Some(rig.facts().clone());
        let outcome = self.export(&mut rig, ceiling, checked);
        checked.calls = rig.calls();
        outcome
    }

    fn client(&self, checked: &mut Checked) -> Result<Option<Ceiling>, Failure> {
        checked.findings.push(machine::clock());
        let placement = match self.placement(1, usize::MAX) {
            Ok(placement) => placement,
            Err(failure) => return checked.add(Topic::Pinning, Err(failure)).map(|()| None),
        };
        checked.add(Topic::Pinning, machine::pinning(&placement))?;
        let ceiling = match Ceiling::measure(self, placement.cpus[0]) {
            Ok(ceiling) => ceiling,
            Err(failure) => return checked.add(Topic::Ceiling, Err(failure)).map(|()| None),
        };
        checked.findings.push(machine::recording(&self.workload.ops, ceiling.busy_ns_per_call));
        checked.findings.push(ceiling.finding(placement.cpus.len(), self.rate));
        Ok(Some(ceiling))
    }

    /// For the planned load, or else for all that the client has.
    fn placement(&self, addresses: usize, max_workers: usize) -> Result<Placement, Failure> {
        let rate = self.rate.unwrap_or(Rate::clamped(Rate::MAX_PER_S));
        let pace = Pace::Open { rate, arrival: Arrival::Uniform };
        Ok(usable_cores(self.setup)?.place(self.setup, self.workload, pace, addresses, max_workers))
    }
}

impl Checked {
    fn add(&mut self, topic: Topic, outcome: Result<Finding, Failure>) -> Result<(), Failure> {
        self.findings.push(outcome.or_else(|failure| Finding::failed(topic, failure))?);
        Ok(())
    }
}

fn rough_rate(per_s: f64) -> String {
    // Three digits, since no figure here is better than that.
    let unit = 10f64.powf((per_s.log10().floor() - 2.0).max(0.0));
    format!("{} calls/s", count_text(((per_s / unit).round() * unit) as u64))
}
