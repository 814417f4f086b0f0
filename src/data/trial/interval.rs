//! What became of the calls that were due in one stretch of a trial.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::{Arrivals, CallKind, Dimension, Op, ReplyTimes, RowKey, TimeSpan, Timing};

/// Always: `scheduled = ok + failed + timed_out + unsent`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub scheduled: u64,
    pub ok: u64,
    /// Answered with an error, or with a reply that could not be read.
    pub failed: u64,
    /// Sent, and cancelled for want of a reply.
    pub timed_out: u64,
    /// Never put on the wire.
    pub unsent: u64,
    /// Repeated transmissions. They are not calls of their own.
    pub retransmitted: u64,
    /// Of `failed`: the server asked to try later (JUKEBOX, or DELAY or GRACE until the timeout).
    pub jukebox: u64,
    /// Of `failed`: a READ gave wrong data.
    #[serde(default)]
    pub corrupt: u64,
    /// Of `failed`: someone had removed the object from a tree that wbgen did not make.
    #[serde(default)]
    pub vanished: u64,
    /// Of any fate: the server asked to try later at least once, and the call was made again.
    #[serde(default)]
    pub put_off: u64,
    /// Of `ok`: READs and WRITEs that moved less data than they should have, and by how much in all.
    #[serde(default)]
    pub short: u64,
    #[serde(default)]
    pub short_by_bytes: u64,
    /// Of `ok`: stable WRITEs that the server did not answer as stable.
    #[serde(default)]
    pub left_unstable: u64,
    /// Of `ok`: the bytes that went to or from pNFS data servers. A mirrored byte counts once.
    #[serde(default)]
    pub direct_bytes: u64,
    /// Of `unsent`: this machine refused to send them.
    pub send_errors: u64,
    /// Of `unsent`: the file set had nothing left for them to act on.
    pub without_target: u64,
}

impl Counts {
    /// Of `bytes` that these calls moved. Calls that were answered after the window count no more
    /// than they do in the achieved rate.
    pub(crate) fn megabytes_per_s(&self, bytes: u64, achieved_rate: f64) -> f64 {
        bytes as f64 / 1e6 / self.ok.max(1) as f64 * achieved_rate
    }

    /// The share of these calls' `bytes` that went through the mounted server. `None` if there were none.
    pub fn indirect_share(&self, bytes: u64) -> Option<f64> {
        (bytes > 0).then(|| bytes.saturating_sub(self.direct_bytes) as f64 / bytes as f64)
    }

    pub fn add(&mut self, other: &Counts) {
        self.scheduled += other.scheduled;
        self.ok += other.ok;
        self.failed += other.failed;
        self.timed_out += other.timed_out;
        self.unsent += other.unsent;
        self.retransmitted += other.retransmitted;
        self.jukebox += other.jukebox;
        self.corrupt += other.corrupt;
        self.vanished += other.vanished;
        self.put_off += other.put_off;
        self.short += other.short;
        self.short_by_bytes += other.short_by_bytes;
        self.left_unstable += other.left_unstable;
        self.direct_bytes += other.direct_bytes;
        self.send_errors += other.send_errors;
        self.without_target += other.without_target;
    }

    /// The calls whose fate is known.
    pub fn resolved(&self) -> u64 {
        [self.failed, self.timed_out, self.unsent].into_iter().fold(self.ok, u64::saturating_add)
    }

    /// Panics unless every scheduled call has one fate, and no detail exceeds what it is a part of.
    #[track_caller]
    pub fn assert_balanced(&self) {
        assert_eq!(self.scheduled, self.resolved(), "calls are unaccounted for: {self:?}");
        assert!(self.jukebox + self.corrupt + self.vanished <= self.failed, "{self:?}");
        assert!(self.short.max(self.left_unstable) <= self.ok, "{self:?}");
        assert!(self.send_errors + self.without_target <= self.unsent, "{self:?}");
    }

    /// The calls that have a latency: all that had something to act on.
    pub fn timed(&self) -> u64 {
        self.resolved().saturating_sub(self.without_target)
    }

    /// The calls that had something to act on, and got no reply.
    pub fn lost(&self) -> u64 {
        self.timed_out + self.unsent.saturating_sub(self.without_target)
    }
}

/// The calls of one operation, or of all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OpRecord {
    pub counts: Counts,
    /// Data that successful calls really read or wrote.
    pub bytes: u64,
    /// From the due time to the reply, or to giving up. One sample for every [timed](Counts::timed) call.
    pub latency: Timing,
    /// From the moment that the call left. One sample for every call that was sent.
    pub service: Timing,
    /// The part of the latency that was the generator's own: in sending, or in reading the reply.
    pub lag: Timing,
}

impl OpRecord {
    pub fn merge(&mut self, other: &OpRecord) {
        self.counts.add(&other.counts);
        self.bytes += other.bytes;
        self.latency.merge(&other.latency);
        self.service.merge(&other.service);
        self.lag.merge(&other.lag);
    }
}

/// The calls of one row, in a stretch of a trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowRecord {
    pub counts: Counts,
    pub bytes: u64,
    pub arrived_ok: u64,
    pub reply_times: ReplyTimes,
    pub latency: Timing,
    pub lag_sum_ns: f64,
}

impl RowRecord {
    pub fn merge(&mut self, other: &RowRecord) {
        self.counts.add(&other.counts);
        self.bytes += other.bytes;
        self.arrived_ok += other.arrived_ok;
        self.reply_times.merge(&other.reply_times);
        self.latency.merge(&other.latency);
        self.lag_sum_ns += other.lag_sum_ns;
    }

