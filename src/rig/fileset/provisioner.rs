//! Running a survey, a build or a cleaning over real connections, under a progress bar.

use std::io;
use std::time::{Duration, Instant};

use super::crew::Crew;
use super::folder::Folder;
use super::lock::Lock;
use super::populate::{Provisioner, Work};
use super::probe;
use crate::data::{Failure, Grid, Pace, PerOp};
use crate::engine::{Adapter, Addresses, Engine, Lane, Recorder, Settings};
use crate::net::Link;
use crate::rig::client::connector::{WorkerSockets, back_end_failed};
use crate::rig::client::protocol::{StateNeeds, version_4_needs_tcp};
use crate::rig::context::{Context, DRAIN_NS, REPLY_HEAD_BYTES};
use crate::rig::sessions;
use crate::sys::cores::Confined;
use crate::workload::call::Space;
use crate::workload::provision::{SharedTask, Task, TaskRunner, Window};
use crate::workload::{Payload, Workload};

const PROGRESS_EVERY_NS: u64 = 50_000_000;
const RETRIES: u8 = 7;
/// More are opened if these run short.
const FIRST_SLOTS: u32 = 256;

pub struct NetworkProvisioner<'a> {
    pub context: &'a mut Context,
    pub folder: &'a Folder,
    /// Of which the set may be for one part.
    pub whole_workload: &'a Workload,
    pub lock: &'a Lock,
    pub payload: &'a Payload,
}

impl Provisioner for NetworkProvisioner<'_> {
    fn run<C: Task>(&mut self, task: C, work: Work) -> Result<C, Failure> {
        run_task(self.context, self.payload, self.lock, task, work, &self.folder.path)
    }

    fn try_procedures(&mut self) -> Result<(), Failure> {
        if !self.context.has_tried_procedures {
            probe::try_procedures(self.context, self.folder, self.whole_workload)?;
        }
        self.context.has_tried_procedures = true;
        Ok(())
    }

    fn space(&mut self) -> Result<Option<Space>, Failure> {
        self.context.mount.space(&self.folder.handle)
    }
}

/// Runs a task to its end. The paths in its messages start from `folder`.
pub fn run_task<C: Task>(
    context: &Context,
    payload: &Payload,
    lock: &Lock,
    task: C,
    work: Work,
    folder: &str,
) -> Result<C, Failure> {
    let Context { setup, mount, connector, cores, .. } = context;
    let free_workers = cores.default_workers.min(connector.max_workers());
    let crew = Crew::new(setup, work.effort, mount.addresses.len(), free_workers);
    let task = SharedTask::new(task);
    // Some servers crash on a connection that is reset as soon as it is made.
    let sockets = if task.is_over() {
        Vec::new()
    } else {
        connector.connect(crew.workers, crew.connections)?
    };
    // The other workers inherit it.
    let cpus = &cores.for_workers[..crew.workers.min(cores.for_workers.len())];
    let _off_the_servers_cores = Confined::to(cpus).filter(|_| setup.target.is_none());
    context.notifier.begin_step(work.what, work.total_files);
    let outcome = run_workers(context, payload, lock, &task, sockets);
    context.notifier.step_reached(task.progress());
    context.notifier.end_step();
    outcome?;
    lock.check()?;
    if context.interrupt.is_raised() {
        return Err(Failure::Interrupted);
    }
    task.finish().map_err(|mut failure| {
        failure.path = format!("{folder}/{}", failure.path);
        mount.client.identity().explain(failure)
    })
}

