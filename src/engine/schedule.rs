//! When each of a worker's calls is due.

use rand::SeedableRng;
use rand_distr::{Distribution, Exp1, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::data::{Arrival, Bursts, Profile, Rate};

const NS_PER_1000_S: u128 = 1_000_000_000_000;

/// One of `count` workers that share a rate. Lane i takes calls i, i + count, and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane {
    pub index: u32,
    pub count: u32,
}

impl Lane {
    pub const ONLY: Lane = Lane { index: 0, count: 1 };

    /// This lane's part of `total`. The parts of all lanes add up to it.
    pub fn share_of(self, total: u32) -> u32 {
        total / self.count + u32::from(self.index < total % self.count)
    }
}

/// `whole + part / rate`, where the rate is in calls per 1000 s.
#[derive(Clone, Copy, Debug)]
struct ExactNs {
    whole: u64,
    part: u64,
}

#[derive(Clone, Debug)]
enum Gaps {
    /// Call n of all lanes is due at n / rate, rounded up. Stepping gives just what dividing would.
    Uniform {
        rate: u64,
        lane: Lane,
        call: u128,
        time: ExactNs,
        step: ExactNs,
    },
    Poisson {
        mean_gap_ns: f64,
        fraction_ns: f64,
        rng: Xoshiro256PlusPlus,
    },
    Profile {
        profile: Profile,
        lanes: u64,
        call: u64,
    },
}

#[derive(Clone, Debug)]
pub struct Schedule {
    due_ns: u64,
    gaps: Gaps,
    /// They squeeze the times of a uniform schedule.
    bursts: Option<Bursts>,
}

fn time_of(call: u128, rate: u64) -> ExactNs {
    let (scaled, rate) = (call * NS_PER_1000_S, u128::from(rate));
    ExactNs { whole: (scaled / rate) as u64, part: (scaled % rate) as u64 }
}

impl ExactNs {
    #[inline]
    fn due_ns(self, bursts: Option<Bursts>) -> u64 {
        let rounded_up_ns = self.whole + u64::from(self.part > 0);
        bursts.map_or(rounded_up_ns, |bursts| bursts.due_ns(rounded_up_ns))
    }
}

impl Schedule {
    pub fn new(rate: Rate, arrival: Arrival, lane: Lane, seed: u64) -> Schedule {
        match arrival {
            Arrival::Uniform | Arrival::Bursts(_) => {
                let (rate, call) = (rate.calls_per_1000_s(), lane.index.into());
                let (time, step) = (time_of(call, rate), time_of(lane.count.into(), rate));
                Schedule {
                    due_ns: time.due_ns(arrival.bursts()),
                    gaps: Gaps::Uniform { rate, lane, call, time, step },
                    bursts: arrival.bursts(),
                }
            }
            Arrival::Poisson => {
                let mean_gap_ns = 1e9 * f64::from(lane.count) / rate.per_s();
                let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
                let gaps = Gaps::Poisson { mean_gap_ns, fraction_ns: 0.0, rng };
                let mut schedule = Schedule { due_ns: 0, gaps, bursts: None };
                schedule.advance();
                schedule
            }
            Arrival::Profile(profile) => {
                let (lanes, call) = (lane.count.into(), lane.index.into());
                let gaps = Gaps::Profile { profile, lanes, call };
                Schedule { due_ns: profile.due_ns(call), gaps, bursts: None }
            }
        }
    }

    /// When the next call is due.
    #[inline]
    pub fn due_ns(&self) -> u64 {
        self.due_ns
    }

    #[inline]
    pub fn advance(&mut self) {
        match &mut self.gaps {
            Gaps::Uniform { rate, lane, call, time, step } => {
                *call += u128::from(lane.count);
                let part = time.part + step.part;
                let carries = part >= *rate;
                time.part = if carries { part - *rate } else { part };
                time.whole += step.whole + u64::from(carries);
                self.due_ns = time.due_ns(self.bursts);
            }
            Gaps::Poisson { mean_gap_ns, fraction_ns, rng } => {
                let luck: f64 = Exp1.sample(rng);
                *fraction_ns += luck * *mean_gap_ns;
                let whole_ns = *fraction_ns as u64;
                *fraction_ns -= whole_ns as f64;
                self.due_ns += whole_ns;
            }
            Gaps::Profile { profile, lanes, call } => {
                *call += *lanes;
                self.due_ns = profile.due_ns(*call).max(self.due_ns);
            }
        }
    }

