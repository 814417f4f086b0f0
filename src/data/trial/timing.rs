//! Distributions of durations: an HDR histogram with exact moments beside it.

mod buckets;
mod encoding;
mod packed;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use self::buckets::Buckets;

/// Buckets are at most 1/128 of their value wide, so a percentile is right to 0.4%.
const SIGNIFICANT_DIGITS: u8 = 2;
/// About 73 minutes. Longer samples land in the last bucket and are counted as overflow.
const HIGHEST_NS: u64 = (1 << 42) - 1;

fn empty_histogram() -> Histogram<u64> {
    Histogram::new_with_max(HIGHEST_NS, SIGNIFICANT_DIGITS).expect("the bounds are constants")
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Moments {
    sum_ns: f64,
    sum_squares_ns2: f64,
    max_ns: u64,
    overflow: u64,
}

impl Moments {
    fn add(&mut self, other: &Moments) {
        self.sum_ns += other.sum_ns;
        self.sum_squares_ns2 += other.sum_squares_ns2;
        self.max_ns = self.max_ns.max(other.max_ns);
        self.overflow += other.overflow;
    }
}

/// Takes samples in constant time, without allocating.
#[derive(Clone, Debug, Default)]
pub struct TimingRecorder {
    buckets: Buckets,
    moments: Moments,
    /// The latest value and how often it came in a row. Calls of one batch share their times.
    run: (u64, u64),
}

impl TimingRecorder {
    /// Records `count` samples of `ns` each.
    #[inline]
    pub fn record(&mut self, ns: u64, count: u64) {
        if ns != self.run.0 {
            self.end_run();
            self.run.0 = ns;
        }
        self.run.1 += count;
    }

    fn end_run(&mut self) {
        let (ns, count) = (self.run.0, std::mem::take(&mut self.run.1));
        if count == 0 {
            return;
        }
        if ns > HIGHEST_NS {
            self.moments.overflow += count;
        }
        self.buckets.record(ns, count);
        // Only a signed number converts in one instruction.
        let [value_ns, weight] = [ns, count].map(|it| it.min(i64::MAX as u64) as i64 as f64);
        self.moments.sum_ns += value_ns * weight;
        self.moments.sum_squares_ns2 += value_ns * weight * value_ns;
        self.moments.max_ns = self.moments.max_ns.max(ns);
    }

    pub fn sum_ns(&self) -> f64 {
        self.moments.sum_ns + self.run.0 as f64 * self.run.1 as f64
    }

    pub fn add(&mut self, other: &TimingRecorder) {
        self.buckets.add(&other.buckets);
        self.moments.add(&other.moments);
        self.record(other.run.0, other.run.1);
    }

    pub fn clear(&mut self) {
        self.buckets.clear();
        (self.moments, self.run) = (Moments::default(), (0, 0));
    }

    /// Hands over what was recorded, and starts afresh.
    pub fn take(&mut self) -> Timing {
        self.end_run();
        let (buckets, moments) = (self.buckets.to_list(), self.moments);
        self.clear();
        Timing { count: buckets.iter().map(|&(_, count)| count).sum(), buckets, moments }
    }
}

/// A finished distribution. It keeps only the buckets in use, so it is cheap to hold and to merge.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timing {
    /// The middle of each bucket in nanoseconds, ascending, with its count.
    buckets: Vec<(u64, u64)>,
    count: u64,
    moments: Moments,
}

impl Timing {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn overflow(&self) -> u64 {
        self.moments.overflow
    }

    pub fn sum_ns(&self) -> f64 {
        self.moments.sum_ns
    }

    pub fn max_ns(&self) -> u64 {
        self.moments.max_ns
    }

    /// Zero without samples.
    pub fn mean_ns(&self) -> f64 {
        self.moments.sum_ns / self.count.max(1) as f64
    }

    /// The sample standard deviation; zero with fewer than two samples.
    pub fn stddev_ns(&self) -> f64 {
        if self.count < 2 {
            return 0.0;
        }
        let spread_ns2 = self.moments.sum_squares_ns2 - self.moments.sum_ns * self.mean_ns();
        (spread_ns2.max(0.0) / (self.count - 1) as f64).sqrt()
    }

    /// The smallest sample that `quantile` of all samples do not exceed; zero without samples.
    pub fn quantile_ns(&self, quantile: f64) -> u64 {
        // Without the shading, 0.07 × 100 would round up to rank 8.
        let rank = (quantile * self.count as f64 * (1.0 - f64::EPSILON * 4.0)).ceil() as u64;
        let mut seen = 0;
        for &(ns, count) in &self.buckets {
            seen += count;
            if seen >= rank {
                return ns.min(self.moments.max_ns);
            }
        }
        self.moments.max_ns
    }

