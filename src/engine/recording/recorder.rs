//! A worker's side of recording. It fills batches and passes them on without waiting or allocating.

use std::net::SocketAddr;
use std::ops::Range;

use crossbeam::channel::{Receiver, Sender, TryRecvError, bounded};
use enum_map::EnumMap;

use super::batch::{Batch, EndedCalls, Entry, Fate, Obstacle, RowRecorder, WorkerStatus};
use super::row_layout::RowLayout;
use crate::data::{Arrivals, CallKind, Grid, Occurrence, Op, PerOp};
use crate::engine::addresses::{Addresses, Place};

const BATCHES: usize = 8;
/// Stands for the interval of what arrives after the trial's end.
const NO_INTERVAL: u64 = u64::MAX;
/// A call that is younger is only on its way, and no sign of an outage.
const LEAST_WAIT_NS: u64 = 10_000_000;
/// A worker that was off its core for this long cannot tell whether the server answered meanwhile.
const BLIND_NS: u64 = 50_000_000;

/// The collector's end of one worker's queues.
#[derive(Debug)]
pub struct BatchQueues {
    pub(super) filled: Receiver<Box<Batch>>,
    pub(super) emptied: Sender<Box<Batch>>,
    pub(super) layout: RowLayout,
}

/// The interval that something is being counted for.
#[derive(Clone, Copy, Debug)]
struct Current {
    interval: u64,
    end_ns: u64,
}

#[derive(Debug)]
pub struct Recorder {
    grid: Grid,
    batch: Box<Batch>,
    /// The due times of the calls that go into the batch's histograms.
    batch_span_ns: Range<u64>,
    filled: Sender<Box<Batch>>,
    emptied: Receiver<Box<Batch>>,
    /// Holds the due time of the latest call to come off the schedule.
    scheduling: Current,
    scheduled_calls: u64,
    /// Holds the time of the latest tick.
    arriving: Current,
    /// By address.
    arrivals: Vec<EnumMap<CallKind, Arrivals>>,
    layout: RowLayout,
    arrivals_by_row: Vec<Arrivals>,
    /// Since when the worker has not been off its core for long.
    watching_since_ns: u64,
    busy_ns: u64,
    behind_ns: u64,
    status: WorkerStatus,
    /// The collector would have news if it got the batch now.
    has_news: bool,
}

impl Recorder {
    pub fn new(grid: Grid, mix: &PerOp<f64>) -> (Recorder, BatchQueues) {
        Recorder::with_rows(grid, mix, RowLayout::default())
    }

    /// Its records go nowhere.
    pub fn idle(grid: Grid) -> Recorder {
        Recorder::new(grid, &PerOp::default()).0
    }

    /// Also keeps a record for each row.
    pub fn across(grid: Grid, mix: &PerOp<f64>, addresses: &Addresses) -> (Recorder, BatchQueues) {
        Recorder::with_rows(grid, mix, RowLayout::new(addresses))
    }

    fn with_rows(grid: Grid, mix: &PerOp<f64>, layout: RowLayout) -> (Recorder, BatchQueues) {
        let ((filled, filled_out), (emptied_in, emptied)) = (bounded(BATCHES), bounded(BATCHES));
        for _ in 1..BATCHES {
            _ = emptied_in.send(Box::new(Batch::new(mix, &layout)));
        }
        let first = Current { interval: 0, end_ns: grid.start_ns(1) };
        let recorder = Recorder {
            grid,
            batch: Box::new(Batch::new(mix, &layout)),
            batch_span_ns: 0..grid.start_ns(1),
            filled,
            emptied,
            scheduling: first,
            scheduled_calls: 0,
            arriving: first,
            arrivals: vec![EnumMap::default(); layout.addresses.len().max(1)],
            arrivals_by_row: layout.blanks(),
            layout: layout.clone(),
            watching_since_ns: 0,
            busy_ns: 0,
            behind_ns: 0,
            status: WorkerStatus::default(),
            has_news: false,
        };
        (recorder, BatchQueues { filled: filled_out, emptied: emptied_in, layout })
    }

    fn current_at(&self, time_ns: u64) -> Current {
        let interval = self.grid.index_at(time_ns);
        Current { interval, end_ns: self.grid.start_ns(interval + 1) }
    }

    /// The end of the interval that holds `time_ns`.
    pub fn interval_end_ns(&self, time_ns: u64) -> u64 {
        self.current_at(time_ns).end_ns
    }

    /// Counts calls as they come off the schedule, which is in the order of their due times.
    #[inline]
    pub fn scheduled(&mut self, due_ns: u64, calls: u64) {
        if due_ns >= self.scheduling.end_ns {
            self.note_scheduled();
            self.scheduling = self.current_at(due_ns);
        }
        self.scheduled_calls += calls;
    }

    fn note_scheduled(&mut self) {
        let calls = std::mem::take(&mut self.scheduled_calls);
        if calls > 0 {
            self.note(Entry::Scheduled { interval: self.scheduling.interval, calls });
        }
    }

    #[inline(always)]
    pub fn ended(&mut self, due_ns: u64, ended: &EndedCalls) {
        if !matches!(ended.fate, Fate::Ok | Fate::Unsent(Obstacle::NoTarget)) {
            self.awaited(ended.place, ended.op, due_ns, due_ns + ended.latency_ns);
        }
        if due_ns >= self.batch_span_ns.end {
            self.begin_batch_at(due_ns);
        }
        match &mut self.batch.ops[ended.op] {
            Some(histograms) if self.batch_span_ns.contains(&due_ns) => {
                histograms.record(ended);
                self.batch.last_call_ended_ns = due_ns + ended.latency_ns;
                self.layout.for_each_row(ended.place, |row| self.batch.rows[row].record(*ended));
            }
            _ => self.note(Entry::Calls {
                interval: self.grid.index_at(due_ns),
                due_ns,
                ended: *ended,
            }),
        }
    }

