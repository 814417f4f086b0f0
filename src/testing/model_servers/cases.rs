//! The model servers that the policies are held to.

use super::truth::{LongRun, cliff, erlang, fluid, regular_pauses};
use super::{Cache, Server, Speed, Spells};
use crate::data::{Arrival, TrialPlan};
use crate::stats::Wander;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Calm,
    Wandering,
    Caching,
    Pausing,
    Declining,
}

#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub kind: Kind,
    pub server: Server,
    pub arrival: Arrival,
    pub max_latency_s: f64,
    theory: fn(Server) -> LongRun,
}

impl Case {
    fn new(
        name: impl Into<String>,
        kind: Kind,
        server: Server,
        theory: fn(Server) -> LongRun,
    ) -> Case {
        let arrival = if server.is_exponential { Arrival::Poisson } else { Arrival::Uniform };
        let max_latency_s = TrialPlan::default().max_latency_s;
        Case { name: name.into(), kind, server, arrival, max_latency_s, theory }
    }

    /// A server whose speed is a real one's, as read every 100 ms.
    pub fn recorded(name: &str, replies: &[f64]) -> Case {
        let mean = replies.iter().sum::<f64>() / replies.len() as f64;
        let recorded = Vec::from_iter(replies.iter().map(|count| count / mean)).leak();
        Case::new(name, Kind::Wandering, moving(Speed { recorded, ..Speed::default() }), fluid)
    }

    fn limited_to_ms(self, ms: f64) -> Case {
        Case { max_latency_s: ms / 1e3, ..self }
    }

    pub fn plan(&self) -> TrialPlan {
        TrialPlan { max_latency_s: self.max_latency_s, ..TrialPlan::default() }
    }

    pub fn faster_by(&self, factor: f64) -> Case {
        let server = Server { service_s: self.server.service_s / factor, ..self.server };
        Case { server, ..self.clone() }
    }

    /// Infinite at and above the capacity.
    pub fn true_mean_s(&self, rate: f64) -> f64 {
        (self.theory)(self.server)(rate)
    }

    /// The rate at which the long-run mean latency reaches the limit.
    pub fn true_peak(&self) -> f64 {
        let mean_s = (self.theory)(self.server);
        let (mut low, mut high) = (0.0, 1.25 * self.server.sustained_per_s());
        for _ in 0..16 {
            let rate = f64::midpoint(low, high);
            *(if mean_s(rate) <= self.max_latency_s { &mut low } else { &mut high }) = rate;
        }
        low
    }
}

fn moving(speed: Speed) -> Server {
    Server { speed, ..Server::fixed(1500.0) }
}

fn wander(percent: f64, memory: f64) -> Speed {
    Speed { wander: Some(Wander { deviation: percent / 100.0, memory }), ..Speed::default() }
}

fn wandering(percent: f64, memory_s: f64) -> Case {
    let name = format!("wander {percent}%, {memory_s} s");
    Case::new(name, Kind::Wandering, moving(wander(percent, memory_s)), fluid)
}

fn caching(burst_factor: f64, fill_s: f64) -> Case {
    let cache = Some(Cache { drain_share: 1.0 / burst_factor, fill_s });
    let server = Server { cache, ..Server::fixed(900.0 * burst_factor) };
    Case::new(format!("cache {burst_factor}×, {fill_s} s"), Kind::Caching, server, cliff)
}

fn pausing(length_s: f64, period_s: f64, is_regular: bool) -> Case {
    let speed =
        Speed { pauses: Some(Spells { length_s, period_s, is_regular }), ..Speed::default() };
    let name = format!(
        "pause {length_s} s {} {period_s} s",
        if is_regular { "every" } else { "in about" }
    );
    Case::new(name, Kind::Pausing, moving(speed), if is_regular { regular_pauses } else { fluid })
}

fn declining(percent: f64, least: f64) -> Case {
    let speed = Speed { decline_per_min: percent / 100.0, least, ..Speed::default() };
    let name = format!("loses {percent}% a minute, to {}%", least * 100.0);
    Case::new(name, Kind::Declining, moving(speed), cliff)
}

fn losing_its_core(length_s: f64, period_s: f64) -> Case {
    let client_absences = Some(Spells { length_s, period_s, is_regular: false });
    let name = format!("client away {} ms in about {period_s} s", length_s * 1e3);
    Case::new(name, Kind::Calm, Server { client_absences, ..Server::exponential(1500.0) }, erlang)
}

pub fn cases() -> Vec<Case> {
    let (random, fixed) = (Server::exponential, Server::fixed);
    let calm = |name, server, theory| Case::new(name, Kind::Calm, server, theory);
    let warming = Server { cold_share: 1.0, warming_calls: 1500.0, ..random(3000.0) };
    let narrow = Server { workers: 40, workers_per_connection: 6, ..fixed(50.0) };
    let with_pauses =
        Speed { pauses: pausing(0.5, 40.0, false).server.speed.pauses, ..wander(10.0, 2.0) };
    let checkpoints =
        Speed { pauses: pausing(0.25, 5.0, true).server.speed.pauses, ..wander(8.0, 4.0) };
    vec![
        calm("M/M/1", random(5000.0), erlang).limited_to_ms(2.0),
        calm("M/M/8", Server { workers: 8, ..random(300.0) }, erlang).limited_to_ms(10.0),
        calm("cliff", fixed(3700.0), cliff),
        calm("warming", warming, erlang),
        calm("collapse", Server { collapse_wait_s: 0.01, ..fixed(4300.0) }, cliff),
        calm("limit for each connection", narrow, cliff),
        calm("M/M/32", Server { workers: 32, ..random(70.0) }, erlang),
        losing_its_core(0.02, 0.2),
        losing_its_core(0.3, 20.0),
        losing_its_core(0.1, 4.0),
        wandering(5.0, 1.0),
        wandering(15.0, 3.0),
        wandering(15.0, 10.0),
        wandering(10.0, 30.0),
        wandering(20.0, 1.0),
        wandering(8.0, 6.0),
        wandering(5.0, 20.0),
        wandering(20.0, 30.0),
        wandering(18.0, 20.0),
        Case::new("wander 10%, 2 s, with pauses", Kind::Wandering, moving(with_pauses), fluid),
        Case::new("wander 8%, 4 s, with checkpoints", Kind::Wandering, moving(checkpoints), fluid),
        caching(3.0, 37.0),
        caching(1.5, 5.0),
        caching(2.0, 60.0),
        caching(5.0, 15.0),
        pausing(0.2, 2.3, true),
        pausing(1.0, 50.0, false),
        pausing(1.0, 30.0, true),
        pausing(0.6, 90.0, false),
        pausing(0.4, 10.0, true),
        pausing(1.5, 55.0, true),
        pausing(0.3, 15.0, false),
        declining(5.0, 0.5),
        declining(30.0, 0.7),
    ]
}
