//! Model servers that are put together at random from parts, so that there is no list to tune to.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use strum::VariantArray;

use super::limiter::Limit;
use super::server::Flushes;
use super::{Cache, Queue, Server, Spells};
use crate::data::{Arrival, Tail, TrialPlan};
use crate::stats::Wander;
use crate::testing::dice::Dice;

/// The length of the open loops that give the truth, and the start of each that does not count.
const LONG_RUN_S: f64 = 1200.0;
const LONG_RUN_OF_RARE_EVENTS_S: f64 = 12_000.0;
const WARMUP_S: f64 = 60.0;
const TIMEOUT_S: f64 = 10.0;

/// What a server has beside its queue, or what its search is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, VariantArray, strum::Display)]
pub enum Family {
    #[strum(serialize = "a queue alone")]
    Queue,
    #[strum(serialize = "a tight limit on the mean")]
    TightLimit,
    #[strum(serialize = "a limit on the tail")]
    TailLimit,
    #[strum(serialize = "a quota that delays")]
    Quota,
    #[strum(serialize = "a quota that refuses")]
    RefusingQuota,
    #[strum(serialize = "a token bucket")]
    Bucket,
    #[strum(serialize = "a cache")]
    Cache,
    #[strum(serialize = "quick wander")]
    Wander,
    #[strum(serialize = "pauses by the clock")]
    Pauses,
    #[strum(serialize = "pauses by the work done")]
    Flushes,
    #[strum(serialize = "a gain from a queue")]
    Batching,
    #[strum(serialize = "a collapse")]
    Collapse,
    #[strum(serialize = "a speed that follows the load")]
    Adapting,
    #[strum(serialize = "sleep when idle")]
    Sleeping,
    #[strum(serialize = "slow wander")]
    SlowWander,
    #[strum(serialize = "rare pauses")]
    RarePauses,
}

#[derive(Clone, Debug)]
pub struct Composed {
    pub families: Vec<Family>,
    pub server: Server,
    pub arrival: Arrival,
    pub plan: TrialPlan,
}

impl Composed {
    /// A queue of some workers, with up to three of the other parts.
    pub fn of(seed: u64) -> Composed {
        let dice = &mut Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        let (capacity_per_s, workers) =
            (dice.between(600.0, 2000.0), dice.one_of(&[1, 1, 2, 4, 8]));
        let server = Server {
            workers,
            is_exponential: dice.one_in(2),
            ..Server::fixed(capacity_per_s / workers as f64)
        };
        let arrival = dice.one_of(&[Arrival::Uniform, Arrival::Uniform, Arrival::Poisson]);
        let count = dice.one_of(&[0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3]);
        let mut families = Vec::from_iter((0..count).map(|_| dice.one_of(&Family::VARIANTS[1..])));
        families.sort();
        families.dedup();
        let mut composed =
            Composed { families: Vec::new(), server, arrival, plan: TrialPlan::default() };
        for family in families {
            if composed.add(family, dice) {
                composed.families.push(family);
            }
        }
        if composed.families.is_empty() {
            composed.families.push(Family::Queue);
        }
        composed
    }

