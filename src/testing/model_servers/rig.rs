//! Offers loads to a model server, call by call, in virtual time.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::server::{Queue, Server};
use crate::data::{
    Arrival, Counts, Failure, Flow, Interval, Load, Observer, Op, OpRecord, Pace, PerOp, Progress,
    Rig, TimingRecorder, TrialEnd,
};

const TIMEOUT_S: f64 = 10.0;

/// A perfect client: every call is a GETATTR and leaves when it is due.
pub struct ModelRig {
    pub server: Server,
    /// Virtual time spent in waiting for the last replies of trials.
    pub drain_s: f64,
    recorder: TimingRecorder,
}

impl ModelRig {
    pub fn new(server: Server) -> ModelRig {
        ModelRig { server, drain_s: 0.0, recorder: TimingRecorder::default() }
    }
}

impl Rig for ModelRig {
    fn mix(&self) -> PerOp<f64> {
        PerOp::from_fn(|op| f64::from(op == Op::Getattr))
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let mut run = Run::new(load, self.server, &mut self.recorder);
        let mut now_ns = 0;
        while now_ns < load.end_ns {
            let start_ns = now_ns;
            now_ns = load.grid.start_ns(load.grid.index_at(now_ns) + 1).min(load.end_ns);
            run.offer(start_ns, now_ns);
            let progress = run.progress(now_ns);
            let mut stops = false;
            while let Some(held) = run.held.pop_front_if(|held| held.resolved_ns <= now_ns) {
                stops |= observer.interval(held.interval) == Flow::Stop;
            }
            if observer.progress(&progress) == Flow::Stop || stops {
                break;
            }
        }
        let drained_ns = run.held.iter().map(|held| held.resolved_ns).fold(now_ns, u64::max);
        for held in run.held.drain(..) {
            observer.interval(held.interval);
        }
        self.drain_s += (drained_ns - now_ns) as f64 / 1e9;
        self.server.cold_share = run.queue.cold_share();
        self.server.service_s /= self.server.drift;
        Ok(TrialEnd { threads: 1, connections: 1, ..TrialEnd::default() })
    }
}

/// An interval that the observer may not see before its last call has ended.
struct Held {
    interval: Interval,
    resolved_ns: u64,
}

struct Call {
    due_ns: u64,
    end_ns: u64,
    is_ok: bool,
}

struct Run<'a> {
    pace: Pace,
    queue: Queue,
    random: Xoshiro256PlusPlus,
    recorder: &'a mut TimingRecorder,
    next_due_s: f64,
    /// When each of a closed loop's places falls free.
    free_places_ns: BinaryHeap<Reverse<u64>>,
    /// In the order in which they were due.
    in_flight: Vec<Call>,
    arrived_ok: u64,
    held: VecDeque<Held>,
}

impl<'a> Run<'a> {
    fn new(load: &Load, server: Server, recorder: &'a mut TimingRecorder) -> Run<'a> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(load.seed);
        let depth = if let Pace::Closed { depth } = load.pace { depth } else { 0 };
        Run {
            pace: load.pace,
            queue: Queue::new(server, &mut random),
            random,
            recorder,
            next_due_s: 0.0,
            free_places_ns: (0..depth).map(|_| Reverse(0)).collect(),
            in_flight: Vec::new(),
            arrived_ok: 0,
            held: VecDeque::new(),
        }
    }

    fn next_due_ns(&mut self, before_ns: u64) -> Option<u64> {
        let Pace::Open { rate, arrival } = self.pace else {
            self.free_places_ns.peek().filter(|place| place.0 < before_ns)?;
            return self.free_places_ns.pop().map(|place| place.0);
        };
        let due_ns = Some((self.next_due_s * 1e9 + 0.5) as u64).filter(|&ns| ns < before_ns)?;
        let gaps = if arrival == Arrival::Poisson { self.random.sample(Exp1) } else { 1.0 };
        self.next_due_s += gaps * 1e3 / rate.calls_per_1000_s() as f64;
        Some(due_ns)
    }

    fn offer(&mut self, start_ns: u64, end_ns: u64) {
        let (mut counts, mut resolved_ns) = (Counts::default(), end_ns);
        while let Some(due_ns) = self.next_due_ns(end_ns) {
            let due_s = due_ns as f64 * 1e-9;
            let reply_s = self.queue.serve(due_s, due_s + TIMEOUT_S, &mut self.random);
            let latency_ns = (reply_s.map_or(TIMEOUT_S, |reply_s| reply_s - due_s) * 1e9) as u64;
            let call =
                Call { due_ns, end_ns: due_ns + latency_ns.max(1), is_ok: reply_s.is_some() };
            self.recorder.record(latency_ns, 1);
            counts.scheduled += 1;
            *(if call.is_ok { &mut counts.ok } else { &mut counts.timed_out }) += 1;
            resolved_ns = resolved_ns.max(call.end_ns);
            if self.pace.rate().is_none() {
                self.free_places_ns.push(Reverse(call.end_ns));
            }
            self.in_flight.push(call);
        }
        let ended = self.in_flight.extract_if(.., |call| call.end_ns < end_ns);
        let arrived_ok = ended.filter(|call| call.is_ok).count() as u64;
        self.arrived_ok += arrived_ok;
        let latency = self.recorder.take();
        let record = OpRecord { counts, service: latency.clone(), latency, ..OpRecord::default() };
        let interval = Interval {
            start_ns,
            end_ns,
            scheduled: counts.scheduled,
            ops: [(Op::Getattr, record)].into(),
            arrived_ok,
            ..Interval::default()
        };
        self.held.push_back(Held { interval, resolved_ns });
    }

    fn progress(&self, now_ns: u64) -> Progress {
        Progress {
            elapsed_ns: now_ns,
            arrived_ok: self.arrived_ok,
            outstanding: self.in_flight.len() as u64,
            oldest_wait_ns: self.in_flight.first().map_or(0, |call| now_ns - call.due_ns),
        }
    }
}
