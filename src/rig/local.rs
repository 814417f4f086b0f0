//! The rig of one host.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::built_in::{self, aim_at_built_in};
use super::context::Context;
use super::exports::{OpenExport, OpenExports};
use super::interrupt::Interrupt;
use super::lifecycle::RigLifecycle;
use super::notifier::Notifier;
use super::placement::{Demand, Placement, usable_cores};
use super::rank_share::RankShare;
use super::rows::TrialRows;
use crate::data::{
    AuthFlavor, Failure, Fill, Load, MetadataPlan, MetadataStage, NfsVersion, Observer, Op, Pace,
    PerOp, PhaseShare, Protocol, Rig, Setup, SetupFacts, TrialEnd, WireCounts, advice,
};
use crate::net::xdp::Losses;
use crate::rig::fileset::capacity::check_memory;
use crate::rig::fileset::claim::{FileSet, PartSet};
use crate::rig::fileset::clean::Cleaned;
use crate::rig::fileset::existing;
use crate::rig::life::RunControl;
use crate::rig::workers::client_load::LoadSampler;
use crate::rig::workers::stream::Stream;
use crate::rig::workers::supervisor::NOTICE_NS;
use crate::rig::workers::trial::Trial;
use crate::rig::workers::warnings;
use crate::server;
use crate::sys::core_claims::CoreClaims;
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Scale};
use crate::workload::journal::Scribe;

/// Dropping it unlocks the folders, unmounts, and stops the built-in server, in that order.
pub struct LocalRig {
    pub(super) exports: OpenExports,
    _built_in: Option<Arc<server::Running>>,
    workload: Workload,
    facts: SetupFacts,
    share: RankShare,
    notifier: Arc<dyn Notifier>,
    server_has_backlog: bool,
    notices_given: BTreeSet<String>,
    claims: CoreClaims,
}

pub fn refuse_what_the_version_lacks(
    workload: &Workload,
    version: NfsVersion,
) -> Result<(), Failure> {
    let mut lacking = vec![Op::Open, Op::Close];
    lacking.retain(|&op| workload.ops[op] > 0.0 && version == NfsVersion::V3);
    if lacking.is_empty() {
        return Ok(());
    }
    let has_others = Op::NFS3.iter().any(|&op| workload.ops[op] > 0.0);
    let without = has_others.then(|| format!(", or add {}", advice::flags_without(&lacking)));
    Err(Failure::new(
        format!("the mix has {}, which NFS version 3 lacks", advice::op_list(&lacking)),
        format!("Give --nfs-version 4.1{}", without.unwrap_or(".".into())),
    ))
}

fn refuse_users(Context { setup, mount, .. }: &Context) -> Result<(), Failure> {
    match setup.users {
        Some(2..) if mount.auth == AuthFlavor::None => Err(Failure::new(
            "--users needs uids, but the export takes only calls without credentials",
            "Export it with sec=sys for this client, or leave out --users.",
        )),
        // The highest uid of all stands for none.
        Some(users @ 2..) if mount.client.uid.checked_add(users).is_none() => Err(Failure::new(
            format!("{users} users from uid {} on would go beyond the last uid", mount.client.uid),
            "Give a lower --uid.",
        )),
        _ => Ok(()),
    }
}

impl LocalRig {
    /// Starts the built-in server if there is no target, and mounts the exports. Writes nothing.
    pub fn open(
        setup: &Setup,
        workload: &Workload,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Result<LocalRig, Failure> {
        setup.existing.as_ref().and_then(|_| existing::refusal(workload)).map_or(Ok(()), Err)?;
        let (cores, mut setup) = (usable_cores(setup)?, setup.clone());
        let mut claims = CoreClaims::default();
        claims.take(&cores.for_server);
        let (target, built_in) = match setup.target.clone() {
            Some(target) => (target, None),
            None => {
                let running = built_in::start(&cores.for_server, &setup)?;
                (aim_at_built_in(&mut setup, running.address()), Some(running))
            }
        };
        let drops_data = built_in.is_some() && !setup.verify;
        let fill = setup.fill.unwrap_or(if drops_data { Fill::Sparse } else { Fill::Data });
        let exports =
            OpenExports::open(&target, &setup, cores, workload, fill, &notifier, &interrupt)?;
        let facts = exports.setup_facts();
        refuse_what_the_version_lacks(workload, facts.nfs_version)?;
        exports.each.iter().try_for_each(|export| refuse_users(&export.context))?;
        Ok(LocalRig {
            facts,
            exports,
            _built_in: built_in,
            workload: workload.clone(),
            share: RankShare::ALONE,
            notifier,
            server_has_backlog: false,
            notices_given: BTreeSet::new(),
            claims,
        })
    }

    pub fn facts(&self) -> &SetupFacts {
        &self.facts
    }

    /// Every NFS call put on the wire so far, set-up and retries included.
    pub fn calls(&self) -> WireCounts {
        self.exports.calls()
    }

    /// Removes wbgen's folder from each export.
    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        self.exports.clean()
    }

