//! A mounted export with the means to send it pipelined calls, and upkeep run by those means.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::lock::Lock;
use super::nfs_client::CallCount;
use super::placement::Cores;
use super::seat::Seat;
use super::server::Server;
use super::wiring::Wiring;
use super::{Console, Interrupt};
use crate::engine::{CALL_OVERHEAD_BYTES, Ending, Engine, Lane, Nfs3Caller, Recorder, Settings};
use crate::net::{Link, LinkUser};
use crate::sys::cores::{self, Confined};
use crate::trial::{Failure, Grid, Pace, PerOp, Setup, Target, Transport};
use crate::workload::upkeep::{Chore, Chores};
use crate::workload::{DataShape, Payload};

const PROGRESS_EVERY_NS: u64 = 50_000_000;
/// After an interrupt, calls in flight get this long to end.
pub const DRAIN_NS: u64 = 2_000_000_000;
/// Room for a reply's header, beside its listing or link target.
pub const REPLY_HEAD_BYTES: usize = 8 << 10;
const UPKEEP_RETRIES: u8 = 7;
const UPKEEP_CONNECTIONS: usize = 4;

pub struct Site {
    pub setup: Setup,
    pub server: Server,
    pub wiring: Wiring,
    pub cores: Cores,
    pub seat: Seat,
    pub payload: Payload,
    pub console: Arc<dyn Console>,
    pub interrupt: Interrupt,
}

/// Refuses CPUs that no thread of this process can be pinned to.
pub fn usable_cores(setup: &Setup) -> Result<Cores, Failure> {
    let allowed = cores::allowed();
    match setup.cpus.iter().flatten().find(|&&cpu| Confined::to(&[cpu]).is_none()) {
        Some(cpu) => Err(Failure::new(
            format!("cannot pin a worker to CPU {cpu}"),
            format!(
                "Choose --cpus from {:?}.",
                allowed.iter().map(|cpu| cpu.id).collect::<Vec<_>>()
            ),
        )),
        None => Ok(Cores::new(&allowed, setup)),
    }
}

impl Site {
    pub fn open(
        target: &Target,
        setup: Setup,
        cores: Cores,
        data: DataShape,
        console: Arc<dyn Console>,
        interrupt: Interrupt,
    ) -> Result<Site, Failure> {
        let server = Server::mount(target, &setup, CallCount::default(), &interrupt)?;
        let wiring = Wiring::new(&setup, &server.addresses, &*console, interrupt.clone())?;
        // Not from the run's seed: a repeated run must not write what a filer has seen before.
        let payload = Payload::new(data, rand::random());
        Ok(Site { setup, server, wiring, cores, seat: Seat::ALONE, payload, console, interrupt })
    }

    pub fn max_message_bytes(&self) -> usize {
        self.server.export.max_write_bytes as usize + CALL_OVERHEAD_BYTES
    }

    pub fn caller<S>(&self, source: S, connections: usize) -> Nfs3Caller<S> {
        Nfs3Caller::new(
            source,
            self.server.header.clone(),
            self.payload.clone(),
            rand::random(),
            connections,
        )
    }

    /// Runs `chore` to its end under a progress bar. `folder` is for the message if it fails.
    pub fn upkeep<C: Chore>(
        &self,
        chore: C,
        folder: &str,
        lock: &Lock,
        what: &str,
        total: Option<u64>,
    ) -> Result<C, Failure> {
        // Without flow control, more than a server's socket buffer holds would only be lost.
        let (depth, write_window_bytes, connections) = match self.setup.transport {
            Transport::Tcp => (256, 32 << 20, UPKEEP_CONNECTIONS.max(self.server.addresses.len())),
            Transport::Udp => (16, 32 << 10, 1),
        };
        let connections = connections.min(self.setup.connections.unwrap_or(usize::MAX));
        let leads = self.wiring.connect(1, connections)?.remove(0);
        let _off_the_servers_cores =
            Confined::to(&self.cores.for_workers[..1]).filter(|_| self.setup.target.is_none());
        self.console.begin_step(what, total);
        let upkeep =
            Upkeep { site: self, lock, chores: Chores::new(chore, write_window_bytes), depth };
        let ending = leads.run(self.max_message_bytes(), upkeep);
        self.console.end_step();
        let Ending { caller, calls, .. } = ending?;
        self.server.client.calls.add(calls);
        lock.check()?;
        match caller.source.mishap {
            _ if self.interrupt.is_raised() => Err(Failure::Interrupted),
            Some(mut mishap) => {
                mishap.path = format!("{folder}/{}", mishap.path);
                Err(self.server.client.identity().explain(mishap))
            }
            None => Ok(caller.source.chore),
        }
    }
}

struct Upkeep<'a, C: Chore> {
    site: &'a Site,
    lock: &'a Lock,
    chores: Chores<C>,
    depth: u32,
}

impl<C: Chore> LinkUser for Upkeep<'_, C> {
    type Output = Ending<Nfs3Caller<Chores<C>>>;

    fn run(self, mut link: impl Link) -> io::Result<Self::Output> {
        let Upkeep { site, lock, chores, depth } = self;
        let settings = Settings {
            pace: Pace::Closed { depth },
            lane: Lane::ONLY,
            end_ns: u64::MAX,
            timeout_ns: site.server.client.rpc.patience.as_nanos() as u64,
            retries: UPKEEP_RETRIES,
            seed: 0,
            first_xid: rand::random(),
            reply_head_bytes: site.server.export.max_listing_bytes as usize + REPLY_HEAD_BYTES,
        };
        let no_mix = PerOp::default();
        let (recorder, _) =
            Recorder::new(Grid { interval_ns: PROGRESS_EVERY_NS, anchor_ns: 0 }, &no_mix);
        let caller = site.caller(chores, link.connections());
        let mut engine = Engine::new(&settings, &no_mix, caller, recorder, &link);
        let start = Instant::now();
        let (mut now_ns, mut progress_ns) = (0, 0);
        while !engine.is_done(now_ns) {
            link.poll(Duration::from_nanos(engine.next_work_ns(now_ns) - now_ns))?;
            now_ns = start.elapsed().as_nanos() as u64;
            engine.receive(&mut link, now_ns);
            engine.send(&mut link, now_ns);
            link.flush()?;
            if now_ns >= progress_ns {
                progress_ns = now_ns + PROGRESS_EVERY_NS;
                site.console.step_reached(engine.caller().source.chore.progress());
                if site.interrupt.is_raised() || lock.is_lost() {
                    engine.end_by(now_ns, now_ns + DRAIN_NS);
                }
            }
        }
        site.console.step_reached(engine.caller().source.chore.progress());
        link.shut_down()?;
        Ok(engine.finish(&mut link, now_ns))
    }
}
