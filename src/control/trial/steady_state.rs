//! Reads a trial's stretches as a series of mean latencies: where it is steady, and how well its
//! mean is known.
//!
//! 1. The series is cut at change points. A cut stands if the levels differ by 10 µs and by half of
//!    the allowed error.
//! 2. The stable phase is the longest segment with all others at its level, if they hold over half
//!    of the stretches. What lies between them stays in, so a stall in mid-run always counts. Three
//!    times the warm-up's length is dropped, up to half of the trial, since a warm-up fades out
//!    beyond its change point. A cool-down is dropped only if it is quicker than the stable phase.
//! 3. Neighbouring stretches are merged into batches until they are uncorrelated.
//! 4. The interval is Student's on the batches. Its upper half is the longer, since latencies
//!    spread in proportion to their level. It must be narrow at three looks in a row, because a
//!    calm stretch has both a low mean and a narrow interval.

use std::ops::Range;

use crate::data::{Interval, MeanEstimate, TrialPlan};
use crate::stats::{Batched, Shift, Tally, accuracy, change_points, median, stable_range};

/// A mean that is known this well is known well enough, however small it is.
const CLOSE_ENOUGH_US: f64 = 10.0;
/// The most that an interval's upper half is longer than its lower one.
const MAX_SKEW: f64 = 2.0;
/// The low end lies a half-width below the mean, up to this share of it.
const LINEAR_SPREAD: f64 = 0.5;
/// Fewer stretches with calls say nothing about phases.
const MIN_STRETCHES: usize = 10;

/// The latencies of each stretch, in microseconds.
pub struct LatencySeries<'a> {
    tallies: Vec<Tally>,
    plan: &'a TrialPlan,
}

pub enum Phases {
    TooFewCalls,
    NoneStable,
    /// Indices of stretches.
    Stable(Range<usize>),
}

impl LatencySeries<'_> {
    pub fn new<'a>(stretches: &[Interval], plan: &'a TrialPlan) -> LatencySeries<'a> {
        let tally = |stretch: &Interval| {
            let latencies = || stretch.ops.values().map(|record| &record.latency);
            Tally {
                sum: latencies().map(|latency| latency.sum_ns() / 1e3).sum(),
                count: latencies().map(|latency| latency.count() as f64).sum(),
            }
        };
        LatencySeries { tallies: stretches.iter().map(tally).collect(), plan }
    }

    pub fn shift(&self) -> Shift {
        Shift { share: (1.0 - self.plan.accuracy) / 2.0, amount: CLOSE_ENOUGH_US }
    }

    /// The stretches that have calls, and their means.
    fn means(&self) -> (Vec<usize>, Vec<f64>) {
        self.tallies.iter().enumerate().filter_map(|(i, tally)| Some((i, tally.mean()?))).unzip()
    }

    pub fn phases(&self) -> Phases {
        let (indices, means) = self.means();
        if means.len() < MIN_STRETCHES {
            return Phases::TooFewCalls;
        }
        stable_range(&means, self.shift()).map_or(Phases::NoneStable, |range| {
            let start = if range.start == 0 { 0 } else { indices[range.start] };
            Phases::Stable(start..indices.get(range.end).copied().unwrap_or(self.tallies.len()))
        })
    }

    /// Whether the latency stepped down to its latest level within the series' second half.
    pub fn is_falling(&self) -> bool {
        let (_, means) = self.means();
        let latest = change_points(&means, self.shift()).pop().filter(|cut| 2 * cut >= means.len());
        let level = |means: &[f64]| median(means.iter().copied());
        latest.is_some_and(|cut| level(&means[cut..]) < level(&means[..cut]))
    }

    pub fn estimate(&self, stretches: Range<usize>) -> Option<LatencyEstimate> {
        let batched = Batched::new(&self.tallies[stretches], self.plan.confidence)?;
        let Batched { mean, half_width, .. } = batched;
        // Latencies spread in proportion to their level, so a higher true mean also has a wider
        // spread than was seen. A symmetric interval misses too often on that side.
        let skew = mean / (mean - half_width).max(mean / MAX_SKEW).max(f64::MIN_POSITIVE);
        let high_us = mean + half_width * skew.max(1.0);
        // No latency is zero, so beyond that the low end falls as the inverse of the width.
        let low_us = match half_width / mean {
            spread if spread > LINEAR_SPREAD => {
                mean * (1.0 - LINEAR_SPREAD) * LINEAR_SPREAD / spread
            }
            _ => mean - half_width,
        };
        let accuracy = accuracy(low_us, high_us);
        let is_narrow = accuracy >= self.plan.accuracy || half_width <= CLOSE_ENOUGH_US;
        high_us.is_finite().then(|| LatencyEstimate {
            is_narrow,
            is_independent: batched.is_independent(),
            mean: MeanEstimate {
                mean_us: mean,
                low_us,
                high_us,
                confidence: self.plan.confidence,
                accuracy,
                samples_us: batched.samples,
                autocorrelation: batched.autocorrelation,
            },
        })
    }
}

pub struct LatencyEstimate {
    pub mean: MeanEstimate,
    /// As narrow as the plan asks.
    pub is_narrow: bool,
    pub is_independent: bool,
}
