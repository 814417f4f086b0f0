//! The mean of unit readings, without each round's warm-up and cool-down.

use std::ops::Range;

use crate::data::{MeasuredMean, Round};
use crate::stats::{MeanOf, Shift, Tally, UncertainMean, stable_range};

/// Fewer readings say nothing about phases.
pub const MANY_READINGS: usize = 20;
/// The search for change points takes time by the square of its stretches.
const MAX_SEARCHED: usize = 400;
const MAX_KEPT: usize = 50;

fn stretches(readings: &[f64], most: usize) -> std::slice::Chunks<'_, f64> {
    readings.chunks(readings.len().div_ceil(most).max(1))
}

pub fn round(work: Option<u64>, duration_s: f64, readings: &[f64], accuracy: f64) -> Round {
    let count = readings.len();
    let has_phases = count >= MANY_READINGS && readings.iter().all(|&it| it >= 0.0);
    let stable = if has_phases { stable_part(readings, accuracy) } else { Some(0..count) };
    let Range { start, end } = stable.clone().unwrap_or(0..count);
    let is_warm_up = (start as f64) < Round::WARM_UP_SHARE * count as f64;
    let is_cool_down = (count - end) as f64 <= Round::COOL_DOWN_SHARE * count as f64;
    let kept = if is_warm_up { start } else { 0 }..if is_cool_down { end } else { count };
    let tally = |stretch: &[f64]| (stretch.iter().sum(), stretch.len() as u64);
    Round {
        work,
        duration_s,
        stretches: stretches(&readings[kept.clone()], MAX_KEPT).map(tally).collect(),
        dropped: (count - kept.len()) as u64,
        dropped_sum: Some(readings[..kept.start].iter().chain(&readings[kept.end..]).sum()),
        unstable: stable != Some(kept),
        used: true,
    }
}

fn stable_part(readings: &[f64], accuracy: f64) -> Option<Range<usize>> {
    let mean = |stretch: &[f64]| stretch.iter().sum::<f64>() / stretch.len() as f64;
    let means: Vec<f64> = stretches(readings, MAX_SEARCHED).map(mean).collect();
    let range = stable_range(&means, Shift { share: (1.0 - accuracy) / 2.0, amount: 0.0 })?;
    let length = readings.len().div_ceil(MAX_SEARCHED);
    Some(range.start * length..readings.len().min(range.end * length))
}

fn tallies(round: &Round) -> Vec<Tally> {
    round.stretches.iter().map(|&(sum, count)| Tally { sum, count: count as f64 }).collect()
}

/// How far the rounds end from their own means, where they do so round after round. Then longer
/// rounds would have another mean. Levels that come and go at random leave no such trace.
pub fn shift_at_end(rounds: &[Round], confidence: f64) -> Option<f64> {
    let used = || rounds.iter().filter(|round| round.used);
    used().any(|round| round.unstable).then_some(())?;
    let shift = |round: &Round| {
        let all = tallies(round);
        let length = (all.len() as f64 * Round::COOL_DOWN_SHARE).ceil() as usize;
        Some(Tally::of(&all[all.len() - length..]).mean()? - round.mean())
    };
    let shift = MeanOf::new(&Vec::from_iter(used().filter_map(shift)))?;
    (shift.mean.abs() > shift.half_width(confidence)).then_some(shift.mean)
}

/// Readings may agree within each round and still differ between rounds, so the wider of the two
/// intervals counts.
pub fn mean(rounds: &[Round], confidence: f64) -> Option<MeasuredMean> {
    let by_round: Vec<Vec<Tally>> = rounds.iter().filter(|it| it.used).map(tallies).collect();
    let whole_rounds: Vec<Tally> = by_round.iter().map(|tallies| Tally::of(tallies)).collect();
    let bounded = |tallies: &[Tally]| {
        let estimate = UncertainMean::of_tallies(tallies, confidence)?;
        let ((low, high), UncertainMean { mean, degrees_of_freedom, .. }) =
            (estimate.interval(confidence), estimate);
        Some(MeasuredMean { mean, low, high, degrees_of_freedom, overhead_s: None })
    };
    let (between, within) = (bounded(&whole_rounds)?, bounded(&by_round.concat())?);
    Some(if between.low <= within.low { between } else { within })
}
