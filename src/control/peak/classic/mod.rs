//! The policies of Shivam et al., "Cutting Corners: Workbench Automation for Server Benchmarking"
//! (USENIX 2008), which repeat short trials.
//!
//! A load is repeated until the interval on its latency misses the region around the limit, or is
//! 90% accurate and meets it. So that they end on any server, a load gets 30 trials at most, a
//! bracket of a fifth of the allowed error ends the search, and so do 200 loads without a bracket.

mod conclusion;
mod policies;
mod probe;
mod reading;

use conclusion::Conclusion;
use probe::Probe;

use crate::control::Campaign;
use crate::data::{Failure, Peak, PeakPlan};

pub fn search(campaign: &mut Campaign, plan: &PeakPlan) -> Result<Peak, Failure> {
    let mut probe = Probe::new(campaign, plan);
    match policies::search(&mut probe) {
        Ok(conclusion) => Ok(probe.peak(conclusion, None)),
        Err(stop) => {
            let bounds = probe.bounds();
            let (outcome, mut notes) = stop.explain(bounds.held.is_some())?;
            let peak = probe.peak(Conclusion::unsettled(bounds), Some(outcome));
            notes.retain(|note| !peak.notes.contains(note));
            Ok(Peak { notes: [notes, peak.notes.clone()].concat(), ..peak })
        }
    }
}
