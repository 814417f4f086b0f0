//! Running a survey, a build or a cleaning over real connections, under a progress bar.

use std::time::{Duration, Instant};

use super::crew::Crew;
use super::folder::Folder;
use super::lock::Lock;
use super::populate::{Provisioner, Work};
use super::probe;
use crate::data::{Failure, PerOp};
use crate::engine::{Addresses, Contact};
use crate::rig::client::connector::{WorkerSockets, back_end_failed};
use crate::rig::client::protocol::StateNeeds;
use crate::rig::context::{Context, REPLY_HEAD_BYTES};
use crate::rig::life::{BUSY_PATIENCE, DRAIN_NS, Host, RunControl, live_untimed, untimed_settings};
use crate::sys::cores::Confined;
use crate::workload::call::{Space, UntimedSource};
use crate::workload::provision::{SharedTask, Task, Window};
use crate::workload::traffic::Export;
use crate::workload::{Payload, Workload};

const PROGRESS_EVERY: Duration = Duration::from_millis(50);
/// More are opened if these run short.
const FIRST_SLOTS: u32 = 256;
/// A build needs a file open only from its CREATE to its last WRITE.
const IDLE_OPEN_FILES: u32 = 64;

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
    let window = Window::new(setup.transport, sockets.len().max(1));
    let progress = || task.progress();
    let outcome = run_workers(sockets, &|index, sockets| {
        let addresses = Addresses::new(&sockets.servers(), context.share.first_address);
        let progress = Some(&progress as _).filter(|_| index == 0);
        let mut runner = task.runner(window.clone(), addresses.count());
        run_source(context, lock, progress, &mut runner, window.most_calls(), payload, sockets)
            .map(drop)
    });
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
fn run_workers(
    sockets: Vec<WorkerSockets>,
    work: &(dyn Fn(usize, WorkerSockets) -> Result<(), Failure> + Sync),
) -> Result<(), Failure> {
    let work = |(index, sockets)| work(index, sockets);
    std::thread::scope(|scope| {
        let mut shares = sockets.into_iter().enumerate();
        let first = shares.next();
        // The others take over the part of a worker that cannot be started.
        let spawn =
            |share| std::thread::Builder::new().spawn_scoped(scope, move || work(share)).ok();
        let others: Vec<_> = shares.filter_map(spawn).collect();
        others.into_iter().fold(first.map_or(Ok(()), work), |outcome, other| {
            outcome.and(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    })
}

struct TaskWorker<'a> {
    context: &'a Context,
    lock: &'a Lock,
    /// Of the whole task, for the one worker that shows it.
    progress: Option<&'a dyn Fn() -> u64>,
    next_progress: Instant,
}

/// Makes the calls of `source` on this thread, and returns how many went on the wire.
pub fn run_source(
    context: &Context,
    lock: &Lock,
    progress: Option<&dyn Fn() -> u64>,
    source: &mut dyn UntimedSource,
    depth: u32,
    payload: &Payload,
    sockets: WorkerSockets,
) -> Result<PerOp<u64>, Failure> {
    let addresses = &Addresses::new(&sockets.servers(), context.share.first_address);
    let worker = &mut TaskWorker { context, lock, progress, next_progress: Instant::now() };
    let control = &RunControl::new(u64::MAX);
    let (client, protocol) = (&context.mount.client, context.mount.protocol());
    let mut link = sockets.into_link(context.max_message_bytes())?;
    let (slots, open_files) = (depth.min(FIRST_SLOTS), context.open_files().min(IDLE_OPEN_FILES));
    // What is read back must not take the way by which it was written.
    let (writes, uses_layouts) = (!source.reads(), !source.reads());
    let needs = StateNeeds { slots, open_files, writes, is_hard_mount: false, uses_layouts };
    let state = protocol.state(payload.clone(), needs, addresses, 0);
    let codec = protocol.codec(payload.clone(), addresses);
    let Export { max_listing_bytes, max_read_bytes, .. } = context.mount.export;
    let read_bytes = if source.reads() { max_read_bytes } else { 0 };
    let reply_bytes = max_listing_bytes.max(read_bytes) as usize + REPLY_HEAD_BYTES;
    let settings = untimed_settings(depth, client.patience, BUSY_PATIENCE, reply_bytes);
    let plan = &context.life_plan(settings, addresses, control);
    let end =
        live_untimed(source, codec, state, &mut *link, plan, worker).map_err(back_end_failed)?;
    client.calls.add_calls(end.calls);
    if let Some(state) = end.caller {
        client.calls.add_operations(state.operations);
        protocol.learn(state.cluster());
    }
    end.no_session.map_or(Ok(end.calls), |cause| Err(client.explain(cause)))
}

impl Host for TaskWorker<'_> {
    fn after_turn(&mut self, _: &Contact) -> Option<Duration> {
        if let Some(progress) = self.progress.filter(|_| Instant::now() >= self.next_progress) {
            self.next_progress = Instant::now() + PROGRESS_EVERY;
            self.context.notifier.step_reached(progress());
        }
        let must_stop = self.context.interrupt.is_raised() || self.lock.is_lost();
        must_stop.then_some(Duration::from_nanos(DRAIN_NS))
    }
}
