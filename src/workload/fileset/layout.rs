//! Which objects a file set has at a given scale, and how large each file is.
//!
//! Everything follows from a directory's path and a file's number alone. So a larger scale only
//! adds to a smaller one, and a later run finds what an earlier one left. Changing any of it
//! changes the format of the set.

use crate::data::units::count_text;
use crate::data::{Failure, Op, Rate, Setup};
use crate::workload::random::scramble;
use crate::workload::{Count, Dist, Workload};

const MAX_DIRS: usize = 10_000_000;
/// An object's record, and its place in a picker while the picker is being sorted.
const MEMORY_BYTES_PER_OBJECT: u64 = 76;
const MEMORY_BYTES_PER_DIR: u64 = 200;
// Steps of the R2 sequence, as fractions of 2⁶⁴. They spread sizes and popularity evenly, and
// independently of each other, over any run of consecutive files.
const SIZE_STEP: u64 = 0xc13f_a9a9_02a6_328f;
const RANK_STEP: u64 = 0x91e1_0da5_c79e_7b1c;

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

/// Stands for a directory's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DirKey(u64);

fn fraction(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

#[derive(Clone, Copy)]
enum Draw {
    Files = 1,
    Dirs,
    Symlinks,
    Rounding,
    Sizes,
    Ranks,
}

impl DirKey {
    const TOP: DirKey = DirKey(0x7762_6765_6e00_0001);

    fn child(self, index: u32) -> DirKey {
        DirKey(scramble(self.0.wrapping_add((u64::from(index) + 1) << 8)))
    }

    fn bits(self, draw: Draw) -> u64 {
        scramble(self.0 ^ draw as u64)
    }

    /// Rounds up or down by the directory's own luck, so that fractions hold on average.
    fn count(self, count: &Count, draw: Draw, rate_per_s: f64) -> u32 {
        let exact = count.at(fraction(self.bits(draw)), rate_per_s);
        (exact + fraction(self.bits(Draw::Rounding))) as u32
    }

    pub fn file_bytes(self, sizes: &Dist, index: u32) -> u64 {
        let bits = self.bits(Draw::Sizes).wrapping_add(SIZE_STEP.wrapping_mul(index.into()));
        sizes.quantile(fraction(bits)).round() as u64
    }

    /// Lower is more popular. It does not depend on the scale, so hot files stay hot.
    pub fn rank_key(self, index: u32) -> u32 {
        (self.bits(Draw::Ranks).wrapping_add(RANK_STEP.wrapping_mul(index.into())) >> 32) as u32
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlannedDir {
    pub key: DirKey,
    /// The parent's position in the layout, and this directory's number in it.
    pub place: Option<(usize, u32)>,
    pub level: u32,
    pub files: u32,
    pub symlinks: u32,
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

impl Layout {
    pub fn new(workload: &Workload, scale: Scale) -> Result<Layout, Failure> {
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
        Ok(layout)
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
            workload.tree.files.at(fraction(dir.key.bits(Draw::Files)), 1.0).max(1e-12)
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
