//! What a worker hands to the collector: a batch of records in memory that is used again.

use std::net::SocketAddr;

use super::row_layout::RowLayout;
use crate::data::{
    Arrivals, CallKind, Counts, Occurrence, Op, OpRecord, PerOp, ReplyTimes, RowRecord,
    TimingRecorder,
};
use crate::engine::addresses::Place;
use crate::engine::caller::Transfer;

/// How a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Ok,
    Failed {
        try_later: bool,
    },
    /// These two have failed too.
    Corrupt,
    Vanished,
    TimedOut,
    Unsent(Obstacle),
}

/// Why a call never left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Backlog,
    SendError,
    NoTarget,
}

/// The end of `calls` calls that fared alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EndedCalls {
    pub op: Op,
    pub place: Place,
    pub fate: Fate,
    pub calls: u64,
    pub latency_ns: u64,
    /// Counts only for calls that were sent.
    pub service_ns: u64,
    pub lag_ns: u64,
    pub transfer: Transfer,
    pub was_put_off: bool,
    pub retransmissions: u8,
}

impl EndedCalls {
    #[cfg(any(test, feature = "internals"))]
    pub fn answered(op: Op, service_ns: u64, lag_ns: u64) -> EndedCalls {
        EndedCalls {
            op,
            place: Place::default(),
            fate: Fate::Ok,
            calls: 1,
            latency_ns: service_ns + lag_ns,
            service_ns,
            lag_ns,
            transfer: Transfer::NONE,
            was_put_off: false,
            retransmissions: 0,
        }
    }

    #[inline]
    fn count_in(&self, counts: &mut Counts) {
        let calls = self.calls;
        match self.fate {
            Fate::Ok => counts.ok += calls,
            Fate::Failed { try_later } => {
                counts.failed += calls;
                counts.jukebox += if try_later { calls } else { 0 };
            }
            Fate::Corrupt => {
                counts.failed += calls;
                counts.corrupt += calls;
            }
            Fate::Vanished => {
                counts.failed += calls;
                counts.vanished += calls;
            }
            Fate::TimedOut => counts.timed_out += calls,
            Fate::Unsent(obstacle) => {
                counts.unsent += calls;
                match obstacle {
                    Obstacle::Backlog => {}
                    Obstacle::SendError => counts.send_errors += calls,
                    Obstacle::NoTarget => counts.without_target += calls,
                }
            }
        }
        if self.retransmissions > 0 || self.was_put_off || !self.transfer.is_plain() {
            counts.direct_bytes += self.transfer.direct_bytes();
            counts.retransmitted += u64::from(self.retransmissions);
            counts.put_off += u64::from(self.was_put_off);
            counts.short += u64::from(self.transfer.short_by_bytes() > 0);
            counts.short_by_bytes += self.transfer.short_by_bytes();
            counts.left_unstable += u64::from(self.transfer.was_left_unstable());
        }
    }

    /// A call that had nothing to act on never waited for anything.
    #[inline]
    fn is_timed(&self) -> bool {
        self.fate != Fate::Unsent(Obstacle::NoTarget)
    }
}

#[derive(Debug, Default)]
pub struct OpRecorder {
    counts: Counts,
    bytes: u64,
    latency: TimingRecorder,
    service: TimingRecorder,
    lag: TimingRecorder,
}

impl OpRecorder {
    #[inline(always)]
    pub fn record(&mut self, ended: &EndedCalls) {
        let calls = ended.calls;
        debug_assert!(
            calls > 0 && ended.service_ns.max(ended.lag_ns) <= ended.latency_ns,
            "{ended:?}"
        );
        ended.count_in(&mut self.counts);
        if !ended.is_timed() {
            return;
        }
        self.bytes += ended.transfer.bytes();
        self.latency.record(ended.latency_ns, calls);
        self.lag.record(ended.lag_ns, calls);
        if !matches!(ended.fate, Fate::Unsent(_)) {
            self.service.record(ended.service_ns, calls);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.counts.resolved() == 0
    }

    /// Moves all that `other` holds here.
    pub fn absorb(&mut self, other: &mut OpRecorder) {
        self.counts.add(&std::mem::take(&mut other.counts));
        self.bytes += std::mem::take(&mut other.bytes);
        for (ours, theirs) in [
            (&mut self.latency, &mut other.latency),
            (&mut self.service, &mut other.service),
            (&mut self.lag, &mut other.lag),
        ] {
            ours.add(theirs);
            theirs.clear();
        }
    }

    /// `None` if nothing was recorded.
    pub fn take(&mut self) -> Option<OpRecord> {
        let record = OpRecord {
            counts: take_counts(&mut self.counts)?,
            bytes: std::mem::take(&mut self.bytes),
            latency: self.latency.take(),
            service: self.service.take(),
            lag: self.lag.take(),
        };
        let Counts { scheduled, unsent, .. } = record.counts;
        assert_eq!(
            [record.latency.count(), record.lag.count(), record.service.count()],
            [record.counts.timed(), record.counts.timed(), scheduled - unsent],
            "each call is timed once"
        );
        Some(record)
    }
}

/// The counts of calls that have all ended. `None` if there are none.
fn take_counts(counts: &mut Counts) -> Option<Counts> {
    let counts = Counts { scheduled: counts.resolved(), ..std::mem::take(counts) };
    (counts.scheduled > 0).then_some(counts)
}

#[derive(Debug, Default)]
pub struct RowRecorder {
    counts: Counts,
    bytes: u64,
    latency: TimingRecorder,
    lag_sum_ns: f64,
}

impl RowRecorder {
    /// By value, so that a worker without rows can keep `ended` in registers.
    pub fn record(&mut self, ended: EndedCalls) {
        ended.count_in(&mut self.counts);
        if !ended.is_timed() {
            return;
        }
        self.bytes += ended.transfer.bytes();
        self.latency.record(ended.latency_ns, ended.calls);
        self.lag_sum_ns += ended.lag_ns as f64 * ended.calls as f64;
    }

