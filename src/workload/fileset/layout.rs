//! Which objects a file set has at a given scale, and how large each file is.
//!
//! Everything follows from a directory's path and a file's number alone. So a larger scale only
//! adds to a smaller one, and a later run finds what an earlier one left. Changing any of it
//! changes the format of the set.

use super::dir_key::{DirKey, Draw, PlannedDir};
use super::shelves::shelve;
use crate::data::units::count_text;
use crate::data::{Failure, Op, Rate, Setup};
use crate::workload::{Count, Dist, Workload};

const MAX_DIRS: usize = 10_000_000;
/// An object's record, and its place in a picker while the picker is being sorted.
const MEMORY_BYTES_PER_OBJECT: u64 = 76;
const MEMORY_BYTES_PER_DIR: u64 = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    RatePerS(f64),
    Files(u64),
}

impl Scale {
    /// Stands for a load that is not known yet, and for a closed loop, which has no rate.
    pub const SAMPLE_PER_S: f64 = 1000.0;

    pub fn at(rate: Option<Rate>, files: Option<u64>) -> Scale {
        let rate_per_s = rate.map_or(Scale::SAMPLE_PER_S, Rate::per_s);
        files.map_or(Scale::RatePerS(rate_per_s), Scale::Files)
    }
}

/// The directories, parents first. Empty for a mix that touches no file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    pub(super) dirs: Vec<PlannedDir>,
}

fn too_large(what: &str, limit: u64) -> Failure {
    Failure::new(
        format!("the file set would have more than {} {what}", count_text(limit)),
        "Fix its size with --files, lower the rate, or give the workload a smaller tree.",
    )
}

impl Scale {
    /// One for each part. A fixed number of files is divided as the parts' own trees would be.
    pub fn by_part(self, workload: &Workload) -> Result<Vec<Scale>, Failure> {
        let at_rate =
            |per_s| workload.parts().map(move |(_, share)| Scale::RatePerS(per_s * share));
        let all_files = match self {
            _ if !workload.is_blend() => return Ok(vec![self]),
            Scale::RatePerS(per_s) => return Ok(at_rate(per_s).collect()),
            Scale::Files(files) => files,
        };
        let usual = workload.parts().zip(at_rate(Scale::SAMPLE_PER_S));
        let usual = usual.map(|((part, _), scale)| Ok(Layout::new(part, scale)?.files()));
        let usual: Vec<u64> = usual.collect::<Result<_, Failure>>()?;
        let (total, mut so_far, mut placed) = (usual.iter().sum::<u64>().max(1), 0, 0);
        let scale = |files: &u64| {
            so_far += files;
            let due = ((so_far as f64 / total as f64) * all_files as f64).round() as u64;
            Scale::Files(due - std::mem::replace(&mut placed, due))
        };
        Ok(usual.iter().map(scale).collect())
    }
}

impl Layout {
    pub fn new(workload: &Workload, scale: Scale) -> Result<Layout, Failure> {
        debug_assert!(!workload.is_blend(), "each part has a layout of its own");
        let on_export_only = |op| matches!(op, Op::Null | Op::Fsstat | Op::Fsinfo | Op::Pathconf);
        if workload.ops.iter().all(|(op, &share)| share == 0.0 || on_export_only(op)) {
            return Ok(Layout::default());
        }
        let mut layout = match scale {
            Scale::RatePerS(rate_per_s) => Layout::tree(workload, rate_per_s)?,
            Scale::Files(files) if files > Setup::MAX_FILES => {
                return Err(too_large("files", Setup::MAX_FILES));
            }
            Scale::Files(files) => Layout::tree_for(workload, files)?.with_files(workload, files),
        };
        if layout.files() == 0 {
            layout.dirs[0].files = 1;
        }
        if layout.symlinks() == 0 && workload.ops[Op::Readlink] > 0.0 {
            layout.dirs[0].symlinks = 1;
        }
        if layout.files().max(layout.symlinks()) > Setup::MAX_FILES {
            return Err(too_large("files or symlinks", Setup::MAX_FILES));
        }
        let mut dirs = shelve(layout.dirs, workload);
        // They keep their room in each directory, since the set serves other mixes too.
        if workload.ops[Op::Readlink] == 0.0 {
            dirs.iter_mut().for_each(|dir| dir.symlinks = 0);
        }
        Ok(Layout { dirs })
    }

