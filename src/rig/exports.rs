//! The exports that share a rig's load. Each has its own mount, folder, lock and file set.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::context::{self, Context};
use super::interrupt::Interrupt;
use super::notifier::{About, Notifier};
use super::placement::{Cores, Demand, Placement};
use super::rank_share::RankShare;
use crate::data::{
    ExistingFacts, Failure, Fill, Load, NfsVersion, Pace, Setup, SetupFacts, Target, WireCounts,
};
use crate::net::tls::TlsClient;
use crate::rig::client::connector::Connector;
use crate::rig::client::errors::needing_user;
use crate::rig::client::farm_needs;
use crate::rig::client::follower::Follower;
use crate::rig::client::mount::Mount;
use crate::rig::client::nfs::NfsClient;
use crate::rig::fileset::claim::{Claim, FileSet};
use crate::rig::fileset::clean::{Cleaned, clean_each, clean_folder};
use crate::rig::fileset::existing;
use crate::workload::Workload;
use crate::workload::call::Request;
use crate::workload::fileset::{Catalogue, FoundTree, Kind, State};

/// How often set-up's patience is spent on a server that still works off the last trial.
const DRAIN_TRIES: usize = 4;
/// Between the calls that the locks of all exports make under a hard mount of version 4.
const TOUCH_GAP: Duration = Duration::from_millis(100);

/// Dropping it unlocks the folder, and then unmounts.
pub struct OpenExport {
    pub file_set: FileSet,
    /// Under `--existing`.
    pub tree: Option<(FoundTree, ExistingFacts)>,
    pub context: Context,
    /// `None` if it is the only one.
    pub name: Option<String>,
}

pub struct OpenExports {
    /// In the order of the targets; never empty.
    pub each: Vec<OpenExport>,
    /// Those of all exports, each once.
    pub addresses: Vec<SocketAddr>,
    /// For the load, whose connections the exports on one address share.
    pub connector: Connector,
    _follower: Follower,
}

impl OpenExport {
    /// Adds the export's name to any error.
    pub fn attempt<T>(
        &mut self,
        step: impl FnOnce(&mut FileSet, &mut Context) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        step(&mut self.file_set, &mut self.context).map_err(|it| it.of_any(self.name.as_deref()))
    }

    /// All parts of a blend load the same existing tree.
    fn distinct_sets(&self) -> impl Iterator<Item = &Catalogue> {
        let sets = if self.tree.is_some() { 1 } else { usize::MAX };
        self.file_set.parts.iter().take(sets).map(|part| &part.catalogue)
    }

    pub fn files(&self) -> u64 {
        self.distinct_sets().map(|set| set.active_count(Kind::File)).sum()
    }

    /// As far as the part of a blend that has met most of them knows.
    pub fn vanished_files(&self) -> u64 {
        let sets = self.file_set.parts.iter().filter(|_| self.tree.is_some());
        let gone =
            |set: &Catalogue| set.active(Kind::File).filter(|it| it.state == State::Absent).count();
        sets.map(|part| gone(&part.catalogue) as u64).max().unwrap_or(0)
    }

    pub fn file_bytes(&self) -> u64 {
        let files = self.distinct_sets().flat_map(|set| set.active(Kind::File));
        files.map(|file| file.planned_bytes.max(file.size_bytes)).fold(0, u64::saturating_add)
    }

    /// Forgets all that is known of wbgen's own files, and gives up the claim.
    pub fn forget(&mut self) -> Option<Claim> {
        self.file_set.parts.iter_mut().for_each(|it| it.catalogue = Catalogue::new(rand::random()));
        self.file_set.claim.take()
    }

    pub fn prepare(
        &mut self,
        workload: &Workload,
        load: &Load,
        workers: usize,
    ) -> Result<(), Failure> {
        if let Some((tree, _)) = &self.tree {
            self.file_set.adopt(&self.context, tree);
        }
        self.attempt(|set, context| set.prepare(context, workload, load, workers))
    }
}