    pub fn mean_lag_ns(&self) -> f64 {
        self.lag_sum_ns / self.counts.timed().max(1) as f64
    }
}

/// The calls that were due in `start_ns..end_ns`, whenever they ended, over all workers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub start_ns: u64,
    pub end_ns: u64,
    /// Counted at the schedule, apart from the outcomes in `ops`, so that a lost call shows.
    pub scheduled: u64,
    pub ops: BTreeMap<Op, OpRecord>,
    /// Calls that were in no schedule, and that version 4 needed for its state.
    pub added: BTreeMap<Op, OpRecord>,
    /// The scheduled calls again. Each counts in one row of every dimension that the trial has.
    /// A data server's row has the pieces of calls that were sent to it in this stretch.
    pub rows: BTreeMap<RowKey, RowRecord>,
    /// When the last of these calls ended.
    pub last_call_ended_ns: u64,
    /// Failed calls by the name of their error, such as `NFS3ERR_STALE`.
    pub errors: BTreeMap<String, u64>,
    /// Successful replies that arrived in this stretch, whenever their calls were due.
    pub arrived_ok: u64,
    pub reply_times: ReplyTimes,
    /// Those two again, apart for each address and kind of call.
    pub arrivals: BTreeMap<(SocketAddr, CallKind), Arrivals>,
    /// When connections, sessions or client ids were lost in this stretch.
    pub disruptions: TimeSpan,
    /// Time that each worker spent on useful work in this stretch.
    pub busy_ns: Vec<u64>,
    /// For each worker, the longest time off its core that reached into this stretch.
    pub absent_ns: Vec<u64>,
    /// Time for which each worker kept the server waiting, with replies that it had not taken in.
    pub behind_ns: Vec<u64>,
}

impl Interval {
    /// Adds another part of the same stretch, or extends this one by a neighbour.
    pub fn merge(&mut self, other: &Interval) {
        let is_blank = self.start_ns == self.end_ns;
        self.start_ns = if is_blank { other.start_ns } else { self.start_ns.min(other.start_ns) };
        self.end_ns = self.end_ns.max(other.end_ns);
        self.scheduled += other.scheduled;
        self.arrived_ok += other.arrived_ok;
        self.reply_times.merge(&other.reply_times);
        for (key, arrivals) in &other.arrivals {
            self.arrivals.entry(*key).or_default().merge(arrivals);
        }
        self.disruptions.include(other.disruptions.first_ns, other.disruptions.last_ns);
        for (op, record) in &other.ops {
            self.ops.entry(*op).or_default().merge(record);
        }
        for (op, record) in &other.added {
            self.added.entry(*op).or_default().merge(record);
        }
        for (key, record) in &other.rows {
            self.rows.entry(key.clone()).or_default().merge(record);
        }
        self.last_call_ended_ns = self.last_call_ended_ns.max(other.last_call_ended_ns);
        for (name, count) in &other.errors {
            *self.errors.entry(name.clone()).or_default() += count;
        }
        for (ours, theirs) in
            [(&mut self.busy_ns, &other.busy_ns), (&mut self.behind_ns, &other.behind_ns)]
        {
            ours.resize(ours.len().max(theirs.len()), 0);
            ours.iter_mut().zip(theirs).for_each(|(ours, theirs)| *ours += theirs);
        }
        self.absent_ns.resize(self.absent_ns.len().max(other.absent_ns.len()), 0);
        for (ours, &theirs) in self.absent_ns.iter_mut().zip(&other.absent_ns) {
            *ours = theirs.max(*ours);
        }
    }

    /// The latencies of all operations together.
    pub fn latency(&self) -> Timing {
        let mut latency = Timing::default();
        self.ops.values().for_each(|record| latency.merge(&record.latency));
        latency
    }

    /// Over all addresses.
    pub fn arrivals_of(&self, kind: CallKind) -> Arrivals {
        let mut all = Arrivals::default();
        self.arrivals.iter().filter(|((_, it), _)| *it == kind).for_each(|(_, it)| all.merge(it));
        all
    }

    /// Under version 4, those inside the scheduled calls that were sent.
    pub fn compound_operations(&self) -> u64 {
        let sent = |counts: Counts| counts.resolved() - counts.unsent;
        self.ops.iter().map(|(op, it)| sent(it.counts) * u64::from(op.compound_operations())).sum()
    }

    /// All operations together.
    pub fn total(&self) -> OpRecord {
        let mut total = OpRecord::default();
        self.ops.values().for_each(|record| total.merge(record));
        total.counts.scheduled = self.scheduled;
        total
    }

    pub fn rows_of(&self, dimension: Dimension) -> impl Iterator<Item = &RowRecord> {
        self.rows.iter().filter(move |(key, _)| key.dimension == dimension).map(|(_, it)| it)
    }

    /// Counts all calls in the row of `rank`, which is one of `ranks`.
    pub fn add_rank_row(&mut self, rank: usize, ranks: usize) {
        // Rank 0 takes in every rank's histogram ten times a second.
        const MOST_RANKS_IN_FULL_DETAIL: usize = 16;
        let mut row = RowRecord {
            arrived_ok: self.arrived_ok,
            reply_times: self.reply_times,
            latency: self.latency(),
            ..RowRecord::default()
        };
        for record in self.ops.values() {
            row.counts.add(&record.counts);
            row.bytes += record.bytes;
            row.lag_sum_ns += record.lag.sum_ns();
        }
        row.counts.scheduled = self.scheduled;
        if ranks > MOST_RANKS_IN_FULL_DETAIL {
            row.latency.coarsen();
        }
        self.rows.insert(RowKey::of_rank(rank), row);
    }
}
