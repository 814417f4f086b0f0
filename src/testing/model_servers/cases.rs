//! The model servers that the policies are held to, with what queueing theory says of each.

use super::Server;
use crate::data::{Arrival, TrialPlan};

#[derive(Clone, Copy)]
pub struct Case {
    pub name: &'static str,
    pub server: Server,
    pub arrival: Arrival,
    pub max_latency_s: f64,
    /// The long-run mean latency at a rate, worked out apart from the simulation.
    theory: fn(&Server, f64) -> f64,
}

impl Case {
    pub fn plan(&self) -> TrialPlan {
        TrialPlan { max_latency_s: self.max_latency_s, ..TrialPlan::default() }
    }

    pub fn faster_by(&self, factor: f64) -> Case {
        Case {
            server: Server { service_s: self.server.service_s / factor, ..self.server },
            ..*self
        }
    }

    /// Infinite at and above the capacity.
    pub fn true_mean_s(&self, rate: f64) -> f64 {
        (self.theory)(&self.server, rate)
    }

    /// The rate at which the long-run mean latency reaches the limit.
    pub fn true_peak(&self) -> f64 {
        let (mut low, mut high) = (0.0, 1e7);
        for _ in 0..60 {
            let rate = f64::midpoint(low, high);
            *(if self.true_mean_s(rate) <= self.max_latency_s { &mut low } else { &mut high }) =
                rate;
        }
        low
    }
}

pub fn cases() -> Vec<Case> {
    use Arrival::{Poisson, Uniform};
    let case = |name, server, arrival, max_latency_ms: f64, theory| Case {
        name,
        server,
        arrival,
        max_latency_s: max_latency_ms / 1e3,
        theory,
    };
    let (random, fixed) = (Server::exponential, Server::fixed);
    let warming = Server { cold_share: 1.0, warming_calls: 1500.0, ..random(3000.0) };
    let stalling = Server { stall_s: 0.2, stall_period_s: 2.3, ..fixed(2600.0) };
    vec![
        case("M/M/1", random(5000.0), Poisson, 2.0, erlang),
        case("M/M/8", Server { workers: 8, ..random(300.0) }, Poisson, 10.0, erlang),
        case("cliff", fixed(3700.0), Uniform, 40.0, cliff),
        case("warming", warming, Poisson, 40.0, erlang),
        case("noisy", Server { trial_noise: 0.06, ..random(2000.0) }, Poisson, 4.0, noisy),
        case("stalls", stalling, Uniform, 40.0, stalls),
        case("collapse", Server { collapse_wait_s: 0.01, ..fixed(4300.0) }, Uniform, 40.0, cliff),
        // Its peak is taken as the rate that half of all trials hold.
        case("moody", Server { trial_noise: 0.06, ..fixed(1900.0) }, Uniform, 40.0, cliff),
    ]
}

fn over(amount: f64, headroom: f64) -> f64 {
    if headroom > 0.0 { amount / headroom } else { f64::INFINITY }
}

/// Erlang's C formula.
fn erlang(server: &Server, rate: f64) -> f64 {
    let (workers, busy) = (server.workers as f64, rate * server.service_s);
    if busy >= workers {
        return f64::INFINITY;
    }
    let blocked = (1..=server.workers).fold(1.0, |b, n| busy * b / (n as f64 + busy * b));
    let waits = blocked / (1.0 - busy / workers * (1.0 - blocked));
    server.service_s * (1.0 + waits / (workers - busy))
}

fn cliff(server: &Server, rate: f64) -> f64 {
    if rate * server.service_s < 1.0 { server.service_s } else { f64::INFINITY }
}

/// M/M/1's 1/(capacity − rate), averaged over the trials' capacities.
fn noisy(server: &Server, rate: f64) -> f64 {
    let (headroom, spread) = (1.0 / server.service_s - rate, server.trial_noise / server.service_s);
    over(headroom + spread, headroom - spread).ln() / (2.0 * spread)
}

/// As a fluid: each stall leaves a backlog, which shrinks at the spare capacity.
fn stalls(server: &Server, rate: f64) -> f64 {
    let catching_up_s = over(server.stall_s, 1.0 - rate * server.service_s);
    if catching_up_s > server.stall_period_s {
        return f64::INFINITY;
    }
    server.service_s + server.stall_s / 2.0 * catching_up_s / server.stall_period_s
}
