//! What a model server is, and how it serves one call.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::limiter::{Limit, Limiter};
use super::speed::{Speed, Spells, WorkClock};

const HALF_GAIN_WAIT_S: f64 = 0.02;
const SLEEPS_AFTER_S: f64 = 0.01;
/// How long a server remembers how busy it was.
const BUSY_MEMORY_S: f64 = 8.0;

/// One FIFO queue before one or more like workers. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Server {
    pub workers: usize,
    /// A connection occupies no more of them.
    pub workers_per_connection: usize,
    /// The mean, once warm.
    pub service_s: f64,
    /// Service times are exponential, or else fixed.
    pub is_exponential: bool,
    /// A cold start adds this share to the service time. It fades by 1/e in every `warming_calls`.
    pub cold_share: f64,
    pub warming_calls: f64,
    /// Each trial's capacity is drawn evenly from within ± this share.
    pub trial_noise: f64,
    /// A call that waited longer than this takes twice as long to serve.
    pub collapse_wait_s: f64,
    /// A long queue is served in batches, which saves up to this share of the service time. Half of
    /// that is saved when calls wait for `HALF_GAIN_WAIT_S`.
    pub gain_from_queue: f64,
    /// A server that has been busy all the time takes this share longer for a call, as when it gets
    /// hot; or less long, as when it starts more threads.
    pub change_when_busy: f64,
    /// A call that finds the server idle for 10 ms waits this long for it to wake.
    pub waking_s: f64,
    /// Pauses that come after so many calls, and not by the clock, as when a journal is full.
    pub flushes: Option<Flushes>,
    pub limit: Option<Limit>,
    pub speed: Speed,
    pub cache: Option<Cache>,
    /// The times in which the client is off its core.
    pub client_absences: Option<Spells>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flushes {
    pub every_calls: u64,
    pub length_s: f64,
}

/// A write-back cache, which takes calls at the workers' speed until it is full.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cache {
    /// It drains at this share of that speed.
    pub drain_share: f64,
    /// How long it takes to fill at that speed.
    pub fill_s: f64,
}

impl Server {
    /// One worker with a fixed service time and no quirks.
    pub fn fixed(capacity_per_s: f64) -> Server {
        Server {
            workers: 1,
            workers_per_connection: usize::MAX,
            service_s: 1.0 / capacity_per_s,
            is_exponential: false,
            cold_share: 0.0,
            warming_calls: 1.0,
            trial_noise: 0.0,
            collapse_wait_s: f64::INFINITY,
            gain_from_queue: 0.0,
            change_when_busy: 0.0,
            waking_s: 0.0,
            flushes: None,
            limit: None,
            speed: Speed::default(),
            cache: None,
            client_absences: None,
        }
    }

    pub fn exponential(capacity_per_s: f64) -> Server {
        Server { is_exponential: true, ..Server::fixed(capacity_per_s) }
    }

    /// At a speed of 1, and with any cache full.
    pub fn sustained_per_s(&self) -> f64 {
        self.workers as f64 / self.service_s * self.cache.map_or(1.0, |cache| cache.drain_share)
    }
}

/// A server at work. It serves in the time of its [`WorkClock`], in which its speed is steady.
pub struct Queue {
    server: Server,
    clock: WorkClock,
    random: Xoshiro256PlusPlus,
    /// When each worker is free. Times are not negative, so their bits have their order.
    free_at: BinaryHeap<Reverse<u64>>,
    /// When the cache will be empty.
    drained_at_s: f64,
    luck: f64,
    cooling: f64,
    limiter: Limiter,
    calls: u64,
    flushed_at_s: f64,
    last_start_s: f64,
    busy_share: f64,
}

impl Queue {
    pub fn new(server: Server, seed: u64) -> Queue {
        Queue::with_speeds(server, server.speed.steps(seed), seed)
    }

