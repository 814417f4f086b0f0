//! Starting the workers of one trial together, and passing what they record to the observer.

use std::sync::mpsc;
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use rand::{Rng, SeedableRng};

use super::lock::Lock;
use super::monitor::{Monitor, Sample};
use super::placement::Placement;
use super::site::{DRAIN_NS, REPLY_HEAD_BYTES, Site};
use super::wiring::Leads;
use super::worker::{Cue, Worker};
use crate::engine::{Collector, Inlet, Settings};
use crate::sys::cores::{self, Confined};
use crate::trial::{Failure, Flow, Incident, IncidentKind, Load, Observer, TrialEnd};
use crate::workload::Workload;
use crate::workload::fileset::{Leftovers, Part};
use crate::workload::traffic::Traffic;

/// Time for every worker to hear of a start or an end before it comes.
pub const NOTICE: Duration = Duration::from_millis(5);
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

/// A trial's end, and whether the server may still be working on some of its calls.
pub struct Aftermath {
    pub end: TrialEnd,
    pub left_calls_behind: bool,
}

type Handle<'scope> = ScopedJoinHandle<'scope, Result<(Leftovers, u64), Failure>>;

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
        parts: Vec<Part<'_>>,
        leads: Vec<Leads>,
        observer: &mut dyn Observer,
    ) -> (Result<Aftermath, Failure>, Vec<Leftovers>) {
        let cue = self.cue;
        let mut seeds = rand_xoshiro::SplitMix64::seed_from_u64(self.load.seed);
        thread::scope(|scope| {
            let guard = AbortOnDrop(cue);
            let (ready, readied) = mpsc::channel();
            let mut handles = Vec::new();
            for ((part, leads), index) in parts.into_iter().zip(leads).zip(0..) {
                let (ready, seeds) = (ready.clone(), [seeds.next_u64(), seeds.next_u64()]);
                let work = move || {
                    let outcome = self.work(index, part, leads, seeds, cue, ready);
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
            let mut inlets: Vec<(u32, Inlet)> = readied.iter().collect();
            inlets.sort_by_key(|(index, _)| *index);
            let mut aftermath = None;
            if inlets.len() == handles.len() {
                let collector = Collector::new(
                    self.load.grid,
                    inlets.into_iter().map(|(_, inlet)| inlet).collect(),
                );
                aftermath = Some(self.watch(collector, cue, &handles, observer));
            }
            drop(guard);
            join(handles, aftermath)
        })
    }

    fn work(
        &self,
        index: u32,
        part: Part<'_>,
        leads: Leads,
        [traffic_seed, schedule_seed]: [u64; 2],
        cue: &Cue,
        ready: mpsc::Sender<(u32, Inlet)>,
    ) -> Result<(Leftovers, u64), Failure> {
        let Trial { site, workload, load, placement, .. } = *self;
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
        Ok((ending.caller.source.into_leftovers(), ending.stray_replies))
    }

    fn watch(
        &self,
        mut collector: Collector,
        cue: &Cue,
        handles: &[Handle<'_>],
        observer: &mut dyn Observer,
    ) -> Aftermath {
        let first_sample = Sample::take();
        (self.ready)();
        let (grid, start) = (self.load.grid, *cue.start.wait());
        let soon_ns = || (start.elapsed() + NOTICE).as_nanos() as u64;
        let (mut end, mut left_calls_behind, mut progress_ns) =
            (TrialEnd::default(), false, grid.interval_ns);
        loop {
            let is_over = handles.iter().all(Handle::is_finished);
            let mut wants_stop = false;
            let has_news = collector.collect();
            while let Some(interval) = collector.next_interval(cue.end_ns()) {
                left_calls_behind |= interval
                    .ops
                    .values()
                    .any(|op| op.counts.timed_out + op.counts.retransmitted > 0);
                wants_stop |= observer.interval(interval) == Flow::Stop;
            }
            if is_over {
                break;
            }
            let elapsed_ns = start.elapsed().as_nanos() as u64;
            if elapsed_ns >= progress_ns {
                progress_ns = elapsed_ns + grid.interval_ns;
                wants_stop |= observer.progress(&collector.progress(elapsed_ns)) == Flow::Stop;
            }
            if wants_stop {
                cue.end_by(grid.start_ns(grid.index_at(soon_ns()) + 1), u64::MAX);
            }
            let is_lost = self.lock.is_some_and(Lock::is_lost);
            if is_lost && end.incidents.is_empty() {
                let text = "another run took wbgen's folder over, or it was removed".into();
                end.incidents.push(Incident {
                    at_s: elapsed_ns as f64 / 1e9,
                    kind: IncidentKind::FolderLost,
                    text,
                });
            }
            end.interrupted |= self.site.interrupt.is_raised();
            if end.interrupted || is_lost {
                cue.end_by(soon_ns(), soon_ns() + DRAIN_NS);
            }
            self.monitor.tick();
            if !has_news {
                thread::sleep(COLLECT_EVERY);
            }
        }
        end.client = self.monitor.load_since(&first_sample);
        end.incidents.splice(..0, collector.into_incidents());
        Aftermath { end, left_calls_behind }
    }
}

/// `aftermath` is `None` only if some worker failed before the start.
fn join(
    handles: Vec<Handle<'_>>,
    aftermath: Option<Aftermath>,
) -> (Result<Aftermath, Failure>, Vec<Leftovers>) {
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
