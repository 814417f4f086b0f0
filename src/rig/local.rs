//! The rig of one host.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::clean::{Cleaned, clean_site};
use super::monitor::Monitor;
use super::notices;
use super::placement::{Placement, usable_cores};
use super::prepare::FileSet;
use super::seat::Seat;
use super::site::Site;
use super::trial::Trial;
use super::watch::NOTICE_NS;
use super::worker::Cue;
use super::{Console, Interrupt, MountedRig};
use crate::data::{
    Failure, Fill, Load, Observer, Pace, PerOp, Rig, Setup, SetupFacts, Target, TrialEnd,
};
use crate::net::xdp::Losses;
use crate::proto::nfs3::Call;
use crate::server;
use crate::workload::Workload;
use crate::workload::fileset::Kind;

/// How often set-up's patience is spent on a server that still works off the last trial.
const DRAIN_TRIES: usize = 4;

/// Dropping it unlocks the folder, unmounts, and stops the built-in server, in that order.
pub struct LocalRig {
    file_set: FileSet,
    pub(super) site: Site,
    _built_in: Option<server::Running>,
    workload: Workload,
    facts: SetupFacts,
    server_has_backlog: bool,
    notices_given: BTreeSet<String>,
}

fn start_built_in_server(cpus: &[usize]) -> Result<server::Running, Failure> {
    server::spawn(server::Options { cpus: cpus.into(), ..Default::default() }).map_err(|error| {
        Failure::new(
            format!("cannot start the built-in server on loopback: {error}"),
            "Bring the loopback interface up, or name a server as host:/export.",
        )
    })
}

/// Gives `setup` the port of the built-in server at `address`, and returns its export.
pub fn aim_at_built_in(setup: &mut Setup, address: SocketAddr) -> Target {
    (setup.nfs_port, setup.mount_port) = (Some(address.port()), Some(address.port()));
    Target { hosts: vec![address.ip().to_string()], export: "/".into() }
}

impl LocalRig {
    /// Starts the built-in server if there is no target, and mounts the export. Writes nothing.
    pub fn open(
        setup: &Setup,
        workload: &Workload,
        console: Arc<dyn Console>,
        interrupt: Interrupt,
    ) -> Result<LocalRig, Failure> {
        let (cores, mut setup) = (usable_cores(setup)?, setup.clone());
        let (target, built_in) = match setup.target.clone() {
            Some(target) => (target, None),
            None => {
                let running = start_built_in_server(&cores.for_server)?;
                (aim_at_built_in(&mut setup, running.address()), Some(running))
            }
        };
        let fill = setup.fill.unwrap_or(if built_in.is_some() { Fill::Sparse } else { Fill::Data });
        let site = Site::open(&target, setup, cores, workload.data, console, interrupt)?;
        let facts = SetupFacts {
            built_in: built_in.is_some(),
            addresses: site.server.addresses.clone(),
            export: target.export,
            transport: site.setup.transport,
            io: site.wiring.io(),
            auth: site.server.auth,
            uid: site.server.client.uid,
            gid: site.server.gid,
            reserved_ports: site.server.client.rpc.has_reserved_port,
            fill,
            max_read_bytes: site.server.export.max_read_bytes,
            max_write_bytes: site.server.export.max_write_bytes,
        };
        Ok(LocalRig {
            file_set: FileSet::new(fill),
            site,
            _built_in: built_in,
            workload: workload.clone(),
            facts,
            server_has_backlog: false,
            notices_given: BTreeSet::new(),
        })
    }

    pub fn facts(&self) -> &SetupFacts {
        &self.facts
    }

    /// Every NFS call put on the wire so far, set-up and retries included.
    pub fn calls(&self) -> PerOp<u64> {
        self.site.server.client.calls.get()
    }

