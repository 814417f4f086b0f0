//! A model server's mean latency in a long run, worked out apart from the call-by-call model.

use super::Server;
use super::speed::STEP_S;

/// So many steps, two days, go into the long run of a speed that has no formula.
const LONG_RUN_STEPS: usize = 8_640_000;

/// The mean latency at a rate. Infinite at and above the capacity.
pub type LongRun = Box<dyn Fn(f64) -> f64>;

fn over(amount: f64, headroom: f64) -> f64 {
    if headroom > 0.0 { amount / headroom } else { f64::INFINITY }
}

/// Erlang's C formula, for Poisson arrivals and exponential service.
pub fn erlang(server: Server) -> LongRun {
    Box::new(move |rate| {
        let (workers, busy) = (server.workers as f64, rate * server.service_s);
        let blocked = (1..=server.workers).fold(1.0, |b, n| busy * b / (n as f64 + busy * b));
        let waits = blocked / (1.0 - busy / workers * (1.0 - blocked));
        server.service_s * (1.0 + over(waits.abs(), workers - busy))
    })
}

/// Even arrivals never wait for a fixed service time.
pub fn cliff(server: Server) -> LongRun {
    let left = if server.speed.decline_per_min > 0.0 { server.speed.least } else { 1.0 };
    let capacity = server.sustained_per_s() * left;
    Box::new(move |rate| if rate < capacity { server.service_s } else { f64::INFINITY })
}

/// As a fluid: each regular pause leaves a backlog, which shrinks at the spare capacity.
pub fn regular_pauses(server: Server) -> LongRun {
    let pauses = server.speed.pauses.expect("a server that pauses");
    Box::new(move |rate| match over(pauses.length_s, 1.0 - rate * server.service_s) {
        catching_up_s if catching_up_s > pauses.period_s => f64::INFINITY,
        catching_up_s => server.service_s + pauses.length_s / 2.0 * catching_up_s / pauses.period_s,
    })
}

/// Even arrivals as a fluid, before any speed. A cache is taken to be no help.
pub fn fluid(server: Server) -> LongRun {
    let speeds =
        Vec::from_iter(server.speed.steps(u64::MAX).take(LONG_RUN_STEPS).map(|it| it as f32));
    Box::new(move |rate| {
        let load = rate / server.sustained_per_s();
        let backlogs = speeds.iter().scan(0.0, |backlog: &mut f64, &speed| {
            *backlog = (*backlog + load - f64::from(speed)).max(0.0);
            Some(*backlog)
        });
        server.service_s + backlogs.sum::<f64>() / speeds.len() as f64 * STEP_S / load
    })
}