    /// Passes over the calls due before `time_ns`, without stepping through them, and counts them.
    pub fn skip_before(&mut self, time_ns: u64) -> u64 {
        if time_ns <= self.due_ns {
            return 0;
        }
        match &mut self.gaps {
            Gaps::Uniform { rate, lane, call, time, .. } => {
                let time_ns = self.bursts.map_or(time_ns, |bursts| bursts.even_ns(time_ns));
                let first_kept = u128::from(time_ns - 1) * u128::from(*rate) / NS_PER_1000_S + 1;
                let skipped = (first_kept - *call).div_ceil(lane.count.into());
                *call += skipped * u128::from(lane.count);
                *time = time_of(*call, *rate);
                self.due_ns = time.due_ns(self.bursts);
                skipped as u64
            }
            Gaps::Poisson { mean_gap_ns, fraction_ns, rng } => {
                // Such arrivals have no memory: count those in the gap, and start afresh after it.
                let expected = ((time_ns - self.due_ns) as f64 - *fraction_ns) / *mean_gap_ns;
                let others = Poisson::new(expected).map_or(0.0, |count| count.sample(rng));
                (self.due_ns, *fraction_ns) = (time_ns, 0.0);
                self.advance();
                1 + others as u64
            }
            Gaps::Profile { profile, lanes, call } => {
                let skipped = profile.calls_before(time_ns).saturating_sub(*call).div_ceil(*lanes);
                *call += skipped * *lanes;
                self.due_ns = profile.due_ns(*call).max(time_ns);
                skipped
            }
        }
    }

    /// About how many calls are due by `time_ns` and have not been passed.
    pub fn backlog(&self, time_ns: u64) -> u64 {
        self.clone().skip_before(time_ns.saturating_add(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const S: u64 = 1_000_000_000;

    fn times(per_s: f64, arrival: Arrival, lanes: u32, before_ns: u64) -> Vec<u64> {
        let mut times = Vec::new();
        for index in 0..lanes {
            let lane = Lane { index, count: lanes };
            let mut schedule = Schedule::new(Rate::clamped(per_s), arrival, lane, index.into());
            while schedule.due_ns() < before_ns {
                times.push(schedule.due_ns());
                schedule.advance();
            }
        }
        times.sort_unstable();
        times
    }

    #[test]
    fn lanes_interleave_into_the_exact_times() {
        let exact: Vec<u64> = (0..12_000).map(|n| (n * S).div_ceil(12_000)).collect();
        assert_eq!(times(12_000.0, Arrival::Uniform, 7, S), exact);
    }

    #[test]
    fn a_rate_below_the_thread_count_does_not_overshoot() {
        assert_eq!(times(2.0, Arrival::Uniform, 8, 3 * S).len(), 6);
        assert_eq!(times(0.5, Arrival::Uniform, 3, 5 * S), [0, 2 * S, 4 * S]);
    }

    #[test]
    fn a_gap_of_no_whole_nanoseconds_does_not_run_fast() {
        assert_eq!(times(7e6, Arrival::Uniform, 1, S).len(), 7_000_000);
    }

    #[test]
    fn poisson_arrivals_keep_their_rate_and_their_spread() {
        let times = times(3e8, Arrival::Poisson, 2, S / 100);
        assert!((times.len() as f64 / 3e6 - 1.0).abs() < 0.002, "{}", times.len());
        let counts: Vec<f64> =
            times.chunk_by(|a, b| a / 1000 == b / 1000).map(|us| us.len() as f64).collect();
        let variance =
            counts.iter().map(|n| (n - 300.0).powi(2)).sum::<f64>() / counts.len() as f64;
        assert!((variance / 300.0 - 1.0).abs() < 0.05, "{variance}");
    }

    #[test]
    fn skipping_equals_stepping() {
        let lane = Lane { index: 2, count: 3 };
        let profile = Arrival::Profile("0..90k@300ms,0@100ms,7k..1@500ms".parse().unwrap());
        for arrival in [Arrival::Uniform, profile] {
            let mut stepped = Schedule::new(Rate::clamped(33_333.3), arrival, lane, 0);
            let mut skipped = stepped.clone();
            for time_ns in (0..S).step_by(29_989) {
                let mut steps = 0;
                while stepped.due_ns() < time_ns {
                    stepped.advance();
                    steps += 1;
                }
                assert_eq!(
                    (skipped.skip_before(time_ns), skipped.due_ns()),
                    (steps, stepped.due_ns())
                );
            }
        }
    }

    #[test]
    fn a_change_of_rate_brings_no_burst() {
        let profile = Arrival::Profile("10@1s,1k@1s,10@1s".parse().unwrap());
        let times = times(1.0, profile, 3, 4 * S);
        assert_eq!(times.len(), 1020);
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= S / 1000 - 1));
    }

    #[test]
    fn skipped_poisson_arrivals_keep_their_rate() {
        let mut schedule = Schedule::new(Rate::clamped(1e5), Arrival::Poisson, Lane::ONLY, 1);
        let calls: u64 = (0..10 * S).step_by(25_000).map(|ns| schedule.skip_before(ns)).sum();
        assert!((calls as f64 / 1e6 - 1.0).abs() < 0.004, "{calls}");
    }
}
