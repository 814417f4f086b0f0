//! The seam between whatever decides on a load and whatever offers it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    CallsByFile, ClientLoad, FarmRecord, FinalCommit, IncidentLog, Interval, Load, MetadataPlan,
    MetadataStage, Op, PerOp, PhaseShare, Protocol, RdmaFacts, RowFacts, RowKey, SessionFacts,
    Split, Verification, WallTime,
};

/// Offers loads: local threads, many hosts, or a model in virtual time.
pub trait Rig {
    /// Each operation's intended share of the calls, summing to 1.
    fn mix(&self) -> PerOp<f64>;

    /// Prepares for `load` and offers it. On return no call is in flight any more.
    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure>;

    /// The shallowest closed loop that it can offer.
    fn least_depth(&self) -> u32 {
        1
    }

    /// Carries out one stage of `wbgen metadata`. Only a phase has shares.
    fn run_metadata(
        &mut self,
        _: &MetadataPlan,
        _: MetadataStage,
    ) -> Result<Vec<PhaseShare>, Failure> {
        Err(Failure::new("this rig has no files", "Give it a load of calls."))
    }
}

/// Offers several loads from one start, each on a rig of its own.
pub trait TenantRigs {
    fn mix(&self, tenant: usize) -> PerOp<f64>;

    /// The observers cannot stop their loads.
    fn run(
        &mut self,
        loads: &[Load],
        observers: &mut [&mut dyn Observer],
    ) -> Result<Vec<TrialEnd>, Failure>;
}

/// Watches a trial as it runs.
pub trait Observer {
    /// Gets each interval once, in order and without gaps, when the fate of all its calls is
    /// known. After a [`Flow::Stop`] it still gets the intervals that had begun.
    fn interval(&mut self, interval: Interval) -> Flow;

    /// Comes about once per interval, also while a stalled server holds the intervals back.
    fn progress(&mut self, progress: &Progress) -> Flow;

    /// The load's time zero. A rig in virtual time has none.
    fn started(&mut self, _at: WallTime) {}

    /// The next whole frames of the load's journal, if its set-up asks for one.
    fn journal(&mut self, _frames: Vec<u8>) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// End the load at the next interval boundary.
    Stop,
}

/// Running totals since the trial's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub elapsed_ns: u64,
    pub arrived_ok: u64,
    /// Up to when those are counted, on average over the workers. It trails `elapsed_ns`.
    pub counted_ns: u64,
    /// Calls that are due and have not ended, sent or not.
    pub outstanding: u64,
    /// How long the oldest of them has waited.
    pub oldest_wait_ns: u64,
}

/// What is known about a trial beside its intervals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TrialEnd {
    /// The user ended it.
    pub interrupted: bool,
    pub threads: usize,
    pub connections: usize,
    /// They are fewer than the load calls for, or the user chose their number.
    pub has_few_connections: bool,
    /// Has every row, also an address that got no connection.
    #[serde(with = "crate::data::map_as_pairs")]
    pub rows: BTreeMap<RowKey, RowFacts>,
    /// `None` without `--verify`.
    pub verification: Option<Verification>,
    pub files: u64,
    pub file_bytes: u64,
    pub calls_by_file: CallsByFile,
    /// `None` for a rig that speaks no NFS.
    pub protocol: Option<Protocol>,
    /// Of READ and WRITE.
    pub splits: BTreeMap<Op, Split>,
    /// Those of an existing tree that this load or an earlier one found gone.
    pub vanished_files: u64,
    /// Replies to no call in flight: late, repeated or unknown.
    pub stray_replies: u64,
    pub final_commit: FinalCommit,
    /// `None` under version 3.
    pub sessions: Option<SessionFacts>,
    pub rdma: Option<RdmaFacts>,
    pub farm: FarmRecord,
    pub incidents: IncidentLog,
    pub client: ClientLoad,
}

impl TrialEnd {
    /// Adds the facts of another worker or rank of the same trial. The default adds nothing.
    pub fn merge(&mut self, other: TrialEnd) {
        // Every field is named, so that a new one cannot be forgotten here.
        let TrialEnd {
            interrupted,
            threads,
            connections,
            has_few_connections,
            rows,
            verification,
            files,
            file_bytes,
            calls_by_file,
            protocol,
            splits,
            vanished_files,
            stray_replies,
            final_commit,
            sessions,
            rdma,
            farm,
            incidents,
            client,
        } = other;
        self.interrupted |= interrupted;
        self.threads += threads;
        self.connections += connections;
        self.has_few_connections |= has_few_connections;
        for (key, facts) in rows {
            self.rows.entry(key).or_default().merge(facts);
        }
        self.verification = Verification::sum(self.verification.take(), verification);
        self.files += files;
        self.file_bytes = self.file_bytes.saturating_add(file_bytes);
        self.calls_by_file.merge(calls_by_file);
        self.protocol = self.protocol.take().or(protocol);
        for (op, split) in splits {
            self.splits.entry(op).and_modify(|own| *own = split.max(*own)).or_insert(split);
        }
        self.vanished_files += vanished_files;
        self.stray_replies += stray_replies;
        self.final_commit.add(&final_commit);
        self.sessions = SessionFacts::sum(self.sessions, sessions);
        self.rdma = RdmaFacts::sum(self.rdma, rdma);
        self.farm.merge(farm);
        self.incidents.merge(incidents);
        self.client.merge(&client);
    }
}

/// Why wbgen could not run, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Failure {
    #[error("{cause}\n{remedy}")]
    Cannot { cause: String, remedy: String },
    #[error("interrupted")]
    Interrupted,
}

impl Failure {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Failure {
        Failure::Cannot { cause: cause.into(), remedy: remedy.into() }
    }

    /// Says whose failure it is.
    pub fn of(self, whom: &str) -> Failure {
        match self {
            Failure::Cannot { cause, remedy } => Failure::new(format!("{whom}: {cause}"), remedy),
            Failure::Interrupted => Failure::Interrupted,
        }
    }

    /// The same, for what has a name only where there are several.
    pub fn of_any(self, whom: Option<&str>) -> Failure {
        whom.into_iter().fold(self, Failure::of)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Occurrence;

    #[test]
    fn what_several_ranks_saw_is_one_incident_and_the_worst_client_counts() {
        let mut all = TrialEnd::default();
        for (rank, at_ms, link_share) in
            [(0, 5000, None), (1, 1100, Some(0.9)), (2, 1000, Some(0.1))]
        {
            let client = ClientLoad { link_share, socket_drops: Some(2), ..ClientLoad::default() };
            let mut end = TrialEnd { client, ..TrialEnd::default() };
            end.incidents.note(at_ms * 1_000_000, Occurrence::Reconnected);
            end.incidents.attribute_to(&format!("rank {rank}"));
            all.merge(end);
        }
        let texts = Vec::from_iter(all.incidents.list().into_iter().map(|it| it.text));
        assert_eq!(texts, ["connected again (rank 2, and 1 more)", "connected again (rank 0)"]);
        assert_eq!((all.client.link_share, all.client.socket_drops), (Some(0.9), Some(6)));
    }
}
