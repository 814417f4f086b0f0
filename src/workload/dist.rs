//! The distributions that a workload's parameters follow.

/// A distribution of sizes, counts or weights. No value is negative.
#[derive(Clone, Debug, PartialEq)]
pub enum Dist {
    /// Values in ascending order, with shares that sum to 1.
    Weighted(Vec<(f64, f64)>),
}

impl Dist {
    pub fn constant(value: f64) -> Dist {
        Dist::Weighted(vec![(value, 1.0)])
    }

    /// The value below which lies the share `u` of the distribution, for `u` in `0..1`.
    pub fn quantile(&self, u: f64) -> f64 {
        let Dist::Weighted(entries) = self;
        let mut below = 0.0;
        let found = entries.iter().find(|(_, share)| {
            below += share;
            u < below
        });
        found.or(entries.last()).map_or(0.0, |entry| entry.0)
    }

    pub fn mean(&self) -> f64 {
        let Dist::Weighted(entries) = self;
        entries.iter().map(|(value, share)| value * share).sum()
    }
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
