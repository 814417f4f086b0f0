//! The stages of `wbgen metadata` on one rank: its directories, and the threads of a phase.
//!
//! Worker w belongs to export w mod E. The workers of an export go round the ranks.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::claim::{Claim, FileSet};
use super::clean::remove_set;
use super::provisioner::run_source;
use crate::data::{Failure, MetadataPlan, PhaseName, PhaseShare};
use crate::rig::client::connector::WorkerSockets;
use crate::rig::context::Context;
use crate::rig::start_line::StartLine;
use crate::sys::cores::Confined;
use crate::workload::Payload;
use crate::workload::call::{CallResult, Decoded, Next, Request, UntimedSource};
use crate::workload::fileset::{Entry, Handle, Name};
use crate::workload::phase::PhaseSource;
use crate::workload::provision::{BLOCK_BYTES, Removed, Shortfall};

/// It has the form of a set's name, so that `clean` of every release removes it.
const SET_NAME: &str = "set-data-6d65746164617461";
/// One thread keeps so many workers busy on any server.
const WORKERS_PER_THREAD: u32 = 32;
/// As `nconnect` would give a client. Filers limit the calls that they work on for one connection.
const WORKERS_PER_CONNECTION: u32 = 4;
const MOST_CONNECTIONS: usize = 16;

/// The workers of an export, whichever rank runs them.
fn workers_of(context: &Context, plan: &MetadataPlan) -> impl Iterator<Item = u32> + use<> {
    (context.share.export..plan.workers).step_by(context.share.exports as usize)
}

fn dir_name(plan: &MetadataPlan, worker: u32) -> String {
    Name::Dir(if plan.shared_dir { 0 } else { worker }).to_string()
}

fn claimed<'a>(
    set: &'a mut FileSet,
    context: &mut Context,
    plan: &MetadataPlan,
) -> Result<&'a Claim, Failure> {
    let own = |all: u32| u64::from(all / context.share.exports);
    let (files, inodes) = (own(plan.files), own(plan.files.max(plan.dirs)));
    let bytes = files * u64::from(plan.file_bytes).next_multiple_of(BLOCK_BYTES);
    set.claim_bare_folder(context, Shortfall { files, inodes, bytes })
}

fn find_dir(
    context: &mut Context,
    parent: &Handle,
    name: &str,
    path: &str,
) -> Result<Handle, Failure> {
    let found = context.mount.client.find(parent, name, path)?;
    let gone = || {
        Failure::new(
            format!("{path} has gone from the export"),
            "See that nothing else changes wbgen's folder.",
        )
    };
    found.map(|(handle, _)| handle).ok_or_else(gone)
}

/// Removes the directories, with whatever a run that was cut short has left in them.
pub fn finish(
    set: &mut FileSet,
    context: &mut Context,
    plan: &MetadataPlan,
) -> Result<(), Failure> {
    let Claim { folder, lock, .. } = claimed(set, context, plan)?;
    if context.mount.client.find(&folder.handle, SET_NAME, &folder.path_of(SET_NAME))?.is_some() {
        remove_set(context, folder, lock, SET_NAME.into(), Removed::default())?;
    }
    Ok(())
}

pub fn prepare(
    set: &mut FileSet,
    context: &mut Context,
    plan: &MetadataPlan,
) -> Result<(), Failure> {
    finish(set, context, plan)?;
    let Claim { folder, .. } = claimed(set, context, plan)?;
    let make = |context: &mut Context, dir: &Handle, name: &str, path: &str| {
        context.mount.client.attempt(
            Request::Mkdir(Entry { dir, name: name.as_bytes() }),
            path,
            &[],
        )
    };
    let path = folder.path_of(SET_NAME);
    make(context, &folder.handle, SET_NAME, &path)?;
    let root = find_dir(context, &folder.handle, SET_NAME, &path)?;
    for worker in workers_of(context, plan).take(if plan.shared_dir { 1 } else { usize::MAX }) {
        let name = dir_name(plan, worker);
        make(context, &root, &name, &format!("{path}/{name}"))?;
    }
    Ok(())
}

/// One thread of a phase, with its connections made.
pub struct PhaseThread {
    source: PhaseSource,
    sockets: WorkerSockets,
}

