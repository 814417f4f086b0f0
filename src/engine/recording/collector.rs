//! Merges the workers' batches into whole intervals, off the hot path.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::batch::{Batch, EndedCalls, Entry, RowRecorder, WorkerStatus};
use super::open_intervals::OpenIntervals;
use super::recorder::BatchQueues;
use crate::data::{
    Arrivals, Counts, Dimension, Grid, IncidentLog, Interval, Occurrence, Progress, RowKey,
};

#[derive(Debug)]
pub struct Collector {
    grid: Grid,
    workers: Vec<(BatchQueues, WorkerStatus)>,
    /// For each worker.
    row_numbers: Vec<RowNumbers>,
    open: OpenIntervals,
    next_interval: u64,
    arrived_ok: u64,
    /// Up to when each worker's replies are in `arrived_ok`.
    counted_ns: Vec<u64>,
    errors_seen: BTreeSet<&'static str>,
    incidents: IncidentLog,
}

/// The collector's numbers for the rows of one worker's layout.
#[derive(Debug)]
struct RowNumbers {
    recorded: Vec<usize>,
    lone_address: Option<usize>,
}

impl Collector {
    pub fn new(grid: Grid, queues: Vec<BatchQueues>) -> Collector {
        let mut open = OpenIntervals::default();
        let numbers = |BatchQueues { layout, .. }: &BatchQueues| RowNumbers {
            recorded: layout.keys.iter().map(|key| open.number_of(key)).collect(),
            lone_address: layout.lone_address.as_ref().map(|key| open.number_of(key)),
        };
        let row_numbers = queues.iter().map(numbers).collect();
        Collector {
            grid,
            counted_ns: vec![0; queues.len()],
            workers: queues.into_iter().map(|queue| (queue, WorkerStatus::default())).collect(),
            row_numbers,
            open,
            next_interval: 0,
            arrived_ok: 0,
            errors_seen: BTreeSet::new(),
            incidents: IncidentLog::default(),
        }
    }

    /// Takes in the batches that are waiting, and says whether there were any.
    pub fn collect(&mut self) -> bool {
        let mut found = false;
        for worker in 0..self.workers.len() {
            for _ in 0..self.workers[worker].0.filled.len() {
                let Ok(mut batch) = self.workers[worker].0.filled.try_recv() else { break };
                self.empty(worker, &mut batch);
                self.workers[worker].1 = batch.status;
                _ = self.workers[worker].0.emptied.try_send(batch);
                found = true;
            }
        }
        found
    }

    fn empty(&mut self, worker: usize, batch: &mut Batch) {
        let (rows, interval) = (&self.row_numbers[worker], batch.interval);
        for (op, recorder) in &mut batch.ops {
            if let Some(recorder) = recorder.as_mut().filter(|it| !it.is_empty()) {
                let sums = self.open.sums_at(interval);
                if let Some(row) = rows.lone_address {
                    sums.rows.entry(row).or_default().add_op(recorder);
                }
                sums.ops.entry(op).or_default().absorb(recorder);
            }
        }
        for (op, recorder) in &mut batch.added {
            if let Some(recorder) = recorder.as_mut().filter(|it| !it.is_empty()) {
                self.open.sums_at(interval).added.entry(op).or_default().absorb(recorder);
            }
        }
        for (recorder, &row) in
            batch.rows.iter_mut().zip(&rows.recorded).filter(|it| !it.0.is_empty())
        {
            self.open.sums_at(interval).rows.entry(row).or_default().absorb(recorder);
        }
        for (server, recorder) in batch.pieces.iter_mut().filter(|it| !it.1.is_empty()) {
            self.pieces_at(interval, *server).absorb(recorder);
        }
        if let ended_ns @ 1.. = std::mem::take(&mut batch.last_call_ended_ns) {
            self.note_end(interval, ended_ns);
        }
        batch.entries.iter().for_each(|entry| self.enter(worker, entry));
        let loose = |entry| match entry {
            Entry::Calls { interval, ended, .. } => Some((interval, false, ended)),
            Entry::Added { interval, ended } => Some((interval, true, ended)),
            _ => None,
        };
        self.add_loose(worker, batch.entries.drain(..).filter_map(loose).collect());
    }

    /// Takes the calls that missed their batch's histograms, each with its interval and
    /// whether it was added.
    fn add_loose(&mut self, worker: usize, mut calls: Vec<(u64, bool, EndedCalls)>) {
        let (layout, rows) = (&self.workers[worker].0.layout, &self.row_numbers[worker]);
        calls.sort_unstable_by_key(|(interval, ..)| *interval);
        for group in calls.chunk_by(|a, b| a.0 == b.0) {
            let sums = self.open.sums_at(group[0].0);
            for (_, is_added, ended) in group {
                if *is_added {
                    sums.added.entry(ended.op).or_default().record(ended);
                    continue;
                }
                sums.ops.entry(ended.op).or_default().record(ended);
                let mut record_in = |row| sums.rows.entry(row).or_default().record(*ended);
                rows.lone_address.into_iter().for_each(&mut record_in);
                layout.for_each_row(ended.place, |row| record_in(rows.recorded[row]));
            }
        }
    }

