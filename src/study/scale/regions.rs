//! Finds the levels of a storage hierarchy: suspects a fall along unique bytes, tests it on fresh
//! samples, and then narrows its edge.

use super::falls::{Readings, progress};
use super::parameters::{Spot, moved, tidy};
use super::survey::Survey;
use crate::data::Fall;
use crate::data::Parameter::UniqueBytes;
use crate::stats::MeanOf;
use crate::study::Halt;

pub(super) const COARSE_PASSES: usize = 2;
const MAX_FALLS: usize = 4;
/// A fall of a fifth is tested, and one of a quarter parts two regions.
const SUSPECT_SLOWDOWN: f64 = 1.25;
const LEAST_SLOWDOWN: f64 = 4.0 / 3.0;
/// A test compares sizes before the edge with those by which this share of the fall is over.
const MOSTLY_OVER: f64 = 0.75;
/// Two sizes on each side take turns, so that a dip at one is no fall.
const SIZES_PER_SIDE: usize = 2;
const PAIRS: std::ops::RangeInclusive<usize> = 3..=10;
const MAX_FAILED_TESTS: usize = 2;
/// Each look at the pairs takes this share of the risk. Few runs come to a test at all.
const RISK_SHARE: f64 = 0.1;
/// An edge is narrowed until the ends of its interval have a ratio of 1 and some times the noise,
/// within these limits.
const WIDTH_PER_NOISE: f64 = 3.0;
const WIDTHS: (f64, f64) = (1.05, 1.55);
const MAX_NARROWING_PASSES: usize = 16;
/// The sizes that may narrow an edge lie between these multiples of its interval's ends.
const REACH: (f64, f64) = (0.7, 4.0);
const CANDIDATES: usize = 40;

enum FallTest {
    Shown,
    Refuted,
    Undecided,
}

struct Search<'s, 'a, 'b> {
    survey: &'s mut Survey<'a, 'b>,
    focal: Spot,
    sizes: Vec<f64>,
    falls: Vec<Fall>,
}

/// The falls along unique bytes at `focal`, ascending, and the edge of one that stays in doubt.
pub(super) fn find_falls(
    survey: &mut Survey,
    focal: Spot,
) -> Result<(Vec<Fall>, Option<f64>), Halt> {
    let sizes = survey.ranges.0[UniqueBytes].clone();
    let mut search = Search { survey, focal, sizes: sizes.clone(), falls: Vec::new() };
    for _ in 0..COARSE_PASSES {
        search.pass(&sizes)?;
    }
    let doubted = search.test_suspects()?;
    for at in 0..search.falls.len() {
        search.narrow(at)?;
    }
    let (readings, Search { survey, mut falls, .. }) = (search.readings(), search);
    readings.refit(&mut falls, survey.confidence());
    falls.retain(|fall| fall.slowdown >= SUSPECT_SLOWDOWN);
    if !falls.is_empty() && readings.are_straight(&falls) {
        return Ok((Vec::new(), None));
    }
    Ok((falls, doubted.map(|fall| fall.edge_bytes)))
}