    #[inline]
    pub fn added_ended(&mut self, due_ns: u64, ended: &EndedCalls) {
        match &mut self.batch.added[ended.op] {
            Some(histograms) if self.batch_span_ns.contains(&due_ns) => histograms.record(ended),
            _ => self.note(Entry::Added { interval: self.grid.index_at(due_ns), ended: *ended }),
        }
    }

    /// For a piece of a call, which went to the worker's data server of that `number`.
    #[inline]
    pub fn piece_ended(
        &mut self,
        due_ns: u64,
        number: usize,
        server: SocketAddr,
        ended: &EndedCalls,
    ) {
        let pieces = &mut self.batch.pieces;
        if number == pieces.len() {
            pieces.push((server, RowRecorder::default()));
        }
        match pieces.get_mut(number) {
            Some((_, row)) if self.batch_span_ns.contains(&due_ns) => row.record(*ended),
            _ => self.note(Entry::Piece {
                interval: self.grid.index_at(due_ns),
                server,
                ended: *ended,
            }),
        }
    }

    #[cold]
    fn begin_batch_at(&mut self, due_ns: u64) {
        if self.try_ship() {
            let Current { interval, end_ns } = self.current_at(due_ns);
            (self.batch.interval, self.batch_span_ns) =
                (interval, self.grid.start_ns(interval)..end_ns);
        }
    }

    #[inline(always)]
    pub fn arrived_ok(&mut self, place: Place, op: Op, bytes: u64, now_ns: u64) {
        self.update_arrivals(place, op, |arrivals| {
            arrivals.ok += 1;
            arrivals.bytes += bytes;
            arrivals.times.succeeded.include(now_ns, now_ns);
        });
    }

    /// A call that was due at `due_ns` has no reply yet.
    #[inline]
    pub fn is_waiting(&mut self, place: Place, op: Op, due_ns: u64, now_ns: u64) {
        if now_ns.saturating_sub(due_ns.max(self.watching_since_ns)) >= LEAST_WAIT_NS {
            self.awaited(place, op, due_ns, now_ns);
        }
    }

    #[cold]
    fn awaited(&mut self, place: Place, op: Op, due_ns: u64, now_ns: u64) {
        let since_ns = due_ns.max(self.watching_since_ns);
        self.update_arrivals(place, op, |arrivals| {
            arrivals.times.awaited.include(since_ns, now_ns)
        });
    }

    /// For an added call that others wait for. It counts in no figure but the stalls of its kind.
    #[cold]
    pub fn added_was_put_off(
        &mut self,
        place: Place,
        op: Op,
        due_ns: u64,
        now_ns: u64,
        is_served: bool,
    ) {
        let times = &mut self.arrivals[usize::from(place.address)][op.kind()].times;
        times.awaited.include(due_ns.max(self.watching_since_ns), now_ns);
        if is_served {
            times.succeeded.include(now_ns, now_ns);
        }
    }

    #[inline(always)]
    fn update_arrivals(&mut self, place: Place, op: Op, change: impl Fn(&mut Arrivals)) {
        // An idle recorder knows no address but the first.
        if let Some(by_kind) = self.arrivals.get_mut(usize::from(place.address)) {
            change(&mut by_kind[op.kind()]);
        }
        self.layout.for_each_row(place, |row| change(&mut self.arrivals_by_row[row]));
    }

    pub fn error(&mut self, due_ns: u64, at_ns: u64, op: Op, name: &'static str) {
        self.note(Entry::Error { interval: self.grid.index_at(due_ns), at_ns, op, name });
    }

    pub fn happened(&mut self, at_ns: u64, what: Occurrence) {
        self.note(Entry::Incident { at_ns, what });
    }

    /// The worker was off its core, or in one long turn.
    #[cold]
    pub fn was_absent(&mut self, from_ns: u64, to_ns: u64) {
        if from_ns < to_ns {
            self.note(Entry::Absence { from_ns, to_ns });
            if to_ns - from_ns >= BLIND_NS {
                self.watching_since_ns = to_ns;
            }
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
        if now_ns >= self.arriving.end_ns || (is_over && self.arriving.interval != NO_INTERVAL) {
            let interval = self.arriving.interval;
            let busy_ns = std::mem::take(&mut self.busy_ns);
            let behind_ns = std::mem::take(&mut self.behind_ns);
            if interval != NO_INTERVAL {
                let arrivals = self.note_arrivals(interval);
                self.note(Entry::Tick { interval, arrivals, busy_ns, behind_ns });
            }
            self.arriving = self.current_at(now_ns);
            if is_over {
                self.arriving.interval = NO_INTERVAL;
            }
            self.has_news = true;
        }
        if self.has_news {
            self.try_ship();
        }
    }

    /// Returns all of them together.
    fn note_arrivals(&mut self, interval: u64) -> Arrivals {
        let mut all = Arrivals::default();
        for address in 0..self.arrivals.len() {
            for (kind, arrivals) in std::mem::take(&mut self.arrivals[address]) {
                if arrivals != Arrivals::default() {
                    all.merge(&arrivals);
                    self.note(Entry::ArrivedOfKind { interval, address, kind, arrivals });
                }
            }
        }
        for row in 0..self.arrivals_by_row.len() {
            let arrivals = std::mem::take(&mut self.arrivals_by_row[row]);
            if arrivals != Arrivals::default() {
                self.note(Entry::Arrived { interval, row, arrivals });
            }
        }
        all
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
