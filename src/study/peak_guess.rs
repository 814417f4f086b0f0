//! Foretells a sample's peak rate from the finished ones, so that its search is short.

use super::grid::Space;
use crate::data::{Levels, Rate, Sample};

/// The file set grows with the load, so a seed stays within this factor of a peak that was seen.
const MAX_GAIN: f64 = 2.5;
/// A larger miss is a cliff, and no trend.
const MAX_MISS: f64 = 1.35;
/// Surfaces flatten, so each miss is expected to be this power of the one before.
const MISS_DECAY: f64 = 0.75;

fn peak(sample: &Sample) -> Option<f64> {
    sample.metrics.get("peak").copied().filter(|&peak| peak > 0.0)
}

/// `finished` is in the order of measuring.
pub(super) fn likely_peak(space: &Space, finished: &[Sample], target: &Levels) -> Option<Rate> {
    let guess = by_analogy(space, finished, target)?;
    let (last, earlier) = finished.split_last()?;
    let is_next_in_line =
        target.iter().filter(|(name, level)| last.factors.get(*name) != Some(level)).count() == 1;
    let miss =
        peak(last).zip(by_analogy(space, earlier, &last.factors)).map(|(real, told)| real / told);
    let miss = miss.filter(|miss| is_next_in_line && (1.0 / MAX_MISS..MAX_MISS).contains(miss));
    Some(Rate::clamped(guess * miss.unwrap_or(1.0).powf(MISS_DECAY)))
}

/// The nearest sample's peak, changed as the same step changed it at the nearest other place.
fn by_analogy(space: &Space, finished: &[Sample], target: &Levels) -> Option<f64> {
    let peaks = finished.iter().rev().filter_map(|sample| Some((&sample.factors, peak(sample)?)));
    let mut peaks: Vec<(&Levels, f64)> = peaks.collect();
    peaks.sort_by_cached_key(|(at, _)| space.distance(target, at).to_bits());
    let &(nearest, peak) = peaks.first()?;
    let step = || nearest.iter().filter(|(name, level)| target.get(*name) != Some(level));
    let gain = |&(after, peak_after): &(&Levels, f64)| {
        step().all(|(name, _)| after.get(name) == target.get(name)).then_some(())?;
        let mut before = after.clone();
        before.extend(step().map(|(name, level)| (name.clone(), level.clone())));
        peaks.iter().find(|(at, _)| **at == before).map(|(_, peak)| peak_after / peak)
    };
    Some(peak * peaks.iter().find_map(gain).unwrap_or(1.0).clamp(1.0 / MAX_GAIN, MAX_GAIN))
}
