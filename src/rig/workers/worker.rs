//! One pinned thread for the length of a trial.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Instant;

use super::client_load::LoadSampler;
use super::stream::Stream;
use crate::data::units::{count_text, printable};
use crate::data::{
    Corruption, Failure, Grid, Op, PerOp, RowFacts, TrialEnd, Unchecked, Verification,
};
use crate::engine::nfs4::Nfs4Caller;
use crate::engine::{Adapter, Addresses, BatchQueues, Caller, Multiplexer, Nfs3Caller, Settings};
use crate::net::Link;
use crate::rig::client::connector::back_end_failed;
use crate::rig::client::protocol::StateNeeds;
use crate::rig::life::{Host, LifePlan, RunControl, live};
use crate::workload::call::{Source, Stamping, WrongBytes};
use crate::workload::fileset::PartitionChanges;
use crate::workload::journal::RecordQueue;
use crate::workload::traffic::{Findings, StampedTraffic, Traffic, Verifying, WrongRead};

/// However small a stream's share is.
const LEAST_SLOTS: u32 = 8;

/// A load's traffic, bare or with stamps.
trait LoadSource<'a>: Source {
    fn end(self) -> (Traffic<'a>, Option<Findings>);
}

impl<'a> LoadSource<'a> for Traffic<'a> {
    fn end(self) -> (Traffic<'a>, Option<Findings>) {
        (self, None)
    }
}

impl<'a> LoadSource<'a> for StampedTraffic<'a> {
    fn end(mut self) -> (Traffic<'a>, Option<Findings>) {
        let findings = self.take_findings();
        (self.traffic, findings)
    }
}

/// What a worker gives back.
#[derive(Default)]
pub struct WorkerEnd {
    /// By stream.
    pub changes: Vec<PartitionChanges>,
    pub facts: TrialEnd,
}

pub struct Worker<'a> {
    pub addresses: &'a Addresses,
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    pub streams: &'a [Stream<'a>],
    /// For each stream, to the journal.
    pub queues: Vec<Option<Arc<RecordQueue>>>,
    /// For all streams together, under version 4.
    pub slots: u32,
    /// By connection.
    pub servers: Vec<SocketAddr>,
    pub control: &'a RunControl,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Option<Sender<(u32, BatchQueues)>>,
    pub shares_cpu: bool,
    pub sampler: &'a LoadSampler,
}

impl Host for Worker<'_> {
    fn await_start(&mut self, queues: BatchQueues) -> Instant {
        // The trial starts once no worker has a sender any more.
        if let Some(ready) = self.ready.take() {
            _ = ready.send((self.settings.lane.index, queues));
        }
        *self.control.start.wait()
    }

    fn shares_cpu(&self) -> bool {
        self.shares_cpu
    }

    fn load_ended(&mut self, link: &dyn Link) {
        self.sampler.before_closing(link.messages_per_packet());
    }
}

impl<'a> Worker<'a> {
    /// `traffic` has one for each stream. A lone, plain stream is spared the multiplexer and the
    /// stamps, so the engine is compiled twice for each version.
    pub fn run(
        mut self,
        mut traffic: Vec<Traffic<'a>>,
        link: &mut dyn Link,
    ) -> Result<WorkerEnd, Failure> {
        let Worker { streams, addresses, .. } = self;
        let (context, lane) = (streams[0].context, self.settings.lane.index as usize);
        let (stamping, has_state) = (context.stamping(), context.mount.protocol().terms.is_some());
        if traffic.len() == 1 && stamping == Stamping::NONE {
            let source = traffic.remove(0);
            return match has_state {
                false => self.offer(self.nfs3_caller(source, 0), link, |it| vec![it]),
                true => self.offer(self.nfs4_caller(source, 0), link, |it| vec![it]),
            };
        }
        let sources = traffic.into_iter().enumerate().map(|(at, traffic)| {
            let verifying = stamping.is_verified.then(|| Verifying {
                payload: streams[at].payload.clone(),
                first_version: rand::random(),
                streams: streams.len(),
                journal: self.queues[at].clone(),
                is_hard_mount: context.setup.hard,
            });
            (at, StampedTraffic::new(traffic, stamping.users, verifying))
        });
        if has_state {
            let callers = sources.map(|(at, source)| self.nfs4_caller(source, at)).collect();
            self.offer(Multiplexer::new(callers, addresses, lane), link, |it| it.callers)
        } else {
            let callers = sources.map(|(at, source)| self.nfs3_caller(source, at)).collect();
            self.offer(Multiplexer::new(callers, addresses, lane), link, |it| it.callers)
        }
    }

