//! What the one collector costs with many workers, and how soon it hands an interval on.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_distr::LogNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::time::{ClockId, clock_gettime};
use wbgen::data::*;
use wbgen::engine::{Addresses, Collector, EndedCalls, Recorder, WorkerStatus};
use wbgen::rig::{Interrupt, LocalRig, Silent};
use wbgen::server;
use wbgen::stats::median;
use wbgen::workload::Workload;

const GRID: Grid = Grid { interval_ns: 100_000_000, anchor_ns: 0 };
const END_NS: u64 = 5_000_000_000;
const WORKERS: usize = 128;
/// Of each worker. One thread must make up the records of all.
const CALLS_PER_S: u64 = 50_000;
const ROUND: Duration = Duration::from_millis(5);
/// A call that is due ends about this much later, so each interval has stragglers.
const OLDEST_NS: u64 = 10_000_000;
const PACED_PER_S: f64 = 300_000.0;

/// Latencies around 2 ms and lags around 5 µs, each over a few hundred buckets.
fn made_up_calls(mix: &PerOp<f64>) -> Vec<EndedCalls> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let ops = WeightedIndex::new(Op::NFS3.iter().map(|&op| mix[op])).unwrap();
    let [service, lag] = [2e6_f64, 5e3].map(|ns| LogNormal::new(ns.ln(), 0.7).unwrap());
    let call = |_| {
        let [service_ns, lag_ns] = [service, lag].map(|it| random.sample::<f64, _>(it) as u64);
        EndedCalls::answered(Op::NFS3[random.sample(&ops)], service_ns.min(OLDEST_NS / 2), lag_ns)
    };
    (0..10_007).map(call).collect()
}

/// Calls are made up as they end, so one worker enters each interval's into the accounts afterwards.
fn schedule(recorder: &mut Recorder, due_calls: &mut [u64]) {
    for (interval, calls) in (0..).zip(due_calls).filter(|(_, calls)| **calls > 0) {
        recorder.scheduled(GRID.start_ns(interval), std::mem::take(calls));
    }
}

/// Returns the calls recorded, and the fewest spare batches that a worker had.
fn record(mut recorders: Vec<Recorder>, calls: &[EndedCalls], start: Instant) -> (u64, usize) {
    let (mut calls, mut recorded, mut fewest) = (calls.iter().cycle(), 0, usize::MAX);
    let (round_ns, gap_ns) = (ROUND.as_nanos() as u64, 1_000_000_000 / CALLS_PER_S);
    let mut due_calls = vec![0; GRID.index_at(END_NS) as usize];
    for from_ns in (0..END_NS).step_by(round_ns as usize) {
        std::thread::sleep(Duration::from_nanos(from_ns).saturating_sub(start.elapsed()));
        let settled_ns = from_ns.saturating_sub(OLDEST_NS);
        schedule(&mut recorders[0], &mut due_calls[..GRID.index_at(settled_ns) as usize]);
        for recorder in &mut recorders {
            recorder.tick(from_ns, END_NS);
            recorder.stand(WorkerStatus { settled_ns, ..WorkerStatus::default() });
            for (at_ns, call) in
                (from_ns..from_ns + round_ns).step_by(gap_ns as usize).zip(&mut calls)
            {
                let due_ns = at_ns.saturating_sub(call.latency_ns);
                recorder.ended(due_ns, call);
                due_calls[GRID.index_at(due_ns) as usize] += 1;
                recorded += 1;
            }
            fewest = fewest.min(recorder.spare_batches());
        }
    }
    schedule(&mut recorders[0], &mut due_calls);
    recorders.into_iter().for_each(|recorder| recorder.finish(END_NS));
    (recorded, fewest)
}

fn thread_time_s() -> f64 {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap().as_secs_f64()
}

fn many_workers() -> bool {
    let mix = Workload::from_name_or_weights("spec97").unwrap().ops;
    let address = Addresses::new(&[([127, 0, 0, 1], 2049).into()], 0);
    let (recorders, queues) = (0..WORKERS).map(|_| Recorder::across(GRID, &mix, &address)).unzip();
    let (mut collector, calls) = (Collector::new(GRID, queues), made_up_calls(&mix));
    let (start, before_s, mut collected) = (Instant::now(), thread_time_s(), 0);
    let workers = std::thread::spawn(move || record(recorders, &calls, start));
    while !collector.has_everything() {
        if !collector.collect() {
            std::thread::sleep(ROUND);
        }
        while let Some(interval) = collector.next_interval(END_NS) {
            collected += interval.latency().count();
        }
    }
    let share = (thread_time_s() - before_s) * 1e9 / END_NS as f64;
    let (took_s, (recorded, fewest)) = (start.elapsed().as_secs_f64(), workers.join().unwrap());
    assert_eq!(collected, recorded);
    println!(
        "{WORKERS} workers for {took_s:.1} s: the collector took {share:.2} of a core (target: under \
         0.5), and each worker always had {fewest} spare batches (target: 1)"
    );
    share < 0.5 && fewest > 0
}

#[derive(Default)]
struct Delays {
    /// No earlier than the trial's true start, and as near to it as any report of progress tells.
    start: Option<Instant>,
    handed_on: Vec<(u64, Instant)>,
    answered: u64,
}

impl Observer for Delays {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.handed_on.push((interval.end_ns, Instant::now()));
        self.answered += interval.total().counts.ok;
        Flow::Continue
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        let start = Instant::now() - Duration::from_nanos(progress.elapsed_ns);
        self.start = Some(self.start.map_or(start, |known| known.min(start)));
        Flow::Continue
    }
}

fn interval_delay() -> bool {
    let cores = Vec::from_iter(wbgen::sys::cores::allowed().iter().map(|core| core.id));
    let [client_core, server_core, ..] = cores[..] else { panic!("this needs two cores") };
    let (delay, cpus) = (Duration::from_millis(2), vec![server_core]);
    let options = server::Options { delay, cpus, ..Default::default() };
    let server = server::spawn(options).unwrap();
    let setup = Setup {
        target: Some(Target { hosts: vec!["127.0.0.1".into()], export: "/export".into() }),
        nfs_port: Some(server.address().port()),
        mount_port: Some(server.address().port()),
        threads: Some(1),
        cpus: Some(vec![client_core]),
        connections: Some(16),
        files: Some(10_000),
        fill: Some(Fill::Sparse),
        ..Setup::default()
    };
    let workload = Workload::from_name_or_weights("getattr:1").unwrap();
    let mut rig =
        LocalRig::open(&setup, &workload, Arc::new(Silent), Interrupt::default()).unwrap();
    let pace = Pace::Open { rate: Rate::clamped(PACED_PER_S), arrival: Arrival::Poisson };
    let mut seen = Delays::default();
    rig.run(&Load::new(pace, GRID, END_NS, 1), &mut seen).unwrap();
    let delay_ms = |&(end_ns, at): &(u64, Instant)| {
        (at - seen.start.unwrap()).as_secs_f64() * 1e3 - end_ns as f64 / 1e6
    };
    let delays_ms: Vec<f64> = seen.handed_on.iter().map(delay_ms).collect();
    let longest_ms = delays_ms.iter().copied().fold(0.0, f64::max);
    println!(
        "{:.0} calls/s at 2 ms: an interval came {:.0} ms after its end, and {longest_ms:.0} at most \
         (target: 200)",
        seen.answered as f64 * 1e9 / END_NS as f64,
        median(delays_ms)
    );
    longest_ms < 200.0
}

fn main() -> ExitCode {
    if many_workers() & interval_delay() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
