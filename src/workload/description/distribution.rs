//! The distributions that a workload's parameters follow.

use statrs::distribution::{ContinuousCDF, Normal};

/// A distribution of sizes, counts or weights. No value is negative.
#[derive(Clone, Debug, PartialEq)]
pub enum Dist {
    /// Values in ascending order, with shares that sum to 1.
    Weighted(Vec<(f64, f64)>),
    /// Spans in ascending order that do not overlap, with shares that sum to 1.
    Spans(Vec<(Span, f64)>),
    /// Cut off at `max`, which keeps the mean finite for every shape.
    Pareto { shape: f64, min: f64, max: f64 },
    /// Cut off at `max`. `sigma` is the deviation of the natural logarithm.
    LogNormal { median: f64, sigma: f64, max: f64 },
    /// k times `min` weighs k to the power of −`exponent`. `up_to[k - 1]` is the share up to it.
    Zipf { exponent: f64, min: f64, up_to: Vec<f64> },
}

/// Equally likely values from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub low: f64,
    pub high: f64,
    /// The distance between values, which divides the span. 0: a continuum.
    pub step: f64,
}

impl Span {
    fn quantile(&self, u: f64) -> f64 {
        let offset = u * (self.high - self.low + self.step);
        let offset =
            if self.step > 0.0 { (offset / self.step).floor() * self.step } else { offset };
        (self.low + offset).clamp(self.low, self.high)
    }
}

impl Dist {
    pub fn constant(value: f64) -> Dist {
        Dist::Weighted(vec![(value, 1.0)])
    }

    pub(super) fn zipf(exponent: f64, min: f64, values: usize) -> Dist {
        let mut total = 0.0;
        let add = |k| {
            total += (k as f64).powf(-exponent);
            total
        };
        let mut up_to: Vec<f64> = (1..=values).map(add).collect();
        up_to.iter_mut().for_each(|sum| *sum /= total);
        Dist::Zipf { exponent, min, up_to }
    }

    /// The value below which lies the share `u` of the distribution, for `u` in `0..1`.
    pub fn quantile(&self, u: f64) -> f64 {
        match self {
            Dist::Weighted(entries) => entry_at(entries, u).map_or(0.0, |(value, _)| *value),
            Dist::Spans(entries) => entry_at(entries, u).map_or(0.0, |(span, u)| span.quantile(u)),
            &Dist::Pareto { shape, min, max } => {
                let kept = 1.0 - (min / max).powf(shape);
                (min * (1.0 - u * kept).powf(-1.0 / shape)).clamp(min, max)
            }
            &Dist::LogNormal { median, sigma, max } => {
                let normal = Normal::standard();
                let kept = normal.cdf((max / median).ln() / sigma);
                (median * (sigma * normal.inverse_cdf((u * kept).clamp(0.0, 1.0))).exp()).min(max)
            }
            Dist::Zipf { min, up_to, .. } => {
                min * (up_to.partition_point(|share| *share <= u) + 1).min(up_to.len()) as f64
            }
        }
    }

    pub fn mean(&self) -> f64 {
        match self {
            Dist::Weighted(entries) => entries.iter().map(|(value, share)| value * share).sum(),
            Dist::Spans(entries) => {
                entries.iter().map(|(span, share)| (span.low + span.high) / 2.0 * share).sum()
            }
            &Dist::Pareto { shape, min, max } => {
                let log_ratio = (max / min).ln();
                // The integral of x to the power of (`power` − 1), from 1 to max / min.
                let integral = |power: f64| {
                    if power == 0.0 { log_ratio } else { (power * log_ratio).exp_m1() / power }
                };
                min * integral(1.0 - shape) / integral(-shape)
            }
            &Dist::LogNormal { median, sigma, max } => {
                let (normal, cut) = (Normal::standard(), (max / median).ln() / sigma);
                median * (sigma * sigma / 2.0).exp() * normal.cdf(cut - sigma) / normal.cdf(cut)
            }
            Dist::Zipf { min, up_to, .. } => {
                min * (1.0 + up_to.iter().map(|share| 1.0 - share).sum::<f64>())
            }
        }
    }

    /// The largest value that can be drawn.
    pub fn max(&self) -> f64 {
        match self {
            Dist::Weighted(entries) => entries.last().map_or(0.0, |entry| entry.0),
            Dist::Spans(entries) => entries.last().map_or(0.0, |entry| entry.0.high),
            Dist::Pareto { max, .. } | Dist::LogNormal { max, .. } => *max,
            Dist::Zipf { min, up_to, .. } => min * up_to.len() as f64,
        }
    }
}

/// The entry in which `u` falls, and how far into that entry's share.
fn entry_at<T>(entries: &[(T, f64)], u: f64) -> Option<(&T, f64)> {
    let mut below = 0.0;
    for (entry, share) in entries {
        if u < below + share {
            return Some((entry, (u - below) / share));
        }
        below += share;
    }
    entries.last().map(|(entry, _)| (entry, 1.0))
}

/// How many objects of one kind a directory holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Count {
    pub per_directory: Dist,
    /// The values are per call per second of load.
    pub grows_with_rate: bool,
}

impl Count {
    /// The count, not yet rounded, of a directory that drew `u`. It never falls as the rate rises.
    pub fn at(&self, u: f64, rate_per_s: f64) -> f64 {
        self.per_directory.quantile(u) * if self.grows_with_rate { rate_per_s } else { 1.0 }
    }
}

/// How calls spread over the objects of one kind.
#[derive(Clone, Debug, PartialEq)]
pub enum Popularity {
    /// The object of rank k, from 1, weighs k to the power of −`exponent`.
    Zipf { exponent: f64 },
    /// Each object's weight is drawn from this distribution.
    Weights(Dist),
}

impl Popularity {
    /// The weight of the object of `rank`, from 0, among `objects`. It never rises with the rank.
    pub fn weight(&self, rank: u64, objects: u64) -> f64 {
        match self {
            Popularity::Zipf { exponent } => ((rank + 1) as f64).powf(-exponent),
            Popularity::Weights(dist) => dist.quantile(1.0 - (rank as f64 + 0.5) / objects as f64),
        }
    }
}