/// The first worker runs on this thread.
fn run_workers<C: Task>(
    context: &Context,
    payload: &Payload,
    lock: &Lock,
    task: &SharedTask<C>,
    sockets: Vec<WorkerSockets>,
) -> Result<(), Failure> {
    let window = Window::new(context.setup.transport, sockets.len().max(1));
    let work = |(index, sockets): (usize, WorkerSockets)| {
        let servers = sockets.servers();
        let addresses = Addresses::new(&servers, context.share.first_address);
        let runner = task.runner(window.clone(), addresses.count());
        let (depth, shows_progress_of) = (window.most_calls(), (index == 0).then_some(task));
        let run = TaskRun { context, payload, lock, addresses, depth, shows_progress_of };
        run.run(runner, &mut *sockets.into_link(context.max_message_bytes())?)
            .map_err(back_end_failed)?
    };
    std::thread::scope(|scope| {
        let mut shares = sockets.into_iter().enumerate();
        let first = shares.next();
        // The others take over the part of a worker that cannot be started.
        let spawn = |share| std::thread::Builder::new().spawn_scoped(scope, || work(share)).ok();
        let others: Vec<_> = shares.filter_map(spawn).collect();
        others.into_iter().fold(first.map_or(Ok(()), work), |outcome, other| {
            outcome.and(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    })
}

/// One worker's part in a task, on the link that it is given.
struct TaskRun<'a, C: Task> {
    context: &'a Context,
    payload: &'a Payload,
    lock: &'a Lock,
    addresses: Addresses,
    depth: u32,
    shows_progress_of: Option<&'a SharedTask<C>>,
}

impl<C: Task> TaskRun<'_, C> {
    fn run(
        self,
        runner: TaskRunner<'_, C>,
        link: &mut dyn Link,
    ) -> io::Result<Result<(), Failure>> {
        let run @ TaskRun { context, payload, .. } = self;
        if !context.speaks_version_4() {
            return run.carry(context.nfs3_caller(runner, payload, &run.addresses), link);
        }
        if !link.transport().carries_version_4() {
            return Ok(Err(version_4_needs_tcp()));
        }
        let (slots, open_files) = (run.depth.min(FIRST_SLOTS), context.open_files());
        let needs = StateNeeds { slots, open_files, writes: true, is_load: false };
        run.carry(context.nfs4_caller(runner, payload, needs, &run.addresses, 0), link)
    }
}

impl<C: Task> TaskRun<'_, C> {
    fn carry(&self, caller: impl Adapter, link: &mut dyn Link) -> io::Result<Result<(), Failure>> {
        let TaskRun { context, lock, ref addresses, depth, shows_progress_of, .. } = *self;
        let counts = &context.mount.client.calls;
        let (caller, established) =
            sessions::establish(caller, link, addresses, context, Adapter::take_failure)?;
        if established.is_err() {
            counts.add_operations(caller.finish().1);
            return Ok(established);
        }
        let settings = Settings {
            pace: Pace::Closed { depth },
            lane: Lane::ONLY,
            end_ns: u64::MAX,
            timeout_ns: context.mount.client.rpc.patience.as_nanos() as u64,
            retries: RETRIES,
            seed: 0,
            first_xid: rand::random(),
            reply_head_bytes: context.mount.export.max_listing_bytes as usize + REPLY_HEAD_BYTES,
        };
        let no_mix = PerOp::default();
        let grid = Grid { interval_ns: PROGRESS_EVERY_NS, anchor_ns: 0 };
        let (recorder, _) = Recorder::across(grid, &no_mix, addresses);
        let mut engine = Engine::new(&settings, &no_mix, caller, recorder, link).across(addresses);
        let start = Instant::now();
        let (mut now_ns, mut progress_ns) = (0, 0);
        while !engine.is_done(now_ns) {
            link.poll(Duration::from_nanos(engine.next_work_ns(now_ns) - now_ns))?;
            now_ns = start.elapsed().as_nanos() as u64;
            engine.receive(link, now_ns);
            engine.send(link, now_ns);
            link.flush()?;
            if now_ns >= progress_ns {
                progress_ns = now_ns + PROGRESS_EVERY_NS;
                if let Some(task) = shows_progress_of {
                    context.notifier.step_reached(task.progress());
                }
                if context.interrupt.is_raised() || lock.is_lost() {
                    engine.end_by(now_ns, now_ns + DRAIN_NS);
                }
            }
        }
        sessions::leave(&mut engine, link, start, context)?;
        link.shut_down()?;
        let ending = engine.finish(link, start.elapsed().as_nanos() as u64);
        counts.add_calls(ending.calls);
        counts.add_operations(ending.caller.finish().1);
        Ok(Ok(()))
    }
}
