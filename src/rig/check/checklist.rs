//! What is to be checked, and what has been found so far.

use std::sync::Arc;

use crate::data::units::count_text;
use crate::data::{Arrival, Failure, Finding, Pace, PerOp, Rate, Setup, SetupFacts, Topic};
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::rig::placement::{Demand, Placement, usable_cores};
use crate::workload::Workload;

/// Above this share of a limit, a planned load is too near it.
pub const NEAR_LIMIT_SHARE: f64 = 0.8;

pub struct Check<'a> {
    pub setup: &'a Setup,
    pub workload: &'a Workload,
    /// The load that the user plans, if there is one.
    pub rate: Option<Rate>,
    pub notifier: Arc<dyn Notifier>,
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
    /// For the planned load, or else for all that the client has.
    pub(super) fn placement(
        &self,
        addresses: usize,
        max_workers: usize,
    ) -> Result<Placement, Failure> {
        let rate = self.rate.unwrap_or(Rate::clamped(Rate::MAX_PER_S));
        let pace = Pace::Open { rate, arrival: Arrival::Uniform };
        let max_latency_s = self.workload.usual_max_latency_s();
        let demand = Demand { workload: self.workload, pace, max_latency_s };
        Ok(usable_cores(self.setup)?.place(self.setup, demand, addresses, max_workers))
    }
}

impl Checked {
    pub(super) fn add(
        &mut self,
        topic: Topic,
        outcome: Result<Finding, Failure>,
    ) -> Result<(), Failure> {
        self.findings.push(outcome.or_else(|failure| Finding::failed(topic, failure))?);
        Ok(())
    }
}

pub fn rough_rate(per_s: f64) -> String {
    // Three digits, since no figure here is better than that.
    let unit = 10f64.powf((per_s.log10().floor() - 2.0).max(0.0));
    format!("{} calls/s", count_text(((per_s / unit).round() * unit) as u64))
}
