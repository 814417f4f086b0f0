//! A worker's side of recording. It fills batches and passes them on without waiting or allocating.

use std::net::SocketAddr;
use std::ops::Range;

use crossbeam::channel::{Receiver, Sender, TryRecvError, bounded};

use super::batch::{Anomaly, Batch, ByPart, Entry, Sample, WorkerStatus};
use crate::data::{Grid, Op, PerOp};
use crate::engine::addresses::{Addresses, Place};

const BATCHES: usize = 8;
/// Stands for the interval of what arrives after the trial's end.
const NO_INTERVAL: u64 = u64::MAX;

/// The collector's end of one worker's queues.
#[derive(Debug)]
pub struct BatchQueues {
    pub(super) filled: Receiver<Box<Batch>>,
    pub(super) emptied: Sender<Box<Batch>>,
    pub(super) addresses: Vec<SocketAddr>,
    /// Each counts once for each part of a blend.
    pub(super) exports: usize,
    pub(super) blend_parts: usize,
}

impl BatchQueues {
    /// Such a worker keeps no record of its address, so that comes from the operations'.
    pub(super) fn has_one_address(&self) -> bool {
        self.addresses.len() == 1
    }
}

/// A count that belongs to one interval at a time.
#[derive(Debug, Default)]
struct Running {
    interval: u64,
    end_ns: u64,
    count: u64,
}

#[derive(Debug)]
pub struct Recorder {
    grid: Grid,
    batch: Box<Batch>,
    /// The due times of the calls that go into the batch's histograms.
    batch_span_ns: Range<u64>,
    filled: Sender<Box<Batch>>,
    emptied: Receiver<Box<Batch>>,
    scheduled: Running,
    arrived_ok: Running,
    arrived_by_part: ByPart<u64>,
    busy_ns: u64,
    behind_ns: u64,
    status: WorkerStatus,
    /// The collector would have news if it got the batch now.
    has_news: bool,
}

impl Recorder {
    pub fn new(grid: Grid, mix: &PerOp<f64>) -> (Recorder, BatchQueues) {
        Recorder::with_parts(grid, mix, &[], 1)
    }

    /// Its records go nowhere.
    pub fn idle(grid: Grid) -> Recorder {
        Recorder::new(grid, &PerOp::default()).0
    }

    /// Also keeps a record for each address and each export.
    pub fn across(grid: Grid, mix: &PerOp<f64>, addresses: &Addresses) -> (Recorder, BatchQueues) {
        let (recorder, queues) =
            Recorder::with_parts(grid, mix, addresses.by_number(), addresses.by_stream().len());
        (recorder, BatchQueues { blend_parts: addresses.blend_parts(), ..queues })
    }

    fn with_parts(
        grid: Grid,
        mix: &PerOp<f64>,
        addresses: &[SocketAddr],
        exports: usize,
    ) -> (Recorder, BatchQueues) {
        let ((filled, filled_out), (emptied_in, emptied)) = (bounded(BATCHES), bounded(BATCHES));
        for _ in 1..BATCHES {
            _ = emptied_in.send(Box::new(Batch::new(mix, ByPart::new(addresses.len(), exports))));
        }
        let first = || Running { end_ns: grid.start_ns(1), ..Running::default() };
        let recorder = Recorder {
            grid,
            batch: Box::new(Batch::new(mix, ByPart::new(addresses.len(), exports))),
            batch_span_ns: 0..grid.start_ns(1),
            filled,
            emptied,
            scheduled: first(),
            arrived_ok: first(),
            arrived_by_part: ByPart::new(addresses.len(), exports),
            busy_ns: 0,
            behind_ns: 0,
            status: WorkerStatus::default(),
            has_news: false,
        };
        (
            recorder,
            BatchQueues {
                filled: filled_out,
                emptied: emptied_in,
                addresses: addresses.into(),
                exports,
                blend_parts: 1,
            },
        )
    }

    fn running_at(&self, time_ns: u64) -> Running {
        let interval = self.grid.index_at(time_ns);
        Running { interval, end_ns: self.grid.start_ns(interval + 1), count: 0 }
    }

    /// The end of the interval that holds `time_ns`.
    pub fn interval_end_ns(&self, time_ns: u64) -> u64 {
        self.running_at(time_ns).end_ns
    }

    /// Counts calls as they come off the schedule, which is in the order of their due times.
    #[inline]
    pub fn scheduled(&mut self, due_ns: u64, calls: u64) {
        if due_ns >= self.scheduled.end_ns {
            self.note_scheduled();
            self.scheduled = self.running_at(due_ns);
        }
        self.scheduled.count += calls;
    }

    fn note_scheduled(&mut self) {
        let calls = std::mem::take(&mut self.scheduled.count);
        if calls > 0 {
            self.note(Entry::Scheduled { interval: self.scheduled.interval, calls });
        }
    }

