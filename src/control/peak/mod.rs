//! Finds the highest rate that a server holds.

mod auto;
mod classic;
mod confirm;
mod finding;
mod probe;
mod reading;

use finding::Finding;
use probe::Probe;

use super::{Bracket, Campaign};
use crate::data::{Failure, Peak, PeakPlan, Policy};

/// Fails only if the rig does before any load has held.
pub fn find_peak(campaign: &mut Campaign, plan: &PeakPlan) -> Result<Peak, Failure> {
    campaign.reporter.bracket(Bracket::default());
    let peak = search(campaign, plan)?;
    // A curve goes on, and should show the interval that was confirmed.
    campaign.reporter.bracket(Bracket::from(&peak));
    Ok(peak)
}

fn search(campaign: &mut Campaign, plan: &PeakPlan) -> Result<Peak, Failure> {
    let mut probe = Probe::new(campaign, plan);
    let found = match plan.policy {
        Policy::Auto => auto::search(&mut probe),
        _ => classic::search(&mut probe),
    };
    match found {
        Ok(finding) => Ok(probe.peak(finding, None)),
        Err(stop) => {
            let bounds = probe.bounds();
            let (outcome, mut notes) = stop.explain(bounds.held.is_some())?;
            let peak = probe.peak(Finding::unconfirmed(bounds), Some(outcome));
            notes.retain(|note| !peak.notes.contains(note));
            Ok(Peak { notes: [notes, peak.notes.clone()].concat(), ..peak })
        }
    }
}
