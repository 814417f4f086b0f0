//! The rig of one host.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::clean::{Cleaned, clean_site};
use super::explain::PORT_REMEDY;
use super::monitor::Monitor;
use super::placement::{CALLS_PER_CONNECTION, Placement, SAFE_CONNECTIONS, usable_cores};
use super::prepare::FileSet;
use super::seat::Seat;
use super::site::Site;
use super::trial::Trial;
use super::watch::NOTICE_NS;
use super::wiring::Leads;
use super::worker::Cue;
use super::{Console, Interrupt, MountedRig};
use crate::net::xdp::Losses;
use crate::proto::nfs3::Call;
use crate::server;
use crate::trial::{
    Failure, Fill, Load, Observer, Pace, PerOp, Rig, Setup, SetupFacts, Target, Transport, TrialEnd,
};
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
    notices_given: Vec<String>,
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
        let (target, built_in) = match &setup.target {
            Some(target) => (target.clone(), None),
            None => {
                let options =
                    server::Options { cpus: cores.for_server.clone(), ..Default::default() };
                let running = server::spawn(options).map_err(|error| {
                    Failure::new(
                        format!("cannot start the built-in server on loopback: {error}"),
                        "Bring the loopback interface up, or name a server as host:/export.",
                    )
                })?;
                let address = running.address();
                (setup.nfs_port, setup.mount_port) = (Some(address.port()), Some(address.port()));
                (
                    Target { hosts: vec![address.ip().to_string()], export: "/".into() },
                    Some(running),
                )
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
            notices_given: Vec::new(),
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
        (1..DRAIN_TRIES).fold(probe(), |outcome, _| match outcome {
            Err(Failure::Cannot { .. }) => probe(),
            outcome => outcome,
        })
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

    fn warn_of(&mut self, placement: &Placement, pace: Pace, leads: &[Leads]) {
        let Placement { connections, is_crowded, .. } = *placement;
        let is_remote_tcp = !self.facts.built_in && self.facts.transport == Transport::Tcp;
        let is_deep = matches!(pace, Pace::Closed { depth } if f64::from(depth) > CALLS_PER_CONNECTION * connections as f64);
        let lacks_ports = self.facts.reserved_ports
            && !self.facts.built_in
            && leads
                .iter()
                .flat_map(|leads| &leads.channels)
                .any(|channel| !channel.has_reserved_port());
        let notices = [
            (is_crowded, "workers share CPUs, with each other or with the built-in server, so calls will be late; give fewer --threads or more --cpus".into()),
            (is_remote_tcp && connections > SAFE_CONNECTIONS, format!("older Linux servers close connections beyond 20 × (threads + 3), which is {SAFE_CONNECTIONS} by default")),
            (is_remote_tcp && is_deep, format!("some filers serve only {CALLS_PER_CONNECTION} calls at once on a connection; give more --connections")),
            (connections * (self.site.seat.ranks as usize) < self.facts.addresses.len(), "there are fewer --connections than addresses, so some addresses get no load".into()),
            (lacks_ports, format!("the reserved ports have run out, so give fewer --connections. {PORT_REMEDY}")),
        ];
        for (applies, notice) in notices {
            if applies && !self.notices_given.contains(&notice) {
                self.site.console.notice(&notice);
                self.notices_given.push(notice);
            }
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
        self.warn_of(placement, self.site.seat.own_pace(load.pace), &leads);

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
