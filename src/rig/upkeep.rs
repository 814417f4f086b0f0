//! Running a survey, a build or a cleaning over real connections, under a progress bar.

use std::io;
use std::time::{Duration, Instant};

use super::folder::Folder;
use super::lock::Lock;
use super::refit::Upkeep;
use super::site::{DRAIN_NS, REPLY_HEAD_BYTES, Site};
use crate::data::{Failure, Grid, Pace, PerOp, Transport};
use crate::engine::{Ending, Engine, Lane, Nfs3Caller, Recorder, Settings};
use crate::net::{Link, LinkUser};
use crate::proto::nfs3::FsStat;
use crate::sys::cores::Confined;
use crate::workload::provision::{Task, TaskRunner};

const PROGRESS_EVERY_NS: u64 = 50_000_000;
const RETRIES: u8 = 7;
const MIN_TCP_CONNECTIONS: usize = 4;

pub struct SiteUpkeep<'a> {
    pub site: &'a mut Site,
    pub folder: &'a Folder,
    pub lock: &'a Lock,
}

impl Upkeep for SiteUpkeep<'_> {
    fn run<C: Task>(
        &mut self,
        task: C,
        what: &str,
        total_files: Option<u64>,
    ) -> Result<C, Failure> {
        let (site, lock) = (&*self.site, self.lock);
        // Without flow control, more than a server's socket buffer holds would only be lost.
        let (depth, write_window_bytes, connections) = match site.setup.transport {
            Transport::Tcp => (256, 32 << 20, MIN_TCP_CONNECTIONS.max(site.server.addresses.len())),
            Transport::Udp => (16, 32 << 10, 1),
        };
        let connections = connections.min(site.setup.connections.unwrap_or(usize::MAX));
        let leads = site.wiring.connect(1, connections)?.remove(0);
        let _off_the_servers_cores =
            Confined::to(&site.cores.for_workers[..1]).filter(|_| site.setup.target.is_none());
        site.console.begin_step(what, total_files);
        let errand =
            Errand { site, lock, runner: TaskRunner::new(task, write_window_bytes), depth };
        let ending = leads.run(site.max_message_bytes(), errand);
        site.console.end_step();
        let Ending { caller, calls, .. } = ending?;
        site.server.client.calls.add(calls);
        lock.check()?;
        match caller.source.failure {
            _ if site.interrupt.is_raised() => Err(Failure::Interrupted),
            Some(mut failure) => {
                failure.path = self.folder.path_of(&failure.path);
                Err(site.server.client.identity().explain(failure))
            }
            None => Ok(caller.source.task),
        }
    }

    fn space(&mut self) -> Result<Option<FsStat>, Failure> {
        self.site.server.space(&self.folder.handle)
    }
}

/// One task, on the link that it is given.
struct Errand<'a, C: Task> {
    site: &'a Site,
    lock: &'a Lock,
    runner: TaskRunner<C>,
    depth: u32,
}

impl<C: Task> LinkUser for Errand<'_, C> {
    type Output = Ending<Nfs3Caller<TaskRunner<C>>>;

    fn run(self, mut link: impl Link) -> io::Result<Self::Output> {
        let Errand { site, lock, runner, depth } = self;
        let settings = Settings {
            pace: Pace::Closed { depth },
            lane: Lane::ONLY,
            end_ns: u64::MAX,
            timeout_ns: site.server.client.rpc.patience.as_nanos() as u64,
            retries: RETRIES,
            seed: 0,
            first_xid: rand::random(),
            reply_head_bytes: site.server.export.max_listing_bytes as usize + REPLY_HEAD_BYTES,
        };
        let no_mix = PerOp::default();
        let (recorder, _) =
            Recorder::new(Grid { interval_ns: PROGRESS_EVERY_NS, anchor_ns: 0 }, &no_mix);
        let caller = site.caller(runner, link.connections());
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
                site.console.step_reached(engine.caller().source.task.progress());
                if site.interrupt.is_raised() || lock.is_lost() {
                    engine.end_by(now_ns, now_ns + DRAIN_NS);
                }
            }
        }
        site.console.step_reached(engine.caller().source.task.progress());
        link.shut_down()?;
        Ok(engine.finish(&mut link, now_ns))
    }
}
