//! Estimates with Student's distribution, and Welch's test between two of them.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::{Batched, Tally, t_quantile};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub mean: f64,
    pub standard_error: f64,
    pub degrees_of_freedom: usize,
}

impl Estimate {
    /// The estimate that has this interval.
    pub fn within(
        mean: f64,
        half_width: f64,
        confidence: f64,
        degrees_of_freedom: usize,
    ) -> Estimate {
        let standard_error = half_width / t_quantile(confidence.midpoint(1.0), degrees_of_freedom);
        Estimate { mean, standard_error, degrees_of_freedom }
    }

    /// Of a series whose neighbours may be correlated. `None`: fewer than two stretches.
    pub fn of_tallies(tallies: &[Tally], confidence: f64) -> Option<Estimate> {
        let Batched { mean, half_width, samples, .. } = Batched::new(tallies, confidence)?;
        Some(Estimate::within(mean, half_width, confidence, samples.len() - 1))
    }

    pub fn of_series(values: &[f64], confidence: f64) -> Option<Estimate> {
        let tallies: Vec<Tally> = values.iter().map(|&sum| Tally { sum, count: 1.0 }).collect();
        Estimate::of_tallies(&tallies, confidence)
    }

    pub fn interval(&self, confidence: f64) -> (f64, f64) {
        let half =
            t_quantile(confidence.midpoint(1.0), self.degrees_of_freedom) * self.standard_error;
        (self.mean - half, self.mean + half)
    }

    /// The difference from an independent estimate, with Satterthwaite's degrees of freedom.
    pub fn minus(&self, other: &Estimate) -> Estimate {
        let standard_error = self.standard_error.hypot(other.standard_error);
        let part = |it: &Estimate| {
            (it.standard_error / standard_error).powi(4) / it.degrees_of_freedom as f64
        };
        // Without any variance the quotient is no number, which becomes 0.
        let degrees_of_freedom = ((1.0 / (part(self) + part(other)) + 1e-9) as usize).max(1);
        Estimate { mean: self.mean - other.mean, standard_error, degrees_of_freedom }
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
