//! What merging the records of 256 ranks costs rank 0, as a share of one core.
//!
//! Every rank's record is made up, and goes up the real tree once. Rank 0's part is then timed over
//! a minute of intervals: decoding its children's bytes, merging, the controller, and a beat from
//! and to every rank each second. MPI's own copying is not in it.

use std::hint::black_box;

use rand::SeedableRng;
use rand_distr::{Distribution, LogNormal};
use rustix::time::{ClockId, clock_gettime};
use wbgen::control::run_trial;
use wbgen::data::*;
use wbgen::rig::mpi::merge_tree::{Merger, TreeNode};
use wbgen::rig::mpi::message::{Message, Order, Report, Stats};
use wbgen::workload::Workload;

const RANKS: usize = 256;
const WORKERS_PER_RANK: usize = 8;
const INTERVALS_PER_S: u64 = 10;
const MAX_SHARE: f64 = 0.05;

fn cpu_s() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// Wide, long-tailed times, since the cost grows with the buckets in use.
fn record(rank: usize, mix: &PerOp<f64>, rate_per_s: f64) -> Interval {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(rank as u64);
    let mut interval = Interval { busy_ns: vec![1; WORKERS_PER_RANK], ..Interval::default() };
    for (op, share) in mix.iter().filter(|(_, share)| **share > 0.0) {
        let calls = (share * rate_per_s) as u64 / INTERVALS_PER_S;
        let [latency, service, lag] = [400e3, 390e3, 2e3].map(|median_ns: f64| {
            let times = LogNormal::new(median_ns.ln(), 1.0).unwrap();
            let mut recorder = TimingRecorder::default();
            (0..calls).for_each(|_| recorder.record(times.sample(&mut rng) as u64, 1));
            recorder.take()
        });
        let counts = Counts { scheduled: calls, ok: calls, ..Counts::default() };
        interval.ops.insert(op, OpRecord { counts, bytes: 0, latency, service, lag });
        interval.scheduled += calls;
        interval.arrived_ok += calls;
    }
    interval.add_rank_row(rank, RANKS);
    interval
}

/// One rank's own record, and the bytes that its children send it.
struct Node {
    rank: usize,
    own: Interval,
    mail: Vec<(usize, Vec<u8>)>,
    mix: PerOp<f64>,
}

impl Node {
    fn new(rank: usize, mix: PerOp<f64>, rate_per_s: f64) -> Node {
        let from = |child| {
            let stats = Stats::Interval(Node::new(child, mix, rate_per_s).merge());
            (child, Message::Stats(stats).encode())
        };
        let mail = TreeNode::of(rank, RANKS).children.into_iter().map(from).collect();
        Node { rank, own: record(rank, &mix, rate_per_s), mail, mix }
    }

    fn merge(&self) -> Interval {
        let mut merger = Merger::new(self.rank, &TreeNode::of(self.rank, RANKS).children);
        merger.push(self.rank, Stats::Interval(self.own.clone()));
        for (from, bytes) in &self.mail {
            let Some(Message::Stats(stats)) = Message::decode(bytes) else { unreachable!() };
            merger.push(*from, stats);
        }
        let Some(Stats::Interval(whole)) = merger.pop() else { unreachable!() };
        whole
    }
}

impl Rig for Node {
    fn mix(&self) -> PerOp<f64> {
        self.mix
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let beat = Message::Report(Report::Heartbeat(None)).encode();
        for index in 0..load.grid.index_at(load.end_ns) {
            let (start_ns, end_ns) = (load.grid.start_ns(index), load.grid.start_ns(index + 1));
            observer.interval(Interval { start_ns, end_ns, ..self.merge() });
            for _ in (1..RANKS).filter(|_| index % INTERVALS_PER_S == 0) {
                black_box((Message::decode(&beat), Message::Order(Order::Heartbeat).encode()));
            }
        }
        let facts = RankFacts { cpus: vec![0; WORKERS_PER_RANK], ..RankFacts::default() };
        let row = RowFacts { rank: Some(facts), ..RowFacts::default() };
        let rows = (0..RANKS).map(|rank| (RowKey::of_rank(rank), row.clone())).collect();
        Ok(TrialEnd { rows, ..TrialEnd::default() })
    }
}

fn main() {
    let mix = Workload::preset("spec97").unwrap().ops;
    let plan = TrialPlan { warmup_s: Some(0.0), duration_s: Some(60.0), ..TrialPlan::default() };
    println!("calls/s per rank   into rank 0   share of a core");
    for rate_per_s in [20e3, 1e6] {
        let mut rank_0 = Node::new(0, mix, rate_per_s);
        let rate = Rate::clamped(rate_per_s * RANKS as f64);
        let (pace, began_s) = (Pace::Open { rate, arrival: Arrival::Uniform }, cpu_s());
        let trial = run_trial(&mut rank_0, pace, &plan, 1, &mut ()).unwrap();
        let share = (cpu_s() - began_s) / trial.load_s;
        assert!((trial.achieved_rate / rate.per_s() - 1.0).abs() < 0.01);
        let bytes: usize = rank_0.mail.iter().map(|(_, bytes)| bytes.len()).sum();
        let megabytes_per_s = (bytes as u64 * INTERVALS_PER_S) as f64 / 1e6;
        println!("{rate_per_s:16}   {megabytes_per_s:6.1} MB/s   {:14.1}%", share * 100.0);
        assert!(share < MAX_SHARE, "merging takes too much of rank 0's core");
    }
}