    /// Removes wbgen's folder from the export.
    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        let fresh = FileSet::new(self.file_set.fill);
        let claim = std::mem::replace(&mut self.file_set, fresh).claim;
        clean_site(&mut self.site, claim.map(|claim| (claim.folder, claim.lock)))
    }

    /// Unlocks the folder, which takes the last NFS call.
    pub fn close(&mut self) {
        self.file_set = FileSet::new(self.file_set.fill);
    }

    /// A call that queues behind those of the last trial tells when they are done.
    fn await_drain(&mut self) -> Result<(), Failure> {
        let server = &mut self.site.server;
        let mut probe =
            || server.client.ask(Call::Getattr(&server.export.root), &server.path, |_| Ok(()));
        for _ in 1..DRAIN_TRIES {
            match probe() {
                Err(Failure::Cannot { .. }) => {}
                outcome => return outcome,
            }
        }
        probe()
    }

    fn note_link_losses(&self, end: &mut TrialEnd) {
        let Losses { dropped, damaged } = self.site.wiring.take_losses();
        if dropped > 0 {
            *end.client.socket_drops.get_or_insert(0) += dropped;
        }
        if damaged > 0 {
            self.site.console.notice(&format!(
                "{damaged} replies had a wrong checksum or length; check the cable, and for a \
                 virtual link turn off the peer's offload (ethtool -K PEER tx off)"
            ));
        }
    }
}

impl MountedRig for LocalRig {
    fn facts(&self) -> &SetupFacts {
        self.facts()
    }

    fn calls(&self) -> PerOp<u64> {
        self.calls()
    }

    fn clean(&mut self) -> Result<Cleaned, Failure> {
        self.clean()
    }

    fn close(&mut self) {
        self.close();
    }
}

impl Rig for LocalRig {
    fn mix(&self) -> PerOp<f64> {
        self.workload.ops
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let (placement, cue) = (self.prepare(load.pace)?, Cue::new(load.end_ns));
        let start = || _ = cue.start.set(Instant::now() + Duration::from_nanos(NOTICE_NS));
        self.offer(load, &placement, &cue, &start, observer)
    }
}

/// The parts of a trial, which ranks take in step. Paces and loads are those of all ranks.
impl LocalRig {
    pub(super) fn take_seat(&mut self, seat: Seat) {
        self.site.seat = seat;
        self.site.wiring.begin_at(seat.first_address);
    }

    pub(super) fn claim(&mut self, pace: Pace) -> Result<(), Failure> {
        self.file_set.claim(&mut self.site, &self.workload, pace)
    }

    pub(super) fn check_lock(&self) -> Result<(), Failure> {
        self.file_set.check_lock()
    }

    pub(super) fn prepare(&mut self, pace: Pace) -> Result<Placement, Failure> {
        if std::mem::take(&mut self.server_has_backlog) {
            self.await_drain()?;
        }
        let Site { cores, setup, server, wiring, seat, .. } = &self.site;
        let mut placement = cores.place(
            setup,
            &self.workload,
            seat.own_pace(pace),
            server.addresses.len(),
            wiring.max_workers(),
        );
        placement.is_crowded |= seat.shares_cpus;
        self.file_set.prepare(&mut self.site, &self.workload, pace, placement.cpus.len())?;
        Ok(placement)
    }

    pub(super) fn offer(
        &mut self,
        load: &Load,
        placement: &Placement,
        cue: &Cue,
        ready: &(dyn Fn() + Sync),
        observer: &mut dyn Observer,
    ) -> Result<TrialEnd, Failure> {
        let workers = placement.cpus.len();
        if self.site.interrupt.is_raised() {
            return Err(Failure::Interrupted);
        }
        // Those of the set-up are no part of the trial.
        self.site.wiring.take_losses();
        let leads = self.site.wiring.connect(workers, placement.connections)?;
        for notice in
            notices::before_load(&self.facts, self.site.seat, placement, load.pace, &leads)
        {
            if self.notices_given.insert(notice.clone()) {
                self.site.console.notice(&notice);
            }
        }

        let FileSet { catalogue, claim, .. } = &mut self.file_set;
        let files = catalogue.active_count(Kind::File);
        let file_bytes = catalogue
            .active(Kind::File)
            .map(|file| file.planned_bytes)
            .fold(0, u64::saturating_add);
        let lock = claim.as_ref().map(|claim| &claim.lock);
        let monitor = Monitor::new(&self.site, &placement.cpus);
        let trial = Trial {
            site: &self.site,
            workload: &self.workload,
            load,
            placement,
            lock,
            monitor,
            cue,
            ready,
        };
        let mut aftermath = catalogue.lend(workers, |parts| trial.run(parts, leads, observer))?;
        self.server_has_backlog = aftermath.left_calls_behind;
        if aftermath.left_calls_behind {
            catalogue.forget();
        }
        self.note_link_losses(&mut aftermath.end);
        Ok(TrialEnd {
            threads: workers,
            connections: placement.connections,
            files,
            file_bytes,
            ..aftermath.end
        })
    }
}
