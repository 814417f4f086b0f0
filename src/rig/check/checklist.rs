//! What is to be checked, and what has been found so far.

use std::path::Path;
use std::sync::Arc;

use crate::data::units::count_text;
use crate::data::{
    Arrival, CheckItem, ClientFacts, Failure, Pace, Rate, Setup, SetupFacts, Topic, WireCounts,
};
use crate::net;
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::rig::placement::Demand;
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
    pub findings: Vec<CheckItem>,
    pub facts: Option<SetupFacts>,
    pub client: ClientFacts,
    /// To the target alone.
    pub calls: WireCounts,
}

impl Check<'_> {
    /// For the planned load, or else for all that the client has.
    pub(super) fn demand(&self) -> Demand<'_> {
        let rate = self.rate.unwrap_or(Rate::clamped(Rate::MAX_PER_S));
        let pace = Pace::Open { rate, arrival: Arrival::Uniform };
        let max_latency_s = self.workload.usual_max_latency_s();
        Demand { workload: self.workload, pace, max_latency_s }
    }
}

impl Checked {
    /// What a rank needs beyond a lone client.
    pub fn as_rank(&mut self, library: Option<&Path>) -> Result<(), Failure> {
        match net::mpi::find_library(library) {
            Ok(library) => self.client.mpi = Some(library.name),
            Err(failure) => self.add(Topic::Launch, Err(failure))?,
        }
        if !net::may_bind_reserved_ports() {
            let remedy = "If the export is not `insecure`, run as root there, or give wbgen the right \
                          with `setcap cap_net_bind_service=ep`.";
            let item = CheckItem::new(Topic::Ports, "wbgen may not bind a reserved port");
            self.findings.push(item.warn_if(true, remedy));
        }
        Ok(())
    }

    pub(super) fn add(
        &mut self,
        topic: Topic,
        outcome: Result<CheckItem, Failure>,
    ) -> Result<(), Failure> {
        self.findings.push(outcome.or_else(|failure| CheckItem::failed(topic, failure))?);
        Ok(())
    }

    /// For a finding about one export, which has a name if there are several.
    pub(super) fn add_about(
        &mut self,
        name: Option<&str>,
        topic: Topic,
        outcome: Result<CheckItem, Failure>,
    ) -> Result<(), Failure> {
        let mut finding = outcome.or_else(|failure| CheckItem::failed(topic, failure))?;
        name.inspect(|name| finding.text.insert_str(0, &format!("{name}: ")));
        self.findings.push(finding);
        Ok(())
    }
}

pub fn rough_rate(per_s: f64) -> String {
    // Three digits, since no figure here is better than that.
    let unit = 10f64.powf((per_s.log10().floor() - 2.0).max(0.0));
    format!("{} calls/s", count_text(((per_s / unit).round() * unit) as u64))
}
