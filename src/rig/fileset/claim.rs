//! Claiming wbgen's folder, and keeping the file set in it fit for each load.

use super::capacity::{check_free_space, check_memory, whole_need};
use super::folder::{Folder, is_set_name};
use super::lock::Lock;
use super::populate::Populate;
use super::probe;
use super::provisioner::NetworkProvisioner;
use crate::data::units::count_text;
use crate::data::{Failure, Fill, Load, Pace, Rate, Unchecked};
use crate::rig::context::Context;
use crate::workload::fileset::{Catalogue, FoundTree, Kind, Layout, Scale, SetIdentity, SetRoot};
use crate::workload::provision::Shortfall;
use crate::workload::traffic::Export;
use crate::workload::{Payload, Workload};

/// The locked folder.
pub struct Claim {
    pub folder: Folder,
    pub lock: Lock,
    /// The set of each part of the workload.
    pub roots: Vec<SetRoot>,
}

/// The files of one part of the workload.
pub struct PartSet {
    pub catalogue: Catalogue,
    pub payload: Payload,
}

pub struct FileSet {
    pub parts: Vec<PartSet>,
    pub fill: Fill,
    /// `None` until a load needs files of wbgen's own.
    pub claim: Option<Claim>,
    /// Since the last trial.
    pub unchecked: Unchecked,
    has_noted_surplus: bool,
}

impl FileSet {
    pub fn new(workload: &Workload, fill: Fill) -> FileSet {
        // Not from the run's seed: a repeated run must not write what a filer has seen before.
        let part = |(part, _): (&Workload, f64)| PartSet {
            catalogue: Catalogue::new(rand::random()),
            payload: Payload::new(part.data, rand::random()),
        };
        FileSet {
            parts: workload.parts().map(part).collect(),
            fill,
            claim: None,
            unchecked: Unchecked::default(),
            has_noted_surplus: false,
        }
    }

    pub fn files_by_part(&self) -> impl Iterator<Item = u64> {
        self.parts.iter().map(|part| part.catalogue.active_count(Kind::File))
    }

    /// Makes and locks the folder ahead of [`FileSet::prepare`], so that other ranks find it.
    pub fn claim(
        &mut self,
        context: &mut Context,
        workload: &Workload,
        pace: Pace,
    ) -> Result<(), Failure> {
        if self.claim.is_some() {
            return self.check_lock();
        }
        let layouts = own_layouts(context, workload, pace)?;
        if layouts.iter().all(Layout::is_empty) {
            return Ok(());
        }
        let claim = self.claim.insert(claim(context, workload, &layouts, self.fill)?);
        let sets = self.parts.iter_mut().zip(workload.parts()).zip(&claim.roots);
        for ((set, (part, _)), root) in sets.filter(|_| context.setup.verify) {
            set.payload = Payload::new(part.data, SetIdentity::data_seed(&root.name));
        }
        self.check_lock()
    }

    /// For files that are no workload's.
    pub fn claim_bare_folder(
        &mut self,
        context: &mut Context,
        needed: Shortfall,
    ) -> Result<&Claim, Failure> {
        let claim = match self.claim.take() {
            Some(claim) => claim,
            None => {
                let (folder, lock, _) = enter_folder(context, || needed)?;
                Claim { folder, lock, roots: Vec::new() }
            }
        };
        let claim = self.claim.insert(claim);
        claim.lock.check().map(|()| &*claim)
    }

    pub fn check_lock(&self) -> Result<(), Failure> {
        self.claim.as_ref().map_or(Ok(()), |claim| claim.lock.check())
    }

    /// Takes this rank's share of a tree that wbgen did not make.
    pub fn adopt(&mut self, context: &Context, tree: &FoundTree) {
        for part in self.parts.iter_mut().filter(|part| part.catalogue.names.is_none()) {
            part.catalogue =
                tree.catalogue(context.share.rank as usize, context.share.ranks as usize);
        }
    }