    /// Unlocks the folders, ends the sessions and unmounts, which takes the last NFS calls.
    pub fn close(&mut self) {
        let steps: [fn(&mut OpenExport); 2] =
            [|export| drop(export.forget()), |export| export.context.mount.leave()];
        for step in steps {
            // All at once, since a stalled server makes each wait for seconds.
            std::thread::scope(|scope| {
                for export in &mut self.exports.each {
                    // Without a thread, the export does the same when it is dropped.
                    _ = std::thread::Builder::new().spawn_scoped(scope, move || step(export));
                }
            });
        }
    }

    fn note_link_losses(&self, end: &mut TrialEnd) {
        let Losses { dropped, damaged, fill_ring_misses } = self.exports.connector.take_losses();
        if dropped > 0 {
            *end.client.socket_drops.get_or_insert(0) += dropped;
        }
        end.client.fill_ring_misses = Some(fill_ring_misses).filter(|&misses| misses > 0);
        if damaged > 0 {
            self.notifier.notice(&format!(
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

    fn calls(&self) -> WireCounts {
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

    fn run_metadata(
        &mut self,
        plan: &MetadataPlan,
        stage: MetadataStage,
    ) -> Result<Vec<PhaseShare>, Failure> {
        self.exports.run_metadata(plan, stage, Instant::now())
    }
}

/// The steps of a trial, which ranks take in step. Paces and loads are those of all ranks.
impl LocalRig {
    pub(super) fn ranks(&self) -> usize {
        self.share.ranks as usize
    }

    pub(super) fn set_share(&mut self, share: RankShare) {
        self.share = share;
        self.exports.share_out(share);
        self.exports.begin_at(share.first_address);
    }

    pub(super) fn claim(&mut self, pace: Pace) -> Result<(), Failure> {
        if self.facts.existing.is_some() {
            return Ok(());
        }
        // The sets of all exports are in memory at once.
        let scale = Scale::at(pace.rate(), self.exports.first().setup.files);
        check_memory(&self.share.own_layouts(&self.workload, scale)?)?;
        self.exports.claim(&self.workload, pace)
    }

    pub(super) fn check_lock(&self) -> Result<(), Failure> {
        self.exports.check_locks()
    }

    pub(super) fn prepare(&mut self, load: &Load) -> Result<Placement, Failure> {
        let mut placement = self.exports.place(Demand {
            workload: &self.workload,
            pace: self.share.own_pace(load.sized_for),
            max_latency_s: load.max_latency_ns as f64 / 1e9,
        })?;
        self.exports.first().cores.avoid_others(&mut placement, &mut self.claims);
        placement.multiply_connections(&self.exports.first().setup, load.connection_factor);
        placement.is_crowded |= self.share.shares_cpus;
        if std::mem::take(&mut self.server_has_backlog) {
            self.exports.await_drain()?;
        }
        self.claim(load.sized_for)?;
        let workers = placement.cpus.len();
        for export in &mut self.exports.each {
            export.prepare(&self.workload, load, workers)?;
        }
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
        if self.exports.first().interrupt.is_raised() {
            return Err(Failure::Interrupted);
        }
        // Those of the set-up are no part of the trial.
        self.claims.intruded(&placement.cpus);
        let contested_cpu = self.claims.take(&placement.cpus);
        self.exports.connector.take_losses();
        let (sockets, connecting) =
            self.exports.connector.connect_timed(workers, placement.connections)?;
        for notice in warnings::before_load(
            &self.facts,
            &self.exports.first().setup,
            self.share,
            placement,
            load.sized_for,
            &sockets,
        ) {
            if self.notices_given.insert(notice.clone()) {
                self.notifier.notice(&notice);
            }
        }

        let channels = sockets.iter().flat_map(|sockets| &sockets.channels);
        let servers = Vec::from_iter(channels.map(|channel| channel.endpoint.server));
        let tls_cipher = sockets[0].channels[0].cipher().map(String::from);
        let rows = TrialRows::new(&self.exports.each, &self.workload, &servers);
        let sampler =
            LoadSampler::new(&self.facts, &self.exports.first().setup.sources, &placement.cpus);
        let files = self.exports.each.iter().map(OpenExport::files).sum();
        let file_bytes =
            self.exports.each.iter().map(OpenExport::file_bytes).fold(0, u64::saturating_add);
        let (mut catalogues, mut streams, mut locks) = (Vec::new(), Vec::new(), Vec::new());
        let all_streams = self.exports.each.len() * self.workload.parts().count();
        let is_journalled = self.exports.first().setup.journalled;
        let mut scribe = is_journalled.then(|| Scribe::new(workers, all_streams));
        let mut first_frames = Vec::new();
        for OpenExport { file_set: FileSet { parts, claim, .. }, context, .. } in
            &mut self.exports.each
        {
            let sets = parts.iter_mut().zip(self.workload.parts()).enumerate();
            for (at, (PartSet { catalogue, payload }, (workload, share))) in sets {
                let place = claim.as_ref().map(|claim| claim.folder.path_of(&claim.roots[at].name));
                if let Some(scribe) = &mut scribe {
                    let name = claim.as_ref().map_or("", |claim| &claim.roots[at].name);
                    first_frames.extend(scribe.begin_set(name, catalogue, workload)?);
                }
                catalogues.push(catalogue);
                streams.push(Stream { context, workload, share, payload, place });
            }
            locks.extend(claim.as_ref().map(|claim| &claim.lock));
        }
        if is_journalled {
            observer.journal(first_frames);
        }
        let workload = &self.workload;
        let trial = Trial {
            streams,
            rows_by_stream: &rows.by_stream,
            workload,
            load,
            placement,
            locks,
            scribe: scribe.as_ref(),
            sampler,
            control,
            ready,
        };
        let mut outcome = Catalogue::lend_all(&mut catalogues, workers, |partitions| {
            trial.run(partitions, sockets, observer)
        })?;
        if let Some((scribe, verification)) = scribe.zip(outcome.end.verification.as_mut()) {
            let last_frames;
            (last_frames, verification.unchecked.unjournalled) = scribe.finish();
            observer.journal(last_frames);
        }
        outcome.end.farm.merge(connecting);
        self.server_has_backlog = outcome.left_calls_behind;
        for catalogue in &mut catalogues {
            outcome.end.calls_by_file.merge(std::mem::take(&mut catalogue.calls_by_file));
        }
        outcome.end.client.contested_cpu = contested_cpu.or(self.claims.intruded(&placement.cpus));
        if outcome.may_have_lost_writes() {
            catalogues.into_iter().for_each(Catalogue::forget);
        }
        self.note_link_losses(&mut outcome.end);
        if let Some(verification) = &mut outcome.end.verification {
            for export in &mut self.exports.each {
                verification.unchecked += std::mem::take(&mut export.file_set.unchecked);
            }
        }
        let SetupFacts { nfs_version, transport, auth, layout_type, .. } = self.facts;
        let pnfs = self.exports.first().setup.pnfs;
        outcome.end.rows.extend(rows.facts);
        let ignored_mount_options = self.exports.first().setup.ignored_mount_options.clone();
        Ok(TrialEnd {
            protocol: Some(Protocol {
                nfs_version,
                transport,
                auth,
                layout_type,
                pnfs,
                tls_cipher,
                ignored_mount_options,
            }),
            threads: workers,
            connections: placement.connections,
            has_few_connections: placement.has_few_connections,
            files,
            file_bytes,
            vanished_files: self.exports.each.iter().map(OpenExport::vanished_files).sum(),
            ..outcome.end
        })
    }
}
