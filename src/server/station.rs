//! A service time: one first-come, first-served queue in front of one or more servers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU16;
use std::time::Duration;

use rand::SeedableRng;
use rand_distr::{Distribution, Exp1};
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceLaw {
    Fixed,
    Exponential,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceTime {
    pub mean: Duration,
    pub law: ServiceLaw,
    /// How many calls are served at once.
    pub servers: NonZeroU16,
    pub seed: u64,
}

impl ServiceTime {
    pub fn calls_per_s(&self) -> f64 {
        f64::from(self.servers.get()) / self.mean.as_secs_f64()
    }
}

/// Works out when each call is done. That depends on arrivals alone, so a reply that leaves late
/// takes nothing from the capacity.
pub struct Station {
    time: ServiceTime,
    free_at_ns: BinaryHeap<Reverse<u64>>,
    random: Xoshiro256PlusPlus,
}

impl Station {
    pub fn new(time: ServiceTime) -> Station {
        let free_at_ns = (0..time.servers.get()).map(|_| Reverse(0)).collect();
        Station { time, free_at_ns, random: Xoshiro256PlusPlus::seed_from_u64(time.seed) }
    }

    pub fn done_at_ns(&mut self, arrival_ns: u64) -> u64 {
        let share_of_mean: f64 = match self.time.law {
            ServiceLaw::Fixed => 1.0,
            ServiceLaw::Exponential => Exp1.sample(&mut self.random),
        };
        let service_ns = (self.time.mean.as_nanos() as f64 * share_of_mean).round() as u64;
        let Reverse(free_ns) = self.free_at_ns.pop().unwrap_or_default();
        let done_ns = free_ns.max(arrival_ns).saturating_add(service_ns);
        self.free_at_ns.push(Reverse(done_ns));
        done_ns
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean response time at 200 µs of service, under Poisson arrivals.
    fn mean_response_us(law: ServiceLaw, servers: u16, rate: f64) -> f64 {
        let (mean, servers) = (Duration::from_micros(200), servers.try_into().unwrap());
        let mut station = Station::new(ServiceTime { mean, law, servers, seed: 1 });
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        let (mut now_ns, mut total_ns, calls) = (0, 0, 1_000_000);
        for _ in 0..calls {
            let gap: f64 = Exp1.sample(&mut random);
            now_ns += (gap * 1e9 / rate) as u64;
            total_ns += station.done_at_ns(now_ns) - now_ns;
        }
        total_ns as f64 / f64::from(calls) / 1e3
    }

    #[test]
    fn response_times_are_those_of_queueing_theory() {
        for (name, law, servers, rate, expected_us) in [
            ("M/M/1", ServiceLaw::Exponential, 1, 4000.0, 1000.0),
            ("M/D/1", ServiceLaw::Fixed, 1, 4000.0, 600.0),
            ("M/M/2", ServiceLaw::Exponential, 2, 8000.0, 200.0 / (1.0 - 0.64)),
        ] {
            let mean_us = mean_response_us(law, servers, rate);
            assert!((mean_us / expected_us - 1.0).abs() < 0.03, "{name}: {mean_us} µs");
        }
    }
}