    /// Populates the sets, once the folder is claimed.
    pub fn prepare(
        &mut self,
        context: &mut Context,
        workload: &Workload,
        load: &Load,
        workers: usize,
    ) -> Result<(), Failure> {
        let Some(Claim { folder, lock, roots }) = &self.claim else { return Ok(()) };
        let layouts = own_layouts(context, workload, load.sized_for)?;
        let max_write_bytes = probe::build_write_bytes(context, workload);
        let export = Export { max_write_bytes, ..context.mount.export };
        let sets = self.parts.iter_mut().zip(roots).zip(&layouts).zip(workload.parts());
        for (((PartSet { catalogue, payload }, root), layout), (part, share)) in sets {
            lock.check()?;
            if layout.is_empty() {
                continue;
            }
            let pace = match context.share.own_pace(load.sized_for) {
                Pace::Open { rate, arrival } => {
                    Pace::Open { rate: Rate::clamped(rate.per_s() * share), arrival }
                }
                closed => closed,
            };
            let calls =
                load.planned_calls().map(|all| all * share / f64::from(context.share.exports));
            let (fill, stamping, whole_workload) = (self.fill, context.stamping(), workload);
            self.unchecked += Populate {
                workload: part,
                layout,
                root,
                export,
                fill,
                stamping,
                is_journalled: context.setup.journalled,
                pace,
                workers,
                calls,
            }
            .run(
                catalogue,
                &mut NetworkProvisioner { context, folder, whole_workload, lock, payload },
            )?;
        }
        let dirs = self.parts.iter().flat_map(|part| &part.catalogue.dirs);
        let surplus: u64 = dirs.map(|dir| u64::from(dir.surplus_files)).sum();
        if surplus > 0 && !std::mem::replace(&mut self.has_noted_surplus, true) {
            context.notifier.notice(&format!(
                "the directories also hold {} files of an earlier, larger set; these get no calls, \
                 but show in listings (`wbgen clean` starts afresh)",
                count_text(surplus)
            ));
        }
        Ok(())
    }
}

/// wbgen's folder, if it exists. One that wbgen did not make is refused.
pub fn find_folder(context: &mut Context) -> Result<Option<Folder>, Failure> {
    Folder::find(&mut context.mount.client, context.mount.export.root, &context.setup.dir)
}

fn own_layouts(context: &Context, workload: &Workload, pace: Pace) -> Result<Vec<Layout>, Failure> {
    let layouts =
        context.share.own_layouts(workload, Scale::at(pace.rate(), context.setup.files))?;
    check_memory(&layouts).map(|()| layouts)
}

/// Rank 0 has made and locked the folder for the others.
fn join_folder(context: &mut Context) -> Result<(Folder, Lock, Vec<String>), Failure> {
    let folder = find_folder(context)?.ok_or_else(|| {
        Failure::new(
            "the folder that rank 0 has made is not on the export",
            "See that the target names one and the same export on every host.",
        )
    })?;
    let names =
        if context.setup.verify { folder.names(&mut context.mount.client)? } else { vec![] };
    Ok((folder, Lock::held_elsewhere(), names))
}

fn enter_folder(
    context: &mut Context,
    needed: impl FnOnce() -> Shortfall,
) -> Result<(Folder, Lock, Vec<String>), Failure> {
    if context.share.rank > 0 {
        return join_folder(context);
    }
    let root = context.mount.export.root;
    // A set that could never fit is refused before anything is made. Below the export's root
    // there may be another file system, which only the folder's own handle can tell about.
    if !context.setup.dir.contains('/')
        && let Some(space) = context.mount.space(&root)?
        // A read-only export may show no room at all, and MKDIR tells which it is.
        && (space.available_bytes, space.available_files) != (0, 0)
        && find_folder(context)?.is_none()
    {
        check_free_space(needed(), space)?;
    }
    let folder = Folder::find_or_make(&mut context.mount.client, root, &context.setup.dir)?;
    let (lock, names) = Lock::take(&mut context.mount, &folder, false, &*context.notifier)?;
    Ok((folder, lock, names))
}

fn claim(
    context: &mut Context,
    workload: &Workload,
    layouts: &[Layout],
    fill: Fill,
) -> Result<Claim, Failure> {
    let share = context.share;
    let (folder, lock, names) =
        enter_folder(context, || whole_need(workload, layouts, fill, share.ranks))?;
    let (mut roots, mut all_stems) = (Vec::new(), Vec::new());
    for (part, _) in workload.parts() {
        let blend_part = workload.is_blend().then_some(&*part.name);
        let identity = SetIdentity { blend_part, stamping: context.stamping() };
        let stems: Vec<_> =
            share.set_names(part, fill).iter().map(|it| identity.stem(it)).collect();
        roots.push(folder.set_root(identity.name(
            &stems[share.rank as usize],
            &names,
            rand::random(),
        )));
        all_stems.extend(stems);
    }
    let is_ours = |name: &String| all_stems.iter().any(|stem| name.starts_with(stem));
    let others = names.iter().filter(|name| is_set_name(name) && !is_ours(name)).count();
    if others > 0 && share.rank == 0 {
        let sets = if others == 1 { "a set".into() } else { format!("{others} sets") };
        context.notifier.notice(&format!(
            "the folder also holds {sets} made with other parameters, which this run does not use \
             (`wbgen clean` removes all)"
        ));
    }
    Ok(Claim { folder, lock, roots })
}
