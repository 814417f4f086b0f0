//! Finds where a capacity settles: after a cache has filled, a warm-up has ended or a decline has
//! levelled off.

use super::series::{LEAST_STEP, Series, mean};
use crate::data::Burst;
use crate::stats::{Slope, median, quantile};

/// A change of level must exceed this many standard deviations of the levels on either side of it.
const STEP_DEVIATIONS: f64 = 4.5;
/// A lower start is a warm-up only within this share of the series. Later it is a bad spell.
const WARMUP_SHARE: f64 = 0.2;
/// A decline counts from this probability on, and from this loss in the length of a hold.
const DECLINE_CERTAINTY: f64 = 0.997;
const LEAST_DECLINE_PER_HOLD: f64 = 0.005;
/// Where a decline may have levelled off, as shares of the series.
const LEVEL_FROM: [f64; 4] = [0.25, 0.4, 0.55, 0.7];
/// The settled part must last this share of a hold.
const LEAST_SETTLED_HOLDS: f64 = 0.66;

#[derive(Clone, Debug)]
pub struct Settling {
    /// The part that stands for the long run, and when it begins.
    pub settled: Series,
    pub at_s: f64,
    pub burst: Option<Burst>,
    /// The share of its capacity that the server was still losing each minute at the end.
    pub slowing_per_min: Option<f64>,
    /// Whether the settled part is too short to know that no further fall follows.
    pub has_just_fallen: bool,
}

impl Settling {
    pub fn of(series: &Series, hold_s: f64) -> Settling {
        let mut from = 0;
        while let Some(step) = step_to_last_level(&series.from(from)) {
            from += step;
        }
        if from == 0 {
            from = series.end_of_brief_burst().max(end_of_warmup(series));
        }
        let rest = series.from(from);
        let mut slowing_per_min = None;
        if let Some(whole) = slope_per_s(&rest, hold_s).filter(|it| is_decline(it, hold_s)) {
            let starts = LEVEL_FROM.map(|share| (rest.rates.len() as f64 * share) as usize);
            // A short end hides any slope in its noise, so it must be seen to be flatter.
            let is_level = |it: Slope| {
                !is_decline(&it, hold_s) && it.mean - 2.0 * it.deviation > whole.mean / 2.0
            };
            let level = starts
                .into_iter()
                .find(|&at| slope_per_s(&rest.from(at), hold_s).is_some_and(is_level));
            slowing_per_min = level.is_none().then_some(1.0 - (whole.mean * 60.0).exp());
            from += level.unwrap_or(starts[starts.len() - 1]);
        }
        let (settled, at_s) = (series.from(from), from as f64 * series.step_s);
        let rate = median(series.rates[..from].iter().copied());
        let is_burst = rate > settled.mean() * LEAST_STEP && slowing_per_min.is_none();
        Settling {
            burst: is_burst.then_some(Burst { rate, length_s: at_s }),
            has_just_fallen: is_burst && settled.length_s() < hold_s * LEAST_SETTLED_HOLDS,
            settled,
            at_s,
            slowing_per_min,
        }
    }

    pub fn is_settled(&self) -> bool {
        self.slowing_per_min.is_none() && !self.has_just_fallen
    }
}

fn slope_per_s(series: &Series, hold_s: f64) -> Option<Slope> {
    let blocks = series.blocks();
    let Slope { mean, deviation, falls } = blocks.fit(hold_s)?.slope();
    Some(Slope { mean: mean / blocks.step_s, deviation: deviation / blocks.step_s, falls })
}

fn is_decline(per_s: &Slope, hold_s: f64) -> bool {
    per_s.falls > DECLINE_CERTAINTY && -per_s.mean * hold_s > LEAST_DECLINE_PER_HOLD
}

/// The reading at which the series leaves its first level for good, if it does so at one stroke.
fn step_to_last_level(series: &Series) -> Option<usize> {
    let (per_block, floor) = (series.readings_per_block(), series.mean() / 100.0);
    let blocks = series.merged(per_block).rates;
    // The median of five steps over a pause, and keeps an edge where it is.
    let around = |at: usize| &blocks[at.saturating_sub(2)..blocks.len().min(at + 3)];
    let level = |at| median(around(at).iter().copied()).max(floor).ln();
    let levels = Vec::from_iter((0..blocks.len()).map(level));
    // Fewer blocks at the end may be two pauses in a row.
    let cut = (2..levels.len().checked_sub(4)?)
        .max_by(|&a, &b| contrast(&levels, a).total_cmp(&contrast(&levels, b)))?;
    let (before, after) = levels.split_at(cut);
    let [first, last] = [before, after].map(|part| median(part.iter().copied()));
    let (fall, middle) = (first - last, first.midpoint(last));
    // Only the side that faces the other level counts, so that a second step does not hide this one.
    let facing = |part: &[f64], towards: f64| {
        let share = if towards > 0.0 { 0.84 } else { 0.16 };
        (quantile(part.iter().copied(), share) - median(part.iter().copied())).abs()
    };
    let deviation = facing(before, -fall).max(facing(after, fall));
    let returns = after.iter().skip(2).filter(|&level| (level - middle) * fall > 0.0).count();
    let is_step = fall.abs() > LEAST_STEP.ln().max(STEP_DEVIATIONS * deviation)
        && returns <= after.len() / 25
        && (fall > 0.0 || (cut as f64) < levels.len() as f64 * WARMUP_SHARE);
    // The block after the cut may hold the edge.
    is_step.then_some((cut + 1) * per_block)
}

/// Where the first blocks end that are slower than all later ones, as a server gains speed.
fn end_of_warmup(series: &Series) -> usize {
    let blocks = series.blocks().rates;
    let (head, later) = blocks.split_at((blocks.len() as f64 * WARMUP_SHARE) as usize);
    let slowest = later.iter().copied().fold(f64::MAX, f64::min);
    let is_cold = head.first().is_some_and(|first| first * LEAST_STEP < slowest);
    head.iter().take_while(|&&rate| is_cold && rate < slowest).count() * series.readings_per_block()
}

/// How much of the values' variance a cut explains.
fn contrast(values: &[f64], cut: usize) -> f64 {
    let (before, after) = values.split_at(cut);
    (mean(before) - mean(after)).powi(2) * (before.len() * after.len()) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_at_the_end_of_a_soak_are_no_fall() {
        let mut rates = vec![1000.0; 1000];
        [972, 982, 992].into_iter().for_each(|at| rates[at..at + 3].fill(0.0));
        let settling = Settling::of(&Series { step_s: 0.1, rates }, 60.0);
        assert!(settling.is_settled() && settling.at_s == 0.0, "{}", settling.at_s);
    }
}
