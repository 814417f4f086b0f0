//! Finds the highest rate that a server holds.

mod auto;
mod classic;
mod loads;

pub(super) use loads::LEAST_SHARE_OF_PEAK;

use super::{Bracket, Campaign};
use crate::data::{Failure, Peak, PeakPlan, Policy, RatingPoint};

/// Fails only if the rig does before any load has held.
pub fn find_peak(campaign: &mut Campaign, plan: &PeakPlan) -> Result<Peak, Failure> {
    Ok(find_and_hold(campaign, plan, 0.0)?.0)
}

/// Also gives the load that held for the plan's `hold_s`, if the policy found one. It may take the
/// time of `spare_holds` more attempts at that.
pub(super) fn find_and_hold(
    campaign: &mut Campaign,
    plan: &PeakPlan,
    spare_holds: f64,
) -> Result<(Peak, Option<RatingPoint>), Failure> {
    campaign.reporter.bracket(Bracket::default());
    let (peak, held) = match plan.policy {
        Policy::Auto => auto::search(campaign, plan, spare_holds)?,
        _ => (classic::search(campaign, plan)?, None),
    };
    campaign.reporter.bracket(Bracket::from(&peak));
    Ok((peak, held))
}
