//! The steps that bring a file set to its planned state, whatever carries their calls.

use super::capacity::{check_free_space, check_room_to_grow};
use crate::data::{Failure, Fill, Pace};
use crate::proto::nfs3::FsStat;
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Layout, SetRoot};
use crate::workload::provision::{Builder, Shortfall, SpareCounts, Survey, Task};
use crate::workload::traffic::Export;

/// The means to work inside wbgen's folder: real connections, or the simulated network.
pub trait Provisioner {
    /// Runs `task` to its end. `what` and `total_files` are for the progress bar.
    fn run<C: Task>(&mut self, task: C, what: &str, total_files: Option<u64>)
    -> Result<C, Failure>;

    /// The room in the folder. `None` if the server does not tell.
    fn space(&mut self) -> Result<Option<FsStat>, Failure>;
}

/// The file set that the next load needs.
pub struct Populate<'a> {
    pub workload: &'a Workload,
    pub layout: &'a Layout,
    pub root: &'a SetRoot,
    pub export: Export,
    pub fill: Fill,
    pub pace: Pace,
    pub workers: usize,
    /// Those of the whole load, on all ranks, if they are known beforehand.
    pub calls: Option<f64>,
}

impl Populate<'_> {
    /// Builds what is missing, and puts back what earlier loads changed.
    pub fn run(
        self,
        catalogue: &mut Catalogue,
        provisioner: &mut impl Provisioner,
    ) -> Result<(), Failure> {
        let Populate { workload, layout, root, export, fill, pace, workers, calls } = self;
        catalogue.rescale(layout, &workload.file_bytes);
        let mut orphans = Vec::new();
        if catalogue.dirs.iter().any(|dir| dir.active && dir.needs_listing) {
            let survey = Survey::new(catalogue, root, export.max_listing_bytes);
            orphans.extend(
                provisioner.run(survey, "looking for files of an earlier run", None)?.orphans,
            );
        }
        let stock = SpareCounts::for_load(workload, pace, workers, layout.files());
        let shortfall = Shortfall::of(catalogue, stock, fill);
        if let Some(space) = provisioner.space()? {
            check_free_space(shortfall, space)?;
            check_room_to_grow(
                shortfall,
                workload.growth(calls.unwrap_or(0.0)),
                orphans.len(),
                space,
            )?;
        }
        let builder = Builder::new(catalogue, root, orphans, stock, fill, export.max_write_bytes);
        let what = if shortfall.files == layout.files() {
            "building the file set"
        } else {
            "completing the file set"
        };
        provisioner.run(builder, what, Some(shortfall.files)).map(drop)
    }
}
