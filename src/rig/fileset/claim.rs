//! Claiming wbgen's folder, and keeping the file set in it fit for each load.

use super::capacity::{check_free_space, check_memory, whole_need};
use super::folder::{Folder, is_set_name};
use super::lock::Lock;
use super::populate::Populate;
use super::probe;
use super::provisioner::NetworkProvisioner;
use crate::data::units::count_text;
use crate::data::{Failure, Fill, Load, Pace};
use crate::rig::context::Context;
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Layout, Scale, SetRoot};
use crate::workload::traffic::Export;

/// The locked folder, with the set in it that this workload uses.
pub struct Claim {
    pub folder: Folder,
    pub lock: Lock,
    root: SetRoot,
}

pub struct FileSet {
    pub catalogue: Catalogue,
    pub fill: Fill,
    /// `None` until a load needs files.
    pub claim: Option<Claim>,
    has_noted_surplus: bool,
}

impl FileSet {
    pub fn new(fill: Fill) -> FileSet {
        FileSet {
            catalogue: Catalogue::new(rand::random()),
            fill,
            claim: None,
            has_noted_surplus: false,
        }
    }

    /// Makes and locks the folder ahead of [`FileSet::prepare`], so that other ranks find it.
    pub fn claim(
        &mut self,
        context: &mut Context,
        workload: &Workload,
        pace: Pace,
    ) -> Result<(), Failure> {
        if self.claim.is_none()
            && let Some(layout) = own_layout(context, workload, pace)?
        {
            self.claim = Some(claim(context, workload, &layout, self.fill)?);
        }
        self.check_lock()
    }

    pub fn check_lock(&self) -> Result<(), Failure> {
        self.claim.as_ref().map_or(Ok(()), |claim| claim.lock.check())
    }

    /// Claims the folder if need be, and populates the set.
    pub fn prepare(
        &mut self,
        context: &mut Context,
        workload: &Workload,
        load: &Load,
        workers: usize,
    ) -> Result<(), Failure> {
        let (pace, calls) = (load.sized_for, load.planned_calls());
        let calls = calls.map(|calls| calls / f64::from(context.share.exports));
        let Some(layout) = own_layout(context, workload, pace)? else { return Ok(()) };
        let Claim { folder, root, lock } = match &mut self.claim {
            Some(claim) => claim,
            none => none.insert(claim(context, workload, &layout, self.fill)?),
        };
        lock.check()?;
        let (export, fill, pace) = (context.mount.export, self.fill, context.share.own_pace(pace));
        let export =
            Export { max_write_bytes: probe::build_write_bytes(context, workload), ..export };
        Populate { workload, layout: &layout, root, export, fill, pace, workers, calls }
            .run(&mut self.catalogue, &mut NetworkProvisioner { context, folder, lock })?;

        let surplus: u64 = self.catalogue.dirs.iter().map(|dir| u64::from(dir.surplus_files)).sum();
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

/// `None` for a mix that needs no files.
fn own_layout(
    context: &Context,
    workload: &Workload,
    pace: Pace,
) -> Result<Option<Layout>, Failure> {
    let layout = context.share.own_layout(workload, Scale::at(pace.rate(), context.setup.files))?;
    check_memory(&layout)?;
    Ok(Some(layout).filter(|layout| !layout.is_empty()))
}

/// The claim of a rank for which rank 0 has made and locked the folder.
fn join_claim(context: &mut Context, name: String) -> Result<Claim, Failure> {
    let folder = find_folder(context)?.ok_or_else(|| {
        Failure::new(
            "the folder that rank 0 has made is not on the export",
            "See that the target names one and the same export on every host.",
        )
    })?;
    Ok(Claim { root: folder.set_root(name), folder, lock: Lock::held_elsewhere() })
}

fn claim(
    context: &mut Context,
    workload: &Workload,
    layout: &Layout,
    fill: Fill,
) -> Result<Claim, Failure> {
    let (root, ours) = (context.mount.export.root, context.share.set_names(workload, fill));
    let name = ours[context.share.rank as usize].clone();
    if context.share.rank > 0 {
        return join_claim(context, name);
    }
    // A set that could never fit is refused before anything is made. Below the export's root
    // there may be another file system, which only the folder's own handle can tell about.
    if !context.setup.dir.contains('/')
        && let Some(space) = context.mount.space(&root)?
        // A read-only export may show no room at all, and MKDIR tells which it is.
        && (space.available_bytes, space.available_files) != (0, 0)
        && find_folder(context)?.is_none()
    {
        check_free_space(whole_need(workload, layout, fill, context.share.ranks), space)?;
    }
    let folder = Folder::find_or_make(&mut context.mount.client, root, &context.setup.dir)?;
    let (lock, names) = Lock::take(&mut context.mount, &folder, false, &*context.notifier)?;
    let others = names.iter().filter(|other| is_set_name(other) && !ours.contains(other)).count();
    if others > 0 {
        let sets = if others == 1 { "a set".into() } else { format!("{others} sets") };
        context.notifier.notice(&format!(
            "the folder also holds {sets} made with other parameters, which this run does not use \
             (`wbgen clean` removes all)"
        ));
    }
    Ok(Claim { root: folder.set_root(name), folder, lock })
}
