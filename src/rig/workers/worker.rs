//! One pinned thread for the length of a trial.

use std::io;
use std::net::SocketAddr;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::client_load::LoadSampler;
use super::run_control::RunControl;
use super::stream::Stream;
use crate::data::units::printable;
use crate::data::{
    Corruption, Failure, FinalCommit, Grid, Op, PerOp, SessionFacts, Unchecked, Verification,
};
use crate::engine::nfs4::Nfs4Caller;
use crate::engine::{
    Adapter, Addresses, BatchQueues, Caller, Ending, Engine, Multiplexer, Recorder, Settings,
};
use crate::net::Link;
use crate::rig::client::protocol::{StateNeeds, version_4_needs_tcp};
use crate::rig::sessions;
use crate::workload::call::{Source, Stamping, WrongBytes};
use crate::workload::fileset::PartitionChanges;
use crate::workload::traffic::{Findings, StampedTraffic, Traffic, WrongRead};

/// How soon a worker without work sees what it is told.
const HEED_EVERY_NS: u64 = 1_000_000;
/// However small a stream's share is.
const LEAST_SLOTS: u32 = 8;

/// A load's traffic, bare or with stamps.
trait LoadSource<'a>: Source {
    fn traffic(&mut self) -> &mut Traffic<'a>;
    fn end(self) -> (Traffic<'a>, Option<Findings>);
}

impl<'a> LoadSource<'a> for Traffic<'a> {
    fn traffic(&mut self) -> &mut Traffic<'a> {
        self
    }

    fn end(self) -> (Traffic<'a>, Option<Findings>) {
        (self, None)
    }
}

impl<'a> LoadSource<'a> for StampedTraffic<'a> {
    fn traffic(&mut self) -> &mut Traffic<'a> {
        &mut self.traffic
    }

    fn end(mut self) -> (Traffic<'a>, Option<Findings>) {
        let findings = self.take_findings();
        (self.traffic, findings)
    }
}

/// The caller of one stream, or those of several. A lone, plain one is spared the turns and stamps.
trait LoadCaller<'a>: Caller {
    type Each: Adapter<Source: LoadSource<'a>>;

    fn each(&mut self) -> &mut [Self::Each];
    fn into_each(self) -> Vec<Self::Each>;
    fn end_load(&mut self) {}
}

impl<'a, A: Adapter<Source = Traffic<'a>>> LoadCaller<'a> for A {
    type Each = Self;

    fn each(&mut self) -> &mut [Self] {
        std::slice::from_mut(self)
    }

    fn into_each(self) -> Vec<Self> {
        vec![self]
    }
}

impl<'a, A: Adapter<Source = StampedTraffic<'a>>> LoadCaller<'a> for Multiplexer<A> {
    type Each = A;

    fn each(&mut self) -> &mut [A] {
        &mut self.callers
    }

    fn into_each(self) -> Vec<A> {
        self.callers
    }

    fn end_load(&mut self) {
        self.drop_shares();
    }
}

/// What a worker gives back.
#[derive(Default)]
pub struct WorkerEnd {
    /// By stream.
    pub changes: Vec<PartitionChanges>,
    pub stray_replies: u64,
    pub final_commit: FinalCommit,
    pub sessions: Option<SessionFacts>,
    pub verification: Option<Verification>,
}

pub struct Worker<'a> {
    pub addresses: Addresses,
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    pub streams: &'a [Stream<'a>],
    /// One for each stream.
    pub traffic: Vec<Traffic<'a>>,
    /// For all streams together, under version 4.
    pub slots: u32,
    /// By connection.
    pub servers: Vec<SocketAddr>,
    pub control: &'a RunControl,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Sender<(u32, BatchQueues)>,
    /// Another thread needs this CPU too.
    pub gives_way: bool,
    pub sampler: &'a LoadSampler,
}

