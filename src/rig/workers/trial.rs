//! The threads of one trial: starting its workers together, and seeing them to their end.

use std::sync::mpsc;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant, SystemTime};

use rand::{Rng, SeedableRng};

use super::client_load::LoadSampler;
use super::stream::Stream;
use super::supervisor::{NOTICE_NS, Supervisor, TrialOutcome};
use super::worker::{Worker, WorkerEnd};
use crate::data::{Failure, Load, Observer, Occurrence, RowKey, TrialEnd};
use crate::engine::{Addresses, BatchQueues, Settings};
use crate::rig::client::connector::WorkerSockets;
use crate::rig::context::Context;
use crate::rig::fileset::lock::Lock;
use crate::rig::life::{DRAIN_NS, RunControl};
use crate::rig::placement::Placement;
use crate::sys::cores::{self, Confined};
use crate::workload::Workload;
use crate::workload::fileset::{Partition, PartitionChanges};
use crate::workload::journal::Scribe;
use crate::workload::traffic::Traffic;

const COLLECT_EVERY: Duration = Duration::from_millis(5);

pub struct Trial<'a> {
    /// Export by export; never empty.
    pub streams: Vec<Stream<'a>>,
    pub rows_by_stream: &'a [Vec<RowKey>],
    pub workload: &'a Workload,
    pub load: &'a Load,
    pub placement: &'a Placement,
    pub locks: Vec<&'a Lock>,
    pub scribe: Option<&'a Scribe>,
    pub sampler: LoadSampler,
    pub control: &'a RunControl,
    /// Called once the workers wait for the start time. It sets that, or has it set.
    pub ready: &'a (dyn Fn() + Sync),
}

type Handle<'scope> = ScopedJoinHandle<'scope, Result<WorkerEnd, Failure>>;

/// Keeps a failure or a panic on one thread from leaving the workers running.
struct AbortOnDrop<'a>(&'a RunControl);

