//! How much the result of one trial depends on the stretch of time that it meets.

use super::replay::highest;
use crate::stats::{MeanOf, normal_cdf, normal_density, quantile};

const CASES: usize = 8;
/// Of the windows' deviation. It fills the gaps between the cases.
const SMOOTHING: f64 = 0.3;

/// The highest load that a trial of some length would pass, as a logarithm over the long-run peak.
/// It is no normal distribution: where pauses are rare, a trial meets one or it does not.
#[derive(Clone, Copy, Debug)]
pub struct Luck {
    /// Equally likely, from the worst window to the best. The ends count, however rare they are,
    /// so that a trial that meets one is not taken for a contradiction.
    cases: [f64; CASES],
    /// Around each case.
    deviation: f64,
}

impl Luck {
    /// From windows of the soak, and the variance that they cannot show.
    pub fn of(windows: &[f64], unseen_variance: f64) -> Luck {
        let case = |n: usize| quantile(windows.iter().copied(), n as f64 / (CASES - 1) as f64);
        let variance = MeanOf::new(windows).map_or(0.0, |it| it.variance);
        Luck {
            cases: std::array::from_fn(case),
            deviation: (unseen_variance + variance * SMOOTHING.powi(2)).sqrt(),
        }
    }

    pub fn with_error(self, deviation: f64) -> Luck {
        Luck { deviation: self.deviation.hypot(deviation), ..self }
    }

    pub fn mean(&self) -> f64 {
        self.mean_of(|case| case)
    }

    /// What a trial passes with this chance.
    pub fn passed_with(&self, chance: f64) -> f64 {
        let reach = 4.0 * self.deviation;
        let (low, high) = (self.cases[0] - reach, self.cases[CASES - 1] + reach);
        highest(low, high, |load| self.chance_to_pass(load) >= chance)
    }

    pub fn chance_to_pass(&self, load: f64) -> f64 {
        self.mean_of(|case| normal_cdf((case - load) / self.deviation))
    }

    pub fn density_at(&self, load: f64) -> f64 {
        self.mean_of(|case| normal_density(case - load, self.deviation))
    }

    fn mean_of(&self, value: impl Fn(f64) -> f64) -> f64 {
        self.cases.into_iter().map(value).sum::<f64>() / CASES as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rare_pause_fails_some_trials_far_below_the_peak_and_lets_none_pass_far_above() {
        let luck = Luck::of(&[[-1.0; 16], [0.0; 16], [0.0; 16], [0.0; 16]].concat(), 0.0001);
        assert!((luck.chance_to_pass(-0.5) - 0.75).abs() < 0.01);
        // A normal distribution of that variance would let one in fifteen pass.
        assert!(luck.chance_to_pass(0.4) < 0.005);
        assert!((luck.chance_to_pass(luck.passed_with(0.3)) - 0.3).abs() < 0.01);
    }
}
