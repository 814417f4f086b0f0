//! The steps that bring a file set to its planned state, whatever carries their calls.

use super::capacity::{check_free_space, check_room_to_grow};
use crate::data::{Failure, Fill, Pace, Unchecked};
use crate::workload::Workload;
use crate::workload::call::{Space, Stamping};
use crate::workload::fileset::{Catalogue, Kind, Layout, SetRoot};
use crate::workload::provision::{Builder, Sealer, Shelver, Shortfall, SpareCounts, Survey, Task};
use crate::workload::traffic::Export;

/// Each round makes one more level of shelves, of which there are at most five.
const MAX_SHELVING_ROUNDS: usize = 16;
/// Moving this much data, or reading this many names, costs about as much as a call.
const BYTES_PER_CALL: u64 = 8 << 10;
const NAMES_PER_CALL: u64 = 16;
/// A build of this effort is worth the dozens of calls that show whether the load can follow it.
const LONG_BUILD_EFFORT: u64 = 2000;

const SEALING: Work = Work { what: "marking the file set", total_files: None, effort: 1 };

/// What a task is, and how large.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    /// These two are for the progress bar.
    pub what: &'static str,
    pub total_files: Option<u64>,
    /// Roughly, in small calls.
    pub effort: u64,
}

/// The means to work inside wbgen's folder: real connections, or the simulated network.
pub trait Provisioner {
    /// Runs `task` to its end.
    fn run<C: Task>(&mut self, task: C, work: Work) -> Result<C, Failure>;

    /// Fails if the server does not do all that the workload needs.
    fn try_procedures(&mut self) -> Result<(), Failure>;

    /// The room in the folder. `None` if the server does not tell.
    fn space(&mut self) -> Result<Option<Space>, Failure>;
}

/// The file set that the next load needs.
pub struct Populate<'a> {
    pub workload: &'a Workload,
    pub layout: &'a Layout,
    pub root: &'a SetRoot,
    pub export: Export,
    pub fill: Fill,
    pub stamping: Stamping,
    pub is_journalled: bool,
    pub pace: Pace,
    pub workers: usize,
    /// Those of the whole load, on all ranks, if they are known beforehand.
    pub calls: Option<f64>,
}

impl Populate<'_> {
    /// Builds what is missing, and puts back what earlier loads changed. Returns what that took of
    /// a set that an earlier run left.
    pub fn run(
        self,
        catalogue: &mut Catalogue,
        provisioner: &mut impl Provisioner,
    ) -> Result<Unchecked, Failure> {
        let Populate { workload, layout, root, export, fill, stamping, pace, workers, .. } = self;
        let is_first_look = catalogue.dirs.first().is_none_or(|top| top.handle.is_empty());
        catalogue.rescale(layout, &workload.file_bytes);
        survey(catalogue, root, export, provisioner)?;
        let was_there = catalogue.dirs.first().is_some_and(|top| !top.handle.is_empty());
        let only_reads =
            workload.ops.iter().all(|(op, &share)| share == 0.0 || !op.changes_something());
        // A journal starts from files of which every byte is known.
        let starts_afresh = self.is_journalled && !only_reads;
        if starts_afresh {
            catalogue.disown_files_of_loads();
        }
        catalogue.is_verified = stamping.is_verified;
        let stock = SpareCounts::for_load(workload, pace, workers, layout.files());
        let shortfall = Shortfall::of(catalogue, stock, fill);
        if let Some(space) = provisioner.space()? {
            check_free_space(shortfall, space)?;
            check_room_to_grow(
                shortfall,
                workload.growth(self.calls.unwrap_or(0.0)),
                catalogue.orphans.len(),
                space,
            )?;
        }
        let effort = shortfall.files.max(shortfall.inodes) + shortfall.bytes / BYTES_PER_CALL;
        if shortfall.inodes + shortfall.bytes / BYTES_PER_CALL >= LONG_BUILD_EFFORT {
            provisioner.try_procedures()?;
        }
        let needs_seal = stamping.is_verified && is_first_look;
        // It comes before any change that an earlier journal knows nothing of.
        if needs_seal && was_there {
            provisioner.run(Sealer::new(catalogue, root, stamping), SEALING)?;
        }
        let builder = Builder::new(catalogue, root, stock, fill, export.max_write_bytes)
            .stamped(stamping, only_reads);
        let what = if shortfall.files == layout.files() {
            "building the file set"
        } else {
            "completing the file set"
        };
        let work = Work { what, total_files: Some(shortfall.files), effort };
        let changes = provisioner.run(builder, work)?.changes;
        if needs_seal && !was_there {
            provisioner.run(Sealer::new(catalogue, root, stamping), SEALING)?;
        }
        // A load that only reads is taken to be meant for an earlier run's data.
        let is_news = is_first_look && (was_there || only_reads) && !starts_afresh;
        Ok(if is_news { changes } else { Unchecked::default() })
    }
}

/// Learns what is in the directories that the catalogue is not sure of.
fn survey(
    catalogue: &mut Catalogue,
    root: &SetRoot,
    export: Export,
    provisioner: &mut impl Provisioner,
) -> Result<(), Failure> {
    let mut unshelved = Vec::new();
    for _ in 0..MAX_SHELVING_ROUNDS {
        let unknown = catalogue.dirs.iter().filter(|dir| dir.active && dir.needs_listing);
        let effort =
            unknown.map(|dir| 2 + u64::from(dir.spans[Kind::File].active) / NAMES_PER_CALL).sum();
        if effort > 0 {
            let work =
                Work { what: "looking for files of an earlier run", total_files: None, effort };
            let survey = Survey::new(catalogue, root, export.max_listing_bytes);
            unshelved.append(&mut provisioner.run(survey, work)?.unshelved);
        }
        if unshelved.is_empty() {
            break;
        }
        let effort = unshelved.len() as u64;
        let work = Work { what: "spreading out full directories", total_files: None, effort };
        provisioner.run(Shelver::new(catalogue, root, &mut unshelved), work)?;
    }
    Ok(())
}
