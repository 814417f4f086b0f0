//! What a trial is asked to offer.

use serde::{Deserialize, Serialize};

use crate::data::{Arrival, Bursts, Profile, Rate};

/// What decides when a call is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pace {
    /// A schedule that replies never slow.
    Open { rate: Rate, arrival: Arrival },
    /// A new call for each one that ends, with `depth` in flight over all workers.
    Closed { depth: u32 },
}

impl Pace {
    /// Calls in flight on one worker, and so the deepest closed loop.
    pub const MAX_DEPTH: u32 = 1 << 20;

    pub fn rate(self) -> Option<Rate> {
        match self {
            Pace::Open { rate, .. } => Some(rate),
            Pace::Closed { .. } => None,
        }
    }

    pub fn bursts(self) -> Option<Bursts> {
        if let Pace::Open { arrival, .. } = self { arrival.bursts() } else { None }
    }

    pub fn profile(self) -> Option<Profile> {
        if let Pace::Open { arrival: Arrival::Profile(it), .. } = self { Some(it) } else { None }
    }

    /// Whether its rate stays the same throughout.
    pub fn is_steady(self) -> bool {
        self.bursts().is_none() && self.profile().is_none()
    }

    /// The rate while it offers any, which is what a client must be able to keep up.
    pub fn peak_per_s(self) -> Option<f64> {
        let Pace::Open { rate, arrival } = self else { return None };
        Some(rate.per_s() * arrival.peak_factor())
    }
}

/// Cuts a trial's time into intervals. One boundary falls on `anchor_ns`, the end of a fixed
/// warm-up, so the first and the last interval may be short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    pub interval_ns: u64,
    pub anchor_ns: u64,
}

impl Grid {
    fn shift_ns(self) -> u64 {
        (self.interval_ns - self.anchor_ns % self.interval_ns) % self.interval_ns
    }

    pub fn index_at(self, time_ns: u64) -> u64 {
        (time_ns + self.shift_ns()) / self.interval_ns
    }

    pub fn start_ns(self, index: u64) -> u64 {
        (index * self.interval_ns).saturating_sub(self.shift_ns())
    }
}

/// One trial's load. Times count from the trial's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Load {
    pub pace: Pace,
    /// The file set, the workers and the connections are those of this load. It differs from
    /// `pace` where a closed loop stands in for an open one.
    pub sized_for: Pace,
    /// Up to so many times its usual connections, unless the user chose their number.
    pub connection_factor: usize,
    pub grid: Grid,
    /// No call is due from this time on. The observer may end the trial sooner.
    pub end_ns: u64,
    /// How long the trial is meant to last. `None`: its data decide.
    pub length_ns: Option<u64>,
    /// The connections are to have room for the calls in flight at this mean latency.
    pub max_latency_ns: u64,
    pub seed: u64,
}

impl Load {
    pub fn new(pace: Pace, grid: Grid, end_ns: u64, seed: u64) -> Load {
        Load {
            pace,
            sized_for: pace,
            connection_factor: 1,
            grid,
            end_ns,
            length_ns: None,
            max_latency_ns: 0,
            seed,
        }
    }

    /// What each of `workers` needs under version 4 to have its calls in flight at the latency
    /// limit, with those that it adds.
    pub fn slots_for(&self, workers: u32) -> u32 {
        let in_flight = match self.pace {
            // A server that holds a second of calls is saturated by any measure.
            Pace::Open { rate, arrival } => {
                rate.per_s() * arrival.peak_factor() * (self.max_latency_ns as f64 / 1e9).min(1.0)
            }
            Pace::Closed { depth } => depth.into(),
        };
        (in_flight / f64::from(workers) * 1.5 + 16.0).min(f64::from(Pace::MAX_DEPTH)) as u32
    }

    /// `None` if its rate or its length is open.
    pub fn planned_calls(&self) -> Option<f64> {
        Some(self.sized_for.rate()?.per_s() * self.length_ns? as f64 / 1e9)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_boundary_falls_on_the_anchor() {
        let grid = Grid { interval_ns: 100, anchor_ns: 250 };
        let starts: Vec<u64> = (0..5).map(|index| grid.start_ns(index)).collect();
        assert_eq!(starts, [0, 50, 150, 250, 350]);
        assert_eq!([0, 49, 50, 249, 250].map(|ns| grid.index_at(ns)), [0, 0, 1, 2, 3]);
    }
}
