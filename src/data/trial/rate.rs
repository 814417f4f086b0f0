//! A rate of calls.

use serde::{Deserialize, Serialize};

/// Calls per second, held as a whole number so that due times need no floating point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Rate {
    calls_per_1000_s: u64,
}

impl Rate {
    pub const MIN_PER_S: f64 = 0.001;
    pub const MAX_PER_S: f64 = 1e10;

    /// The nearest rate within the limits.
    pub fn clamped(per_s: f64) -> Rate {
        let calls_per_1000_s = (per_s.min(Self::MAX_PER_S) * 1e3).round() as u64;
        Rate { calls_per_1000_s: calls_per_1000_s.max(1) }
    }

    pub fn per_s(self) -> f64 {
        self.calls_per_1000_s as f64 / 1e3
    }

    pub fn calls_per_1000_s(self) -> u64 {
        self.calls_per_1000_s
    }
}

impl TryFrom<f64> for Rate {
    type Error = String;

    fn try_from(per_s: f64) -> Result<Rate, String> {
        if (Rate::MIN_PER_S..=Rate::MAX_PER_S).contains(&per_s) {
            Ok(Rate::clamped(per_s))
        } else {
            Err(format!("a rate of {per_s} is out of range; give 0.001 to 10G calls per second"))
        }
    }
}

impl std::fmt::Display for Rate {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.per_s().fmt(out)
    }
}

impl From<Rate> for f64 {
    fn from(rate: Rate) -> f64 {
        rate.per_s()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_out_of_range_are_refused() {
        for per_s in [0.0, -1.0, f64::NAN, 1e11] {
            assert!(Rate::try_from(per_s).is_err());
        }
        assert_eq!(Rate::try_from(0.5).map(Rate::per_s), Ok(0.5));
    }
}