    fn tree(workload: &Workload, rate_per_s: f64) -> Result<Layout, Failure> {
        let tree = &workload.tree;
        let plan = |key: DirKey, place, level| PlannedDir {
            key,
            place,
            level,
            files: key.count(&tree.files, Draw::Files, rate_per_s),
            symlinks: key.count(&tree.symlinks, Draw::Symlinks, rate_per_s),
        };
        let mut dirs = vec![plan(DirKey::TOP, None, 1)];
        let mut at = 0;
        while let Some(&parent) = dirs.get(at).filter(|dir| dir.level < tree.depth) {
            let children = parent.key.count(&tree.dirs, Draw::Dirs, rate_per_s);
            if dirs.len() + children as usize > MAX_DIRS {
                return Err(too_large("directories", MAX_DIRS as u64));
            }
            let child = |index| plan(parent.key.child(index), Some((at, index)), parent.level + 1);
            dirs.extend((0..children).map(child));
            at += 1;
        }
        Ok(Layout { dirs })
    }

    /// The tree of the lowest rate, to within a tenth, whose set has at least `files`.
    fn tree_for(workload: &Workload, files: u64) -> Result<Layout, Failure> {
        let tree = &workload.tree;
        let grows = |count: &Count| count.at(0.5, 2.0) > count.at(0.5, 1.0);
        let depends_on_rate =
            grows(&tree.dirs) && tree.depth > 1 || grows(&tree.symlinks) && grows(&tree.files);
        let mut rate_per_s = if depends_on_rate { Rate::MIN_PER_S } else { 1.0 };
        loop {
            let layout = Layout::tree(workload, rate_per_s)?;
            if !depends_on_rate
                || layout.files().max(layout.dirs()) >= files
                || rate_per_s > Rate::MAX_PER_S
            {
                return Ok(layout);
            }
            rate_per_s *= 1.1;
        }
    }

    /// Spreads exactly `files` over the directories, in the workload's proportions.
    fn with_files(mut self, workload: &Workload, files: u64) -> Layout {
        let weight = |dir: &PlannedDir| {
            dir.key.exact_count(&workload.tree.files, Draw::Files, 1.0).max(1e-12)
        };
        let total: f64 = self.dirs.iter().map(weight).sum();
        let (mut weight_so_far, mut placed) = (0.0, 0);
        for dir in &mut self.dirs {
            weight_so_far += weight(dir);
            let due = (weight_so_far / total * files as f64).round() as u64;
            dir.files = (due - placed) as u32;
            placed = due;
        }
        self
    }

    pub fn is_empty(&self) -> bool {
        self.dirs.is_empty()
    }

    pub fn dirs(&self) -> u64 {
        self.dirs.len() as u64
    }

    pub fn files(&self) -> u64 {
        self.dirs.iter().map(|dir| u64::from(dir.files)).sum()
    }

    pub fn symlinks(&self) -> u64 {
        self.dirs.iter().map(|dir| u64::from(dir.symlinks)).sum()
    }

    /// The files' sizes added up: exactly up to ten million files, and from their mean beyond.
    pub fn bytes(&self, sizes: &Dist) -> u64 {
        self.bytes_in_blocks(sizes, 1)
    }

    /// The same, with each file rounded up to whole blocks.
    pub fn bytes_in_blocks(&self, sizes: &Dist, block_bytes: u64) -> u64 {
        if self.files() > 10_000_000 {
            return (self.files() as f64 * sizes.mean().max(block_bytes as f64)) as u64;
        }
        (self.dirs.iter())
            .flat_map(|dir| (0..dir.files).map(|index| dir.key.file_bytes(sizes, index)))
            .map(|bytes| bytes.div_ceil(block_bytes).saturating_mul(block_bytes))
            .fold(0, u64::saturating_add)
    }

