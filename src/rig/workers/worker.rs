//! One pinned thread for the length of a trial.

use std::io;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::client_load::LoadSampler;
use super::run_control::RunControl;
use crate::data::{FinalCommit, Grid, PerOp};
use crate::engine::{
    Addresses, BatchQueues, Caller, Ending, Engine, Exports, Nfs3Caller, Recorder, Settings,
};
use crate::net::{Link, LinkUser};
use crate::workload::fileset::PartitionChanges;
use crate::workload::traffic::Traffic;

/// How soon a worker without work sees what it is told.
const HEED_EVERY_NS: u64 = 1_000_000;

type ExportCaller<'a> = Nfs3Caller<Traffic<'a>>;

/// The caller of one export, or those of several. A lone one is spared the turns.
trait LoadCaller<'a>: Caller {
    fn each(&mut self) -> &mut [ExportCaller<'a>];
    fn into_each(self) -> Vec<ExportCaller<'a>>;
    fn end_load(&mut self) {}
}

impl<'a> LoadCaller<'a> for ExportCaller<'a> {
    fn each(&mut self) -> &mut [ExportCaller<'a>] {
        std::slice::from_mut(self)
    }

    fn into_each(self) -> Vec<ExportCaller<'a>> {
        vec![self]
    }
}

impl<'a> LoadCaller<'a> for Exports<ExportCaller<'a>> {
    fn each(&mut self) -> &mut [ExportCaller<'a>] {
        &mut self.callers
    }

    fn into_each(self) -> Vec<ExportCaller<'a>> {
        self.callers
    }

    fn end_load(&mut self) {
        self.drop_shares();
    }
}

/// What a worker gives back.
pub struct WorkerEnd {
    /// By export.
    pub changes: Vec<PartitionChanges>,
    pub calls: PerOp<u64>,
    pub stray_replies: u64,
    pub final_commit: FinalCommit,
}

pub struct Worker<'a> {
    pub addresses: Addresses,
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    /// One for each export.
    pub callers: Vec<ExportCaller<'a>>,
    pub control: &'a RunControl,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Sender<(u32, BatchQueues)>,
    /// Another thread needs this CPU too.
    pub gives_way: bool,
    pub sampler: &'a LoadSampler,
}

impl LinkUser for Worker<'_> {
    type Output = WorkerEnd;

    fn run(mut self, link: impl Link) -> io::Result<WorkerEnd> {
        let mut callers = std::mem::take(&mut self.callers);
        if callers.len() == 1 {
            return self.offer(callers.remove(0), link);
        }
        let first_turn = self.settings.lane.index as usize;
        self.offer(Exports::new(callers, first_turn), link)
    }
}

impl<'a> Worker<'a> {
    fn offer(self, caller: impl LoadCaller<'a>, mut link: impl Link) -> io::Result<WorkerEnd> {
        let Worker { addresses, settings, grid, mix, control, ready, gives_way, sampler, .. } =
            self;
        let (recorder, inlet) = Recorder::across(grid, mix, &addresses);
        let idle_recorder = Recorder::idle(grid);
        let mut engine = Engine::new(&settings, mix, caller, recorder, &link).across(&addresses);
        _ = ready.send((settings.lane.index, inlet));
        drop(ready);
        let now_ns = spin(&mut engine, &mut link, control, gives_way)?;
        sampler.before_closing(link.messages_per_packet());
        engine.stop_recording(idle_recorder, now_ns);
        let (final_commit, now_ns) = commit_the_rest(&mut engine, &mut link, control, now_ns)?;
        link.shut_down()?;
        let Ending { caller, calls, stray_replies } = engine.finish(&mut link, now_ns);
        let changes = caller.into_each().into_iter().map(|it| it.source.into_changes()).collect();
        Ok(WorkerEnd { changes, calls, stray_replies, final_commit })
    }
}

/// Commits what the load has left unstable, once all workers have ended theirs. Returns the time then.
fn commit_the_rest<'a>(
    engine: &mut Engine<impl LoadCaller<'a>>,
    link: &mut impl Link,
    control: &RunControl,
    mut now_ns: u64,
) -> io::Result<(FinalCommit, u64)> {
    let (caller, mut has_work) = (engine.caller_mut(), false);
    caller.end_load();
    caller.each().iter_mut().for_each(|export| has_work |= export.source.begin_final_commit());
    if !has_work {
        return Ok((FinalCommit::default(), now_ns));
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
    engine.caller_mut().each().iter().for_each(|it| all.add(&it.source.final_commit(took_ns)));
    Ok((all, now_ns))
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
