//! Finds the highest rate that a server holds.

mod auto;
mod classic;
mod loads;

use super::{Bracket, Campaign};
use crate::data::{Failure, Peak, PeakPlan, Policy, RatingPoint};

/// Fails only if the rig does before any load has held.
pub fn find_peak(campaign: &mut Campaign, plan: &PeakPlan) -> Result<Peak, Failure> {
    Ok(find_and_hold(campaign, plan, 1)?.0)
}

/// Also gives the load that held for the plan's `hold_s`, if the policy found one. It does not give
/// up on that for lack of time before `least_holds` attempts.
pub(super) fn find_and_hold(
    campaign: &mut Campaign,
    plan: &PeakPlan,
    least_holds: usize,
) -> Result<(Peak, Option<RatingPoint>), Failure> {
    campaign.reporter.bracket(Bracket::default());
    let (peak, held) = match plan.policy {
        Policy::Auto => auto::search(campaign, plan, least_holds)?,
        _ => (classic::search(campaign, plan)?, None),
    };
    campaign.reporter.bracket(Bracket::from(&peak));
    Ok((peak, held))
}
