//! The long-run peak that a series of capacities foretells, and how far off it may be.
//!
//! A replay sees only the bad spells that happened to fall into the series. How unevenly they
//! fell shows how many more there may be. A fitted wander shows what deeper ones the long run holds.

use super::pauses::cycles;
use super::replay::{Replay, long_run_peak_by};
use super::series::{Series, waits_s};
use super::swings::Swings;
use crate::stats::{MeanOf, median, normal_quantile, quantile, t_quantile};

/// A series without cycles is cut into so many, to see how much the waits in them differ.
const PIECES: usize = 12;
/// In holds. A soak cannot tell slower swings apart, and each that is allowed for widens all intervals.
const LONGEST_MEMORY: f64 = 0.6;
/// A soak holds few slow swings, and makes them look smaller than they are.
const WANDER_WIDENING: f64 = 1.25;
/// Spreads are read off at this quantile and its opposite.
const SPREAD_QUANTILE: f64 = 0.95;

/// Standard deviations of a rate's logarithm, to either side of the estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    pub below: f64,
    pub above: f64,
}

impl Spread {
    /// Of logarithms, around zero.
    fn of(values: &[f64]) -> Spread {
        let at = |share| quantile(values.iter().copied(), share);
        let deviations = normal_quantile(SPREAD_QUANTILE);
        let [below, above] =
            [-at(1.0 - SPREAD_QUANTILE), at(SPREAD_QUANTILE)].map(|it| it.max(0.0) / deviations);
        Spread { below, above }
    }

    pub fn wider(self, other: Spread) -> Spread {
        Spread { below: self.below.max(other.below), above: self.above.max(other.above) }
    }

    /// With an independent error.
    pub fn plus(self, other: Spread) -> Spread {
        Spread { below: self.below.hypot(other.below), above: self.above.hypot(other.above) }
    }

    pub fn times(self, factor: f64) -> Spread {
        Spread { below: self.below * factor, above: self.above * factor }
    }

    pub fn even(deviation: f64) -> Spread {
        Spread { below: deviation, above: deviation }
    }

    pub fn interval(self, rate: f64, confidence: f64) -> (f64, f64) {
        let deviations = normal_quantile(confidence.midpoint(1.0));
        (rate / (self.below * deviations).exp(), rate * (self.above * deviations).exp())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub rate: f64,
    pub spread: Spread,
    /// The part of it that comes from the wander.
    pub of_wander: Spread,
    pub memory_s: f64,
}

impl Forecast {
    /// `series` is replayed, and the wander is fitted to `blocks`.
    pub fn of(series: &Series, blocks: &Series, replay: Replay, hold_s: f64) -> Forecast {
        let Replay { queueing, limits, .. } = replay;
        let cycles = cycles(series);
        let whole = cycles.as_ref().map_or(series.rates.clone(), |it| it.concat());
        let pieces = cycles.unwrap_or_else(|| whole.chunks(whole.len().div_ceil(PIECES)).collect());
        let replayed = replay.long_run_peak(&whole);
        let with_more_spells = long_run_peak_by(&whole, |rate| {
            let spell_weight = doubt_in_waits(&pieces, series.step_s, rate, limits.confidence);
            Replay { spell_weight, ..replay }
        });
        // With fewer it errs as far upwards, but none at all would leave no more than the capacity.
        let below = (replayed / with_more_spells).ln();
        let to_capacity = (median(series.rates.iter().copied()).max(series.mean()) / replayed).ln();
        let of_spells = Spread { below, above: below.min(to_capacity) }
            .times(normal_quantile(limits.confidence.midpoint(1.0)).recip());

        let wait_s = limits.max_latency_s - queueing.delay_s;
        let Swings { errors, memory_s } = Swings::of(blocks, wait_s, LONGEST_MEMORY * hold_s);
        let bias = median(errors.iter().copied());
        let mut of_wander = Spread::of(&Vec::from_iter(errors.iter().map(|error| error - bias)));
        of_wander.below *= WANDER_WIDENING;
        let spread = of_spells.wider(of_wander);
        Forecast { rate: replayed * bias.exp(), spread, of_wander, memory_s }
    }
}

/// The factor by which the long run's mean wait may differ from that in the pieces, either way.
/// Where a few pauses cause it, this comes close to the exact interval for a Poisson count.
fn doubt_in_waits(pieces: &[&[f64]], step_s: f64, rate: f64, confidence: f64) -> f64 {
    let mut waits_s = waits_s(&pieces.concat(), step_s, rate).into_iter();
    let sums = Vec::from_iter(pieces.iter().map(|it| waits_s.by_ref().take(it.len()).sum::<f64>()));
    let Some(MeanOf { mean, variance, count }) = MeanOf::new(&sums).filter(|it| it.mean > 0.0)
    else {
        return 1.0;
    };
    let deviation = (variance / count as f64 / mean.powi(2)).ln_1p().sqrt();
    (t_quantile(confidence.midpoint(1.0), count - 1) * deviation).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_pauses_leave_as_much_doubt_as_a_poisson_count() {
        // The upper end of the exact 95% interval, over the count.
        for (count, exact) in [(1, 5.57), (2, 3.61), (4, 2.56)] {
            let mut rates = vec![1000.0; 100 * PIECES];
            (0..count).for_each(|piece| rates[100 * piece + 20..][..5].fill(0.0));
            let doubt = doubt_in_waits(&Vec::from_iter(rates.chunks(100)), 0.1, 500.0, 0.95);
            assert!((doubt / exact - 1.0).abs() < 0.15, "{doubt} for {count}");
        }
        assert_eq!(doubt_in_waits(&[&[1000.0; 100][..]; PIECES], 0.1, 500.0, 0.95), 1.0);
    }
}
