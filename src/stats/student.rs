//! Means of independent samples, and Student's intervals on them.

use statrs::distribution::{Continuous, ContinuousCDF, Normal, StudentsT};
use statrs::statistics::Statistics;

/// The value that Student's t stays below with `probability`. Infinite where there is none.
pub fn t_quantile(probability: f64, degrees_of_freedom: usize) -> f64 {
    match StudentsT::new(0.0, 1.0, degrees_of_freedom as f64) {
        Ok(student) if probability > 0.0 && probability < 1.0 => student.inverse_cdf(probability),
        _ => f64::INFINITY,
    }
}

pub fn normal_cdf(deviations: f64) -> f64 {
    Normal::standard().cdf(deviations)
}

pub fn normal_density(distance: f64, deviation: f64) -> f64 {
    Normal::standard().pdf(distance / deviation) / deviation
}

pub fn normal_quantile(probability: f64) -> f64 {
    Normal::standard().inverse_cdf(probability)
}

/// The value nearest to that share of the way from the least to the greatest. Zero without values.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

/// 1 − (high − low)/(high + low).
pub fn accuracy(low: f64, high: f64) -> f64 {
    if high > low { 1.0 - (high - low) / (high + low) } else { 1.0 }
}

/// Zero without values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    let count = values.len();
    if count == 0 {
        return 0.0;
    }
    let (below, &mut upper, _) = values.select_nth_unstable_by(count / 2, f64::total_cmp);
    if count % 2 == 1 {
        upper
    } else {
        upper.midpoint(below.iter().fold(f64::MIN, |a, &b| b.max(a)))
    }
}

/// The mean of two or more samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeanOf {
    pub mean: f64,
    /// Of the samples.
    pub variance: f64,
    pub count: usize,
}

impl MeanOf {
    pub fn new(samples: &[f64]) -> Option<MeanOf> {
        let count = samples.len();
        (count >= 2).then(|| MeanOf { mean: samples.mean(), variance: samples.variance(), count })
    }

    pub fn standard_error(&self) -> f64 {
        (self.variance / self.count as f64).sqrt()
    }

    /// How far the true mean may lie to one given side, but for a chance of `risk`.
    pub fn margin(&self, risk: f64) -> f64 {
        t_quantile(1.0 - risk, self.count - 1) * self.standard_error()
    }

    /// Half the width of Student's two-sided interval.
    pub fn half_width(&self, confidence: f64) -> f64 {
        self.margin((1.0 - confidence) / 2.0)
    }
}
