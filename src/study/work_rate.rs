//! Work per second, from the line `duration = overhead + work / speed` through rounds of many
//! sizes.
//!
//! The amount doubles until a round lasts three times `--min-round`. Then come the midpoints ½, ¼,
//! ¾, ⅛, … of that range. Rounds that are too short, or hold less work than their overhead is
//! worth, are kept but do not count.

use statrs::statistics::Statistics;

use super::rounds;
use crate::data::{Failure, MeasuredMean, Measurement, Readings, Round};
use crate::stats::{
    LeastSquares, MAX_AUTOCORRELATION, MIN_BATCHES, UncertainMean, autocorrelation,
};

/// The work doubles until a round takes this many times as long as the first that counts.
const SPREAD: f64 = 3.0;
/// The range of amounts doubles after this many midpoints, and again each time that they double.
const FIRST_MIDPOINTS: usize = 8;
const MIN_POINTS: usize = 4;
const MOST_PLANNED: usize = 10_000;

pub struct WorkAmounts {
    least: u64,
    most: u64,
    shortest_round_s: f64,
}

fn work(round: &Round) -> f64 {
    round.work.unwrap_or(0) as f64
}

impl WorkAmounts {
    pub fn of(readings: &Readings) -> Option<WorkAmounts> {
        let &Readings::Work { least, most, shortest_round_s } = readings else { return None };
        Some(WorkAmounts { least: least.max(1), most, shortest_round_s })
    }

    /// Doubles the work until the rounds are long enough, and then until they differ enough. From
    /// there on it takes Pilot's midpoints: 1/2, 1/4, 3/4, 1/8, … of the range.
    pub fn next(&self, Measurement { rounds, estimate, .. }: &Measurement) -> Result<u64, Failure> {
        let Some(last) = rounds.last() else { return Ok(self.least) };
        let most = self.most as f64;
        let doubled = (2.0 * work(last)).min(most) as u64;
        let first = rounds.iter().position(|round| self.is_long(round));
        let Some(first) = first.filter(|&first| work(&rounds[first]) < most) else {
            return (work(last) < most).then_some(doubled).ok_or_else(|| {
                Failure::new(
                    "every round below the most work was too short to count",
                    "Raise the upper end of --work, or lower --min-round.",
                )
            });
        };
        let is_far = |round: &Round| {
            round.duration_s >= SPREAD * rounds[first].duration_s || work(round) >= most
        };
        let Some(far) = rounds.iter().position(is_far) else { return Ok(doubled) };
        let number = rounds.len() - far;
        let high = (work(&rounds[far]) * (number / FIRST_MIDPOINTS + 1).next_power_of_two() as f64)
            .min(most);
        let overhead = estimate.map_or(0.0, |it| it.overhead_s.unwrap_or(0.0) * it.mean);
        let low = work(&rounds[first]).max(overhead.min(high / 2.0));
        let level = 1usize << number.ilog2();
        let share = (2 * (number - level) + 1) as f64 / (2 * level) as f64;
        Ok((low + share * (high - low)).round() as u64)
    }

    /// How many rounds that count will tell as much as `alike` rounds like those so far would. It is
    /// fewer, because the amounts spread out. `None`: too many to plan.
    pub fn rounds_worth(&self, alike: usize, measurement: &Measurement) -> Option<usize> {
        let (line, mut future) = (measurement.estimate?, measurement.clone());
        let mut used = future.rounds.iter().filter(|round| round.used).count();
        let goal = slope_variance(&future.rounds, &line) * used as f64 / alike as f64;
        while used < alike && slope_variance(&future.rounds, &line) > goal {
            (used < MOST_PLANNED).then_some(())?;
            for _ in 0..=used / 20 {
                let amount = self.next(&future).ok()?;
                let duration_s = expected_s(amount as f64, &line);
                future.rounds.push(rounds::round(Some(amount), duration_s, &[], 1.0));
                used += 1;
            }
        }
        Some(used.min(alike))
    }

    fn is_long(&self, round: &Round) -> bool {
        round.duration_s >= self.shortest_round_s
    }

    /// Marks the rounds that count: those that are long enough, and outweigh their overhead.
    pub fn speed(&self, rounds: &mut [Round], confidence: f64) -> Option<MeasuredMean> {
        rounds.iter_mut().for_each(|round| round.used = self.is_long(round));
        let rough = regress(rounds, confidence)?;
        let largest = rounds.iter().map(work).fold(0.0, f64::max);
        let least = (rough.overhead_s? * rough.mean).min(largest / 2.0);
        rounds.iter_mut().for_each(|round| round.used &= work(round) >= least);
        regress(rounds, confidence)
    }
}

/// The speed that one round suggests: that of the line, by how much the round beat the line.
pub fn speed_in(round: &Round, line: &MeasuredMean) -> Option<f64> {
    Some(line.mean * expected_s(work(round), line) / round.duration_s).filter(|it| it.is_finite())
}

fn expected_s(work: f64, line: &MeasuredMean) -> f64 {
    line.overhead_s.unwrap_or(0.0) + work / line.mean
}

/// But for a factor, where rounds scatter in proportion to their length.
fn slope_variance(rounds: &[Round], line: &MeasuredMean) -> f64 {
    let amounts = || rounds.iter().filter(|round| round.used).map(work);
    let middle = amounts().mean();
    let spread: f64 = amounts().map(|it| (it - middle).powi(2)).sum();
    amounts().map(|it| ((it - middle) * expected_s(it, line) / spread).powi(2)).sum()
}

/// `None` until longer rounds are shown to go with more work.
fn regress(rounds: &[Round], confidence: f64) -> Option<MeasuredMean> {
    let used: Vec<&Round> = rounds.iter().filter(|round| round.used).collect();
    (used.len() >= MIN_POINTS).then_some(())?;
    let unit = used.iter().map(|round| work(round)).fold(0.0, f64::max);
    let line = |size: usize| {
        let mean = |batch: &[&Round], of: fn(&Round) -> f64| {
            batch.iter().map(|round| of(round)).sum::<f64>() / batch.len() as f64
        };
        let point = |batch| (vec![1.0, mean(batch, work) / unit], mean(batch, |it| it.duration_s));
        let (rows, durations): (Vec<_>, Vec<_>) = used.chunks(size).map(point).unzip();
        LeastSquares::new(&rows, &durations)
    };
    // Neighbours merge while they are correlated, and enough points remain.
    let largest_size = (used.len() / MIN_BATCHES).max(1);
    let is_independent =
        |fit: &LeastSquares| autocorrelation(&fit.residuals) <= MAX_AUTOCORRELATION;
    let fit =
        (1..largest_size).filter_map(line).find(is_independent).or_else(|| line(largest_size))?;
    // Longer rounds usually scatter more.
    let standard_error = fit.standard_error(1)?.max(fit.robust_standard_error(1)?);
    let degrees_of_freedom = fit.degrees_of_freedom();
    let slope = UncertainMean { mean: fit.coefficients[1], standard_error, degrees_of_freedom };
    let (fastest, slowest) = slope.interval(confidence);
    (fastest > 0.0).then(|| MeasuredMean {
        mean: unit / slope.mean,
        low: unit / slowest,
        high: unit / fastest,
        degrees_of_freedom,
        overhead_s: Some(fit.coefficients[0]),
    })
}
