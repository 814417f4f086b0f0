//! The default policy: locate the peak with the shortest trials, then confirm a load on each side.

use super::confirm::{Side, confirm};
use super::finding::Finding;
use super::probe::{LOWEST_RATE, Probe, USUAL_START};
use super::reading::{Bounds, Reading};
use crate::control::campaign::Stop;
use crate::data::Rate;

/// The first step away from a seed. Each further step is the square of the last.
const GENTLE_STEP: f64 = 1.15;
/// The file set grows with the load, so steps are smaller from this rate on.
const COSTLY_RATE: f64 = 1000.0;
const CHEAP_STEP: f64 = 4.0;
const COSTLY_STEP: f64 = 2.5;
const LEAST_STEP: f64 = 1.5;
const LONGEST_STEP: f64 = 10.0;
/// The longest step may always reach this rate.
const MODEST_RATE: f64 = 10_000.0;
/// A load this far beyond the capacity shows it in the achieved rate.
const BEYOND: f64 = 1.2;
/// Of the interval's allowed width. The rest is for replies that fall short of the low load.
const WIDTH_USED: f64 = 0.95;
const WIDENING: f64 = 1.4;
/// A foretold pair is kept while the peak seems within this share of the width from its middle.
/// Less would give up good pairs for one trial's noise.
const FORETOLD_SLACK: f64 = 0.4;
/// These end a search on a server that never keeps still.
const MAX_ATTEMPTS: usize = 12;
const MAX_GLANCES: usize = 60;

struct Located {
    centre: f64,
    /// Trials that were already run, which count for the pair if they are at its loads.
    first_trials: Vec<Reading>,
}

pub fn search(probe: &mut Probe) -> Result<Finding, Stop> {
    // The logarithm of high / low.
    let mut width = WIDTH_USED * (2.0 / probe.plan.accuracy - 1.0).ln();
    let (mut foretold, mut step) = match probe.plan.start.map(Rate::per_s) {
        // After a miss, one trial well beyond the capacity shows more than two that creep up on it.
        Some(rate) if probe.plan.start_is_close => {
            (try_foretold(probe, rate, width)?, GENTLE_STEP * GENTLE_STEP)
        }
        start => {
            probe.glance(start.unwrap_or(USUAL_START))?;
            (None, if start.is_some() { GENTLE_STEP } else { CHEAP_STEP })
        }
    };
    let (mut tested, mut near_misses) = (0.0, 0);
    let mut last: Option<[Side; 2]> = None;
    for _ in 0..MAX_ATTEMPTS {
        let located =
            if foretold.is_some() { foretold.take() } else { locate(probe, step, width)? };
        let Some(Located { centre, first_trials }) = located else { break };
        step = GENTLE_STEP;
        // If the pair was in the right place, then it was too close for this server's noise.
        if let Some(pair) = last.as_ref().filter(|[low, high]| is_near(centre, low.rate, high.rate))
        {
            near_misses += if pair.iter().any(Side::had_a_fair_chance) { 2 } else { 1 };
            width *= if near_misses > 1 { WIDENING } else { 1.0 };
        }
        let mut pair = place(centre, width, last.take());
        pair.iter_mut().for_each(|side| side.adopt(&first_trials));
        // The shares 2/3, 2/15, 2/35, ... of the risk sum to 1.
        let share = 2.0 / ((2.0 * tested + 1.0) * (2.0 * tested + 3.0));
        let risk = (1.0 - probe.confidence()) * share;
        let rounds = confirm(probe, &mut pair, risk)?;
        if pair.iter().all(Side::is_confirmed) {
            return Ok(finding(&pair, probe.bounds()));
        }
        tested += if rounds > 1 { 1.0 } else { 0.0 };
        last = Some(pair);
    }
    Ok(Finding::unconfirmed(probe.bounds()))
}

/// Runs the first trials of a pair around a foretold peak. `None`: they put the peak elsewhere.
///
/// The high load goes first: if it holds, the low one is spared, and if it overloads the server,
/// what it achieves corrects the low one.
fn try_foretold(probe: &mut Probe, foretold: f64, width: f64) -> Result<Option<Located>, Stop> {
    let (reach, slack) = ((width / 2.0).exp(), (width * FORETOLD_SLACK).exp());
    let high = probe.glance(foretold * reach)?;
    if high.holds() {
        return Ok(None);
    }
    // Far less may be a collapse under overload, and no capacity.
    let is_capacity = |rate: &f64| (foretold / GENTLE_STEP..foretold / slack).contains(rate);
    let centre = Some(high.delivered_rate()).filter(is_capacity).unwrap_or(foretold);
    let low = probe.glance(centre / reach)?;
    let stands = |guess: f64| (centre / slack..centre * slack).contains(&guess);
    let located = Located { centre, first_trials: vec![low, high] };
    Ok(probe.bounds().guess().is_some_and(stands).then_some(located))
}