    fn nfs3_caller<S>(&self, source: S, stream: usize) -> Nfs3Caller<S> {
        let Stream { context, payload, .. } = self.streams[stream];
        let codec = context.mount.protocol().codec(payload.clone(), self.addresses);
        Nfs3Caller { source, codec }
    }

    fn nfs4_caller<S>(&self, source: S, stream: usize) -> Nfs4Caller<S> {
        let Stream { context, workload, share, payload, .. } = self.streams[stream];
        let share = share * self.addresses.blend_parts() as f64 / self.streams.len() as f64;
        let own = |of_all: u32| (f64::from(of_all) * share).ceil() as u32;
        let needs = StateNeeds {
            slots: own(self.slots).max(LEAST_SLOTS),
            open_files: own(context.open_files()),
            writes: workload.ops[Op::Write] > 0.0,
            is_hard_mount: context.setup.hard,
            uses_layouts: true,
        };
        let state = context.mount.protocol().state(payload.clone(), needs, self.addresses, stream);
        Nfs4Caller { source, state: state.expect("all mounts of a rig speak one version") }
    }

    /// `by_stream` takes the caller apart at its end.
    fn offer<C: Caller, A: Adapter<Source: LoadSource<'a>>>(
        &mut self,
        caller: C,
        link: &mut dyn Link,
        by_stream: fn(C) -> Vec<A>,
    ) -> Result<WorkerEnd, Failure> {
        let (streams, context) = (self.streams, self.streams[0].context);
        let plan = context.life_plan(self.settings, self.addresses, self.control);
        let plan = &LifePlan { recording: Some((self.mix, self.grid)), ..plan };
        let life = live(caller, link, plan, self).map_err(back_end_failed)?;
        context.mount.client.calls.add_calls(life.calls);
        let mut end = WorkerEnd::default();
        (end.facts.stray_replies, end.facts.rdma) = (life.stray_replies, link.rdma_facts());
        (end.facts.farm, end.facts.client.large_sends) = (life.farm, link.large_sends());
        self.servers.extend(link.added_connections().into_iter().map(|(server, _)| server));
        end.facts.rows = RowFacts::of_data_servers(&self.servers[link.connections()..]);
        for (adapter, stream) in by_stream(life.caller).into_iter().zip(streams) {
            stream.context.mount.protocol().learn(adapter.cluster());
            let (source, operations, sessions) = adapter.finish();
            let (traffic, findings) = source.end();
            stream.context.mount.client.calls.add_operations(operations);
            end.facts.merge(TrialEnd {
                sessions,
                splits: traffic.splits().collect(),
                final_commit: traffic.final_commit(life.commit_ns),
                verification: findings.map(|found| self.verification(found, &traffic, stream)),
                ..TrialEnd::default()
            });
            end.changes.push(traffic.into_changes());
        }
        let Some(cause) = life.no_session else { return Ok(end) };
        let refused = end.facts.sessions.filter(|_| context.setup.clients.is_some()).map(|it| {
            let [refused, all] = [it.clients_refused, it.clients].map(count_text);
            format!("{refused} of a worker's {all} clients got no session")
        });
        Err(context.mount.client.explain(cause).of_any(refused.as_deref()))
    }

    fn verification(&self, found: Findings, traffic: &Traffic, stream: &Stream) -> Verification {
        let Stream { context, place, .. } = stream;
        let corruption = |wrong: &WrongRead| {
            let (export, set) = (context.mount.path.trim_end_matches('/'), place.as_deref());
            let path = format!("{export}/{}{}", set.unwrap_or(""), traffic.path_of(wrong));
            let WrongBytes { offset, count: wrong_bytes, damage, .. } = wrong.bytes;
            let (file, address) = (printable(path.as_bytes()), self.servers[wrong.connection]);
            Corruption { file, offset, wrong_bytes, damage, address }
        };
        Verification {
            corrupt_reads: found.wrong_reads,
            files_read: found.files_read,
            rewrites: found.rewrites,
            corruptions: found.first_wrong_reads.iter().map(corruption).collect(),
            unchecked: Unchecked {
                short_reads: found.short_reads,
                first_short: found.first_short_read.map(|read| corruption(&read).file),
                ..Unchecked::default()
            },
        }
    }
}
