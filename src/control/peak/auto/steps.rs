//! Decides what the search does next.

use super::depth::find_saturation;
use super::estimate::PeakEstimate;
use super::evidence::{Evidence, WITNESS_REACH};
use super::open_loop::OpenLoop;
use super::pauses::is_regular;
use super::ramp::ramp;
use super::runner::Runner;
use super::settling::Settling;
use crate::control::campaign::Stop;
use crate::data::{Purpose, Verdict};

/// In holds: the usual soak of a server that is not calm, that of one which has not settled, and
/// the whole search. Short holds get more, since the other trials do not shrink with them.
const USUAL_SOAK: f64 = 3.2;
const LONGEST_SOAK: f64 = 4.25;
const ALL_TIME: f64 = 5.8;
const LEAST_ALL_TIME_S: f64 = 60.0;
const MOST_CHECKS: usize = 16;
const MOST_HOLDS: usize = 5;
/// A load is near another within this factor.
const NEAR: f64 = 1.03;
/// A hold aims at a load that it passes with this chance.
const HOLD_PASSES: f64 = 0.95;
/// It lies at most this far below the estimate, and twice as far after each that failed. A margin that
/// followed the soak's worst spell would make NFSOPS vary far more than the estimate does.
const FIRST_MARGIN: f64 = 0.04;

enum Step {
    Soak { length_s: f64 },
    Offer { rate: f64, purpose: Purpose },
}

/// There is always time for `least_holds` attempts at a hold.
pub fn take_all(runner: &mut Runner, least_holds: usize) -> Result<(), Stop> {
    let Some(scale) = ramp(runner)? else { return Ok(()) };
    let (saturation, hold_s) = (find_saturation(runner, scale)?, runner.evidence.hold_s);
    // One that a budget shortened gives a first idea, and is done again when the search is resumed.
    while !runner.evidence.has_soaked() {
        saturation.soak(runner, USUAL_SOAK * hold_s, LONGEST_SOAK * hold_s)?;
    }
    let mut is_cache_full = true;
    while let Some((settling, estimate)) = &runner.evidence.inference {
        let (burst, sustained_rate) = (settling.burst, settling.settled.mean());
        // An earlier release chose other loads, whose trials are evidence all the same.
        let saved =
            runner.campaign.next_saved_load().map(|(rate, purpose)| Step::Offer { rate, purpose });
        let Some(step) = saved.or_else(|| next(runner, settling, estimate, least_holds)) else {
            break;
        };
        if let Some(burst) = burst.filter(|_| !is_cache_full || runner.campaign.has_rested()) {
            saturation.refill(runner, burst, sustained_rate)?;
        }
        is_cache_full = match step {
            Step::Soak { length_s } => {
                saturation.soak(runner, length_s, length_s).map(|()| true)?
            }
            Step::Offer { rate, purpose } => {
                runner.open_loop(rate, purpose)?.result.verdict == Verdict::Saturated
                    && rate > sustained_rate
            }
        };
    }
    Ok(())
}

fn next(
    runner: &Runner,
    settling: &Settling,
    estimate: &PeakEstimate,
    least_holds: usize,
) -> Option<Step> {
    let evidence = &runner.evidence;
    let (hold_s, holds) = (evidence.hold_s, evidence.of_purpose(Purpose::Hold).count());
    let left_s = (ALL_TIME * hold_s).max(LEAST_ALL_TIME_S) - evidence.load_s;

    // A server that was taken for calm, and was not, gets the rest of its soak.
    let length_s = (USUAL_SOAK * hold_s - evidence.soaked_s()).min(left_s - 1.2 * hold_s);
    let may_soak = evidence.soaks.len() == 1 && length_s >= hold_s / 2.0;
    if may_soak && was_disturbed(evidence, settling, estimate) {
        return Some(Step::Soak { length_s });
    }
    let rate = hold_rate(evidence, estimate);
    let may_check = evidence.of_purpose(Purpose::Check).count() < MOST_CHECKS;
    if let Some(rate) = check_rate(runner, settling, estimate, rate, left_s).filter(|_| may_check) {
        return Some(Step::Offer { rate, purpose: Purpose::Check });
    }
    let is_near = |held: &OpenLoop| {
        (estimate.interval().0.min(rate / NEAR)..=estimate.rate * NEAR).contains(&held.rate())
    };
    let may_hold = left_s >= hold_s || evidence.held().is_none() && holds < least_holds;
    (!evidence.held().is_some_and(is_near) && may_hold && holds < MOST_HOLDS)
        .then_some(Step::Offer { rate, purpose: Purpose::Hold })
}

