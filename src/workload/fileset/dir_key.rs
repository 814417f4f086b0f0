//! What follows from a directory's path alone: its counts, and each file's size and popularity.

use crate::workload::random::scramble;
use crate::workload::{Count, Dist};

// Steps of the R2 sequence, as fractions of 2⁶⁴. They spread sizes and popularity evenly, and
// independently of each other, over any run of consecutive files.
const SIZE_STEP: u64 = 0xc13f_a9a9_02a6_328f;
const RANK_STEP: u64 = 0x91e1_0da5_c79e_7b1c;

/// Stands for a directory's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DirKey {
    /// A shelf has that of the directory whose files it holds.
    path: u64,
    /// From 1; 0 for a directory of the workload's own tree.
    shelf: u32,
    /// The number in the name of its first file.
    pub first_file: u32,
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

fn fraction(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

#[derive(Clone, Copy)]
pub(super) enum Draw {
    Files = 1,
    Dirs,
    Symlinks,
    Rounding,
    Sizes,
    Ranks,
    Keys,
}

impl DirKey {
    pub(super) const TOP: DirKey = DirKey { path: 0x7762_6765_6e00_0001, shelf: 0, first_file: 0 };

    pub(super) fn of_existing(path_hash: u64) -> DirKey {
        DirKey { path: path_hash, ..DirKey::TOP }
    }

    pub(super) fn child(self, index: u32) -> DirKey {
        DirKey { path: scramble(self.path.wrapping_add((u64::from(index) + 1) << 8)), ..self }
    }

    pub(super) fn shelf(self, number: u32, first_file: u32) -> DirKey {
        DirKey { shelf: number + 1, first_file, ..self }
    }

    pub fn is_shelf(self) -> bool {
        self.shelf > 0
    }

    fn bits(self, draw: Draw) -> u64 {
        scramble(self.path ^ draw as u64)
    }

    pub(super) fn exact_count(self, count: &Count, draw: Draw, rate_per_s: f64) -> f64 {
        count.at(fraction(self.bits(draw)), rate_per_s)
    }

    /// Rounds up or down by the directory's own luck, so that fractions hold on average.
    pub(super) fn count(self, count: &Count, draw: Draw, rate_per_s: f64) -> u32 {
        (self.exact_count(count, draw, rate_per_s) + fraction(self.bits(Draw::Rounding))) as u32
    }

    fn file_bits(self, draw: Draw, step: u64, position: u32) -> u64 {
        self.bits(draw).wrapping_add(step.wrapping_mul((self.first_file + position).into()))
    }

    /// Positions count from the directory's first file.
    pub fn file_bytes(self, sizes: &Dist, position: u32) -> u64 {
        sizes.quantile(fraction(self.file_bits(Draw::Sizes, SIZE_STEP, position))).round() as u64
    }

    /// Neighbours have neighbouring keys, so that any number of users get them in turn.
    #[inline]
    pub fn file_key(self, position: u32) -> u64 {
        self.file_bits(Draw::Keys, 1, position)
    }

    /// Lower is more popular. It does not depend on the scale, so hot files stay hot.
    pub fn rank_key(self, position: u32) -> u32 {
        (self.file_bits(Draw::Ranks, RANK_STEP, position) >> 32) as u32
    }
}
