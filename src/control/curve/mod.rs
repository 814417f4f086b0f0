//! A rating run: evenly spaced loads, and the two figures that sum them up.

mod figures;
mod points;
mod rating;

use points::{Loads, order};
use rating::{conclude, rating_so_far};

use super::campaign::{Campaign, Stop};
use super::peak::find_and_hold;
use crate::data::{
    CurvePlan, Failure, Outcome, Peak, PeakPlan, Rate, Rating, RatingPoint, Verdict,
};

/// A curve is lost without a load that held, so its search may try again when its time is up.
const LEAST_HOLDS: usize = 3;
/// A peak that no trial has held is tried at these shares of it.
const HOLD_SHARES: [f64; 4] = [0.98, 0.95, 0.9, 0.8];

/// Searches for the peak first unless the plan names the highest load. `search` also gives the
/// arrivals and the hold. Fails only if the rig does before any load has held.
pub fn run_curve(
    campaign: &mut Campaign,
    plan: &CurvePlan,
    search: &PeakPlan,
) -> Result<(Option<Peak>, Rating), Failure> {
    let found =
        if plan.to.is_none() { Some(find_and_hold(campaign, search, LEAST_HOLDS)?) } else { None };
    let (peak, held) = found.map_or((None, None), |(peak, held)| (Some(peak), held));
    peak.iter().for_each(|peak| campaign.reporter.peak_so_far(peak));
    let mut loads = Loads(Vec::new());
    let ended = measure(campaign, plan, search, (peak.as_ref(), held), &mut loads);
    let rating = match ended {
        Ok(()) => conclude(&loads, peak.as_ref()),
        Err(stop) => {
            let (outcome, notes) =
                stop.explain(peak.is_some() || loads.highest_held().is_some())?;
            Rating { outcome, notes, ..rating_so_far(&loads, peak.as_ref()) }
        }
    };
    Ok((peak, rating))
}

fn measure(
    campaign: &mut Campaign,
    plan: &CurvePlan,
    search: &PeakPlan,
    (peak, held): (Option<&Peak>, Option<RatingPoint>),
    loads: &mut Loads,
) -> Result<(), Stop> {
    let held = match (peak.filter(|peak| can_be_rated(peak)), held) {
        (Some(peak), None) if peak.capacity.is_none() || peak.high.is_none() => {
            hold_near(campaign, search, peak)?
        }
        (peak, held) => held.filter(|_| peak.is_some()),
    };
    let Some(top) = plan.to.map(Rate::per_s).or(held.map(|it| it.offered_rate)) else {
        return Ok(());
    };
    *loads = Loads::evenly_up_to(top, plan.points, held);
    let top_bytes_per_s = campaign.plan.bytes_per_s;
    while let Some(trial) = loads.measure_next(campaign, search, top_bytes_per_s)? {
        campaign.reporter.rating_so_far(&rating_so_far(loads, peak));
        campaign.publish(&trial);
    }
    Ok(())
}

fn can_be_rated(peak: &Peak) -> bool {
    use Outcome::{GeneratorLimited, NeverSaturated, Ok, Unsettled};
    peak.rate > 0.0 && matches!(peak.outcome, Ok | GeneratorLimited | NeverSaturated | Unsettled)
}

/// For a search that held no load itself.
fn hold_near(
    campaign: &mut Campaign,
    search: &PeakPlan,
    peak: &Peak,
) -> Result<Option<RatingPoint>, Stop> {
    for share in HOLD_SHARES {
        let rate = peak.rate * share;
        let rate = Rate::clamped(if rate >= 100.0 { rate.floor() } else { rate });
        let trial = campaign.trial(order(campaign, search, rate, true))?;
        campaign.publish(&trial);
        if trial.result.verdict == Verdict::Ok {
            return Ok(Some(trial.point()));
        }
    }
    Ok(None)
}
