//! One pinned thread for the length of a trial.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::monitor::Monitor;
use crate::data::{Grid, PerOp};
use crate::engine::{BatchQueues, Caller, Ending, Engine, Nfs3Caller, Recorder, Settings};
use crate::net::{Link, LinkUser};
use crate::workload::traffic::Traffic;

/// What the workers are told. They only read it, and it seldom changes, so it stays in their caches.
#[derive(Debug)]
#[repr(align(128))]
pub struct Cue {
    /// The trial's time zero.
    pub start: OnceLock<Instant>,
    end_ns: AtomicU64,
    give_up_ns: AtomicU64,
}

impl Cue {
    pub fn new(end_ns: u64) -> Cue {
        Cue { start: OnceLock::new(), end_ns: end_ns.into(), give_up_ns: u64::MAX.into() }
    }

    pub fn end_ns(&self) -> u64 {
        self.end_ns.load(Ordering::Relaxed)
    }

    pub fn end_by(&self, end_ns: u64, give_up_ns: u64) {
        self.end_ns.fetch_min(end_ns, Ordering::Relaxed);
        self.give_up_ns.fetch_min(give_up_ns, Ordering::Relaxed);
    }

    /// Has every worker return at once, started or not.
    pub fn abort(&self) {
        self.end_by(0, 0);
        _ = self.start.set(Instant::now());
    }
}

pub struct Worker<'a> {
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    pub caller: Nfs3Caller<Traffic<'a>>,
    pub cue: &'a Cue,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Sender<(u32, BatchQueues)>,
    /// Another thread needs this CPU too.
    pub gives_way: bool,
    pub monitor: &'a Monitor,
}

impl<'a> LinkUser for Worker<'a> {
    type Output = Ending<Nfs3Caller<Traffic<'a>>>;

    fn run(self, mut link: impl Link) -> io::Result<Self::Output> {
        let Worker { settings, grid, mix, caller, cue, ready, gives_way, monitor } = self;
        let (recorder, inlet) = Recorder::new(grid, mix);
        let mut engine = Engine::new(&settings, mix, caller, recorder, &link);
        _ = ready.send((settings.lane.index, inlet));
        drop(ready);
        let now_ns = spin(&mut engine, &mut link, cue, gives_way)?;
        monitor.before_closing();
        link.shut_down()?;
        Ok(engine.finish(&mut link, now_ns))
    }
}

/// The hot loop, from the cue to start until every call has ended. Returns the time then.
pub fn spin<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut impl Link,
    cue: &Cue,
    gives_way: bool,
) -> io::Result<u64> {
    let start = *cue.start.wait();
    while Instant::now() < start {
        std::hint::spin_loop();
    }
    let clock_ns = || start.elapsed().as_nanos() as u64;
    let mut now_ns = 0;
    // It spins, since waking from a sleep takes longer than many replies do.
    while !engine.is_done(now_ns) {
        link.poll(Duration::ZERO)?;
        now_ns = clock_ns();
        engine.end_by(cue.end_ns(), cue.give_up_ns.load(Ordering::Relaxed));
        if engine.receive(link, now_ns) {
            // The time that the replies took is lag for the calls that wait.
            now_ns = clock_ns();
        }
        engine.send(link, now_ns);
        link.flush()?;
        if gives_way && engine.next_work_ns(now_ns) > now_ns {
            std::thread::yield_now();
        }
    }
    Ok(now_ns)
}
