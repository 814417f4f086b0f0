//! A server's capacity over time.

use std::ops::Range;

use crate::control::outages::outages_in_rates;
use crate::control::period::period_s;
use crate::data::Throughput;
use crate::stats::{GaussMarkov, median};

/// Readings are merged until they hold this many calls, below which they show mostly rounding.
const FEWEST_CALLS: f64 = 20.0;
/// Wander is read from blocks of this length, as far as their number stays within these bounds.
const BLOCK_S: f64 = 1.0;
const FEWEST_BLOCKS: usize = 20;
const MOST_BLOCKS: usize = 400;
/// A change of level counts from this ratio on.
pub const LEAST_STEP: f64 = 1.1;

#[derive(Clone, Debug)]
pub struct Series {
    pub step_s: f64,
    /// In calls per second.
    pub rates: Vec<f64>,
}

pub fn mean(rates: &[f64]) -> f64 {
    rates.iter().sum::<f64>() / rates.len().max(1) as f64
}

/// What a call of a steady load would wait at the end of each step.
pub fn waits_s(capacities: &[f64], step_s: f64, rate: f64) -> Vec<f64> {
    let after = |wait_s: &mut f64, capacity: &f64| {
        *wait_s = (*wait_s + (1.0 - capacity / rate) * step_s).max(0.0);
        Some(*wait_s)
    };
    capacities.iter().scan(0.0, after).collect()
}

impl Series {
    /// Joins soaks end to end, without the readings that the client spoilt. `None`: no reply came.
    pub fn of(soaks: &[&Throughput]) -> Option<Series> {
        let step_s = soaks.iter().map(|soak| soak.step_s).fold(0.0, f64::max);
        let rates = soaks.iter().enumerate().flat_map(|(number, soak)| {
            let rates = soak.rates().map(|(_, rate)| rate).collect();
            let part = Series { step_s: soak.step_s, rates }
                .merged((step_s / soak.step_s).round() as usize);
            // A bucket has filled since the soak before, and its burst would pass for wander.
            part.from(if number > 0 { part.end_of_brief_burst() } else { 0 }).rates
        });
        let joined = Series { step_s, rates: rates.collect() };
        let readings = (FEWEST_CALLS / (joined.mean() * step_s)).ceil() as usize;
        (joined.mean() > 0.0).then(|| joined.merged(readings.min(joined.rates.len())))
    }

    /// The means of so many readings each.
    pub fn merged(&self, readings: usize) -> Series {
        let readings = readings.max(1);
        let rates = self.rates.chunks_exact(readings).map(mean).collect();
        Series { step_s: self.step_s * readings as f64, rates }
    }

    /// The same mean in every reading. It is that of whole periods, if the readings have any.
    pub fn flattened(&self) -> Series {
        let whole = self.period_s().map_or(1, |period_s| self.readings_in(period_s));
        Series { step_s: self.step_s, rates: vec![self.merged(whole).mean(); self.rates.len()] }
    }

    pub fn period_s(&self) -> Option<f64> {
        let replies = self.rates.iter().map(|rate| Some((rate * self.step_s).round() as u64));
        period_s(&Throughput { step_s: self.step_s, replies: replies.collect() })
    }

    pub fn from(&self, reading: usize) -> Series {
        Series { step_s: self.step_s, rates: self.rates[reading..].to_vec() }
    }

    pub fn mean(&self) -> f64 {
        mean(&self.rates)
    }

    pub fn length_s(&self) -> f64 {
        self.rates.len() as f64 * self.step_s
    }

    /// How many readings make up that time, within those that there are.
    pub fn readings_in(&self, length_s: f64) -> usize {
        ((length_s / self.step_s).round() as usize).min(self.rates.len()).max(1)
    }

    /// How far apart the best and the worst mean over so many readings may be on a steady server.
    /// What changes from one reading to the next is taken for chance.
    pub fn ratio_by_chance(&self, readings: usize) -> f64 {
        let squares = Vec::from_iter(self.rates.windows(2).map(|it| (it[1] - it[0]).powi(2) / 2.0));
        (7.0 * (mean(&squares) / readings as f64).sqrt() / self.mean()).exp()
    }

    pub fn readings_per_block(&self) -> usize {
        let count = self.rates.len();
        self.readings_in(BLOCK_S).min(count / FEWEST_BLOCKS).max(count.div_ceil(MOST_BLOCKS)).max(1)
    }

    /// Where the first readings end that are far above all later ones, though too few for a level.
    pub fn end_of_brief_burst(&self) -> usize {
        let (head, later) =
            self.rates.split_at((4 * self.readings_per_block()).min(self.rates.len() / 4));
        let least = later.iter().copied().fold(mean(later) * LEAST_STEP, f64::max);
        match head.iter().take_while(|&&rate| rate > least).count() {
            0 => 0,
            // The next reading holds the edge.
            readings => readings + 1,
        }
    }

    /// The readings of each pause.
    pub fn pauses(&self) -> Vec<Range<usize>> {
        let usual_rate = median(self.rates.iter().copied());
        let outages =
            outages_in_rates(self.rates.iter().copied().map(Some), self.step_s, usual_rate);
        outages.into_iter().map(|outage| outage.readings).collect()
    }

    /// Also without the readings in which pauses begin and end.
    pub fn without_pauses(&self) -> Series {
        let mut rates = Vec::from_iter(self.rates.iter().copied().map(Some));
        for pause in self.pauses() {
            // The first reading has no neighbour before it, and so needs two clear ones after it.
            let from = if pause.start <= 2 { 0 } else { pause.start - 1 };
            rates[from..self.rates.len().min(pause.end + 1)].fill(None);
        }
        let rates = rates.into_iter().flatten().collect();
        Series { step_s: self.step_s, rates }
    }

    /// Block means without the pauses, which are no part of the wander.
    pub fn blocks(&self) -> Series {
        self.without_pauses().merged(self.readings_per_block())
    }

    /// The wander of the logarithms, for a series of blocks.
    pub fn fit(&self, longest_memory_s: f64) -> Option<GaussMarkov> {
        let logs = Vec::from_iter(self.rates.iter().map(|rate| rate.ln()));
        GaussMarkov::fit(&logs, longest_memory_s / self.step_s)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_soak_keeps_the_burst_of_a_token_bucket() {
        let replies = [vec![Some(500); 10], vec![Some(100); 590]].concat();
        let soak = Throughput { step_s: 0.1, replies };
        let joined = Series::of(&[&soak, &soak]).unwrap();
        assert_eq!(joined.rates.iter().rposition(|&rate| rate > 1001.0), Some(9));
        assert!(joined.length_s() > 118.0);
    }
}
