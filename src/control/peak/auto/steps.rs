//! Decides what the search does next.

use super::depth::find_saturation;
use super::estimate::PeakEstimate;
use super::open_loop::{OpenLoop, lag_share};
use super::pauses::cycles;
use super::ramp::ramp;
use super::runner::Runner;
use super::settling::Settling;
use crate::control::campaign::Stop;
use crate::data::{Purpose, Verdict};

/// In holds: the usual soak of a server that is not calm, that of one which has not settled, and
/// all that follows the ramp. Short holds get more, since the other trials do not shrink with them.
const USUAL_SOAK: f64 = 3.1;
const LONGEST_SOAK: f64 = 4.25;
const ALL_TIME: f64 = 5.6;
const LEAST_ALL_TIME_S: f64 = 45.0;
const USUAL_RAMP_S: f64 = 12.0;
const SHORTEST_SECOND_SOAK: f64 = 0.5;
const MOST_CHECKS: usize = 10;
const MOST_HOLDS: usize = 5;
/// The check from above is this many deviations, and this factor, beyond what should pass.
const ABOVE_DEVIATIONS: f64 = 2.0;
const LEAST_ABOVE: f64 = 1.12;
/// Of the capacity. Long pauses make a trial's luck look far wider than it is upwards.
const MOST_ABOVE: f64 = 2.5;
/// The first hold and any later one should pass by so many deviations.
const HOLD_DEVIATIONS: [f64; 2] = [1.2, 2.4];
/// The client's lag in one hold lowers the next by this factor at most.
const LONGEST_STEP_DOWN: f64 = 0.85;
/// A load is near another within this factor.
const NEAR: f64 = 1.03;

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
    while let Some((settling, estimate)) = &runner.evidence.inference {
        let (burst, sustained_rate) = (settling.burst, settling.settled.mean());
        let Some(step) = next(runner, settling, estimate, least_holds) else { break };
        let is_check = matches!(step, Step::Offer { purpose: Purpose::Check, .. });
        if let Some(burst) = burst.filter(|_| !is_check) {
            saturation.refill(runner, burst, sustained_rate)?;
        }
        match step {
            Step::Soak { length_s } => saturation.soak(runner, length_s, length_s)?,
            Step::Offer { rate, purpose } => _ = runner.open_loop(rate, purpose)?,
        }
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
    let (hold_s, holds) = (evidence.hold_s, Vec::from_iter(evidence.of_purpose(Purpose::Hold)));
    let ramp_s: f64 = evidence.before_soak.iter().map(|trial| trial.1).sum();
    let all_s = (ALL_TIME * hold_s).max(LEAST_ALL_TIME_S);
    let left_s = all_s + ramp_s.min(USUAL_RAMP_S) - evidence.load_s;

    // A server that was taken for calm, and was not, gets the rest of its soak.
    let length_s = (USUAL_SOAK * hold_s - evidence.soaked_s()).min(left_s - 1.1 * hold_s);
    let was_disturbed = holds.last().is_some_and(|it| is_disturbed(it, runner, settling));
    if was_disturbed && evidence.soaks.len() == 1 && length_s >= SHORTEST_SECOND_SOAK * hold_s {
        return Some(Step::Soak { length_s });
    }
    let is_rated = evidence.held().is_some_and(|trial| trial.rate() <= estimate.rate * NEAR);
    if is_rated && !estimate.is_in_doubt() {
        return None;
    }
    let rate = hold_rate(runner, settling, estimate, &holds);
    let has_time_for = |length_s| left_s >= length_s || holds.is_empty();
    let check = check_rate(runner, settling, estimate, rate);
    if let Some(rate) = check.filter(|&it| has_time_for(runner.window_s(it, Purpose::Check))) {
        return Some(Step::Offer { rate, purpose: Purpose::Check });
    }
    let may_hold = has_time_for(hold_s) || holds.len() < least_holds;
    (!is_rated && may_hold && holds.len() < MOST_HOLDS)
        .then_some(Step::Offer { rate, purpose: Purpose::Hold })
}

/// Whether a hold met something that the soak had not: a pause, a bad spell or a full cache.
fn is_disturbed(hold: &OpenLoop, runner: &Runner, settling: &Settling) -> bool {
    let limits = &runner.evidence.limits;
    let capacity = settling.settled.mean();
    let is_foreseen = hold.kept_pace && cycles(&settling.settled).is_some();
    let spikes_s = hold.mean_s() - hold.steady_s - hold.cost_of_lag_s(capacity);
    let is_servers = !hold.is_spoilt(capacity, limits) && hold.verdict != Verdict::GeneratorLimited;
    is_servers
        && !is_foreseen
        && (!hold.kept_pace
            || !hold.pauses.is_empty()
            || spikes_s > limits.max_latency_s / 4.0
            || !hold.passed && hold.duration_s < hold.planned_s)
}

fn check_rate(
    runner: &Runner,
    settling: &Settling,
    estimate: &PeakEstimate,
    hold_rate: f64,
) -> Option<f64> {
    let evidence = &runner.evidence;
    let checks = Vec::from_iter(evidence.of_purpose(Purpose::Check));
    let length_s = runner.window_s(estimate.rate, Purpose::Check);
    let overload_s = runner.window_s(f64::MAX, Purpose::Check);
    let is_checked = |trial: &&OpenLoop| (1.0 / NEAR..NEAR).contains(&(trial.rate() / hold_rate));
    // A cache that has drained a little lets a short trial pass at any load.
    let most = if settling.burst.is_some() { settling.settled.mean() } else { f64::MAX };
    if checks.len() >= MOST_CHECKS {
        None
    } else if checks.is_empty() && settling.burst.is_none() {
        let above = estimate.load_passed_by(-ABOVE_DEVIATIONS, overload_s);
        Some(above.min(settling.settled.mean() * MOST_ABOVE).max(estimate.rate * LEAST_ABOVE))
    } else if estimate.is_in_doubt() {
        Some(estimate.load_that_halves_doubt(length_s).min(most))
    } else {
        // Under a tight limit the steady queue decides, and only a load near the peak shows it.
        let has_held = evidence.of_purpose(Purpose::Hold).next().is_some();
        (!has_held && !checks.iter().any(is_checked)).then_some(hold_rate)
    }
}

/// As near the estimate as is likely to hold.
fn hold_rate(
    runner: &Runner,
    settling: &Settling,
    estimate: &PeakEstimate,
    holds: &[&OpenLoop],
) -> f64 {
    let evidence = &runner.evidence;
    let failed = holds.iter().filter(|trial| !trial.passed).map(|trial| trial.rate() / NEAR);
    let below_failed = failed.reduce(f64::min);
    let deviations = HOLD_DEVIATIONS[usize::from(below_failed.is_some())];
    // The heaps of calls that a lagging client sends must leave room within the limit.
    let capacity = settling.settled.mean().max(estimate.rate);
    let with_room = |lag_share: f64| capacity * (1.0 - (2.0 * lag_share).min(0.5));
    // Lag grows with the load, so that of a hold overstates what a lower one will have.
    let after_holds = holds.iter().map(|hold| {
        with_room(hold.lag_s / evidence.limits.max_latency_s).max(hold.rate() * LONGEST_STEP_DOWN)
    });
    let bounds = [
        estimate.rate,
        estimate.load_passed_by(deviations, evidence.hold_s),
        with_room(lag_share(&evidence.open_loops, &evidence.limits)),
    ];
    bounds.into_iter().chain(after_holds).chain(below_failed).fold(f64::MAX, f64::min)
}
