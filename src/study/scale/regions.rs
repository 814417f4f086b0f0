//! Finds the levels of a storage hierarchy in the curve along unique bytes.

use std::ops::Range;

/// A fall parts two regions if it leaves less than this share of the throughput.
const LEAST_FALL: f64 = 0.7;
/// In the logarithms of both. Gentler slopes are noise, or the tail of an earlier fall.
const LEAST_SLOPE: f64 = 0.15;

/// The runs of points between which the curve falls more steeply than it does on average.
pub fn plateaus(points: &[(f64, f64)]) -> Vec<Range<usize>> {
    // More bytes never help, so a dip that the curve recovers from is noise.
    let mut levels: Vec<f64> = points.iter().map(|point| point.1).collect();
    (1..levels.len()).rev().for_each(|i| levels[i - 1] = levels[i - 1].max(levels[i]));
    let slope =
        |a: usize, b: usize| (levels[a] / levels[b]).ln() / (points[b].0 / points[a].0).ln();
    let last = points.len() - 1;
    // Half, so that a small fall beside a large one is found too.
    let least = (slope(0, last) / 2.0).max(LEAST_SLOPE);
    let is_steep: Vec<bool> = (0..last).map(|i| slope(i, i + 1) > least).collect();
    let (mut plateaus, mut start, mut at) = (Vec::new(), 0, 0);
    for run in is_steep.chunk_by(|a, b| a == b) {
        let end = at + run.len();
        if run[0] && levels[end] < LEAST_FALL * levels[at] {
            plateaus.push(start..at + 1);
            start = end;
        }
        at = end;
    }
    plateaus.push(start..points.len());
    plateaus
}