/// The threads that this rank gives to one export.
pub fn threads(
    set: &mut FileSet,
    context: &mut Context,
    plan: &MetadataPlan,
    phase: PhaseName,
) -> Result<Vec<PhaseThread>, Failure> {
    let Claim { folder, .. } = claimed(set, context, plan)?;
    let (share, path) = (context.share, folder.path_of(SET_NAME));
    // As under mdtest's -N, no rank finds what it looks at in a cache of its own node.
    let shift = match phase {
        PhaseName::Stat | PhaseName::DirStat | PhaseName::List | PhaseName::DirList => 1,
        PhaseName::Read => 1 + u32::from(share.ranks > 2),
        _ => 0,
    };
    let needed = if plan.shared_dir && phase.is_listing() { 1 } else { usize::MAX };
    let all =
        workers_of(context, plan).take(needed).take_while(|&worker| worker < plan.objects(phase));
    let own = Vec::from_iter(
        all.filter(|worker| (worker / share.exports + shift) % share.ranks == share.rank),
    );
    if own.is_empty() {
        return Ok(Vec::new());
    }
    let Context { setup, cores, connector, mount, .. } = &*context;
    let usual = own.len().div_ceil(WORKERS_PER_THREAD as usize).min(cores.default_workers);
    let threads = setup.threads.map_or(usual, |all| all / share.exports as usize);
    let threads = threads.min(own.len()).min(connector.max_workers()).max(1);
    let usual = own.len().div_ceil(WORKERS_PER_CONNECTION as usize).min(MOST_CONNECTIONS);
    let usual = usual.next_multiple_of(threads * mount.addresses.len());
    let connections =
        setup.connections.map_or(usual, |all| (all / share.exports as usize).max(threads));
    let mut sources =
        Vec::from_iter((0..threads).map(|_| PhaseSource::new(*plan, phase, mount.export)));
    let root = find_dir(context, &folder.handle, SET_NAME, &path)?;
    for (at, worker) in own.into_iter().enumerate() {
        let name = dir_name(plan, worker);
        let path = format!("{path}/{name}");
        sources[at % threads].add_worker(worker, find_dir(context, &root, &name, &path)?, path);
    }
    let sockets = context.connector.connect(threads, connections)?;
    Ok(sources
        .into_iter()
        .zip(sockets)
        .map(|(source, sockets)| PhaseThread { source, sockets })
        .collect())
}

/// What the threads of all exports have in common.
pub struct Meeting {
    pub line: StartLine,
    /// What the shares' starts count from.
    pub epoch: Instant,
    pub done: AtomicU64,
}

impl PhaseThread {
    /// Thread 0 shows the progress of all.
    pub fn run(
        self,
        number: usize,
        set: &FileSet,
        context: &Context,
        meeting: &Meeting,
    ) -> Result<PhaseShare, Failure> {
        let _runner = meeting.line.runner();
        let cpus = &context.cores.for_workers;
        let _on_its_core = Confined::to(&[cpus[number % cpus.len()]]);
        let (lock, payload): (_, &Payload) =
            (&set.claim.as_ref().ok_or(Failure::Interrupted)?.lock, &set.parts[0].payload);
        let depth = self.source.workers();
        let mut timed = Timed { source: self.source, meeting, start: None, busy_ns: 0, told: 0 };
        let progress = || meeting.done.load(Ordering::Relaxed);
        let progress = Some(&progress as _).filter(|_| number == 0);
        let calls = run_source(context, lock, progress, &mut timed, depth, payload, self.sockets)?;
        lock.check()?;
        let (start, _) =
            timed.start.filter(|_| !context.interrupt.is_raised()).ok_or(Failure::Interrupted)?;
        let share =
            timed.source.finish().map_err(|it| context.mount.client.identity().explain(it))?;
        Ok(PhaseShare {
            start_ns: (start - meeting.epoch).as_nanos() as u64,
            calls: calls.into_iter().filter(|&(_, count)| count > 0).collect(),
            busy_ns: timed.busy_ns,
            ..share
        })
    }
}

/// On its core, or waiting for it, since the server waits in both cases.
fn thread_busy_time() -> Duration {
    let on_core =
        Duration::try_from(rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime));
    let figures = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    let queued_ns = figures.split(' ').nth(1).and_then(|it| it.parse().ok()).unwrap_or(0);
    Duration::from_nanos(queued_ns) + on_core.unwrap_or_default()
}

/// Holds the first call back until every thread has its sessions, and times the calls from then.
struct Timed<'a> {
    source: PhaseSource,
    meeting: &'a Meeting,
    /// With the thread's busy time until then.
    start: Option<(Instant, Duration)>,
    busy_ns: u64,
    /// What it has added to the meeting's count.
    told: u64,
}

impl UntimedSource for Timed<'_> {
    fn next(&mut self, _: u64) -> Next<u32> {
        self.start = self.start.or_else(|| Some((self.meeting.line.meet()?, thread_busy_time())));
        self.start
            .map_or(Next::Done, |(start, _)| self.source.next(start.elapsed().as_nanos() as u64))
    }

    fn request(&self, ticket: u32) -> Request<'_> {
        self.source.request(ticket)
    }

    fn reads(&self) -> bool {
        self.source.reads()
    }

    fn repeated(&mut self, ticket: u32) {
        self.source.repeated(ticket);
    }

    fn complete(&mut self, ticket: u32, outcome: CallResult<'_, Decoded>, _: u64) -> bool {
        const TELL_EVERY: u64 = 64;
        let Some((start, busy_before)) = self.start else { return false };
        let is_ok = self.source.complete(ticket, outcome, start.elapsed().as_nanos() as u64);
        if let untold @ TELL_EVERY.. = self.source.done().saturating_sub(self.told) {
            self.meeting.done.fetch_add(untold, Ordering::Relaxed);
            self.told += untold;
        }
        if self.source.is_over() {
            self.busy_ns = thread_busy_time().saturating_sub(busy_before).as_nanos() as u64;
        }
        is_ok
    }
}