    /// The samples in nanoseconds, for whatever speaks HdrHistogram.
    pub fn histogram(&self) -> Histogram<u64> {
        let mut histogram = empty_histogram();
        self.buckets.iter().for_each(|&(ns, count)| histogram.saturating_record_n(ns, count));
        histogram
    }

    /// Leaves eight buckets for each doubling, so that a percentile is right to 6%. The mean, the
    /// standard deviation and the maximum stay exact.
    pub fn coarsen(&mut self) {
        for (ns, _) in &mut self.buckets {
            let width_ns = 1 << (*ns | 8).ilog2() >> 3;
            *ns = *ns / width_ns * width_ns + width_ns / 2;
        }
        self.buckets.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0 };
            next.0 == kept.0
        });
    }

    pub fn merge(&mut self, other: &Timing) {
        if other.count == 0 {
            return;
        }
        self.buckets = merged_buckets(&self.buckets, &other.buckets);
        self.count += other.count;
        self.moments.add(&other.moments);
    }
}

fn merged_buckets(ours: &[(u64, u64)], theirs: &[(u64, u64)]) -> Vec<(u64, u64)> {
    let mut merged = Vec::with_capacity(ours.len().max(theirs.len()));
    let (mut i, mut j) = (0, 0);
    // Which side comes next cannot be predicted, so the loop does not branch on it.
    while let (Some(a), Some(b)) = (ours.get(i), theirs.get(j)) {
        let (takes_a, takes_b) = (a.0 <= b.0, b.0 <= a.0);
        merged.push((a.0.min(b.0), a.1 * u64::from(takes_a) + b.1 * u64::from(takes_b)));
        (i, j) = (i + usize::from(takes_a), j + usize::from(takes_b));
    }
    merged.extend_from_slice(&ours[i..]);
    merged.extend_from_slice(&theirs[j..]);
    merged
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recorder(samples_ns: impl IntoIterator<Item = u64>) -> TimingRecorder {
        let mut recorder = TimingRecorder::default();
        samples_ns.into_iter().for_each(|ns| recorder.record(ns, 1));
        recorder
    }

    fn timing(samples_ns: impl IntoIterator<Item = u64>) -> Timing {
        recorder(samples_ns).take()
    }

    #[test]
    fn no_sample_or_one_gives_numbers() {
        let (none, one) = (timing([]), timing([5000]));
        assert_eq!((none.mean_ns(), none.stddev_ns(), none.quantile_ns(0.99)), (0.0, 0.0, 0));
        assert_eq!((one.mean_ns(), one.stddev_ns(), one.quantile_ns(0.5)), (5000.0, 0.0, 5000));
    }

    #[test]
    fn percentiles_are_right_to_four_parts_in_a_thousand() {
        let timing = timing((1..=100_000).map(|n| n * 1000));
        for (quantile, true_ns) in [(0.07, 7e6), (0.5, 50e6), (0.99, 99e6), (0.999, 99.9e6)] {
            assert!((timing.quantile_ns(quantile) as f64 / true_ns - 1.0).abs() < 0.004);
        }
        assert_eq!(timing.mean_ns(), 50_000_500.0);
        assert!((timing.stddev_ns() - 28_867_657.8).abs() < 1.0);
    }

    #[test]
    fn coarse_percentiles_are_right_to_a_sixteenth() {
        let fine = timing((0..100_000).map(|n| n * n / 100));
        let mut coarse = fine.clone();
        coarse.coarsen();
        assert!(coarse.buckets.len() * 10 < fine.buckets.len());
        assert_eq!(coarse.buckets.iter().map(|it| it.1).sum::<u64>(), fine.count());
        for quantile in (1..=100).map(|percent| f64::from(percent) / 100.0) {
            let ratio = coarse.quantile_ns(quantile) as f64 / fine.quantile_ns(quantile) as f64;
            assert!((ratio - 1.0).abs() <= 1.0 / 16.0, "{quantile}: {ratio}");
        }
    }

    #[test]
    fn merging_equals_pooling() {
        let (fast, slow) = ((0..1000).map(|n| n * 7), (0..10).map(|n| n * 3500));
        let mut merged = timing(fast.clone());
        merged.merge(&timing(slow.clone()));
        assert_eq!(merged, timing(fast.clone().chain(slow.clone())));
        let mut added = recorder(fast);
        added.add(&recorder(slow));
        assert_eq!((added.sum_ns(), added.take()), (merged.sum_ns(), merged));
        assert_eq!(added.take(), Timing::default());
    }

    #[test]
    fn overflow_is_counted_and_keeps_its_weight() {
        let timing = timing([1 << 43, 0]);
        assert_eq!((timing.count(), timing.overflow(), timing.max_ns()), (2, 1, 1 << 43));
        assert_eq!(timing.mean_ns(), (1u64 << 42) as f64);
    }
}
