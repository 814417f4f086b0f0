//! A server that slows down under a long queue, and so never catches up after one bad moment.

use super::open_loop::{LAST_STRETCH_S, OpenLoop};
use super::series::{Series, mean};

/// A server has collapsed below this share of its usual speed.
const SLOWER: f64 = 0.85;
/// The long run, in holds.
const LONG_RUN_HOLDS: f64 = 20.0;
/// A run that lasts e times as long meets a worse moment, and needs this share more headroom.
const HEADROOM_GROWTH: f64 = 0.16;
/// Once it has collapsed below its capacity, headroom counts from so many times that. Until then,
/// no more headroom counts than this share.
const RISKY_CAPACITY: f64 = 1.05;
const MOST_HEADROOM: f64 = 0.07;

#[derive(Clone, Copy, Debug)]
pub struct Collapse {
    /// The lowest at which it collapsed.
    pub lowest_load: f64,
    /// What it still does when it has collapsed. From a lower load it always recovers.
    pub collapsed_rate: f64,
    capacity: f64,
    long_run_s: f64,
}

impl Collapse {
    /// From the open loops that fell behind, and ended slower than any stretch of the soak.
    pub fn seen_in(trials: &[OpenLoop], soaked: &Series, hold_s: f64) -> Option<Collapse> {
        let (capacity, working) = (soaked.mean(), soaked.without_pauses());
        let worst = working
            .rates
            .windows(working.readings_in(LAST_STRETCH_S))
            .map(mean)
            .reduce(f64::min)?;
        let is_slow = |it: &&OpenLoop| {
            (capacity / 4.0..worst.min(it.rate()) * SLOWER).contains(&it.last_rate)
        };
        let collapsed =
            || trials.iter().filter(|it| !it.kept_pace && !it.ends_in_pause()).filter(is_slow);
        let lowest_load = collapsed().map(OpenLoop::rate).reduce(f64::min)?;
        Some(Collapse {
            lowest_load,
            collapsed_rate: collapsed().map(|trial| trial.last_rate).reduce(f64::min)?,
            capacity,
            long_run_s: LONG_RUN_HOLDS * hold_s,
        })
    }

    /// Then it is a matter of time, and a hold cannot show which load lasts.
    pub fn is_below_capacity(&self) -> bool {
        self.lowest_load < self.capacity
    }

    pub fn like_in_long_run(self, rate: f64, length_s: f64) -> f64 {
        let growth = HEADROOM_GROWTH * (self.long_run_s / length_s).ln().max(0.0);
        let load = match self.is_below_capacity() {
            true => rate / self.capacity / RISKY_CAPACITY,
            false => (rate / self.capacity).max(1.0 - MOST_HEADROOM),
        };
        (rate * load.powf(growth)).max(self.collapsed_rate).min(rate)
    }
}