impl OpenExports {
    /// `first` is the first target, or the built-in server. Writes nothing.
    pub fn open(
        first: &Target,
        setup: &Setup,
        cores: Cores,
        workload: &Workload,
        fill: Fill,
        notifier: &Arc<dyn Notifier>,
        interrupt: &Interrupt,
    ) -> Result<OpenExports, Failure> {
        let (mut mounts, mut addresses) = (Vec::new(), Vec::new());
        for (setup, name) in setup.by_export() {
            let notifier = match name.clone() {
                Some(name) => Arc::new(About { name, notifier: notifier.clone() }),
                None => notifier.clone(),
            };
            let target = setup.target.as_ref().unwrap_or(first);
            let mut mount = context::mount(target, &setup, &*notifier, interrupt)
                .map_err(|failure| failure.of_any(name.as_deref()))?;
            _ = mounts.iter().any(|(earlier, ..): &(Mount, _, _, _)| {
                mount.client.share_lines_of(&earlier.client)
            });
            addresses.retain(|address| !mount.addresses.contains(address));
            addresses.extend(&mount.addresses);
            mounts.push((mount, setup, notifier, name));
        }
        let mut versions = mounts.iter().map(|(mount, ..)| mount.protocol().version);
        let first_version = versions.next();
        if versions.any(|version| Some(version) != first_version) {
            notifier.notice("one load speaks one version, so all exports get NFS version 4.1");
            drop(mounts);
            let setup = &Setup { nfs_version: Some(NfsVersion::V4_1), ..setup.clone() };
            return OpenExports::open(first, setup, cores, workload, fill, notifier, interrupt);
        }
        let sets_state = setup.stateid.is_some() || setup.open_files.is_some();
        if sets_state && setup.nfs_version.is_none() && first_version == Some(NfsVersion::V3) {
            return Err(Failure::new(
                "--stateid and --open-files apply to version 4, and this server gets version 3",
                "Give --nfs-version 4.1, or leave them out.",
            ));
        }
        let (mut follower, count) = (Follower::default(), mounts.len() as u32);
        for (mount, setup, ..) in mounts.iter_mut().filter(|_| setup.hard) {
            let (hosts, is_version_3) = (
                &setup.target.as_ref().unwrap_or(first).hosts,
                first_version == Some(NfsVersion::V3),
            );
            follower.follow(hosts, &mount.addresses, setup, is_version_3, notifier)?;
            mount.touch_gap = (!is_version_3).then(|| TOUCH_GAP * count);
        }
        let cores = cores.near(&addresses, &setup.sources);
        let tls = mounts.iter().filter_map(|it| it.0.client.tls.clone()).reduce(TlsClient::and);
        let connector = Connector::new(setup, &addresses, tls, &**notifier, interrupt.clone())?;
        let each_mount = Vec::from_iter(mounts.iter().map(|(mount, ..)| mount));
        let farm_port = farm_needs::source_port(setup, &each_mount, addresses.len())?;
        let each = mounts.into_iter().map(|(mount, setup, notifier, name)| {
            let own = connector.only_to(&mount.addresses);
            let context =
                Context::new(mount, own, setup, cores.clone(), notifier, interrupt.clone());
            OpenExport { file_set: FileSet::new(workload, fill), tree: None, context, name }
        });
        let (each, connector) = (each.collect(), connector.for_farm(farm_port));
        let mut exports = OpenExports { each, addresses, connector, _follower: follower };
        exports.share_out(RankShare::ALONE);
        if let Some(path) = &setup.existing {
            for export in &mut exports.each {
                let walked = export.attempt(|_, context| existing::walk(context, workload, path));
                export.tree =
                    Some(walked.map_err(|it| needing_user("a user who may read it", it))?);
            }
        }
        Ok(exports)
    }

    /// Gives each export an equal part of the rank's share.
    pub fn share_out(&mut self, share: RankShare) {
        let exports = self.each.len() as u32;
        for (open, export) in self.each.iter_mut().zip(0..) {
            open.context.share = RankShare { export, exports, ..share };
        }
    }

    pub fn begin_at(&mut self, address: usize) {
        self.connector.begin_at(address);
        self.each.iter_mut().for_each(|export| export.context.connector.begin_at(address));
    }

    /// For what all have in common.
    pub fn first(&self) -> &Context {
        &self.each[0].context
    }

    /// Every worker loads every export. Where their addresses differ, it needs a connection to each.
    pub fn place(&self, demand: Demand<'_>) -> Result<Placement, Failure> {
        let (Context { cores, setup, share, .. }, addresses) = (self.first(), self.addresses.len());
        let max_workers = self.connector.max_workers();
        if self.each.iter().all(|export| export.context.mount.addresses.len() == addresses) {
            return Ok(cores.place(setup, demand, addresses, max_workers));
        }
        let affordable = setup.load_connections().map_or(usize::MAX, |given| given / addresses);
        let placement = cores.place(setup, demand, addresses, max_workers.min(affordable));
        let pairs = placement.cpus.len() * addresses;
        match setup.load_connections() {
            None => Ok(Placement {
                connections: placement.connections.next_multiple_of(pairs),
                ..placement
            }),
            Some(given) if given >= pairs => Ok(placement),
            Some(_) => Err(Failure::new(
                format!(
                    "every worker loads every export, and so needs a connection to each of their {addresses} addresses"
                ),
                format!(
                    "Give --{} {} or more, or leave it out.",
                    setup.connections_flag(),
                    pairs * share.ranks as usize
                ),
            )),
        }
    }

