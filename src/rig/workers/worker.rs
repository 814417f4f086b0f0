//! One pinned thread for the length of a trial.

use std::io;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::client_load::LoadSampler;
use super::run_control::RunControl;
use crate::data::{Failure, FinalCommit, Grid, PerOp, SessionFacts};
use crate::engine::{
    Adapter, Addresses, BatchQueues, Caller, Ending, Engine, Exports, Recorder, Settings,
};
use crate::net::{Link, LinkUser};
use crate::rig::client::protocol::StateNeeds;
use crate::rig::context::Context;
use crate::rig::sessions;
use crate::workload::fileset::PartitionChanges;
use crate::workload::traffic::Traffic;

/// How soon a worker without work sees what it is told.
const HEED_EVERY_NS: u64 = 1_000_000;

/// The caller of one export, or those of several. A lone one is spared the turns.
trait LoadCaller<'a>: Caller {
    type Each: Adapter<Source = Traffic<'a>>;

    fn each(&mut self) -> &mut [Self::Each];
    fn into_each(self) -> Vec<Self::Each>;
    fn end_load(&mut self) {}
}

impl<'a, A: Adapter<Source = Traffic<'a>>> LoadCaller<'a> for A {
    type Each = A;

    fn each(&mut self) -> &mut [A] {
        std::slice::from_mut(self)
    }

    fn into_each(self) -> Vec<A> {
        vec![self]
    }
}

impl<'a, A: Adapter<Source = Traffic<'a>>> LoadCaller<'a> for Exports<A> {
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
    /// By export.
    pub changes: Vec<PartitionChanges>,
    pub stray_replies: u64,
    pub final_commit: FinalCommit,
    pub sessions: Option<SessionFacts>,
}

pub struct Worker<'a> {
    pub addresses: Addresses,
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    /// These two have one for each export.
    pub contexts: &'a [&'a Context],
    pub traffic: Vec<Traffic<'a>>,
    /// For each export, under version 4.
    pub needs: StateNeeds,
    pub control: &'a RunControl,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Sender<(u32, BatchQueues)>,
    /// Another thread needs this CPU too.
    pub gives_way: bool,
    pub sampler: &'a LoadSampler,
}

impl LinkUser for Worker<'_> {
    type Output = Result<WorkerEnd, Failure>;

    fn run(mut self, link: impl Link) -> io::Result<Self::Output> {
        let each = self.contexts.iter().zip(std::mem::take(&mut self.traffic)).enumerate();
        let (addresses, first_turn) = (&self.addresses, self.settings.lane.index as usize);
        if self.contexts[0].speaks_version_4() {
            let caller = |(export, (context, traffic)): (usize, (&&Context, _))| {
                context.nfs4_caller(traffic, self.needs, addresses, export)
            };
            let callers = Exports::new(each.map(caller).collect(), first_turn);
            return self.offer(callers, link);
        }
        let mut callers: Vec<_> =
            each.map(|(_, (context, traffic))| context.nfs3_caller(traffic, addresses)).collect();
        if callers.len() == 1 {
            return self.offer(callers.remove(0), link);
        }
        self.offer(Exports::new(callers, first_turn), link)
    }
}

impl<'a> Worker<'a> {
    fn offer<C: LoadCaller<'a>>(
        self,
        caller: C,
        mut link: impl Link,
    ) -> io::Result<Result<WorkerEnd, Failure>> {
        let Worker { addresses, settings, grid, mix, control, ready, gives_way, sampler, .. } =
            self;
        let context = self.contexts[0];
        let failure_of = |it: &mut C| it.each().iter_mut().find_map(Adapter::take_failure);
        let (caller, established) =
            sessions::establish(caller, &mut link, &addresses, context, failure_of)?;
        if let Err(failure) = established {
            take_apart(caller, context);
            return Ok(Err(failure));
        }
        let (recorder, inlet) = Recorder::across(grid, mix, &addresses);
        let idle_recorder = Recorder::idle(grid);
        let mut engine = Engine::new(&settings, mix, caller, recorder, &link).across(&addresses);
        _ = ready.send((settings.lane.index, inlet));
        drop(ready);
        let now_ns = spin(&mut engine, &mut link, control, gives_way)?;
        sampler.before_closing(link.messages_per_packet());
        engine.stop_recording(idle_recorder, now_ns);
        let final_commit = commit_the_rest(&mut engine, &mut link, control, now_ns)?;
        let start = *control.start.wait();
        sessions::leave(&mut engine, &mut link, start, context)?;
        link.shut_down()?;
        let Ending { caller, calls, stray_replies } =
            engine.finish(&mut link, start.elapsed().as_nanos() as u64);
        context.mount.client.calls.add_calls(calls);
        Ok(Ok(WorkerEnd { stray_replies, final_commit, ..take_apart(caller, context) }))
    }
}

fn take_apart<'a>(caller: impl LoadCaller<'a>, context: &Context) -> WorkerEnd {
    let mut end = WorkerEnd::default();
    for (traffic, operations, sessions) in caller.into_each().into_iter().map(Adapter::finish) {
        context.mount.client.calls.add_operations(operations);
        end.changes.push(traffic.into_changes());
        end.sessions = SessionFacts::sum(end.sessions, sessions);
    }
    end
}

/// Commits what the load has left unstable, once all workers have ended theirs.
fn commit_the_rest<'a>(
    engine: &mut Engine<impl LoadCaller<'a>>,
    link: &mut impl Link,
    control: &RunControl,
    mut now_ns: u64,
) -> io::Result<FinalCommit> {
    let (caller, mut has_work) = (engine.caller_mut(), false);
    caller.end_load();
    caller.each().iter_mut().for_each(|export| has_work |= export.source().begin_final_commit());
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
        .for_each(|it| all.add(&it.source().final_commit(took_ns)));
    Ok(all)
}

/// The hot loop, from the start until every call has ended. Returns the time then.
pub fn spin<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut impl Link,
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