    pub fn is_empty(&self) -> bool {
        self.counts.resolved() == 0
    }

    pub fn add_op(&mut self, op: &OpRecorder) {
        self.counts.add(&op.counts);
        self.bytes += op.bytes;
        self.latency.add(&op.latency);
        self.lag_sum_ns += op.lag.sum_ns();
    }

    /// Moves all that `other` holds here.
    pub fn absorb(&mut self, other: &mut RowRecorder) {
        self.counts.add(&std::mem::take(&mut other.counts));
        self.bytes += std::mem::take(&mut other.bytes);
        self.latency.add(&other.latency);
        other.latency.clear();
        self.lag_sum_ns += std::mem::take(&mut other.lag_sum_ns);
    }

    /// `None` if nothing was recorded.
    pub fn take(&mut self) -> Option<RowRecord> {
        Some(RowRecord {
            counts: take_counts(&mut self.counts)?,
            bytes: std::mem::take(&mut self.bytes),
            arrived_ok: 0,
            reply_times: ReplyTimes::default(),
            latency: self.latency.take(),
            lag_sum_ns: std::mem::take(&mut self.lag_sum_ns),
        })
    }
}

/// Each `interval` is an index of the trial's grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Calls { interval: u64, due_ns: u64, ended: EndedCalls },
    Added { interval: u64, ended: EndedCalls },
    Piece { interval: u64, server: SocketAddr, ended: EndedCalls },
    Scheduled { interval: u64, calls: u64 },
    Error { interval: u64, at_ns: u64, op: Op, name: &'static str },
    Absence { from_ns: u64, to_ns: u64 },
    Tick { interval: u64, arrivals: Arrivals, busy_ns: u64, behind_ns: u64 },
    Arrived { interval: u64, row: usize, arrivals: Arrivals },
    ArrivedOfKind { interval: u64, address: usize, kind: CallKind, arrivals: Arrivals },
    Incident { at_ns: u64, what: Occurrence },
}

/// Where a worker stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WorkerStatus {
    /// Every call due before this time has ended.
    pub settled_ns: u64,
    pub outstanding: u64,
    pub oldest_wait_ns: u64,
}

/// Most calls end in the order in which they were due, and go into the histograms of one
/// interval. Stragglers from other intervals, and everything else, go into a list.
#[derive(Debug)]
pub struct Batch {
    pub interval: u64,
    pub ops: PerOp<Option<Box<OpRecorder>>>,
    /// The same calls again, by the numbers of the worker's `RowLayout`.
    pub rows: Vec<RowRecorder>,
    /// The calls that were in no schedule.
    pub added: PerOp<Option<Box<OpRecorder>>>,
    /// The pieces of calls, by the numbers of the worker's data servers.
    pub pieces: Vec<(SocketAddr, RowRecorder)>,
    /// When the last call in `ops` ended.
    pub last_call_ended_ns: u64,
    pub entries: Vec<Entry>,
    pub status: WorkerStatus,
}

impl Batch {
    const ENTRIES: usize = 1 << 14;

    pub fn new(mix: &PerOp<f64>, layout: &RowLayout) -> Batch {
        let entries = Vec::with_capacity(Batch::ENTRIES);
        let ops = mix.map(|_, share| (share > 0.0).then(Box::default));
        let is_common = |op| match op {
            Op::Layoutget | Op::Layoutcommit | Op::Layoutreturn => !layout.data_servers.is_empty(),
            op => matches!(op, Op::Open | Op::Close),
        };
        let added = PerOp::from_fn(|op| is_common(op).then(Box::default));
        Batch {
            interval: 0,
            ops,
            rows: layout.blanks(),
            pieces: layout.data_servers.iter().map(|&it| (it, RowRecorder::default())).collect(),
            added,
            last_call_ended_ns: 0,
            entries,
            status: WorkerStatus::default(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() == Batch::ENTRIES
    }
}
