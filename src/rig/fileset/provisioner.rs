//! Running a survey, a build or a cleaning over real connections, under a progress bar.

use std::io;
use std::time::{Duration, Instant};

use super::folder::Folder;
use super::lock::Lock;
use super::populate::Provisioner;
use crate::data::{Failure, Grid, Pace, PerOp, Transport};
use crate::engine::{Ending, Engine, Lane, Nfs3Caller, Recorder, Settings};
use crate::net::{Link, LinkUser};
use crate::proto::nfs3::FsStat;
use crate::rig::context::{Context, DRAIN_NS, REPLY_HEAD_BYTES};
use crate::sys::cores::Confined;
use crate::workload::provision::{Task, TaskRunner};

const PROGRESS_EVERY_NS: u64 = 50_000_000;
const RETRIES: u8 = 7;
const MIN_TCP_CONNECTIONS: usize = 4;

pub struct NetworkProvisioner<'a> {
    pub context: &'a mut Context,
    pub folder: &'a Folder,
    pub lock: &'a Lock,
}

impl Provisioner for NetworkProvisioner<'_> {
    fn run<C: Task>(
        &mut self,
        task: C,
        what: &str,
        total_files: Option<u64>,
    ) -> Result<C, Failure> {
        let (context, lock) = (&*self.context, self.lock);
        // Without flow control, more than a server's socket buffer holds would only be lost.
        let (depth, write_window_bytes, connections) = match context.setup.transport {
            Transport::Tcp => {
                (256, 32 << 20, MIN_TCP_CONNECTIONS.max(context.mount.addresses.len()))
            }
            Transport::Udp => (16, 32 << 10, 1),
        };
        let connections = connections.min(context.setup.connections.unwrap_or(usize::MAX));
        let sockets = context.connector.connect(1, connections)?.remove(0);
        let _off_the_servers_cores = Confined::to(&context.cores.for_workers[..1])
            .filter(|_| context.setup.target.is_none());
        context.notifier.begin_step(what, total_files);
        let run =
            TaskRun { context, lock, runner: TaskRunner::new(task, write_window_bytes), depth };
        let ending = sockets.run(context.max_message_bytes(), run);
        context.notifier.end_step();
        let Ending { caller, calls, .. } = ending?;
        context.mount.client.calls.add(calls);
        lock.check()?;
        match caller.source.failure {
            _ if context.interrupt.is_raised() => Err(Failure::Interrupted),
            Some(mut failure) => {
                failure.path = self.folder.path_of(&failure.path);
                Err(context.mount.client.identity().explain(failure))
            }
            None => Ok(caller.source.task),
        }
    }

    fn space(&mut self) -> Result<Option<FsStat>, Failure> {
        self.context.mount.space(&self.folder.handle)
    }
}

/// One task, on the link that it is given.
struct TaskRun<'a, C: Task> {
    context: &'a Context,
    lock: &'a Lock,
    runner: TaskRunner<C>,
    depth: u32,
}

impl<C: Task> LinkUser for TaskRun<'_, C> {
    type Output = Ending<Nfs3Caller<TaskRunner<C>>>;

    fn run(self, mut link: impl Link) -> io::Result<Self::Output> {
        let TaskRun { context, lock, runner, depth } = self;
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
        let (recorder, _) =
            Recorder::new(Grid { interval_ns: PROGRESS_EVERY_NS, anchor_ns: 0 }, &no_mix);
        let caller = context.caller(runner, link.connections());
        let mut engine = Engine::new(&settings, &no_mix, caller, recorder, &link);
        let start = Instant::now();
        let (mut now_ns, mut progress_ns) = (0, 0);
        while !engine.is_done(now_ns) {
            link.poll(Duration::from_nanos(engine.next_work_ns(now_ns) - now_ns))?;
            now_ns = start.elapsed().as_nanos() as u64;
            engine.receive(&mut link, now_ns);
            engine.send(&mut link, now_ns);
            link.flush()?;
            if now_ns >= progress_ns {
                progress_ns = now_ns + PROGRESS_EVERY_NS;
                context.notifier.step_reached(engine.caller().source.task.progress());
                if context.interrupt.is_raised() || lock.is_lost() {
                    engine.end_by(now_ns, now_ns + DRAIN_NS);
                }
            }
        }
        context.notifier.step_reached(engine.caller().source.task.progress());
        link.shut_down()?;
        Ok(engine.finish(&mut link, now_ns))
    }
}
