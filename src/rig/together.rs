//! Several loads of one client at once, each with threads, connections and files of its own.

use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use super::life::RunControl;
use super::local::LocalRig;
use super::placement::Placement;
use super::start_line::StartLine;
use crate::data::{Failure, Flow, Interval, Load, Observer, Progress, TrialEnd, WallTime};

/// How soon an early end reaches the loads.
const HEED_EVERY: Duration = Duration::from_millis(5);

/// A rig that has prepared for its load.
pub struct Prepared<'a> {
    pub rig: &'a mut LocalRig,
    pub placement: Placement,
    pub load: Load,
}

#[allow(clippy::large_enum_variant, reason = "half of them are intervals")]
enum News {
    Started(WallTime),
    Interval(Interval),
    Progress(Progress),
}

/// Takes one load's news to the thread that has the observers.
struct Relay(usize, Sender<(usize, News)>);

impl Relay {
    fn tell(&self, news: News) -> Flow {
        _ = self.1.send((self.0, news));
        Flow::Continue
    }
}

impl Observer for Relay {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.tell(News::Interval(interval))
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        self.tell(News::Progress(*progress))
    }

    fn started(&mut self, at: WallTime) {
        self.tell(News::Started(at));
    }
}

/// `control` starts all loads and may end them early. `ready` is called once all wait for it.
pub fn offer_together(
    mut all: Vec<Prepared<'_>>,
    control: &RunControl,
    ready: &(dyn Fn() + Sync),
    observers: &mut [&mut dyn Observer],
) -> Result<Vec<TrialEnd>, Failure> {
    let cpus = Vec::from_iter(all.iter().flat_map(|it| it.placement.cpus.clone()));
    let is_shared = |cpu: &usize| cpus.iter().filter(|&other| other == cpu).count() > 1;
    all.iter_mut()
        .for_each(|it| it.placement.is_crowded |= it.placement.cpus.iter().any(is_shared));
    let controls = Vec::from_iter(all.iter().map(|it| RunControl::new(it.load.end_ns)));
    let (line, once, (sender, heard)) = (&StartLine::new(all.len()), &Once::new(), mpsc::channel());
    let offer =
        |Prepared { rig, placement, load }: Prepared, own: &RunControl, mut relay: Relay| {
            let _runner = line.runner();
            let start = || match line.meet() {
                Some(_) => {
                    once.call_once(ready);
                    _ = own.start.set(*control.start.wait());
                }
                None => own.abort(),
            };
            let mut end = rig
                .offer(&load, &placement, own, &start, &mut relay)
                .inspect_err(|_| control.abort())?;
            // That is another tenant, and no other wbgen.
            end.client.contested_cpu.take_if(|cpu| is_shared(cpu));
            Ok(end)
        };
    let mut ends: Vec<_> = std::thread::scope(|scope| {
        let spawn = |(at, (prepared, own))| {
            let (relay, offer) = (Relay(at, sender.clone()), &offer);
            std::thread::Builder::new()
                .spawn_scoped(scope, move || offer(prepared, own, relay))
                .map_err(|error| {
                    drop(line.runner());
                    Failure::new(
                        format!("cannot start a tenant's thread: {error}"),
                        "Give fewer tenants.",
                    )
                })
        };
        let threads = Vec::from_iter(all.into_iter().zip(&controls).enumerate().map(spawn));
        drop(sender);
        loop {
            match heard.recv_timeout(HEED_EVERY) {
                Ok((at, News::Started(time))) => observers[at].started(time),
                Ok((at, News::Interval(interval))) => _ = observers[at].interval(interval),
                Ok((at, News::Progress(progress))) => _ = observers[at].progress(&progress),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            controls.iter().for_each(|own| own.end_by(control.end_ns(), control.give_up_ns()));
        }
        threads
            .into_iter()
            .map(|it| it?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    // The others only stopped because one failed.
    ends.sort_by_key(|end| matches!(end, Err(Failure::Interrupted)));
    ends.into_iter().collect()
}
