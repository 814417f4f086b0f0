//! How the clients of `--clients` fared, over the whole load with its warm-up.

use serde::{Deserialize, Serialize};

use super::{Summary, TimingRecorder};

const WORST_NAMED: usize = 3;

/// The calls of one client. Their latencies are without wbgen's own lag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientRecord {
    /// It ends the client's machine name.
    pub number: u32,
    pub calls: u64,
    /// Those that failed, timed out or never left.
    pub failed: u64,
    pub latency_sum_ns: u64,
    pub longest_ns: u64,
    /// It has lost its connection at least once.
    pub was_dropped: bool,
}

impl ClientRecord {
    #[inline]
    pub fn add_call(&mut self, latency_ns: u64, has_failed: bool) {
        self.calls += 1;
        self.failed += u64::from(has_failed);
        self.latency_sum_ns = self.latency_sum_ns.saturating_add(latency_ns);
        self.longest_ns = self.longest_ns.max(latency_ns);
    }

    pub fn mean_ns(&self) -> u64 {
        self.latency_sum_ns / self.calls.max(1)
    }
}

/// What the workers and the ranks hand in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FarmRecord {
    pub clients: Vec<ClientRecord>,
    /// These two are of the slowest rank or worker.
    pub connect_s: f64,
    pub sessions_s: f64,
    /// Those whose first attempt to connect failed.
    pub refused: u64,
}

impl FarmRecord {
    pub fn merge(&mut self, other: FarmRecord) {
        self.clients.extend(other.clients);
        self.connect_s = self.connect_s.max(other.connect_s);
        self.sessions_s = self.sessions_s.max(other.sessions_s);
        self.refused += other.refused;
    }

    pub fn active(&self) -> impl Iterator<Item = &ClientRecord> {
        self.clients.iter().filter(|client| client.calls > 0)
    }

    /// `None` without `--clients`.
    pub fn summary(&self) -> Option<Farm> {
        let calls = || self.clients.iter().map(|client| client.calls);
        let (fewest_calls, most_calls) = calls().min().zip(calls().max())?;
        let mut means = TimingRecorder::default();
        self.active().for_each(|client| means.record(client.mean_ns(), 1));
        let mut worst = Vec::from_iter(self.active());
        worst.sort_by_key(|it| std::cmp::Reverse((it.failed * 100 / it.calls, it.mean_ns())));
        let figures = |it: &&ClientRecord| ClientFigures {
            number: it.number,
            calls: it.calls,
            failed: it.failed,
            mean_us: it.mean_ns() as f64 / 1e3,
        };
        Some(Farm {
            count: self.clients.len() as u64,
            connect_s: self.connect_s,
            sessions_s: self.sessions_s,
            refused: self.refused,
            dropped: self.clients.iter().filter(|client| client.was_dropped).count() as u64,
            fewest_calls,
            most_calls,
            mean_latency_us: Summary::from(&means.take()),
            worst: worst.iter().take(WORST_NAMED).map(figures).collect(),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientFigures {
    pub number: u32,
    pub calls: u64,
    pub failed: u64,
    pub mean_us: f64,
}

/// What a trial's result keeps of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Farm {
    pub count: u64,
    pub connect_s: f64,
    /// 0 under version 3.
    pub sessions_s: f64,
    pub refused: u64,
    pub dropped: u64,
    /// These two are of one client.
    pub fewest_calls: u64,
    pub most_calls: u64,
    /// The spread of the means of those that made calls.
    pub mean_latency_us: Summary,
    /// By their share of failed calls, and then by their means.
    pub worst: Vec<ClientFigures>,
}