    fn pieces_at(&mut self, interval: u64, server: SocketAddr) -> &mut RowRecorder {
        let row = self.open.number_of(&RowKey::of_data_server(server));
        self.open.sums_at(interval).rows.entry(row).or_default()
    }

    fn note_end(&mut self, interval: u64, ended_ns: u64) {
        let last_ns = &mut self.open.at(interval).last_call_ended_ns;
        *last_ns = ended_ns.max(*last_ns);
    }

    fn add_arrivals(&mut self, interval: u64, row: usize, arrivals: Arrivals) {
        let record = self.open.row_at(interval, row);
        record.arrived_ok += arrivals.ok;
        record.reply_times.merge(&arrivals.times);
    }

    fn enter(&mut self, worker: usize, entry: &Entry) {
        match *entry {
            Entry::Calls { interval, due_ns, ended } => {
                self.note_end(interval, due_ns + ended.latency_ns)
            }
            Entry::Added { .. } => {}
            Entry::Piece { interval, server, ended } => {
                self.pieces_at(interval, server).record(ended)
            }
            Entry::Scheduled { interval, calls } => self.open.at(interval).scheduled += calls,
            Entry::Error { interval, at_ns, op, name } => {
                let errors = &mut self.open.at(interval).errors;
                *errors.entry(name.to_owned()).or_default() += 1;
                if self.errors_seen.insert(name) {
                    self.incidents.note(at_ns, Occurrence::FirstError { name, op });
                }
            }
            Entry::Arrived { interval, row, arrivals } => {
                self.add_arrivals(interval, self.row_numbers[worker].recorded[row], arrivals)
            }
            Entry::Tick { interval, arrivals, busy_ns, behind_ns } => {
                if let Some(row) = self.row_numbers[worker].lone_address {
                    self.add_arrivals(interval, row, arrivals);
                }
                self.arrived_ok += arrivals.ok;
                self.counted_ns[worker] = self.grid.start_ns(interval + 1);
                let interval = self.open.at(interval);
                interval.arrived_ok += arrivals.ok;
                interval.reply_times.merge(&arrivals.times);
                interval.busy_ns.resize(self.workers.len(), 0);
                interval.busy_ns[worker] += busy_ns;
                interval.behind_ns.resize(self.workers.len(), 0);
                interval.behind_ns[worker] += behind_ns;
            }
            Entry::Absence { from_ns, to_ns } => {
                let first = self.grid.index_at(from_ns).max(self.next_interval);
                for index in first..=self.grid.index_at(to_ns) {
                    let absent_ns = &mut self.open.at(index).absent_ns;
                    absent_ns.resize(self.workers.len(), 0);
                    absent_ns[worker] = absent_ns[worker].max(to_ns - from_ns);
                }
            }
            Entry::ArrivedOfKind { interval, address, kind, arrivals } => {
                if let Some(&address) = self.workers[worker].0.layout.addresses.get(address) {
                    self.open
                        .at(interval)
                        .arrivals
                        .entry((address, kind))
                        .or_default()
                        .merge(&arrivals);
                }
            }
            Entry::Incident { at_ns, what } => {
                if what.is_disruption() {
                    let interval = self.grid.index_at(at_ns).max(self.next_interval);
                    self.open.at(interval).disruptions.include(at_ns, at_ns);
                }
                self.incidents.note(at_ns, what);
            }
        }
    }

    /// The next interval of a trial that ends at `end_ns`, once all workers have settled it.
    pub fn next_interval(&mut self, end_ns: u64) -> Option<Interval> {
        let start_ns = self.grid.start_ns(self.next_interval);
        let end_ns = self.grid.start_ns(self.next_interval + 1).min(end_ns);
        if start_ns >= end_ns || self.workers.iter().any(|(_, status)| status.settled_ns < end_ns) {
            return None;
        }
        let mut interval = self.open.take(self.next_interval);
        self.next_interval += 1;
        let pieces =
            interval.rows.iter_mut().filter(|(key, _)| key.dimension == Dimension::DataServer);
        pieces.for_each(|(_, row)| row.arrived_ok = row.counts.ok);
        // A worker that heard late of an end inside the interval may still hold calls due after it.
        if end_ns == self.grid.start_ns(self.next_interval) {
            assert_accounts(&interval);
        }
        interval.busy_ns.resize(self.workers.len(), 0);
        interval.absent_ns.resize(self.workers.len(), 0);
        interval.behind_ns.resize(self.workers.len(), 0);
        // A turn that crosses a boundary counts in full for one side.
        interval
            .busy_ns
            .iter_mut()
            .for_each(|busy_ns| *busy_ns = (*busy_ns).min(end_ns - start_ns));
        Some(Interval { start_ns, end_ns, ..interval })
    }

