//! Making the file set on the export fit a load, after checking that there is room for it.

use super::explain::SHRINK_REMEDY;
use super::folder::{Folder, is_set_name};
use super::lock::Lock;
use super::site::Site;
use crate::proto::nfs3::FsStat;
use crate::sys::memory;
use crate::trial::units::{bytes_text, count_text};
use crate::trial::{Failure, Fill, Pace};
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Layout, Scale, SetRoot};
use crate::workload::upkeep::{Builder, Shortfall, Stock, Survey};

/// The rest is for the workers' buffers and tables, and for everything else on the machine.
const USABLE_MEMORY_SHARE: f64 = 0.6;

/// What a load will need, known without asking any server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forecast {
    pub files: u64,
    pub dirs: u64,
    pub symlinks: u64,
    pub bytes: u64,
    /// On the client, for the file set.
    pub memory_bytes: u64,
}

pub fn forecast(workload: &Workload, scale: Scale) -> Result<Forecast, Failure> {
    let layout = Layout::new(workload, scale)?;
    Ok(Forecast {
        files: layout.files(),
        dirs: layout.dirs(),
        symlinks: layout.symlinks(),
        bytes: layout.bytes(&workload.file_bytes),
        memory_bytes: layout.memory_bytes(),
    })
}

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
        site: &mut Site,
        workload: &Workload,
        pace: Pace,
    ) -> Result<(), Failure> {
        if self.claim.is_none()
            && let Some(layout) = own_layout(site, workload, pace)?
        {
            self.claim = Some(claim(site, workload, &layout, self.fill)?);
        }
        self.check_lock()
    }

    pub fn check_lock(&self) -> Result<(), Failure> {
        self.claim.as_ref().map_or(Ok(()), |claim| claim.lock.check())
    }

    /// Builds what is missing, and puts back what earlier loads changed.
    pub fn prepare(
        &mut self,
        site: &mut Site,
        workload: &Workload,
        pace: Pace,
        workers: usize,
    ) -> Result<(), Failure> {
        let Some(layout) = own_layout(site, workload, pace)? else { return Ok(()) };
        let Claim { folder, root, lock } = match &mut self.claim {
            Some(claim) => claim,
            none => none.insert(claim(site, workload, &layout, self.fill)?),
        };
        lock.check()?;
        let catalogue = &mut self.catalogue;
        catalogue.rescale(&layout, &workload.file_bytes);
        let export = site.server.export;
        let mut litter = Vec::new();
        if catalogue.dirs.iter().any(|dir| dir.active && dir.needs_listing) {
            let survey = Survey::new(catalogue, root, export.max_listing_bytes);
            let survey = site.upkeep(
                survey,
                &folder.path,
                lock,
                "looking for files of an earlier run",
                None,
            )?;
            litter.extend(survey.litter);
        }
        let stock = Stock::for_load(workload, site.seat.own_pace(pace), workers, layout.files());
        let shortfall = Shortfall::of(catalogue, stock, self.fill);
        if let Some(space) = site.server.space(&folder.handle)? {
            check_room(shortfall, space)?;
        }
        let builder =
            Builder::new(catalogue, root, litter, stock, self.fill, export.max_write_bytes);
        let what = if shortfall.files == layout.files() {
            "building the file set"
        } else {
            "completing the file set"
        };
        site.upkeep(builder, &folder.path, lock, what, Some(shortfall.files))?;

        let surplus: u64 = catalogue.dirs.iter().map(|dir| u64::from(dir.surplus_files)).sum();
        if surplus > 0 && !std::mem::replace(&mut self.has_noted_surplus, true) {
            site.console.notice(&format!(
                "the directories also hold {} files of an earlier, larger set; these get no calls, \
                 but show in listings (`wbgen clean` starts afresh)",
                count_text(surplus)
            ));
        }
        Ok(())
    }
}

/// `None` for a mix that needs no files.
fn own_layout(site: &Site, workload: &Workload, pace: Pace) -> Result<Option<Layout>, Failure> {
    let layout = site.seat.own_layout(workload, Scale::of(pace, site.setup.files))?;
    check_memory(&layout)?;
    Ok(Some(layout).filter(|layout| !layout.is_empty()))
}

/// The claim of a rank for which rank 0 has made and locked the folder.
fn join_claim(site: &mut Site, name: String) -> Result<Claim, Failure> {
    let found = Folder::find(&mut site.server.client, site.server.export.root, &site.setup.dir)?;
    let folder = found.ok_or_else(|| {
        Failure::new(
            "the folder that rank 0 has made is not on the export",
            "See that the target names one and the same export on every host.",
        )
    })?;
    Ok(Claim { root: folder.set_root(name), folder, lock: Lock::held_elsewhere() })
}

fn claim(
    site: &mut Site,
    workload: &Workload,
    layout: &Layout,
    fill: Fill,
) -> Result<Claim, Failure> {
    let (root, ours) = (site.server.export.root, site.seat.set_names(workload, fill));
    let name = ours[site.seat.rank as usize].clone();
    if site.seat.rank > 0 {
        return join_claim(site, name);
    }
    // A set that could never fit is refused before anything is made. Below the export's root
    // there may be another file system, which only the folder's own handle can tell about.
    if !site.setup.dir.contains('/')
        && let Some(space) = site.server.space(&root)?
    {
        let bytes = if fill == Fill::Data { layout.bytes(&workload.file_bytes) } else { 0 };
        let [files, inodes, bytes] = [layout.files(), layout.files() + layout.dirs(), bytes]
            .map(|own| own.saturating_mul(site.seat.ranks.into()));
        let whole = Shortfall { files, inodes, bytes };
        let is_fresh = Folder::find(&mut site.server.client, root, &site.setup.dir)?.is_none();
        if is_fresh {
            check_room(whole, space)?;
        }
    }
    let folder = Folder::find_or_make(&mut site.server.client, root, &site.setup.dir)?;
    let (lock, names) = Lock::take(&mut site.server, &folder, false, &*site.console)?;
    let others = names.iter().filter(|other| is_set_name(other) && !ours.contains(other)).count();
    if others > 0 {
        let sets = if others == 1 { "a set".into() } else { format!("{others} sets") };
        site.console.notice(&format!(
            "the folder also holds {sets} made with other parameters, which this run does not use \
             (`wbgen clean` removes all)"
        ));
    }
    Ok(Claim { root: folder.set_root(name), folder, lock })
}

pub fn check_memory(layout: &Layout) -> Result<(), Failure> {
    let usable_bytes = (memory::total_bytes() as f64 * USABLE_MEMORY_SHARE) as u64;
    if layout.memory_bytes() <= usable_bytes {
        return Ok(());
    }
    Err(Failure::new(
        format!(
            "a set of {} files needs {} of memory on this client, which can spare {}",
            count_text(layout.files()),
            bytes_text(layout.memory_bytes()),
            bytes_text(usable_bytes)
        ),
        "The set grows with the rate. Fix its size with --files, or lower the rate.",
    ))
}

/// A total of zero means that the server does not know.
pub fn check_room(needed: Shortfall, space: FsStat) -> Result<(), Failure> {
    let (needs, has) = if space.total_bytes > 0 && needed.bytes > space.available_bytes {
        (bytes_text(needed.bytes), bytes_text(space.available_bytes))
    } else if space.total_files > 0 && needed.inodes > space.available_files {
        (format!("{} inodes", count_text(needed.inodes)), count_text(space.available_files))
    } else {
        return Ok(());
    };
    Err(Failure::new(
        format!("the file set needs {needs} more on the export, which has {has} free"),
        SHRINK_REMEDY,
    ))
}
