//! Foretells a sample's peak rate from the finished ones, so that its search is short.

use super::grid::Space;
use crate::data::{Levels, Rate, Sample};

/// The file set grows with the load, so a seed stays within this factor of a peak that was seen.
const MAX_GAIN: f64 = 2.5;

fn peak(sample: &Sample) -> Option<f64> {
    sample.metrics.get("peak").copied().filter(|&peak| peak > 0.0)
}

/// The nearest sample's peak, changed as the same step changed it at the nearest other place.
/// `finished` is in the order of measuring.
pub(super) fn likely_peak(space: &Space, finished: &[Sample], target: &Levels) -> Option<Rate> {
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
    let gain = peaks.iter().find_map(gain).unwrap_or(1.0);
    Some(Rate::clamped(peak * gain.clamp(1.0 / MAX_GAIN, MAX_GAIN)))
}