fn is_near(centre: f64, low: f64, high: f64) -> bool {
    let slack = (high / low).sqrt();
    (low / slack..high * slack).contains(&centre)
}

/// Puts a pair around `centre`, keeping a side that is already confirmed if it still fits.
fn place(centre: f64, width: f64, last: Option<[Side; 2]>) -> [Side; 2] {
    let (span, clearance) = (width.exp(), (width / 3.0).exp());
    match last {
        Some([low, high])
            if low.is_confirmed()
                && low.rate * span > (centre * clearance).max(high.rate * 1.001) =>
        {
            let rate = low.rate * span;
            [low, Side::high(rate)]
        }
        Some([low, high])
            if high.is_confirmed()
                && high.rate / span < (centre / clearance).min(low.rate / 1.001) =>
        {
            [Side::low(high.rate / span), high]
        }
        _ => [Side::low(centre / span.sqrt()), Side::high(centre * span.sqrt())],
    }
}

fn finding([low, high]: &[Side; 2], all_trials: Bounds) -> Finding {
    let bounds = Bounds { held: Some(low.pooled()), failed: Some(high.pooled()), ..all_trials };
    let between = all_trials.guess().filter(|guess| (low.rate..high.rate).contains(guess));
    let rate = bounds.crossing().or(between).or(bounds.guess());
    Finding { rate: rate.unwrap_or(low.rate), bounds, is_confirmed: true, is_settled: true }
}

/// Guesses the peak to well within `width`. `None`: the loads or the patience ran out.
fn locate(probe: &mut Probe, mut step: f64, width: f64) -> Result<Option<Located>, Stop> {
    let mut guess_failed = false;
    for _ in 0..MAX_GLANCES {
        let bounds = probe.bounds();
        let rate = match (bounds.held, bounds.failed) {
            (Some(held), Some(failed)) => {
                let is_within = |rate: f64, reach: f64| (rate / held.rate).ln() <= reach;
                let located = |centre| Ok(Some(Located { centre, first_trials: Vec::new() }));
                match bounds.crossing() {
                    Some(guess) if is_within(guess, width) => return located(guess),
                    // The load that held was already all that the server delivers.
                    None if failed.is_overloaded() && is_level(&held, &failed, width / 4.0) => {
                        return located(held.delivered_rate());
                    }
                    None if is_within(failed.rate, width / 4.0) => {
                        return located((held.rate * failed.rate).sqrt());
                    }
                    Some(centre) if !guess_failed => {
                        // If the guess stands, this was the low side's first trial.
                        let reading = probe.glance(centre / (width / 2.0).exp())?;
                        let stands = |guess: f64| (guess / centre).ln().abs() <= width / 8.0;
                        if probe.bounds().guess().is_some_and(stands) {
                            return Ok(Some(Located { centre, first_trials: vec![reading] }));
                        }
                        guess_failed = !reading.holds();
                        continue;
                    }
                    _ => (held.rate * failed.rate).sqrt(),
                }
            }
            (Some(held), None) if held.rate < Rate::MAX_PER_S => {
                higher(&held, &probe.readings, step)
            }
            (None, Some(failed)) if failed.rate > LOWEST_RATE => lower(&failed, step),
            _ => break,
        };
        probe.glance(rate)?;
        (step, guess_failed) = ((step * step).min(CHEAP_STEP), false);
    }
    Ok(None)
}

fn is_level(a: &Reading, b: &Reading, reach: f64) -> bool {
    (a.delivered_rate() / b.delivered_rate()).ln().abs() <= reach
}

/// Aims a little beyond the server's capacity, as far as the latency so far gives it away.
fn higher(held: &Reading, readings: &[Reading], step: f64) -> f64 {
    if step < COSTLY_STEP {
        return held.rate * step;
    }
    let step = if held.rate < COSTLY_RATE { CHEAP_STEP } else { COSTLY_STEP };
    // A queue's 1/latency falls in a line, to zero at its capacity.
    let before = readings.iter().rfind(|other| other.rate < held.rate && other.holds());
    let foretold = before.filter(|before| before.stress < held.stress).map_or(f64::MAX, |before| {
        held.rate + (held.rate - before.rate) * before.stress / (held.stress - before.stress)
    });
    let by_steps = (foretold * BEYOND).clamp(held.rate * LEAST_STEP, held.rate * step);
    // Even a server that takes one call at a time has this capacity, so it is no wild overshoot.
    let serial = held.rate + 1.0 / held.mean_s;
    by_steps.max((serial * BEYOND).min(MODEST_RATE.max(held.rate * LONGEST_STEP)))
}

fn lower(failed: &Reading, step: f64) -> f64 {
    let below_capacity = (failed.delivered_rate() / GENTLE_STEP).max(failed.rate / 100.0);
    (failed.rate / step).min(below_capacity).max(LOWEST_RATE)
}