    /// False if its place is taken. No part alone puts an idle server beyond the limits.
    fn add(&mut self, family: Family, dice: &mut Dice) -> bool {
        let Composed { server, plan, .. } = self;
        let capacity_per_s = server.sustained_per_s();
        let per_s = capacity_per_s * dice.between(0.2, 0.7);
        // Pauses of this share of the time leave even a light load the most of its limits.
        let pause_s = |dice: &mut Dice, period_s: f64| {
            let by_mean_s = (2.0 * plan.max_latency_s * dice.between(0.03, 0.4) * period_s).sqrt();
            by_mean_s
                .min(period_s / 8.0)
                .min(plan.max_tail.limit_s + period_s * (1.0 - plan.max_tail.quantile) / 3.0)
        };
        match family {
            Family::Queue => {}
            Family::TightLimit => plan.max_latency_s = server.service_s * dice.between(2.5, 10.0),
            Family::TailLimit => {
                let limit_s = (server.service_s * dice.between(10.0, 30.0)).max(0.02);
                plan.max_tail = Tail { quantile: dice.one_of(&[0.95, 0.99]), limit_s };
            }
            Family::Quota | Family::RefusingQuota | Family::Bucket if server.limit.is_some() => {
                return false;
            }
            Family::Quota | Family::RefusingQuota => {
                let window_s = dice.one_of(&[0.05, 0.1, 0.25, 0.5, 1.0, 1.0, 2.0]);
                let refuses_excess = family == Family::RefusingQuota;
                let per_s = (per_s * window_s).round() / window_s;
                server.limit = Some(Limit::Quota { per_s, window_s, refuses_excess });
            }
            Family::Bucket => {
                server.limit = Some(Limit::Bucket { per_s, burst_s: dice.between(0.1, 30.0) })
            }
            Family::Cache => {
                let factor = dice.between(1.5, 5.0);
                server.service_s /= factor;
                server.cache =
                    Some(Cache { drain_share: 1.0 / factor, fill_s: dice.between(3.0, 55.0) });
            }
            Family::SlowWander if server.speed.wander.is_some() => return false,
            Family::Wander | Family::SlowWander => {
                let memory = if family == Family::Wander {
                    dice.between(0.3, 3.0)
                } else {
                    dice.between(8.0, 30.0)
                };
                server.speed.wander = Some(Wander { deviation: dice.between(0.03, 0.15), memory });
            }
            Family::RarePauses if server.speed.pauses.is_some() => return false,
            Family::Pauses | Family::RarePauses => {
                let is_regular = family == Family::Pauses;
                let period_s =
                    if is_regular { dice.between(2.0, 25.0) } else { dice.between(15.0, 60.0) };
                server.speed.pauses =
                    Some(Spells { length_s: pause_s(dice, period_s), period_s, is_regular });
            }
            Family::Flushes => {
                let period_s = dice.between(2.0, 15.0);
                let every_calls = (capacity_per_s * period_s) as u64;
                server.flushes = Some(Flushes { every_calls, length_s: pause_s(dice, period_s) });
            }
            Family::Batching => server.gain_from_queue = dice.between(0.2, 0.7),
            Family::Collapse => {
                server.collapse_wait_s =
                    server.service_s / server.workers as f64 * dice.between(30.0, 200.0)
            }
            Family::Adapting => {
                server.change_when_busy = dice.between(0.1, 0.4) * dice.one_of(&[-1.0, 1.0])
            }
            Family::Sleeping => {
                server.waking_s =
                    plan.max_latency_s.min(plan.max_tail.limit_s) * dice.between(0.2, 1.5)
            }
        }
        true
    }

    /// Whether its swings or pauses are too rare for a search of minutes to see enough of them.
    pub fn has_rare_events(&self) -> bool {
        self.families.iter().any(|it| matches!(it, Family::SlowWander | Family::RarePauses))
    }

    /// The highest rate that a long open loop holds, to a quarter of a percent.
    pub fn true_peak(&self) -> f64 {
        let most = self
            .server
            .limit
            .map_or(f64::MAX, Limit::per_s)
            .min(self.server.sustained_per_s() * 5.0);
        let (mut low, mut high) = (most * 1.01 / 1.5, most * 1.01);
        while low > 10.0 && !self.holds(low) {
            (low, high) = (low / 1.5, low);
        }
        while high / low > 1.005 {
            let rate = (low * high).sqrt();
            *(if self.holds(rate) { &mut low } else { &mut high }) = rate;
        }
        (low * high).sqrt()
    }

    fn holds(&self, rate: f64) -> bool {
        let length_s = if self.has_rare_events() { LONG_RUN_OF_RARE_EVENTS_S } else { LONG_RUN_S };
        let (mut queue, mut random) =
            (Queue::new(self.server, u64::MAX), Xoshiro256PlusPlus::seed_from_u64(1));
        queue.use_up_credit();
        let (calls, tail) = (rate * length_s, self.plan.max_tail);
        let (mut now_s, mut waited_s, mut slow_calls) = (0.0, 0.0, 0.0);
        while now_s < WARMUP_S + length_s {
            now_s +=
                if self.arrival == Arrival::Poisson { random.sample(Exp1) } else { 1.0 } / rate;
            let latency_s =
                queue.serve(now_s, now_s + TIMEOUT_S).map_or(TIMEOUT_S, |it| it - now_s);
            if now_s > WARMUP_S {
                (waited_s, slow_calls) =
                    (waited_s + latency_s, slow_calls + f64::from(latency_s > tail.limit_s));
            }
            if waited_s > calls * self.plan.max_latency_s
                || slow_calls > calls * (1.0 - tail.quantile)
            {
                return false;
            }
        }
        true
    }
}