    #[inline(always)]
    pub fn ended(&mut self, due_ns: u64, sample: &Sample) {
        if due_ns >= self.batch_span_ns.end && self.try_ship() {
            let Running { interval, end_ns, .. } = self.running_at(due_ns);
            (self.batch.interval, self.batch_span_ns) =
                (interval, self.grid.start_ns(interval)..end_ns);
        }
        match &mut self.batch.ops[sample.op] {
            Some(histograms) if self.batch_span_ns.contains(&due_ns) => {
                histograms.record(sample);
                self.batch.last_call_ended_ns = due_ns + sample.latency_ns;
                self.batch.parts.update(sample.place, |part| part.record(sample));
            }
            _ => self.note(Entry::Calls {
                interval: self.grid.index_at(due_ns),
                due_ns,
                sample: *sample,
            }),
        }
    }

    #[inline]
    pub fn added_ended(&mut self, due_ns: u64, sample: &Sample) {
        match &mut self.batch.added[sample.op] {
            Some(histograms) if self.batch_span_ns.contains(&due_ns) => histograms.record(sample),
            _ => self.note(Entry::Added { interval: self.grid.index_at(due_ns), sample: *sample }),
        }
    }

    #[inline]
    pub fn arrived_ok(&mut self, place: Place) {
        self.arrived_ok.count += 1;
        self.arrived_by_part.update(place, |calls| *calls += 1);
    }

    pub fn error(&mut self, due_ns: u64, at_ns: u64, op: Op, name: &'static str) {
        self.note(Entry::Error { interval: self.grid.index_at(due_ns), at_ns, op, name });
    }

    pub fn happened(&mut self, at_ns: u64, what: Anomaly) {
        self.note(Entry::Anomaly { at_ns, what });
    }

    /// The worker was off its core, or in one long turn.
    #[cold]
    pub fn was_absent(&mut self, from_ns: u64, to_ns: u64) {
        if from_ns < to_ns {
            self.note(Entry::Absence { from_ns, to_ns });
        }
    }

    #[inline]
    pub fn was_busy(&mut self, for_ns: u64) {
        self.busy_ns += for_ns;
    }

    #[inline]
    pub fn was_behind(&mut self, for_ns: u64) {
        self.behind_ns += for_ns;
    }

    /// Moves on to `now_ns`. What arrives from `end_ns` on belongs to no interval of the trial.
    #[inline]
    pub fn tick(&mut self, now_ns: u64, end_ns: u64) {
        let is_over = now_ns >= end_ns;
        if now_ns >= self.arrived_ok.end_ns || (is_over && self.arrived_ok.interval != NO_INTERVAL)
        {
            let Running { interval, count: arrived_ok, .. } = self.arrived_ok;
            let busy_ns = std::mem::take(&mut self.busy_ns);
            let behind_ns = std::mem::take(&mut self.behind_ns);
            if interval != NO_INTERVAL {
                self.note(Entry::Tick { interval, arrived_ok, busy_ns, behind_ns });
                self.note_arrivals(interval);
            }
            self.arrived_ok = self.running_at(now_ns);
            if is_over {
                self.arrived_ok.interval = NO_INTERVAL;
            }
            self.has_news = true;
        }
        if self.has_news {
            self.try_ship();
        }
    }

    fn note_arrivals(&mut self, interval: u64) {
        let mut arrived = self.arrived_by_part.take();
        for (part, calls) in arrived.iter_mut().filter(|(_, calls)| **calls > 0) {
            self.note(Entry::Arrived { interval, part, calls: std::mem::take(calls) });
        }
        self.arrived_by_part = arrived;
    }

    /// `status.settled_ns` is no later than the last tick.
    pub fn stand(&mut self, status: WorkerStatus) {
        self.note_scheduled();
        self.has_news |=
            self.grid.index_at(status.settled_ns) > self.grid.index_at(self.status.settled_ns);
        self.status = status;
    }

    /// With none, this worker may have to wait for the collector.
    #[cfg(feature = "internals")]
    pub fn spare_batches(&self) -> usize {
        self.emptied.len()
    }

    fn note(&mut self, entry: Entry) {
        // Only a collector that is far behind makes a worker wait, and the wait shows as lag.
        while self.batch.is_full() && !self.try_ship() {
            std::hint::spin_loop();
        }
        self.batch.entries.push(entry);
    }

    fn try_ship(&mut self) -> bool {
        match self.emptied.try_recv() {
            Ok(mut fresh) => {
                fresh.interval = self.batch.interval;
                self.batch.status = self.status;
                _ = self.filled.try_send(std::mem::replace(&mut self.batch, fresh));
            }
            Err(TryRecvError::Empty) => return false,
            // Nobody collects, as while the file set is built.
            Err(TryRecvError::Disconnected) => self.batch.entries.clear(),
        }
        self.has_news = false;
        true
    }

    /// Hands in the last batch. Every call has ended.
    pub fn finish(mut self, now_ns: u64) {
        self.tick(now_ns, 0);
        self.note_scheduled();
        self.batch.status = WorkerStatus { settled_ns: u64::MAX, ..WorkerStatus::default() };
        _ = self.filled.try_send(self.batch);
    }
}
