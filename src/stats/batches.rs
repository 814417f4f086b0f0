//! The mean of a series whose neighbours are correlated, by merging them into batches.

use statrs::statistics::Statistics;

use super::MeanOf;

/// Samples count as independent within this.
pub const MAX_AUTOCORRELATION: f64 = 0.1;
/// With fewer batches, their autocorrelation says too little.
pub const MIN_BATCHES: usize = 10;
/// The interval is at least as wide as this many batches give. A slow swing can hide from the
/// autocorrelation of short batches, but not from these.
const LONG_BATCHES: usize = 6;

/// The observations of one stretch of time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub sum: f64,
    pub count: f64,
}

impl Tally {
    pub fn of(tallies: &[Tally]) -> Tally {
        let add = |a: Tally, b: &Tally| Tally { sum: a.sum + b.sum, count: a.count + b.count };
        tallies.iter().fold(Tally::default(), add)
    }

    pub fn mean(self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }
}

/// Between neighbours; zero for a constant series.
pub fn autocorrelation(samples: &[f64]) -> f64 {
    let mean = samples.mean();
    let spread: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
    let shared: f64 = samples.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum();
    let is_rounding_noise = spread <= (mean * 1e-12).powi(2) * samples.len() as f64;
    if samples.len() < 2 || is_rounding_noise { 0.0 } else { shared / spread }
}

/// The means of `batches` parts. Each one's distance from the overall mean is weighted by its
/// number of observations, so that they average to the overall mean.
fn batch_means(tallies: &[Tally], batches: usize) -> Vec<f64> {
    let whole = Tally::of(tallies);
    let (mean, usual_count) = (whole.sum / whole.count, whole.count / batches as f64);
    let edge = |batch: usize| batch * tallies.len() / batches;
    (0..batches)
        .map(|batch| Tally::of(&tallies[edge(batch)..edge(batch + 1)]))
        .map(|batch| mean + (batch.sum - mean * batch.count) / usual_count)
        .collect()
}

/// A series, merged until its samples are as good as independent, or as far as its length allows.
#[derive(Clone, Debug, PartialEq)]
pub struct Batched {
    pub mean: f64,
    pub half_width: f64,
    pub samples: Vec<f64>,
    pub autocorrelation: f64,
}

impl Batched {
    /// `None` when fewer than two stretches hold observations.
    pub fn new(tallies: &[Tally], confidence: f64) -> Option<Batched> {
        let filled = tallies.iter().filter(|tally| tally.count > 0.0).count();
        let long = MeanOf::new(&batch_means(tallies, filled.min(LONG_BATCHES)))?;
        let fewest = filled.min(MIN_BATCHES);
        let samples = ((1..=filled / fewest).map(|size| batch_means(tallies, filled / size)))
            .find(|samples| autocorrelation(samples).abs() <= MAX_AUTOCORRELATION)
            .unwrap_or_else(|| batch_means(tallies, fewest));
        let autocorrelation = autocorrelation(&samples);
        // The variance of the mean of a first-order autoregressive series grows by this much.
        let inflation = ((1.0 + autocorrelation) / (1.0 - autocorrelation)).max(1.0);
        let half_width = MeanOf::new(&samples)?.half_width(confidence) * inflation.sqrt();
        Some(Batched {
            mean: Tally::of(tallies).mean()?,
            half_width: half_width.max(long.half_width(confidence)),
            samples,
            autocorrelation,
        })
    }

    /// Whether Student's interval applies. What negative correlation is left only widens it.
    pub fn is_independent(&self) -> bool {
        self.samples.len() >= MIN_BATCHES && self.autocorrelation <= MAX_AUTOCORRELATION
    }
}
