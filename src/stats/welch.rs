//! Estimates with Student's distribution, and Welch's test between two of them.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::{Batched, Tally, t_quantile};

const MOST_PLANNED: usize = 1_000_000;
const NEARLY_NORMAL_FREEDOM: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UncertainMean {
    pub mean: f64,
    pub standard_error: f64,
    pub degrees_of_freedom: usize,
}

impl UncertainMean {
    /// The estimate that has this interval.
    pub fn within(
        mean: f64,
        half_width: f64,
        confidence: f64,
        degrees_of_freedom: usize,
    ) -> UncertainMean {
        let standard_error = half_width / t_quantile(confidence.midpoint(1.0), degrees_of_freedom);
        UncertainMean { mean, standard_error, degrees_of_freedom }
    }

    /// Of a series whose neighbours may be correlated. `None`: fewer than two stretches.
    pub fn of_tallies(tallies: &[Tally], confidence: f64) -> Option<UncertainMean> {
        let Batched { mean, half_width, samples, .. } = Batched::new(tallies, confidence)?;
        Some(UncertainMean::within(mean, half_width, confidence, samples.len() - 1))
    }

    pub fn of_series(values: &[f64], confidence: f64) -> Option<UncertainMean> {
        let tallies: Vec<Tally> = values.iter().map(|&sum| Tally { sum, count: 1.0 }).collect();
        UncertainMean::of_tallies(&tallies, confidence)
    }

    pub fn interval(&self, confidence: f64) -> (f64, f64) {
        let half = self.half_width(confidence);
        (self.mean - half, self.mean + half)
    }

    pub fn half_width(&self, confidence: f64) -> f64 {
        t_quantile(confidence.midpoint(1.0), self.degrees_of_freedom) * self.standard_error
    }

    /// How many samples in all would narrow the interval to `half_width`, if they scatter like the
    /// `count` behind this estimate. `None`: over a million.
    pub fn samples_for(&self, count: usize, half_width: f64, confidence: f64) -> Option<usize> {
        let is_enough = |total: usize| {
            let freedom = self.degrees_of_freedom.saturating_add(total - count);
            let later = UncertainMean {
                standard_error: self.standard_error * (count as f64 / total as f64).sqrt(),
                degrees_of_freedom: freedom.min(NEARLY_NORMAL_FREEDOM),
                ..*self
            };
            later.half_width(confidence) <= half_width
        };
        let (mut fewest, mut enough) = (count, MOST_PLANNED.max(count));
        is_enough(enough).then_some(())?;
        while fewest < enough {
            let middle = fewest.midpoint(enough);
            if is_enough(middle) { enough = middle } else { fewest = middle + 1 }
        }
        Some(enough)
    }

    /// The difference from an independent estimate, with Satterthwaite's degrees of freedom.
    pub fn minus(&self, other: &UncertainMean) -> UncertainMean {
        let standard_error = self.standard_error.hypot(other.standard_error);
        let part = |it: &UncertainMean| {
            (it.standard_error / standard_error).powi(4) / it.degrees_of_freedom as f64
        };
        // Without any variance the quotient is no number, which becomes 0.
        let degrees_of_freedom = ((1.0 / (part(self) + part(other)) + 1e-9) as usize).max(1);
        UncertainMean { mean: self.mean - other.mean, standard_error, degrees_of_freedom }
    }

    /// The two-sided chance of an estimate this far from zero, if the truth is zero.
    pub fn p_value(&self) -> f64 {
        let t = (self.mean / self.standard_error).abs();
        match StudentsT::new(0.0, 1.0, self.degrees_of_freedom as f64) {
            Ok(student) if !t.is_nan() => 2.0 * student.cdf(-t.min(1e100)),
            _ => 1.0,
        }
    }
}
