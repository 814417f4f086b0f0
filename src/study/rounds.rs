//! The mean of unit readings, without each round's warm-up and cool-down.

use crate::data::{MeasuredMean, Round};
use crate::stats::{Estimate, Shift, Tally, stable_range};

/// Fewer readings say nothing about phases.
pub const MANY_READINGS: usize = 20;
/// The search for change points takes time by the square of its stretches.
const MAX_SEARCHED: usize = 400;
const MAX_KEPT: usize = 50;

fn stretches(readings: &[f64], most: usize) -> std::slice::Chunks<'_, f64> {
    readings.chunks(readings.len().div_ceil(most).max(1))
}

pub fn round(work: Option<u64>, duration_s: f64, readings: &[f64], accuracy: f64) -> Round {
    let has_phases = readings.len() >= MANY_READINGS && readings.iter().all(|&it| it >= 0.0);
    let stable = if has_phases { stable_part(readings, accuracy) } else { Some(readings) };
    let kept = stable.unwrap_or(readings);
    let tally = |stretch: &[f64]| (stretch.iter().sum(), stretch.len() as u64);
    Round {
        work,
        duration_s,
        stretches: stretches(kept, MAX_KEPT).map(tally).collect(),
        dropped: (readings.len() - kept.len()) as u64,
        unstable: stable.is_none(),
        used: true,
    }
}

fn stable_part(readings: &[f64], accuracy: f64) -> Option<&[f64]> {
    let mean = |stretch: &[f64]| stretch.iter().sum::<f64>() / stretch.len() as f64;
    let means: Vec<f64> = stretches(readings, MAX_SEARCHED).map(mean).collect();
    let range = stable_range(&means, Shift { share: (1.0 - accuracy) / 2.0, amount: 0.0 })?;
    let length = readings.len().div_ceil(MAX_SEARCHED);
    Some(&readings[range.start * length..readings.len().min(range.end * length)])
}

/// Readings may agree within each round and still differ between rounds, so the wider of the two
/// intervals counts.
pub fn mean(rounds: &[Round], confidence: f64) -> Option<MeasuredMean> {
    let tally = |&(sum, count): &(f64, u64)| Tally { sum, count: count as f64 };
    let by_round: Vec<Vec<Tally>> =
        rounds.iter().map(|round| round.stretches.iter().map(tally).collect()).collect();
    let whole_rounds: Vec<Tally> = by_round.iter().map(|tallies| Tally::of(tallies)).collect();
    let bounded = |tallies: &[Tally]| {
        let estimate = Estimate::of_tallies(tallies, confidence)?;
        let ((low, high), Estimate { mean, degrees_of_freedom, .. }) =
            (estimate.interval(confidence), estimate);
        Some(MeasuredMean { mean, low, high, degrees_of_freedom, overhead_s: None })
    };
    let (between, within) = (bounded(&whole_rounds)?, bounded(&by_round.concat())?);
    Some(if between.low <= within.low { between } else { within })
}
