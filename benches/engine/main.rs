//! The hot path without sockets: the codec, the object sets, one turn, and two workers against one.
//!
//! With the argument `counts` it runs [`counts`] instead.

mod counted_load;
mod counts;
mod mirror;

use std::hint::black_box;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use wbgen::data::Op;
use wbgen::engine::{BatchQueues, Collector, Engine, Nfs3, Recorder};
use wbgen::proto::nfs3::{Call, Reply, Stability};
use wbgen::proto::xdr::{Reader, Writer};
use wbgen::rig::{Host, Interrupt, LifePlan, RunControl, Span, live};
use wbgen::sys::cores;
use wbgen::workload::{Next, Payload, Source, Workload};

use self::mirror::{DEPTH, GETATTR_REPLY, GRID, HANDLE, SETTINGS};

const PAIRS: usize = 9;
const PAIR_NS: u64 = 500_000_000;

fn getattr() -> Workload {
    Workload::from_name_or_weights("getattr:1").unwrap()
}

fn codec(criterion: &mut Criterion) {
    let (header, payload, mut room) =
        (mirror::header(), Payload::new(getattr().data, 1), vec![0; 9000]);
    let write =
        Call::Write { file: &HANDLE, offset: 0, bytes: 8192, stability: Stability::Unstable };
    for (name, call) in [("getattr", Call::Getattr(&HANDLE)), ("write of 8 KiB", write)] {
        criterion.bench_function(&format!("codec/encode {name}"), |bencher| {
            bencher.iter(|| {
                let (mut out, call) = (Writer::new(&mut room), black_box(call));
                header.put(&mut out, 1, call.op() as u32);
                call.put(&mut out, |data| payload.fill(data, 0, black_box(1), 0));
                black_box(&room);
            });
        });
    }
    criterion.bench_function("codec/decode getattr", |bencher| {
        bencher.iter(|| {
            Reply::read(black_box(Op::Getattr), Reader::new(black_box(&GETATTR_REPLY[4..])))
                .unwrap()
        });
    });
}

fn object_sets(criterion: &mut Criterion) {
    for (popularity, files) in
        [("1:90, 1000:10", 50_000), ("1:90, 1000:10", 5_000_000), ("zipf(0.6)", 5_000_000)]
    {
        let mut workload = getattr();
        workload.set("popularity.files", popularity).unwrap();
        mirror::built_set(&workload, files).lend(1, |mut parts| {
            let mut traffic = mirror::traffic(&workload, parts.remove(0));
            criterion.bench_function(&format!("pick/{files} files, {popularity}"), |bencher| {
                bencher.iter(|| match traffic.next(0) {
                    Next::Call { ticket, .. } => {
                        traffic.complete(&ticket, Nfs3::outcome(Ok(Reply::Done)), 0)
                    }
                    _ => unreachable!("there are files"),
                });
            });
            ((), Vec::new())
        });
    }
}

fn turn(criterion: &mut Criterion) {
    mirror::built_set(&getattr(), 50_000).lend(1, |mut parts| {
        let (caller, mut link) = mirror::worker(&getattr(), parts.remove(0));
        let (recorder, queues) = Recorder::new(GRID, &getattr().ops);
        let mut engine = Engine::new(&SETTINGS, &getattr().ops, caller, recorder, &link);
        let mut collector = Collector::new(GRID, vec![queues]);
        let (start, mut group) = (Instant::now(), criterion.benchmark_group("turn"));
        group.throughput(Throughput::Elements((DEPTH / 4).into()));
        group.bench_function(format!("{} replies in, as many calls out", DEPTH / 4), |bencher| {
            bencher.iter(|| {
                let now_ns = start.elapsed().as_nanos() as u64;
                engine.receive(&mut link, now_ns);
                engine.send(&mut link, now_ns);
                collector.collect();
            });
        });
        ((), Vec::new())
    });
}

struct Starter<'a>(Sender<Collector>, &'a RunControl);

impl Host for Starter<'_> {
    fn await_start(&mut self, queues: BatchQueues) -> Instant {
        self.0.send(Collector::new(GRID, vec![queues])).unwrap();
        *self.1.start.wait()
    }
}

/// Calls per second of one worker on each of `cpus`, with 50,000 files apiece.
fn rate_on(cpus: &[usize]) -> f64 {
    let (workload, control) = (&getattr(), &RunControl::new(PAIR_NS));
    let mut set = mirror::built_set(workload, 50_000 * cpus.len() as u64);
    let calls: u64 = set.lend(cpus.len(), |parts| {
        let (ready, collectors) = std::sync::mpsc::channel();
        let calls = std::thread::scope(|scope| {
            let work = |(part, &cpu)| {
                let ready = ready.clone();
                scope.spawn(move || {
                    assert!(cores::pin(cpu));
                    let (caller, mut link) = mirror::worker(workload, part);
                    let plan = &LifePlan {
                        settings: SETTINGS,
                        recording: Some((&workload.ops, GRID)),
                        addresses: &mirror::addresses(1),
                        span: Span::Whole,
                        establish_timeout: Duration::ZERO,
                        leave_timeout: Duration::ZERO,
                        control,
                        interrupt: &Interrupt::default(),
                    };
                    let end = live(caller, &mut link, plan, &mut Starter(ready, control));
                    end.unwrap().calls[Op::Getattr]
                })
            };
            let workers: Vec<_> = parts.into_iter().zip(cpus).map(work).collect();
            let mut collectors: Vec<_> = collectors.iter().take(cpus.len()).collect();
            control.start.get_or_init(|| Instant::now() + Duration::from_millis(5));
            while !workers.iter().all(|worker| worker.is_finished()) {
                collectors.iter_mut().for_each(|collector| _ = collector.collect());
                std::thread::sleep(Duration::from_millis(5));
            }
            workers.into_iter().map(|worker| worker.join().unwrap()).sum()
        });
        (calls, Vec::new())
    });
    calls as f64 * 1e9 / PAIR_NS as f64
}

fn scaling() {
    let cpus = cores::allowed();
    let Some(second) = cpus.iter().find(|cpu| cpu.core != cpus[0].core) else {
        return println!("scaling: skipped, since it needs two cores");
    };
    let cpus = [cpus[0].id, second.id];
    // The lone worker takes each core in turn, in case one is slower.
    let mut pairs: Vec<_> =
        (0..PAIRS).map(|pair| (rate_on(&[cpus[pair % 2]]), rate_on(&cpus))).collect();
    pairs.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
    let [low, median, high] = [0, PAIRS / 2, PAIRS - 1].map(|at| pairs[at].1 / pairs[at].0);
    let (one, two) = pairs[PAIRS / 2];
    println!(
        "scaling: one worker {one:.0}/s, two {two:.0}/s, ratio {median:.2} ({low:.2} to {high:.2})"
    );
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    if let Some(("counts", rest)) = words.split_first().map(|(first, rest)| (&**first, rest)) {
        return counts::main(rest);
    }
    let criterion = Criterion::default().warm_up_time(Duration::from_millis(300));
    let mut criterion = criterion.measurement_time(Duration::from_secs(1)).configure_from_args();
    codec(&mut criterion);
    object_sets(&mut criterion);
    turn(&mut criterion);
    let mut filters = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).peekable();
    if filters.peek().is_none() || filters.any(|filter| "scaling".contains(&filter)) {
        scaling();
    }
}
