//! Repeats a benchmark until its mean is known well enough, after Pilot (Li et al., 2016).

use super::{Halt, rounds, work_rate};
use crate::data::{Failure, MeasuredMean, Measurement, Outcome, Readings};
use crate::stats::accuracy;

/// Fewer rounds can agree by luck.
const MIN_ROUNDS: usize = 10;
/// Enough where each round has many readings.
const MIN_LONG_ROUNDS: usize = 5;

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
    let ending = repeat(measurement, runner);
    let Measurement { outcome, notes, rounds, .. } = measurement;
    let unstable = rounds.iter().filter(|round| round.unstable).count();
    notes.extend((unstable > 0).then(|| {
        format!(
            "in {unstable} rounds no level held for half of the readings; make the rounds longer"
        )
    }));
    ending.or_else(|halt| halt.explain(outcome, notes))
}

fn repeat(measurement: &mut Measurement, runner: &mut dyn Runner) -> Result<(), Halt> {
    let plan = measurement.plan.clone();
    let amounts = work_rate::WorkAmounts::of(&plan.readings);
    while !is_accurate(measurement) {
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
        measurement.estimate = match &amounts {
            Some(amounts) => amounts.speed(&mut measurement.rounds, plan.confidence),
            None => rounds::mean(&measurement.rounds, plan.confidence),
        };
        runner.save(measurement);
    }
    measurement.outcome = Outcome::Ok;
    Ok(())
}

fn is_accurate(Measurement { plan, rounds, estimate, .. }: &Measurement) -> bool {
    let are_long = rounds.iter().all(|round| round.readings() >= rounds::MANY_READINGS as u64);
    let fewest = if are_long { MIN_LONG_ROUNDS } else { MIN_ROUNDS };
    let is_narrow = |MeasuredMean { mean, low, high, .. }| {
        let (low, high) = if mean < 0.0 { (-high, -low) } else { (low, high) };
        low >= 0.0 && accuracy(low, high) >= plan.accuracy
    };
    let used = rounds.iter().filter(|round| round.used).count();
    used >= fewest.min(plan.max_rounds) && estimate.is_some_and(is_narrow)
}