    /// Whether every worker has handed in its last batch.
    pub fn has_everything(&self) -> bool {
        self.workers.iter().all(|(_, status)| status.settled_ns == u64::MAX)
    }

    pub fn progress(&self, elapsed_ns: u64) -> Progress {
        let standings = || self.workers.iter().map(|(_, status)| status);
        Progress {
            elapsed_ns,
            arrived_ok: self.arrived_ok,
            counted_ns: self.counted_ns.iter().sum::<u64>() / self.workers.len().max(1) as u64,
            outstanding: standings().map(|status| status.outstanding).sum(),
            oldest_wait_ns: standings().map(|status| status.oldest_wait_ns).max().unwrap_or(0),
        }
    }

    pub fn take_incidents(&mut self) -> IncidentLog {
        std::mem::take(&mut self.incidents)
    }
}

/// The schedule, the operations, the rows and the errors are counted apart, and must agree.
fn assert_accounts(interval: &Interval) {
    let mut counts = Counts::default();
    interval.ops.values().for_each(|record| counts.add(&record.counts));
    Counts { scheduled: interval.scheduled, ..counts }.assert_balanced();
    assert_eq!(interval.errors.values().sum::<u64>(), counts.failed, "each failure has a name");
    for &dimension in Dimension::ALL.iter().filter(|&&it| it != Dimension::DataServer) {
        let sum = interval.rows_of(dimension).map(|row| row.counts).reduce(|mut sum, more| {
            sum.add(&more);
            sum
        });
        assert_eq!(sum.unwrap_or(counts), counts, "each call counts in one {dimension}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Op, PerOp};
    use crate::engine::Recorder;

    #[test]
    fn replies_are_counted_up_to_the_last_boundary_and_an_absence_marks_all_that_it_touches() {
        let grid = Grid { interval_ns: 100, anchor_ns: 0 };
        let (mut recorder, queue) = Recorder::new(grid, &PerOp::default());
        let mut collector = Collector::new(grid, vec![queue]);
        for now_ns in 0..270 {
            recorder.tick(now_ns, 600);
            recorder.arrived_ok(Default::default(), Op::Null, 0, now_ns);
        }
        collector.collect();
        let Progress { arrived_ok, counted_ns, .. } = collector.progress(270);
        assert_eq!((arrived_ok, counted_ns), (200, 200));

        recorder.was_absent(270, 420);
        recorder.finish(600);
        collector.collect();
        let intervals = std::iter::from_fn(|| collector.next_interval(600));
        assert_eq!(Vec::from_iter(intervals.map(|it| it.absent_ns[0])), [0, 0, 150, 150, 150, 0]);
    }

    #[test]
    fn stragglers_of_many_intervals_each_count_in_their_own() {
        let grid = Grid { interval_ns: 100, anchor_ns: 0 };
        let (mut recorder, queue) = Recorder::new(grid, &PerOp::default().map(|_, _: f64| 1.0));
        let mut collector = Collector::new(grid, vec![queue]);
        (0..10).for_each(|interval| recorder.scheduled(interval * 100, 3));
        for (round, interval) in (0..3).flat_map(|round| (0..10).map(move |it| (round, it))) {
            recorder
                .ended(interval * 100, &EndedCalls::answered(Op::Read, interval * 10 + round, 0));
            recorder.tick((round * 10 + interval + 1) * 100, u64::MAX);
            collector.collect();
        }
        recorder.finish(4000);
        collector.collect();
        for interval in 0..10 {
            let latency = collector.next_interval(1000).unwrap().latency();
            let seen_ns = [0.1, 0.5, 1.0].map(|quantile| latency.quantile_ns(quantile));
            assert_eq!((latency.count(), seen_ns), (3, [0, 1, 2].map(|it| interval * 10 + it)));
        }
    }

    #[test]
    fn errors_at_one_time_are_one_incident_only_if_they_are_alike() {
        let grid = Grid { interval_ns: 1_000_000_000, anchor_ns: 0 };
        let (mut recorder, queue) = Recorder::new(grid, &PerOp::default());
        recorder.error(0, 1, Op::Read, "NFS3ERR_IO");
        for (at_ns, os_error) in [(2, 1), (3, 1), (4, 101)] {
            recorder.happened(at_ns, Occurrence::SendRefused { os_error });
        }
        recorder.finish(5);
        let mut collector = Collector::new(grid, vec![queue]);
        collector.collect();
        let times_s: Vec<_> =
            collector.take_incidents().list().iter().map(|kept| kept.at_s).collect();
        assert_eq!(times_s, [1e-9, 2e-9, 4e-9]);
    }
}
