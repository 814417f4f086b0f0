//! Finds the period of replies that come in bursts by the clock, as they do under a quota.

use crate::data::Throughput;

/// Of the readings' mean. Replies that vary less do not come in bursts.
const LEAST_DEVIATION: f64 = 0.15;
/// In a burst. With fewer, the gaps may be those of the schedule.
const FEWEST_CALLS: f64 = 20.0;
const FEWEST_PERIODS: usize = 3;
/// Sums over a period keep at most this share of the variance that chance would leave them.
const MOST_VARIANCE: f64 = 0.1;

/// The shortest time over which the replies always add up to the same.
pub fn period_s(readings: &Throughput) -> Option<f64> {
    let known = || readings.replies.iter().flatten().map(|&count| count as f64);
    let mean = known().sum::<f64>() / known().count().max(1) as f64;
    let mut sums = vec![0.0];
    for count in &readings.replies {
        sums.push(sums[sums.len() - 1] + count.map_or(0.0, |count| count as f64 - mean));
    }
    let variance_over = |steps: usize| {
        let squares = sums.iter().zip(&sums[steps..]).map(|(from, to)| (to - from).powi(2));
        squares.sum::<f64>() / (sums.len() - steps) as f64
    };
    let longest = Some(readings.replies.len() / FEWEST_PERIODS).filter(|&steps| steps >= 2)?;
    let of_one = Some(variance_over(1)).filter(|it| it.sqrt() > mean * LEAST_DEVIATION)?;
    let is_period = |&steps: &usize| {
        let variance = variance_over(steps);
        variance < of_one * steps as f64 * MOST_VARIANCE
            && variance < of_one
            && variance <= variance_over(steps + 1)
    };
    let steps = (2..=longest).find(is_period).filter(|&it| mean * it as f64 >= FEWEST_CALLS)?;
    Some(steps as f64 * readings.step_s)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn period_of(replies: impl FnMut(u64) -> u64) -> Option<f64> {
        period_s(&Throughput { step_s: 0.25, replies: (0..400).map(replies).map(Some).collect() })
    }

    #[test]
    fn bursts_and_pauses_by_the_clock_have_a_period_and_noise_has_none() {
        assert_eq!(period_of(|at| if at % 5 == 0 { 1500 } else { 0 }), Some(1.25));
        assert_eq!(period_of(|at| [900, 600, 0, 0][(at % 48).min(3) as usize]), Some(12.0));
        assert_eq!(period_of(|at| if at % 20 < 2 { 0 } else { 100 }), Some(5.0));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        assert_eq!(period_of(|_| random.random_range(0..1000)), None);
        assert_eq!(period_of(|at| u64::from(at % 10 == 0)), None);
        assert_eq!(period_of(|_| 700), None);
    }
}
