//! What a model server is, and how it serves one call.

use rand::RngExt;
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

/// One FIFO queue before one or more like workers. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Server {
    pub workers: usize,
    /// The mean, once warm.
    pub service_s: f64,
    /// Service times are exponential, or else fixed.
    pub is_exponential: bool,
    /// A cold cache adds this share to the service time. It fades by 1/e in every `warming_calls`,
    /// and stays warm between trials.
    pub cold_share: f64,
    pub warming_calls: f64,
    /// Each trial's capacity is drawn evenly from within ± this share.
    pub trial_noise: f64,
    /// No service begins for `stall_s` in every `stall_period_s`.
    pub stall_s: f64,
    pub stall_period_s: f64,
    /// A call that waited longer than this takes twice as long to serve.
    pub collapse_wait_s: f64,
    /// The capacity is multiplied by this after every trial.
    pub drift: f64,
}

impl Server {
    /// One worker with a fixed service time and no quirks.
    pub fn fixed(capacity_per_s: f64) -> Server {
        Server {
            workers: 1,
            service_s: 1.0 / capacity_per_s,
            is_exponential: false,
            cold_share: 0.0,
            warming_calls: 1.0,
            trial_noise: 0.0,
            stall_s: 0.0,
            stall_period_s: 1.0,
            collapse_wait_s: f64::INFINITY,
            drift: 1.0,
        }
    }

    pub fn exponential(capacity_per_s: f64) -> Server {
        Server { is_exponential: true, ..Server::fixed(capacity_per_s) }
    }
}

/// A server during one trial, which it begins with an empty queue.
pub struct Queue {
    server: Server,
    free_at_s: Vec<f64>,
    stall_phase_s: f64,
    cooling: f64,
}

impl Queue {
    pub fn new(server: Server, random: &mut Xoshiro256PlusPlus) -> Queue {
        let luck = 1.0 + server.trial_noise * random.random_range(-1.0..1.0);
        Queue {
            server: Server { service_s: server.service_s / luck, ..server },
            free_at_s: vec![0.0; server.workers],
            stall_phase_s: server.stall_period_s * random.random::<f64>(),
            cooling: (-1.0 / server.warming_calls).exp(),
        }
    }

    pub fn cold_share(&self) -> f64 {
        self.server.cold_share
    }

    /// When the reply comes. `None`: the call was dropped unserved at `deadline_s`.
    pub fn serve(
        &mut self,
        due_s: f64,
        deadline_s: f64,
        random: &mut Xoshiro256PlusPlus,
    ) -> Option<f64> {
        let server = &mut self.server;
        let free_at_s = self.free_at_s.iter_mut().min_by(|a, b| a.total_cmp(b))?;
        let mut start_s = free_at_s.max(due_s);
        if server.stall_s > 0.0 {
            let into_period_s = (start_s + self.stall_phase_s) % server.stall_period_s;
            start_s += (server.stall_s - into_period_s).max(0.0);
        }
        if start_s >= deadline_s {
            return None;
        }
        let luck = if server.is_exponential { random.sample(Exp1) } else { 1.0 };
        let thrash = if start_s - due_s > server.collapse_wait_s { 2.0 } else { 1.0 };
        *free_at_s = start_s + server.service_s * luck * thrash * (1.0 + server.cold_share);
        // Subnormal numbers are slow.
        server.cold_share *= if server.cold_share > 1e-9 { self.cooling } else { 0.0 };
        Some(*free_at_s).filter(|&reply_s| reply_s <= deadline_s)
    }
}
