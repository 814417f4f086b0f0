//! The threads of one trial: starting its workers together, and seeing them to their end.

use std::sync::mpsc;
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use rand::{Rng, SeedableRng};

use super::lock::Lock;
use super::monitor::{Monitor, Sample};
use super::placement::Placement;
use super::site::{DRAIN_NS, REPLY_HEAD_BYTES, Site};
use super::watch::{Aftermath, NOTICE_NS, Watch};
use super::wiring::Leads;
use super::worker::{Cue, Worker};
use crate::data::{Failure, Incident, IncidentKind, Load, Observer};
use crate::engine::{BatchQueues, Settings};
use crate::sys::cores::{self, Confined};
use crate::workload::Workload;
use crate::workload::fileset::{Partition, PartitionChanges};
use crate::workload::traffic::Traffic;

const COLLECT_EVERY: Duration = Duration::from_millis(5);

pub struct Trial<'a> {
    pub site: &'a Site,
    pub workload: &'a Workload,
    pub load: &'a Load,
    pub placement: &'a Placement,
    pub lock: Option<&'a Lock>,
    pub monitor: Monitor,
    pub cue: &'a Cue,
    /// Called once the workers wait for the cue's start. It sets that, or has it set.
    pub ready: &'a (dyn Fn() + Sync),
}

/// A worker gives back what it leaves of the file set, and its count of stray replies.
type Handle<'scope> = ScopedJoinHandle<'scope, Result<(PartitionChanges, u64), Failure>>;

/// Keeps a panic on this thread from leaving the workers running.
struct AbortOnDrop<'a>(&'a Cue);

impl Drop for AbortOnDrop<'_> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Trial<'_> {
    pub fn run(
        &self,
        parts: Vec<Partition<'_>>,
        leads: Vec<Leads>,
        observer: &mut dyn Observer,
    ) -> (Result<Aftermath, Failure>, Vec<PartitionChanges>) {
        let cue = self.cue;
        let mut seeds = rand_xoshiro::SplitMix64::seed_from_u64(self.load.seed);
        thread::scope(|scope| {
            let guard = AbortOnDrop(cue);
            let (ready, readied) = mpsc::channel();
            let mut handles = Vec::new();
            for ((part, leads), index) in parts.into_iter().zip(leads).zip(0..) {
                let (ready, seeds) = (ready.clone(), [seeds.next_u64(), seeds.next_u64()]);
                let work = move || {
                    let outcome = self.work(index, part, leads, seeds, ready);
                    outcome.inspect_err(|_| cue.abort())
                };
                match thread::Builder::new()
                    .name(format!("wbgen-worker-{index}"))
                    .spawn_scoped(scope, work)
                {
                    Ok(handle) => handles.push(handle),
                    Err(error) => {
                        let failure = Failure::new(
                            format!("cannot start a worker: {error}"),
                            "Give fewer --threads.",
                        );
                        return (Err(failure), Vec::new());
                    }
                }
            }
            drop(ready);
            let _off_the_workers_cores = Confined::to(&self.placement.other_cpus);
            let mut inlets: Vec<(u32, BatchQueues)> = readied.iter().collect();
            inlets.sort_by_key(|(index, _)| *index);
            let mut aftermath = None;
            if inlets.len() == handles.len() {
                let inlets = inlets.into_iter().map(|(_, inlet)| inlet).collect();
                let watch = Watch::new(self.load.grid, inlets, cue, observer);
                aftermath = Some(self.supervise(watch, &handles));
            }
            drop(guard);
            join(handles, aftermath)
        })
    }

    fn work(
        &self,
        index: u32,
        part: Partition<'_>,
        leads: Leads,
        [traffic_seed, schedule_seed]: [u64; 2],
        ready: mpsc::Sender<(u32, BatchQueues)>,
    ) -> Result<(PartitionChanges, u64), Failure> {
        let Trial { site, workload, load, placement, cue, .. } = *self;
        let cpu = placement.cpus[index as usize];
        // First of all, so that the worker's memory comes from its own NUMA node.
        if !cores::pin(cpu) {
            return Err(Failure::new(
                format!("cannot pin a worker to CPU {cpu}"),
                "Choose others with --cpus.",
            ));
        }
        let traffic = Traffic::new(workload, &site.server.export, part, traffic_seed);
        let settings = Settings {
            pace: load.pace,
            lane: site.seat.lane(index, placement.cpus.len() as u32),
            end_ns: load.end_ns,
            timeout_ns: (site.setup.timeout_s * 1e9) as u64,
            retries: site.setup.retries,
            seed: schedule_seed,
            first_xid: rand::random(),
            reply_head_bytes: workload.listing_bytes as usize + REPLY_HEAD_BYTES,
        };
        let caller = site.caller(traffic, leads.channels.len());
        let (grid, mix, gives_way) = (load.grid, &workload.ops, placement.is_crowded);
        let worker =
            Worker { settings, grid, mix, caller, cue, ready, gives_way, monitor: &self.monitor };
        let ending = leads.run(site.max_message_bytes(), worker)?;
        site.server.client.calls.add(ending.calls);
        Ok((ending.caller.source.into_changes(), ending.stray_replies))
    }

    /// Starts the load, and until it is over ends it early for an interrupt or a lost lock.
    fn supervise(&self, mut watch: Watch<'_>, handles: &[Handle<'_>]) -> Aftermath {
        let first_sample = Sample::take();
        (self.ready)();
        let start = *self.cue.start.wait();
        let clock_ns = || start.elapsed().as_nanos() as u64;
        let (mut lost_at_ns, mut interrupted) = (None, false);
        while !handles.iter().all(Handle::is_finished) {
            let has_news = watch.look(clock_ns);
            if self.lock.is_some_and(Lock::is_lost) {
                lost_at_ns.get_or_insert_with(clock_ns);
            }
            interrupted |= self.site.interrupt.is_raised();
            if interrupted || lost_at_ns.is_some() {
                let soon_ns = clock_ns() + NOTICE_NS;
                self.cue.end_by(soon_ns, soon_ns + DRAIN_NS);
            }
            self.monitor.tick();
            if !has_news {
                thread::sleep(COLLECT_EVERY);
            }
        }
        let mut aftermath = watch.finish();
        aftermath.end.interrupted = interrupted;
        aftermath.end.client = self.monitor.load_since(&first_sample);
        aftermath.end.incidents.extend(lost_at_ns.map(|at_ns| Incident {
            at_s: at_ns as f64 / 1e9,
            kind: IncidentKind::FolderLost,
            text: "another run took wbgen's folder over, or it was removed".into(),
        }));
        aftermath
    }
}

/// `aftermath` is `None` only if some worker failed before the start.
fn join(
    handles: Vec<Handle<'_>>,
    aftermath: Option<Aftermath>,
) -> (Result<Aftermath, Failure>, Vec<PartitionChanges>) {
    let (mut failure, mut leftovers, mut stray_replies) = (None, Vec::new(), 0);
    for handle in handles {
        match handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Ok((left, strays)) => {
                leftovers.push(left);
                stray_replies += strays;
            }
            Err(first) => failure = failure.or(Some(first)),
        }
    }
    let outcome = match (failure, aftermath) {
        (None, Some(mut aftermath)) => {
            aftermath.end.stray_replies = stray_replies;
            Ok(aftermath)
        }
        (failure, _) => Err(failure.unwrap_or(Failure::Interrupted)),
    };
    (outcome, leftovers)
}
