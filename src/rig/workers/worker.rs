//! One pinned thread for the length of a trial.

use std::io;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::client_load::LoadSampler;
use super::run_control::RunControl;
use crate::data::{Grid, PerOp};
use crate::engine::{BatchQueues, Caller, Ending, Engine, Nfs3Caller, Recorder, Settings};
use crate::net::{Link, LinkUser};
use crate::workload::traffic::Traffic;

pub struct Worker<'a> {
    pub settings: Settings,
    pub grid: Grid,
    pub mix: &'a PerOp<f64>,
    pub caller: Nfs3Caller<Traffic<'a>>,
    pub control: &'a RunControl,
    /// Gets this worker's number and queue once it is ready to start.
    pub ready: Sender<(u32, BatchQueues)>,
    /// Another thread needs this CPU too.
    pub gives_way: bool,
    pub sampler: &'a LoadSampler,
}

impl<'a> LinkUser for Worker<'a> {
    type Output = Ending<Nfs3Caller<Traffic<'a>>>;

    fn run(self, mut link: impl Link) -> io::Result<Self::Output> {
        let Worker { settings, grid, mix, caller, control, ready, gives_way, sampler } = self;
        let (recorder, inlet) = Recorder::new(grid, mix);
        let mut engine = Engine::new(&settings, mix, caller, recorder, &link);
        _ = ready.send((settings.lane.index, inlet));
        drop(ready);
        let now_ns = spin(&mut engine, &mut link, control, gives_way)?;
        sampler.before_closing();
        link.shut_down()?;
        Ok(engine.finish(&mut link, now_ns))
    }
}

/// The hot loop, from the start until every call has ended. Returns the time then.
pub fn spin<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut impl Link,
    control: &RunControl,
    gives_way: bool,
) -> io::Result<u64> {
    let start = *control.start.wait();
    while Instant::now() < start {
        std::hint::spin_loop();
    }
    let clock_ns = || start.elapsed().as_nanos() as u64;
    let mut now_ns = 0;
    // It spins, since waking from a sleep takes longer than many replies do.
    while !engine.is_done(now_ns) {
        link.poll(Duration::ZERO)?;
        now_ns = clock_ns();
        engine.end_by(control.end_ns(), control.give_up_ns());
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