    pub fn setup_facts(&self) -> SetupFacts {
        let Context { setup, mount, .. } = self.first();
        let limits = || self.each.iter().map(|export| export.context.mount.export);
        SetupFacts {
            built_in: setup.target.is_none(),
            addresses: self.addresses.clone(),
            export: mount.path.clone(),
            nfs_version: mount.protocol().version,
            transport: setup.transport,
            layout_type: self
                .each
                .iter()
                .find_map(|it| it.context.mount.protocol().terms?.layout_type),
            tls_cipher: mount.client.cipher.map(String::from),
            io: self.connector.io(),
            auth: mount.auth,
            uid: mount.client.uid,
            gid: mount.gid,
            reserved_ports: mount.client.has_reserved_port,
            fill: self.each[0].file_set.fill,
            max_read_bytes: limits().map(|it| it.max_read_bytes).fold(u32::MAX, u32::min),
            max_write_bytes: limits().map(|it| it.max_write_bytes).fold(u32::MAX, u32::min),
            existing: self.existing_facts(),
        }
    }

    fn existing_facts(&self) -> Option<ExistingFacts> {
        let mut all = ExistingFacts::default();
        for export in &self.each {
            let (_, own) = export.tree.as_ref()?;
            all.found.add(&own.found);
            all.first_unreadable = all.first_unreadable.or(own.first_unreadable.clone());
            all.sampled_files += own.sampled_files;
            all.data_bytes_per_call += own.data_bytes_per_call / self.each.len() as f64;
        }
        Some(all)
    }

    pub fn calls(&self) -> WireCounts {
        self.each.iter().map(|it| it.context.mount.client.calls.get()).sum()
    }

    /// Makes and locks every folder, so that none is built for a load that cannot start.
    pub fn claim(&mut self, workload: &Workload, pace: Pace) -> Result<(), Failure> {
        for at in 0..self.each.len() {
            let claimed = self.each[at].attempt(|set, context| set.claim(context, workload, pace));
            claimed.map_err(|failure| self.with_hint_at_twin(at, failure))?;
        }
        Ok(())
    }

    /// An export that is given under two names meets its own lock. Equal handles only hint at
    /// that, since two servers may well have the same.
    fn with_hint_at_twin(&self, at: usize, failure: Failure) -> Failure {
        let root = |export: &OpenExport| export.context.mount.export.root;
        let twin = self.each[..at].iter().find(|other| root(other) == root(&self.each[at]));
        match (failure, twin.and_then(|twin| twin.name.as_ref())) {
            (Failure::Cannot { cause, remedy }, Some(twin)) => Failure::new(
                cause,
                format!("{remedy} If this is {twin} again, give the two as one: a,b:/export."),
            ),
            (failure, _) => failure,
        }
    }

    pub fn check_locks(&self) -> Result<(), Failure> {
        self.each.iter().try_for_each(|export| {
            export.file_set.check_lock().map_err(|failure| failure.of_any(export.name.as_deref()))
        })
    }

    /// Waits at every address, since the one that is behind may be any.
    pub fn await_drain(&mut self) -> Result<(), Failure> {
        let drain = |_: &mut FileSet, Context { mount, interrupt, .. }: &mut Context| {
            probe(&mut mount.client, &mount.export.root, &mount.path)?;
            mount.addresses[1..].iter().try_for_each(|&address| {
                let mut client = mount.client_at(address, interrupt.clone());
                probe(&mut client, &mount.export.root, &mount.path)
            })
        };
        self.each.iter_mut().try_for_each(|export| export.attempt(drain))
    }

    /// Removes wbgen's folder from each, under the lock that the load has held.
    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        clean_each(self.each.iter_mut().map(|export| {
            let held = export.forget().map(|claim| (claim.folder, claim.lock));
            (export.name.clone(), clean_folder(&mut export.context, held))
        }))
    }
}

/// A call that queues behind those of the last trial tells when they are done.
fn probe(client: &mut NfsClient, root: &[u8], path: &str) -> Result<(), Failure> {
    let mut ask = || client.ask(Request::Getattr(root), path, |_| Ok(()));
    for _ in 1..DRAIN_TRIES {
        match ask() {
            Err(Failure::Cannot { .. }) => {}
            outcome => return outcome,
        }
    }
    ask()
}
