//! The rig of one host.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::context::Context;
use super::interrupt::Interrupt;
use super::lifecycle::RigLifecycle;
use super::notifier::Notifier;
use super::placement::{Demand, Placement, usable_cores};
use super::rank_share::RankShare;
use crate::data::{
    Failure, Fill, Load, Observer, Pace, PerOp, Rig, Setup, SetupFacts, Target, TrialEnd,
};
use crate::net::xdp::Losses;
use crate::proto::nfs3::Call;
use crate::rig::fileset::claim::FileSet;
use crate::rig::fileset::clean::{Cleaned, clean_folder};
use crate::rig::workers::client_load::LoadSampler;
use crate::rig::workers::run_control::RunControl;
use crate::rig::workers::supervisor::NOTICE_NS;
use crate::rig::workers::trial::Trial;
use crate::rig::workers::warnings;
use crate::server;
use crate::workload::Workload;
use crate::workload::fileset::Kind;

/// How often set-up's patience is spent on a server that still works off the last trial.
const DRAIN_TRIES: usize = 4;

/// Dropping it unlocks the folder, unmounts, and stops the built-in server, in that order.
pub struct LocalRig {
    file_set: FileSet,
    pub(super) context: Context,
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
        notifier: Arc<dyn Notifier>,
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
        let context = Context::open(&target, setup, cores, workload.data, notifier, interrupt)?;
        let facts = SetupFacts {
            built_in: built_in.is_some(),
            addresses: context.mount.addresses.clone(),
            export: target.export,
            transport: context.setup.transport,
            io: context.connector.io(),
            auth: context.mount.auth,
            uid: context.mount.client.uid,
            gid: context.mount.gid,
            reserved_ports: context.mount.client.rpc.has_reserved_port,
            fill,
            max_read_bytes: context.mount.export.max_read_bytes,
            max_write_bytes: context.mount.export.max_write_bytes,
        };
        Ok(LocalRig {
            file_set: FileSet::new(fill),
            context,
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
        self.context.mount.client.calls.get()
    }

    /// Removes wbgen's folder from the export.
    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        let fresh = FileSet::new(self.file_set.fill);
        let claim = std::mem::replace(&mut self.file_set, fresh).claim;
        clean_folder(&mut self.context, claim.map(|claim| (claim.folder, claim.lock)))
    }

    /// Unlocks the folder, which takes the last NFS call.
    pub fn close(&mut self) {
        self.file_set = FileSet::new(self.file_set.fill);
    }

    /// A call that queues behind those of the last trial tells when they are done.
    fn await_drain(&mut self) -> Result<(), Failure> {
        let mount = &mut self.context.mount;
        let mut probe =
            || mount.client.ask(Call::Getattr(&mount.export.root), &mount.path, |_| Ok(()));
        for _ in 1..DRAIN_TRIES {
            match probe() {
                Err(Failure::Cannot { .. }) => {}
                outcome => return outcome,
            }
        }
        probe()
    }

    fn note_link_losses(&self, end: &mut TrialEnd) {
        let Losses { dropped, damaged, fill_ring_misses } = self.context.connector.take_losses();
        if dropped > 0 {
            *end.client.socket_drops.get_or_insert(0) += dropped;
        }
        end.client.fill_ring_misses = Some(fill_ring_misses).filter(|&misses| misses > 0);
        if damaged > 0 {
            self.context.notifier.notice(&format!(
                "{damaged} replies had a wrong checksum or length; check the cable, and for a \
                 virtual link turn off the peer's offload (ethtool -K PEER tx off)"
            ));
        }
    }
}

impl RigLifecycle for LocalRig {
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
        let (placement, control) = (self.prepare(load)?, RunControl::new(load.end_ns));
        let start = || _ = control.start.set(Instant::now() + Duration::from_nanos(NOTICE_NS));
        self.offer(load, &placement, &control, &start, observer)
    }
}

/// The parts of a trial, which ranks take in step. Paces and loads are those of all ranks.
impl LocalRig {
    pub(super) fn set_share(&mut self, share: RankShare) {
        self.context.share = share;
        self.context.connector.begin_at(share.first_address);
    }

    pub(super) fn claim(&mut self, pace: Pace) -> Result<(), Failure> {
        self.file_set.claim(&mut self.context, &self.workload, pace)
    }

    pub(super) fn check_lock(&self) -> Result<(), Failure> {
        self.file_set.check_lock()
    }

    pub(super) fn prepare(&mut self, load: &Load) -> Result<Placement, Failure> {
        if std::mem::take(&mut self.server_has_backlog) {
            self.await_drain()?;
        }
        let Context { cores, setup, mount, connector, share, .. } = &self.context;
        let demand = Demand {
            workload: &self.workload,
            pace: share.own_pace(load.pace),
            max_latency_s: load.max_latency_ns as f64 / 1e9,
        };
        let mut placement =
            cores.place(setup, demand, mount.addresses.len(), connector.max_workers());
        placement.is_crowded |= share.shares_cpus;
        self.file_set.prepare(&mut self.context, &self.workload, load, placement.cpus.len())?;
        Ok(placement)
    }

    pub(super) fn offer(
        &mut self,
        load: &Load,
        placement: &Placement,
        control: &RunControl,
        ready: &(dyn Fn() + Sync),
        observer: &mut dyn Observer,
    ) -> Result<TrialEnd, Failure> {
        let workers = placement.cpus.len();
        if self.context.interrupt.is_raised() {
            return Err(Failure::Interrupted);
        }
        // Those of the set-up are no part of the trial.
        self.context.connector.take_losses();
        let sockets = self.context.connector.connect(workers, placement.connections)?;
        for notice in
            warnings::before_load(&self.facts, self.context.share, placement, load.pace, &sockets)
        {
            if self.notices_given.insert(notice.clone()) {
                self.context.notifier.notice(&notice);
            }
        }

        let channels = || sockets.iter().flat_map(|sockets| &sockets.channels);
        let connections_to =
            |&address| (address, channels().filter(|it| it.server == address).count());
        let connections_by_address = self.facts.addresses.iter().map(connections_to).collect();
        let FileSet { catalogue, claim, .. } = &mut self.file_set;
        let files = catalogue.active_count(Kind::File);
        let file_bytes = catalogue
            .active(Kind::File)
            .map(|file| file.planned_bytes)
            .fold(0, u64::saturating_add);
        let lock = claim.as_ref().map(|claim| &claim.lock);
        let sampler = LoadSampler::new(&self.context, &placement.cpus);
        let trial = Trial {
            context: &self.context,
            workload: &self.workload,
            load,
            placement,
            lock,
            sampler,
            control,
            ready,
        };
        let mut outcome = catalogue.lend(workers, |parts| trial.run(parts, sockets, observer))?;
        self.server_has_backlog = outcome.left_calls_behind;
        if outcome.may_have_lost_writes() {
            catalogue.forget();
        }
        self.note_link_losses(&mut outcome.end);
        Ok(TrialEnd {
            threads: workers,
            connections: placement.connections,
            connections_by_address,
            has_few_connections: placement.has_few_connections,
            files,
            file_bytes,
            ..outcome.end
        })
    }
}