impl Drop for AbortOnDrop<'_> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Trial<'_> {
    pub fn run(
        &self,
        partitions: Vec<Vec<Partition<'_>>>,
        sockets: Vec<WorkerSockets>,
        observer: &mut dyn Observer,
    ) -> (Result<TrialOutcome, Failure>, Vec<Vec<PartitionChanges>>) {
        let control = self.control;
        let mut seeds = rand_xoshiro::SplitMix64::seed_from_u64(self.load.seed);
        thread::scope(|scope| {
            let guard = AbortOnDrop(control);
            let (ready, readied) = mpsc::channel();
            let mut handles = Vec::new();
            for ((own, sockets), index) in partitions.into_iter().zip(sockets).zip(0..) {
                let (ready, seeds) = (ready.clone(), [seeds.next_u64(), seeds.next_u64()]);
                let work = move || {
                    let guard = AbortOnDrop(control);
                    self.work(index, own, sockets, seeds, ready)
                        .inspect(|_| std::mem::forget(guard))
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
            let mut outcome = None;
            if inlets.len() == handles.len() {
                let inlets = inlets.into_iter().map(|(_, inlet)| inlet).collect();
                let supervisor = Supervisor::new(self.load.grid, inlets, control, observer);
                outcome = Some(self.supervise(supervisor.with_journal(self.scribe), &handles));
            }
            drop(guard);
            join(handles, outcome)
        })
    }

    fn work(
        &self,
        index: u32,
        partitions: Vec<Partition<'_>>,
        sockets: WorkerSockets,
        [traffic_seed, schedule_seed]: [u64; 2],
        ready: mpsc::Sender<(u32, BatchQueues)>,
    ) -> Result<WorkerEnd, Failure> {
        let Trial { workload, load, placement, control, .. } = *self;
        let context = self.streams[0].context;
        let cpu = placement.cpus[index as usize];
        // First of all, so that the worker's memory comes from its own NUMA node.
        if !cores::pin(cpu) {
            return Err(Failure::new(
                format!("cannot pin a worker to CPU {cpu}"),
                "Choose others with --cpus.",
            ));
        }
        let servers = sockets.servers();
        let shares: Vec<f64> = workload.parts().map(|(_, share)| share).collect();
        let contexts = || self.streams.iter().step_by(shares.len()).map(|stream| stream.context);
        let addresses = Addresses::new(&servers, context.share.first_address)
            .serving(contexts().map(|context| &context.mount.addresses[..]))
            .expect("the placement gives every worker a connection for every export")
            .blended(shares.clone())
            .counted_in(self.rows_by_stream)
            .in_farm(
                context.setup.clients.map(|_| context.share.first_address as u32 + sockets.first),
            );
        let streams = self.streams.iter().zip(partitions).enumerate();
        let traffic = streams.map(|(at, (Stream { context, workload, .. }, partition))| {
            Traffic::new(
                workload,
                &context.mount.export,
                partition,
                traffic_seed.wrapping_add(at as u64),
            )
            .on_export(at / shares.len(), contexts().len())
            .across(addresses.by_stream()[at].len(), workload)
        });
        let traffic = traffic.collect();
        let settings = Settings {
            pace: load.pace,
            lane: context.share.lane(index, placement.cpus.len() as u32),
            end_ns: load.end_ns,
            timeout_ns: (context.setup.timeout_s * 1e9) as u64,
            busy_patience_ns: None,
            retries: context.setup.retries,
            expects_removals: context.setup.existing.is_some(),
            is_hard_mount: context.setup.hard,
            seed: schedule_seed,
            first_xid: rand::random(),
            reply_head_bytes: self.streams.iter().map(Stream::reply_bytes).fold(0, usize::max),
        };
        let (grid, mix, shares_cpu) = (load.grid, &workload.ops, placement.is_crowded);
        let slots = load.slots_for(settings.lane.count);
        let worker = Worker {
            addresses: &addresses,
            settings,
            grid,
            mix,
            streams: &self.streams,
            queues: (0..self.streams.len())
                .map(|stream| self.scribe.map(|scribe| scribe.queue(stream, index as usize)))
                .collect(),
            slots,
            servers,
            control,
            ready: Some(ready),
            shares_cpu,
            sampler: &self.sampler,
        };
        let max_bytes = contexts().map(Context::max_message_bytes).fold(0, usize::max);
        worker.run(traffic, &mut *sockets.into_link(max_bytes)?)
    }

    /// Starts the load, and until it is over ends it early for an interrupt or a lost lock.
    fn supervise(&self, mut supervisor: Supervisor<'_>, handles: &[Handle<'_>]) -> TrialOutcome {
        let first_sample = self.sampler.sample();
        (self.ready)();
        let start = *self.control.start.wait();
        let now = Instant::now();
        supervisor.started((SystemTime::now() + (start - now) - (now - start)).into());
        let clock_ns = || start.elapsed().as_nanos() as u64;
        let (mut lost_at_ns, mut interrupted) = (None, false);
        let is_running = || !handles.iter().all(Handle::is_finished);
        let mut heed_user_and_lock = || {
            if self.locks.iter().any(|lock| lock.is_lost()) {
                lost_at_ns.get_or_insert_with(clock_ns);
            }
            interrupted |= self.streams[0].context.interrupt.is_raised();
            if interrupted || lost_at_ns.is_some() {
                let soon_ns = clock_ns() + NOTICE_NS;
                self.control.end_by(soon_ns, soon_ns + DRAIN_NS);
            }
        };
        while is_running() && !supervisor.is_load_over() {
            let has_data = supervisor.poll(clock_ns);
            heed_user_and_lock();
            self.sampler.tick();
            if !has_data {
                thread::sleep(COLLECT_EVERY);
            }
        }
        let client = self.sampler.load_since(&first_sample);
        self.control.allow_commit();
        let mut outcome = supervisor.finish();
        while is_running() {
            heed_user_and_lock();
            supervisor.keep_journal();
            thread::sleep(COLLECT_EVERY);
        }
        (outcome.end.interrupted, outcome.end.client) = (interrupted, client);
        if let Some(at_ns) = lost_at_ns {
            outcome.end.incidents.note(at_ns, Occurrence::FolderLost);
        }
        outcome
    }
}

/// `outcome` is `None` only if some worker failed before the start.
fn join(
    handles: Vec<Handle<'_>>,
    outcome: Option<TrialOutcome>,
) -> (Result<TrialOutcome, Failure>, Vec<Vec<PartitionChanges>>) {
    let (mut failure, mut leftovers, mut of_workers) = (None, Vec::new(), TrialEnd::default());
    for handle in handles {
        match handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Ok(WorkerEnd { changes, facts }) => {
                leftovers.push(changes);
                of_workers.merge(facts);
            }
            Err(first) => failure = failure.or(Some(first)),
        }
    }
    let outcome = match (failure, outcome) {
        (None, Some(mut outcome)) => {
            outcome.end.merge(of_workers);
            Ok(outcome)
        }
        (failure, _) => Err(failure.unwrap_or(Failure::Interrupted)),
    };
    (outcome, leftovers)
}