    /// `speeds` takes the place of the server's own.
    pub fn with_speeds(
        server: Server,
        speeds: impl Iterator<Item = f64> + Send + 'static,
        seed: u64,
    ) -> Queue {
        Queue {
            server,
            clock: WorkClock::new(speeds),
            random: Xoshiro256PlusPlus::seed_from_u64(!seed),
            free_at: vec![Reverse(0); server.workers].into(),
            drained_at_s: 0.0,
            luck: 1.0,
            limiter: Limiter::default(),
            calls: 0,
            flushed_at_s: 0.0,
            last_start_s: 0.0,
            busy_share: 0.0,
            cooling: (-1.0 / server.warming_calls).exp(),
        }
    }

    pub fn server(&self) -> Server {
        self.server
    }

    /// Fills the cache and empties the bucket, as a long load would.
    pub fn use_up_credit(&mut self) {
        if let Some(Cache { drain_share, fill_s }) = self.server.cache {
            self.drained_at_s = fill_s * (1.0 / drain_share - 1.0);
        }
        self.server.limit.inspect(|&limit| self.limiter.use_up(limit));
    }

    /// The queue is empty, and the cache as the last trial left it.
    pub fn begin_trial(&mut self, connections: usize) {
        let Server { workers, workers_per_connection, trial_noise, .. } = self.server;
        let workers = workers.min(workers_per_connection.saturating_mul(connections));
        self.free_at = vec![Reverse(0); workers].into();
        self.luck = 1.0 + trial_noise * self.random.random_range(-1.0..1.0);
    }

    /// When the reply leaves. `None`: not by `deadline_s`, at which a waiting call is dropped.
    pub fn serve(&mut self, arrival_s: f64, deadline_s: f64) -> Option<f64> {
        let done_s = self.work_on(arrival_s, deadline_s)?;
        let Some(limit) = self.server.limit else { return Some(done_s) };
        Some(self.limiter.pass(limit, arrival_s, deadline_s)? + done_s - arrival_s)
            .filter(|&reply_s| reply_s <= deadline_s)
    }

    fn work_on(&mut self, arrival_s: f64, deadline_s: f64) -> Option<f64> {
        let (server, mut free_at) = (&mut self.server, self.free_at.peek_mut()?);
        let arrival_s = self.clock.work_s(arrival_s);
        let mut start_s = f64::from_bits(free_at.0).max(arrival_s).max(self.flushed_at_s);
        if start_s > arrival_s && start_s >= self.clock.work_s(deadline_s) {
            return None;
        }
        if let Some(Cache { drain_share, fill_s }) = server.cache {
            start_s = start_s.max(self.drained_at_s - fill_s * (1.0 / drain_share - 1.0));
            self.drained_at_s = self.drained_at_s.max(start_s) + 1.0 / server.sustained_per_s();
        }
        let chance = if server.is_exponential { self.random.sample(Exp1) } else { 1.0 };
        let thrash = if start_s - arrival_s > server.collapse_wait_s { 2.0 } else { 1.0 };
        let (wait_s, gap_s) = (start_s - arrival_s, (start_s - self.last_start_s).max(0.0));
        let batching = 1.0 - server.gain_from_queue * wait_s / (wait_s + HALF_GAIN_WAIT_S);
        let heat = 1.0 + server.change_when_busy * self.busy_share;
        let service_s = server.service_s / self.luck
            * chance
            * thrash
            * batching
            * heat
            * (1.0 + server.cold_share);
        let has_slept = wait_s == 0.0 && gap_s > SLEEPS_AFTER_S;
        let end_s = start_s + service_s + if has_slept { server.waking_s } else { 0.0 };
        self.busy_share = self.busy_share / (1.0 + gap_s / BUSY_MEMORY_S)
            + service_s / server.workers as f64 / BUSY_MEMORY_S;
        (self.last_start_s, self.calls) = (start_s, self.calls + 1);
        if let Some(flushes) = server.flushes.filter(|it| self.calls.is_multiple_of(it.every_calls))
        {
            self.flushed_at_s = start_s + flushes.length_s;
        }
        free_at.0 = end_s.to_bits();
        // Subnormal numbers are slow.
        server.cold_share *= if server.cold_share > 1e-9 { self.cooling } else { 0.0 };
        Some(self.clock.time_s(end_s)).filter(|&reply_s| reply_s <= deadline_s)
    }
}