impl Search<'_, '_, '_> {
    fn pass(&mut self, sizes: &[f64]) -> Result<Vec<f64>, Halt> {
        let spots = sizes.iter().map(|&bytes| moved(self.focal, UniqueBytes, bytes));
        self.survey.pass(&Vec::from_iter(spots))
    }

    fn readings(&self) -> Readings {
        let is_on_curve = |spot: Spot| moved(self.focal, UniqueBytes, spot[UniqueBytes]) == spot;
        let on_curve = self.survey.known.iter().filter(|it| is_on_curve(it.0));
        Readings::new(on_curve.map(|(spot, throughput)| (spot[UniqueBytes], *throughput)))
    }

    fn progress(&self, fall: &Fall, bytes: f64) -> f64 {
        progress(fall, bytes, self.survey.ranges.ends(UniqueBytes).1)
    }

    /// Returns a fall that was neither shown nor refuted.
    fn test_suspects(&mut self) -> Result<Option<Fall>, Halt> {
        let (confidence, mut failed, mut doubted) = (self.survey.confidence(), 0, None);
        while self.falls.len() < MAX_FALLS && failed < MAX_FAILED_TESTS {
            let suspect = self.readings().weigh(&self.falls).map(|it| it.summary(confidence));
            let Some(suspect) = suspect.filter(|it| it.slowdown >= SUSPECT_SLOWDOWN) else { break };
            let result = self.test(&suspect)?;
            doubted = matches!(result, FallTest::Undecided).then_some(suspect);
            if let FallTest::Shown = result {
                self.falls.push(suspect);
                self.readings().refit(&mut self.falls, confidence);
            } else {
                failed += 1;
            }
        }
        Ok(doubted)
    }

    /// The sizes just before a fall, and the first ones after it. Each side has one at least.
    fn sides(&self, fall: &Fall) -> [Vec<f64>; 2] {
        let sizes = || self.sizes.iter().copied();
        let before = sizes().rev().filter(|&bytes| bytes <= fall.edge_bytes);
        let after = sizes().filter(|&bytes| self.progress(fall, bytes) >= MOSTLY_OVER);
        [before.take(SIZES_PER_SIDE).collect(), after.take(SIZES_PER_SIDE).collect()]
    }

    /// Student's test on fresh pairs from both sides. A pair is measured back to back in a random
    /// order, so drift favours neither side.
    fn test(&mut self, suspect: &Fall) -> Result<FallTest, Halt> {
        let risk = (1.0 - self.survey.confidence()) * RISK_SHARE;
        let (sides, mut depths) = (self.sides(suspect), Vec::new());
        for turn in 0..*PAIRS.end() {
            let [before, after] = sides.each_ref().map(|side| side[turn % side.len()]);
            let throughputs = self.pass(&[before, after])?;
            let of_known =
                |it| (self.progress(it, after) - self.progress(it, before)) * it.slowdown.ln();
            let explained: f64 = self.falls.iter().map(of_known).sum();
            depths.push((throughputs[0] / throughputs[1]).ln() - explained);
            let Some(depth) = MeanOf::new(&depths).filter(|it| PAIRS.contains(&it.count)) else {
                continue;
            };
            if depth.mean >= LEAST_SLOWDOWN.ln() && depth.mean > depth.margin(risk) {
                return Ok(FallTest::Shown);
            }
            if depth.mean + depth.standard_error() < LEAST_SLOWDOWN.ln() {
                return Ok(FallTest::Refuted);
            }
        }
        Ok(FallTest::Undecided)
    }

    /// Each pass takes the two sizes that say most about the edge, and one from a plateau.
    fn narrow(&mut self, at: usize) -> Result<(), Halt> {
        let others = [&self.falls[..at], &self.falls[at + 1..]].concat();
        let (least, most) = self.survey.ranges.ends(UniqueBytes);
        for _ in 0..MAX_NARROWING_PASSES {
            let readings = self.readings();
            let Some(shapes) = readings.weigh(&others) else { break };
            let fall = shapes.summary(self.survey.confidence());
            self.falls[at] = fall;
            let (low, high) = (fall.low_bytes, fall.high_bytes);
            let width = (1.0 + WIDTH_PER_NOISE * shapes.noise).clamp(WIDTHS.0, WIDTHS.1);
            if high / low <= width || tidy(UniqueBytes, low) >= tidy(UniqueBytes, high) {
                break;
            }
            let (from, to) = ((low * REACH.0).max(least), (high * REACH.1).min(most));
            let size = |step| from * (to / from).powf(step as f64 / CANDIDATES as f64);
            let worth = readings.worth(&shapes);
            let sizes = (0..=CANDIDATES).map(|step| tidy(UniqueBytes, size(step)));
            let mut sizes: Vec<(f64, f64)> = sizes.map(|bytes| (bytes, worth(bytes))).collect();
            sizes.sort_by(|a, b| b.1.total_cmp(&a.1));
            let plateau = self.sides(&Fall { edge_bytes: low.max(least), ..fall })[0][0];
            self.pass(&[sizes[0].0, sizes[1].0, plateau])?;
        }
        Ok(())
    }
}
