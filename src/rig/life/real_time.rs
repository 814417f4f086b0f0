//! Running a life on this machine's clock.

use std::io;
use std::time::{Duration, Instant};

use super::stages::{Life, LifeEnd, LifePlan, Stage};
use crate::engine::{BatchQueues, Caller, Contact};
use crate::net::Link;

/// Whoever runs a life, and is told how it goes.
pub trait Host {
    /// A timed load is ready. Returns its time zero, once that is known.
    fn await_start(&mut self, _queues: BatchQueues) -> Instant {
        Instant::now()
    }

    /// Whether another thread needs this CPU, on which a timed load spins.
    fn shares_cpu(&self) -> bool {
        false
    }

    /// Every call of the load has ended, and the collector is yet to hear of that.
    fn load_ended(&mut self, _link: &dyn Link) {}

    /// Follows each turn, except those of a timed load and of leaving. To stop the calls, it
    /// returns how long those in flight may still take.
    fn after_turn(&mut self, _contact: &Contact) -> Option<Duration> {
        None
    }
}

/// Takes `caller` through the plan's stages.
pub fn live<C: Caller>(
    caller: C,
    link: &mut dyn Link,
    plan: &LifePlan<'_>,
    host: &mut dyn Host,
) -> io::Result<LifeEnd<C>> {
    let (mut life, mut start) = (Life::new(caller, link, plan), Instant::now());
    while life.stage() != Stage::Over {
        match life.stage() {
            Stage::Ready => {
                start = life.take_queues().map_or_else(Instant::now, |it| host.await_start(it));
            }
            Stage::Load if plan.recording.is_some() => {
                life.spin_through_stage(link, start, host.shares_cpu())?;
                host.load_ended(link);
            }
            _ => life.sleep_through_stage(link, start, host)?,
        }
        life = life.next_stage(link);
    }
    life.end(link)
}

impl<C: Caller> Life<'_, C> {
    /// The hot loop. It spins, since waking from a sleep takes longer than many replies do.
    pub fn spin_through_stage(
        &mut self,
        link: &mut dyn Link,
        start: Instant,
        shares_cpu: bool,
    ) -> io::Result<()> {
        while Instant::now() < start {
            std::hint::spin_loop();
        }
        while !self.is_stage_over() {
            self.turn(link, Duration::ZERO, &|| start.elapsed().as_nanos() as u64)?;
            if shares_cpu && self.idle_ns() > 0 {
                std::thread::yield_now();
            }
        }
        Ok(())
    }

    fn sleep_through_stage(
        &mut self,
        link: &mut dyn Link,
        start: Instant,
        host: &mut dyn Host,
    ) -> io::Result<()> {
        while !self.is_stage_over() {
            let wait = Duration::from_nanos(self.idle_ns());
            self.turn(link, wait, &|| start.elapsed().as_nanos() as u64)?;
            if self.stage() != Stage::Leave
                && let Some(drain) = host.after_turn(&self.engine().contact())
            {
                let now_ns = self.now_ns();
                self.engine().end_by(now_ns, now_ns + drain.as_nanos() as u64);
            }
        }
        Ok(())
    }
}