impl Worker<'_> {
    pub fn run(mut self, link: &mut dyn Link) -> io::Result<Result<WorkerEnd, Failure>> {
        let (mut traffic, first) = (std::mem::take(&mut self.traffic), &self.streams[0]);
        let (addresses, lane) = (&self.addresses, self.settings.lane.index as usize);
        let stamping = first.context.stamping();
        let lone = (traffic.len() == 1 && stamping == Stamping::NONE).then(|| traffic.remove(0));
        let each = (self.streams.iter().zip(traffic)).map(|(stream, traffic)| {
            (stream, StampedTraffic::new(traffic, stamping, stream.payload))
        });
        if !first.context.speaks_version_4() {
            if let Some(source) = lone {
                let caller = first.context.nfs3_caller(source, first.payload, addresses);
                return self.offer(caller, link);
            }
            let callers =
                each.map(|(it, source)| it.context.nfs3_caller(source, it.payload, addresses));
            let callers = Multiplexer::new(callers.collect(), addresses, lane);
            return self.offer(callers, link);
        }
        if !link.transport().carries_version_4() {
            return Ok(Err(version_4_needs_tcp()));
        }
        if let Some(source) = lone {
            let caller = self.nfs4_caller(source, 0);
            return self.offer(caller, link);
        }
        let callers = each.enumerate().map(|(at, (_, source))| self.nfs4_caller(source, at));
        let callers = Multiplexer::new(callers.collect(), addresses, lane);
        self.offer(callers, link)
    }
}

impl<'a> Worker<'a> {
    fn nfs4_caller<S: Source>(&self, source: S, stream_index: usize) -> Nfs4Caller<S> {
        let stream = &self.streams[stream_index];
        let share = stream.share * self.addresses.blend_parts() as f64 / self.streams.len() as f64;
        let own = |of_all: u32| (f64::from(of_all) * share).ceil() as u32;
        let needs = StateNeeds {
            slots: own(self.slots).max(LEAST_SLOTS),
            open_files: own(stream.context.open_files()),
            writes: stream.workload.ops[Op::Write] > 0.0,
            is_load: true,
        };
        stream.context.nfs4_caller(source, stream.payload, needs, &self.addresses, stream_index)
    }

    fn offer<C: LoadCaller<'a>>(
        self,
        caller: C,
        link: &mut dyn Link,
    ) -> io::Result<Result<WorkerEnd, Failure>> {
        let Worker { addresses, settings, grid, mix, control, ready, gives_way, sampler, .. } =
            self;
        let (streams, context, servers) = (self.streams, self.streams[0].context, &self.servers);
        let failure_of = |it: &mut C| it.each().iter_mut().find_map(Adapter::take_failure);
        let (caller, established) =
            sessions::establish(caller, link, &addresses, context, failure_of)?;
        if let Err(failure) = established {
            take_apart(caller, streams, servers);
            return Ok(Err(failure));
        }
        let (recorder, inlet) = Recorder::across(grid, mix, &addresses);
        let idle_recorder = Recorder::idle(grid);
        let mut engine = Engine::new(&settings, mix, caller, recorder, link)
            .across(&addresses)
            .expecting_removals(context.setup.existing.is_some());
        _ = ready.send((settings.lane.index, inlet));
        drop(ready);
        let now_ns = spin(&mut engine, link, control, gives_way)?;
        sampler.before_closing(link.messages_per_packet());
        engine.stop_recording(idle_recorder, now_ns);
        let final_commit = commit_the_rest(&mut engine, link, control, now_ns)?;
        let start = *control.start.wait();
        sessions::leave(&mut engine, link, start, context)?;
        link.shut_down()?;
        let Ending { caller, calls, stray_replies } =
            engine.finish(link, start.elapsed().as_nanos() as u64);
        context.mount.client.calls.add_calls(calls);
        Ok(Ok(WorkerEnd { stray_replies, final_commit, ..take_apart(caller, streams, servers) }))
    }
}

