//! Offers loads to a model server, call by call, in virtual time.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::server::{Queue, Server};
use super::speed::Spells;
use crate::data::{
    Arrival, Counts, Failure, Flow, Interval, Load, Observer, Op, OpRecord, Pace, PerOp, Progress,
    ReplyTimes, Rig, TimingRecorder, TrialEnd,
};

const TIMEOUT_S: f64 = 10.0;
const MOST_CONNECTIONS: usize = 220;
/// Between trials, as a real rig needs to connect.
const GAP_S: f64 = 0.3;

/// A client whose every call is a GETATTR, and leaves when it is due unless the model has the
/// client absent. The server's time runs on from trial to trial.
pub struct ModelRig {
    server: Server,
    /// From the first trial on, whose seed it takes.
    queue: Option<Queue>,
    /// Virtual time since the first trial began, with the gaps and the waits for last replies.
    pub clock_s: f64,
    recorders: [TimingRecorder; 2],
}

impl ModelRig {
    pub fn new(server: Server) -> ModelRig {
        ModelRig { server, queue: None, clock_s: 0.0, recorders: Default::default() }
    }

    pub fn of_queue(queue: Queue) -> ModelRig {
        let rig = ModelRig::new(queue.server());
        ModelRig { queue: Some(queue), ..rig }
    }
}

impl Rig for ModelRig {
    fn mix(&self) -> PerOp<f64> {
        PerOp::from_fn(|op| f64::from(op == Op::Getattr))
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let connections = load.connection_factor.min(MOST_CONNECTIONS);
        let mut run = Run::new(load, self);
        run.queue.begin_trial(connections);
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
        self.clock_s += drained_ns as f64 / 1e9 + GAP_S;
        Ok(TrialEnd { threads: 1, connections, ..TrialEnd::default() })
    }
}

/// The times of a trial in which the client is off its core, in their order.
struct Absences(Vec<Range<u64>>);

impl Absences {
    fn new(spells: Option<Spells>, load: &Load) -> Absences {
        let (ns, end_s) =
            (|s: f64| (s * 1e9) as u64, (load.end_ns as f64 / 1e9).min(3600.0) + TIMEOUT_S);
        let spans = spells.into_iter().flat_map(|spells| {
            let starts_s = spells.starts_s(!load.seed).take_while(move |&start_s| start_s < end_s);
            starts_s.map(move |start_s| ns(start_s)..ns(start_s + spells.length_s))
        });
        Absences(spans.collect())
    }

    /// The first that reaches into `span`.
    fn during(&self, span: Range<u64>) -> Option<&Range<u64>> {
        let next = self.0.get(self.0.partition_point(|absence| absence.end <= span.start));
        next.filter(|absence| absence.start < span.end)
    }

    fn present_from_ns(&self, time_ns: u64) -> u64 {
        self.during(time_ns..time_ns + 1).map_or(time_ns, |absence| absence.end)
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
    queue: &'a mut Queue,
    start_s: f64,
    absences: Absences,
    random: Xoshiro256PlusPlus,
    /// Of the latency and of the lag.
    recorders: &'a mut [TimingRecorder; 2],
    next_due_s: f64,
    /// When each of a closed loop's places falls free.
    free_places_ns: BinaryHeap<Reverse<u64>>,
    /// In the order in which they were due.
    in_flight: Vec<Call>,
    arrived_ok: u64,
    held: VecDeque<Held>,
}

impl<'a> Run<'a> {
    fn new(load: &Load, rig: &'a mut ModelRig) -> Run<'a> {
        let depth = if let Pace::Closed { depth } = load.pace { depth } else { 0 };
        Run {
            pace: load.pace,
            queue: rig
                .queue
                .get_or_insert_with(|| Queue::new(rig.server, load.seed.rotate_left(17))),
            start_s: rig.clock_s,
            absences: Absences::new(rig.server.client_absences, load),
            random: Xoshiro256PlusPlus::seed_from_u64(load.seed),
            recorders: &mut rig.recorders,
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
            let sent_ns = self.absences.present_from_ns(due_ns);
            let sent_s = self.start_s + sent_ns as f64 * 1e-9;
            let reply_s = self.queue.serve(sent_s, sent_s + TIMEOUT_S);
            let service_ns = (reply_s.map_or(TIMEOUT_S, |it| it - sent_s) * 1e9).round() as u64;
            let seen_ns = self.absences.present_from_ns(sent_ns + service_ns.max(1));
            let call = Call { due_ns, end_ns: seen_ns, is_ok: reply_s.is_some() };
            self.recorders[0].record(seen_ns - due_ns, 1);
            if !self.absences.0.is_empty() {
                self.recorders[1].record(sent_ns - due_ns, 1);
            }
            counts.scheduled += 1;
            *(if call.is_ok { &mut counts.ok } else { &mut counts.timed_out }) += 1;
            resolved_ns = resolved_ns.max(call.end_ns);
            if self.pace.rate().is_none() {
                self.free_places_ns.push(Reverse(call.end_ns));
            }
            self.in_flight.push(call);
        }
        let absence = self.absences.during(start_ns..end_ns);
        let mut reply_times = ReplyTimes::default();
        for call in &self.in_flight {
            if call.is_ok && call.end_ns < end_ns {
                reply_times.succeeded.include(call.end_ns, call.end_ns);
            }
        }
        if let Some(oldest) = self.in_flight.first().filter(|_| absence.is_none()) {
            let last_ns = self.in_flight.iter().map(|call| call.end_ns).fold(0, u64::max);
            reply_times.awaited.include(oldest.due_ns.max(start_ns), last_ns.min(end_ns));
        }
        let ended = self.in_flight.extract_if(.., |call| call.end_ns < end_ns);
        let arrived_ok = ended.filter(|call| call.is_ok).count() as u64;
        self.arrived_ok += arrived_ok;
        let [latency, lag] = self.recorders.each_mut().map(TimingRecorder::take);
        let record = OpRecord { counts, service: latency.clone(), latency, lag, bytes: 0 };
        let interval = Interval {
            start_ns,
            end_ns,
            scheduled: counts.scheduled,
            ops: [(Op::Getattr, record)].into(),
            arrived_ok,
            reply_times,
            absent_ns: Vec::from_iter(absence.map(|absence| absence.end - absence.start)),
            ..Interval::default()
        };
        self.held.push_back(Held { interval, resolved_ns });
    }

    fn progress(&self, now_ns: u64) -> Progress {
        Progress {
            elapsed_ns: now_ns,
            arrived_ok: self.arrived_ok,
            counted_ns: now_ns,
            outstanding: self.in_flight.len() as u64,
            oldest_wait_ns: self.in_flight.first().map_or(0, |call| now_ns - call.due_ns),
        }
    }
}