    /// What the client needs to hold the set, with handles of up to 32 bytes.
    pub fn memory_bytes(&self) -> u64 {
        (self.files() + self.symlinks()) * MEMORY_BYTES_PER_OBJECT
            + self.dirs() * MEMORY_BYTES_PER_DIR
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spec97() -> Workload {
        Workload::preset("spec97").unwrap()
    }

    #[test]
    fn spec97_has_42_files_for_each_call_per_second() {
        let layout = Layout::new(&spec97(), Scale::RatePerS(12_000.0)).unwrap();
        assert_eq!((layout.files(), layout.dirs(), layout.symlinks()), (504_000, 21, 21));
        let mean_bytes = layout.bytes(&spec97().file_bytes) as f64 / 504_000.0;
        assert!((mean_bytes / spec97().file_bytes.mean() - 1.0).abs() < 0.005, "{mean_bytes}");
    }

    #[test]
    fn a_fixed_count_is_met_exactly() {
        for files in [1, 2, 20, 22, 1000, 999_983] {
            assert_eq!(Layout::new(&spec97(), Scale::Files(files)).unwrap().files(), files);
        }
    }

    #[test]
    fn a_fixed_count_keeps_the_shape_of_a_tree_that_grows_with_the_rate() {
        let layout =
            Layout::new(&Workload::preset("sfs2008").unwrap(), Scale::Files(30_000)).unwrap();
        assert_eq!(layout.files(), 30_000);
        assert!((1000..1120).contains(&layout.dirs()), "{}", layout.dirs());
    }

    fn most_names(layout: &Layout) -> u32 {
        let mut names: Vec<_> = layout.dirs.iter().map(|dir| dir.files + dir.symlinks).collect();
        layout.dirs.iter().filter_map(|dir| dir.place).for_each(|(parent, _)| names[parent] += 1);
        names.into_iter().max().unwrap_or(0)
    }

    #[test]
    fn no_preset_puts_more_than_100_000_names_in_a_directory() {
        let presets = Vec::from_iter(Workload::presets());
        for (preset, _) in presets.iter().flat_map(Workload::parts) {
            for scale in [Scale::Files(3_000_000), Scale::Files(9_999_999), Scale::RatePerS(6e4)] {
                let layout = Layout::new(preset, scale).unwrap();
                assert!(most_names(&layout) <= 100_000, "{} at {scale:?}", preset.name);
            }
        }
        let layout = Layout::new(&spec97(), Scale::Files(Setup::MAX_FILES)).unwrap();
        assert_eq!((layout.files(), most_names(&layout)), (Setup::MAX_FILES, 100_000));
    }

    #[test]
    fn files_on_shelves_keep_their_sizes_and_popularity() {
        let mail = Workload::preset("mail").unwrap();
        let traits = |dir: &PlannedDir| {
            let key = dir.key;
            Vec::from_iter(
                (0..dir.files).map(|at| (key.file_bytes(&mail.file_bytes, at), key.rank_key(at))),
            )
        };
        let layout = Layout::new(&mail, Scale::Files(190_000)).unwrap();
        let flat = traits(&PlannedDir { files: 190_000, ..layout.dirs[0] });
        assert_eq!(layout.dirs(), 4);
        assert!(layout.dirs.iter().flat_map(traits).eq(flat));
    }

    #[test]
    fn a_workload_that_names_a_huge_directory_gets_it() {
        let mut mail = Workload::preset("mail").unwrap();
        mail.set("tree.files", "500000").unwrap();
        assert_eq!(most_names(&Layout::new(&mail, Scale::RatePerS(1.0)).unwrap()), 500_000);
    }

    #[test]
    fn null_needs_no_files() {
        let null = Workload::preset("null").unwrap();
        assert!(Layout::new(&null, Scale::RatePerS(1e9)).unwrap().is_empty());
    }

    #[test]
    fn a_set_beyond_the_limits_is_refused() {
        assert!(Layout::new(&spec97(), Scale::RatePerS(1e9)).is_err());
        let mut deep = spec97();
        deep.tree.depth = 12;
        assert!(Layout::new(&deep, Scale::Files(10)).is_err());
    }
}
