//! Repeats a benchmark until its mean is known well enough, after Pilot (Li et al., 2016).

use super::drift::drift_of;
use super::{Halt, rounds, work_rate};
use crate::data::{Failure, Levels, MeasuredMean, Measurement, Outcome, Readings, Round};
use crate::stats::{UncertainMean, accuracy};

/// Fewer rounds can agree by luck.
const MIN_ROUNDS: usize = 10;
/// Enough where each round has many readings.
const MIN_LONG_ROUNDS: usize = 5;
/// Fewer rounds say too little about the noise to plan by.
const ROUNDS_TO_PLAN_BY: usize = 4;
/// It is high because the test is made after every round.
const SHIFT_CONFIDENCE: f64 = 0.999;

/// Runs the benchmark.
pub trait Runner {
    /// One round: its length in seconds, and its readings.
    fn run(&mut self, work: Option<u64>) -> Result<(f64, Vec<f64>), Halt>;
    /// Gets the measurement after each new round.
    fn save(&mut self, measurement: &Measurement);
}

/// Carries on from the rounds that `measurement` has.
pub fn measure(measurement: &mut Measurement, runner: &mut dyn Runner) -> Result<(), Failure> {
    (measurement.outcome, measurement.notes) = (Outcome::Unfinished, Vec::new());
    let doubtful = measurement.rounds.iter_mut().filter(|round| round.may_hide_a_tail());
    let set_aside = doubtful.map(|round| round.used = false).count();
    measurement.notes.extend((set_aside > 0).then(|| {
        format!(
            "{set_aside} saved rounds do not count: what was dropped from them may be a slow tail"
        )
    }));
    let ending = repeat(measurement, runner);
    judge_levels(measurement);
    ending.or_else(|halt| halt.explain(&mut measurement.outcome, &mut measurement.notes))
}

fn repeat(measurement: &mut Measurement, runner: &mut dyn Runner) -> Result<(), Halt> {
    let plan = measurement.plan.clone();
    let amounts = work_rate::WorkAmounts::of(&plan.readings);
    work_out(measurement);
    while !is_accurate(measurement) && level_shift(measurement).is_none() {
        if measurement.rounds.len() >= plan.max_rounds {
            measurement.outcome = Outcome::Unsettled;
            measurement.notes.push(format!(
                "{} rounds did not reach the accuracy; give more --rounds, or a lower --accuracy",
                plan.max_rounds
            ));
            return Ok(());
        }
        let work = amounts.as_ref().map(|it| it.next(measurement)).transpose()?;
        let (duration_s, readings) = runner.run(work)?;
        let readings = if plan.readings == Readings::Time { vec![duration_s] } else { readings };
        measurement.rounds.push(rounds::round(work, duration_s, &readings, plan.accuracy));
        work_out(measurement);
        runner.save(measurement);
    }
    measurement.outcome = Outcome::Ok;
    if measurement.estimate.is_some_and(|it| it.low == 0.0 && it.high == 0.0) {
        measurement.outcome = Outcome::Invalid;
        measurement.notes.push(
            "every reading is 0; see that the command does its work, and that the right number is read"
                .into(),
        );
    }
    Ok(())
}

/// Brings all that follows from the rounds up to date.
fn work_out(measurement: &mut Measurement) {
    let Measurement { plan, rounds, estimate, .. } = measurement;
    *estimate = match work_rate::WorkAmounts::of(&plan.readings) {
        Some(amounts) => amounts.speed(rounds, plan.confidence),
        None => rounds::mean(rounds, plan.confidence),
    };
    let visit = |(number, round): (usize, &Round)| match round.work {
        Some(_) => Some((number, work_rate::speed_in(round, estimate.as_ref()?)?)),
        None => Some((number, round.mean())),
    };
    let visits = (1..).zip(&*rounds).filter(|(_, round)| round.used).filter_map(visit).collect();
    measurement.drift = drift_of(Levels::new(), visits, plan.confidence);
    measurement.more_rounds = more_rounds(measurement);
}

/// How far the rounds end from the mean, as a share of it, if that is beyond doubt and beyond the
/// accuracy. Such a mean lies between two levels, and depends on the length of the rounds.
fn level_shift(measurement: &Measurement) -> Option<f64> {
    let Measurement { plan, rounds, estimate, .. } = measurement;
    (used_rounds(measurement) >= fewest_rounds(measurement)).then_some(())?;
    let shift = rounds::shift_at_end(rounds, SHIFT_CONFIDENCE)? / estimate.as_ref()?.mean.abs();
    (shift.abs() > 1.0 - plan.accuracy).then_some(shift)
}

fn judge_levels(measurement: &mut Measurement) {
    let shift = level_shift(measurement);
    let Measurement { outcome, notes, rounds, .. } = measurement;
    let unstable = rounds.iter().filter(|round| round.used && round.unstable).count();
    match shift {
        Some(shift) => {
            if *outcome == Outcome::Ok {
                *outcome = Outcome::Unsettled;
            }
            let side = if shift < 0.0 { "below" } else { "above" };
            notes.push(format!(
                "the readings change their level, and the rounds end {:.0}% {side} this mean; make \
                 the rounds longer, until the last level holds for over three quarters of each",
                shift.abs() * 100.0
            ));
        }
        None if unstable > 0 => notes.push(format!(
            "in {unstable} rounds the readings changed their level for long; they were kept"
        )),
        None => {}
    }
}

fn fewest_rounds(Measurement { plan, rounds, .. }: &Measurement) -> usize {
    let are_long = rounds.iter().all(|round| round.readings() >= rounds::MANY_READINGS as u64);
    plan.max_rounds.min(if are_long { MIN_LONG_ROUNDS } else { MIN_ROUNDS })
}

fn used_rounds(measurement: &Measurement) -> usize {
    measurement.rounds.iter().filter(|round| round.used).count()
}

fn is_accurate(measurement: &Measurement) -> bool {
    let is_narrow = |MeasuredMean { mean, low, high, .. }| {
        let (low, high) = if mean < 0.0 { (-high, -low) } else { (low, high) };
        low >= 0.0 && accuracy(low, high) >= measurement.plan.accuracy
    };
    used_rounds(measurement) >= fewest_rounds(measurement)
        && measurement.estimate.is_some_and(is_narrow)
}

/// Pilot's planning: the rounds that the accuracy still needs, if they scatter like those so far.
fn more_rounds(measurement: &Measurement) -> Option<usize> {
    let (plan, used) = (&measurement.plan, used_rounds(measurement));
    (used >= ROUNDS_TO_PLAN_BY && !is_accurate(measurement) && level_shift(measurement).is_none())
        .then_some(())?;
    let MeasuredMean { low, high, degrees_of_freedom, .. } = measurement.estimate?;
    let error = ((high - low) / (high + low)).abs();
    let relative = UncertainMean::within(1.0, error, plan.confidence, degrees_of_freedom);
    let alike = relative.samples_for(used, 1.0 - plan.accuracy, plan.confidence)?;
    let needed = match work_rate::WorkAmounts::of(&plan.readings) {
        Some(amounts) => amounts.rounds_worth(alike, measurement)?,
        None => alike,
    };
    Some(needed.max(fewest_rounds(measurement)).max(used + 1) - used)
}
