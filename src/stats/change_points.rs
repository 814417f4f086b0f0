//! Finds where a series changes its level: E-Divisive with medians.
//!
//! The energy statistic proposes the best cut of a segment, and the medians of the distances
//! across the cut and on each side of it decide, so that no outlier makes a change point. The
//! usual permutation test is left out, because it takes any autocorrelation for a change.

use std::ops::Range;

use super::median;

const MIN_SEGMENT: usize = 3;
/// The median distance across a cut must be this many times that on either side of it.
const MIN_CONTRAST: f64 = 2.0;

/// The least difference between two levels that matters. It must exceed both.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    pub share: f64,
    pub amount: f64,
}

impl Shift {
    pub fn separates(self, a: f64, b: f64) -> bool {
        (a - b).abs() > self.amount.max(self.share * a.min(b))
    }
}

/// The first index of each segment but the first, ascending. The values are positive.
pub fn change_points(values: &[f64], shift: Shift) -> Vec<usize> {
    // Latencies scatter in proportion to their level.
    let logs: Vec<f64> = values.iter().map(|value| value.max(f64::MIN_POSITIVE).ln()).collect();
    let is_change = |&cut: &usize| {
        let (before, after) = values.split_at(cut);
        shift.separates(level(before), level(after)) && stands_out(&logs[..cut], &logs[cut..])
    };
    let Some(cut) = best_cut(&logs).filter(is_change) else { return Vec::new() };
    let later = change_points(&values[cut..], shift).into_iter().map(|point| point + cut);
    change_points(&values[..cut], shift).into_iter().chain([cut]).chain(later).collect()
}

/// The longest segment, joined with every other one at its level and all that lies between them,
/// so that a stall in mid-run is never cut out. `None` unless that level holds over half of the
/// values.
pub fn stable_range(values: &[f64], shift: Shift) -> Option<Range<usize>> {
    let edges = [vec![0], change_points(values, shift), vec![values.len()]].concat();
    let segments = || edges.windows(2).map(|edge| edge[0]..edge[1]);
    let usual = level(&values[segments().max_by_key(Range::len)?]);
    let alike: Vec<_> =
        segments().filter(|part| !shift.separates(level(&values[part.clone()]), usual)).collect();
    let dominates = 2 * alike.iter().map(Range::len).sum::<usize>() > values.len();
    dominates.then_some(alike.first()?.start..alike.last()?.end)
}

fn level(values: &[f64]) -> f64 {
    median(values.iter().copied())
}

/// Maximises the energy statistic, moving one value across the cut at a time.
fn best_cut(values: &[f64]) -> Option<usize> {
    let distances =
        |from: f64, to: &[f64]| to.iter().map(|value| (from - value).abs()).sum::<f64>();
    let (mut left_sum, mut across_sum) = (0.0, 0.0);
    let mut right_sum: f64 = (0..values.len()).map(|i| distances(values[i], &values[..i])).sum();
    let energies = (1..=values.len().checked_sub(MIN_SEGMENT)?).map(|cut| {
        let to_left = distances(values[cut - 1], &values[..cut]);
        let to_right = distances(values[cut - 1], &values[cut..]);
        left_sum += to_left;
        right_sum -= to_right;
        across_sum += to_right - to_left;
        let (n, m) = (cut as f64, (values.len() - cut) as f64);
        let divergence =
            across_sum / (n * m) - left_sum / (n * (n - 1.0)) - right_sum / (m * (m - 1.0));
        (cut, divergence * n * m)
    });
    let allowed = energies.filter(|&(cut, _)| cut >= MIN_SEGMENT);
    allowed.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(cut, _)| cut)
}

fn stands_out(left: &[f64], right: &[f64]) -> bool {
    let within = |side: &[f64]| {
        median((0..side.len()).flat_map(|i| side[..i].iter().map(move |b| (side[i] - b).abs())))
    };
    let across = median(left.iter().flat_map(|a| right.iter().map(move |b| (a - b).abs())));
    // A warm-up is a slope, which scatters widely by itself: the longer side sets the scale.
    across > MIN_CONTRAST * within(if left.len() > right.len() { left } else { right })
}