fn take_apart<'a>(
    caller: impl LoadCaller<'a>,
    streams: &[Stream<'_>],
    servers: &[SocketAddr],
) -> WorkerEnd {
    let mut end = WorkerEnd::default();
    for (adapter, Stream { context, place, .. }) in caller.into_each().into_iter().zip(streams) {
        let (source, operations, sessions) = adapter.finish();
        let (traffic, findings) = source.end();
        let corruption = |wrong: &WrongRead| {
            let (export, set) = (context.mount.path.trim_end_matches('/'), place.as_deref());
            let path = format!("{export}/{}{}", set.unwrap_or(""), traffic.path_of(wrong));
            let WrongBytes { offset, count: wrong_bytes, damage } = wrong.bytes;
            let (file, address) = (printable(path.as_bytes()), servers[wrong.connection]);
            Corruption { file, offset, wrong_bytes, damage, address }
        };
        let verification = findings.map(|found| Verification {
            corrupt_reads: found.wrong_reads,
            files_read: found.files_read,
            corruptions: found.first_wrong_reads.iter().map(corruption).collect(),
            unchecked: Unchecked {
                short_reads: found.short_reads,
                first_short: found.first_short_read.map(|read| corruption(&read).file),
                ..Unchecked::default()
            },
        });
        context.mount.client.calls.add_operations(operations);
        end.changes.push(traffic.into_changes());
        end.sessions = SessionFacts::sum(end.sessions, sessions);
        end.verification = Verification::sum(end.verification, verification);
    }
    end
}

/// Commits what the load has left unstable, once all workers have ended theirs.
fn commit_the_rest<'a>(
    engine: &mut Engine<impl LoadCaller<'a>>,
    link: &mut dyn Link,
    control: &RunControl,
    mut now_ns: u64,
) -> io::Result<FinalCommit> {
    let (caller, mut has_work) = (engine.caller_mut(), false);
    caller.end_load();
    caller
        .each()
        .iter_mut()
        .for_each(|export| has_work |= export.source().traffic().begin_final_commit());
    if !has_work {
        return Ok(FinalCommit::default());
    }
    let (start, mut began_ns) = (*control.start.wait(), None);
    // The link is served meanwhile, since under AF_XDP it may get other workers' replies.
    while began_ns.is_none() || !engine.is_done(now_ns) {
        link.poll(Duration::from_nanos((engine.next_work_ns(now_ns) - now_ns).min(HEED_EVERY_NS)))?;
        now_ns = start.elapsed().as_nanos() as u64;
        if began_ns.is_none() && control.may_commit() {
            began_ns = Some(now_ns);
            engine.wind_down();
        }
        engine.end_by(control.give_up_ns(), control.give_up_ns());
        engine.receive(link, now_ns);
        engine.send(link, now_ns);
        link.flush()?;
    }
    let (mut all, took_ns) = (FinalCommit::default(), now_ns - began_ns.unwrap_or(now_ns));
    engine
        .caller_mut()
        .each()
        .iter_mut()
        .for_each(|it| all.add(&it.source().traffic().final_commit(took_ns)));
    Ok(all)
}

/// The hot loop, from the start until every call has ended. Returns the time then.
pub fn spin<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut dyn Link,
    control: &RunControl,
    gives_way: bool,
) -> io::Result<u64> {
    let start = *control.start.wait();
    while Instant::now() < start {
        std::hint::spin_loop();
    }
    let clock_ns = || start.elapsed().as_nanos() as u64;
    let mut now_ns = 0;
    // It spins, since waking from a sleep takes longer than many replies do.
    while !engine.is_done(now_ns) {
        link.poll(Duration::ZERO)?;
        now_ns = clock_ns();
        engine.end_by(control.end_ns(), control.give_up_ns());
        if engine.receive(link, now_ns) {
            // The time that the replies took is lag for the calls that wait.
            now_ns = clock_ns();
        }
        engine.send(link, now_ns);
        link.flush()?;
        if gives_way && engine.next_work_ns(now_ns) > now_ns {
            std::thread::yield_now();
        }
    }
    Ok(now_ns)
}