/// Whether an open loop met something that the soak had not: a pause, a bad spell or a full cache.
fn was_disturbed(evidence: &Evidence, settling: &Settling, estimate: &PeakEstimate) -> bool {
    let (limits, model, soaked) = (&evidence.limits, &estimate.model, &settling.settled);
    let met_first_pause =
        soaked.pauses().is_empty() && evidence.after_ramp().any(|it| !it.pauses.is_empty());
    let is_disturbed = |hold: &OpenLoop| {
        let is_foreseen = hold.kept_pace && is_regular(soaked);
        let spikes_s = hold.mean_s() - hold.steady_s - hold.cost_of_lag_s(model.capacity);
        !hold.is_spoilt(model.capacity, limits)
            && !is_foreseen
            && hold.rate() < model.capacity
            && (!hold.kept_pace || !hold.pauses.is_empty() || spikes_s > limits.max_latency_s / 4.0)
    };
    let last_hold = evidence.of_purpose(Purpose::Hold).next_back();
    !model.are_pauses_from_load && (met_first_pause || last_hold.is_some_and(is_disturbed))
}

fn check_rate(
    runner: &Runner,
    settling: &Settling,
    estimate: &PeakEstimate,
    hold_rate: f64,
    left_s: f64,
) -> Option<f64> {
    let evidence = &runner.evidence;
    let highest = evidence.highest_possible()?;
    let is_witness = |failed: &OpenLoop| failed.rate() <= highest * WITNESS_REACH * NEAR;
    let (model, is_first) = (&estimate.model, evidence.after_ramp().next().is_none());
    if is_first && highest < model.capacity / 3.0 {
        // So low a forecast comes from pauses that may be a quota's, and only a heavy load can tell.
        Some(model.capacity / 2.0)
    } else if estimate.is_in_doubt() && !is_first && left_s > 1.25 * evidence.hold_s {
        Some(estimate.load_that_halves_doubt(runner.window_s(estimate.rate, Purpose::Check)))
    } else if !evidence.failed().is_some_and(is_witness) {
        let passed = evidence.after_ramp().filter(|it| it.passed).map(|it| it.rate() * NEAR);
        let rate = passed.fold(highest * evidence.overload_factor(), f64::max);
        // The client or an error may keep the server from showing its limit.
        let in_vain = evidence
            .after_ramp()
            .filter(|it| !it.passed && it.rate() > highest && it.rate() <= rate * NEAR);
        (in_vain.count() < 2).then_some(rate)
    } else {
        // Under a tight limit the steady queue decides, and only a load near the peak shows it.
        let is_near = |it: &OpenLoop| {
            (it.rate() / hold_rate).ln().abs() < NEAR.ln() || it.purpose == Purpose::Hold
        };
        // So brief a check says nothing where it may meet a pause, or a cache with room.
        let is_telling = settling.burst.is_none() && settling.settled.pauses().is_empty();
        (is_telling && !evidence.after_ramp().any(is_near)).then_some(hold_rate)
    }
}

/// As near the estimate as is likely to hold. It follows from all the evidence, so that one hold
/// that fails lowers the next by little.
fn hold_rate(evidence: &Evidence, estimate: &PeakEstimate) -> f64 {
    let failed = || evidence.of_purpose(Purpose::Hold).filter(|it| it.verdict != Verdict::Ok);
    let margin = FIRST_MARGIN * 2f64.powi(failed().count() as i32);
    let luck = estimate.model.luck(evidence.hold_s);
    let safe = estimate.rate * luck.passed_with(HOLD_PASSES).clamp(-margin, 0.0).exp();
    let below_failed = failed().zip(1..).map(|(trial, number)| trial.rate() / NEAR.powi(number));
    // The heaps of calls that a lagging client sends must leave room within the limit.
    let lags_s = evidence.open_loops.iter().filter(|it| it.kept_pace).map(|it| it.lag_s);
    let room = 1.0 - (2.0 * crate::stats::median(lags_s) / evidence.limits.max_latency_s).min(0.5);
    below_failed.fold(safe.min(estimate.model.capacity.max(estimate.rate) * room), f64::min)
}
