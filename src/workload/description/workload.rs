//! A workload, checked and normalised.

use std::time::Duration;

use enum_map::{Enum, EnumMap};

use super::{Count, Dist, Popularity};
use crate::data::{Arrival, Op, PerOp, TrialPlan};

/// Of a blend, only `name`, `about`, `ops`, `max_latency` and `arrival` mean anything. The rest is
/// in its [`Workload::parts`].
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    pub name: String,
    /// One line on what it models or where it came from.
    pub about: String,
    /// Each operation's share of the calls on the wire, summing to 1.
    pub ops: PerOp<f64>,
    pub tree: Tree,
    pub popularity: Popularities,
    pub file_bytes: Dist,
    pub read: Transfers,
    pub write: Transfers,
    /// The share of each pattern's writes that ask for FILE_SYNC. The rest are UNSTABLE.
    pub stable_write_share: EnumMap<Pattern, f64>,
    /// The share of lookups that ask for a name that does not exist.
    pub lookup_miss_share: f64,
    /// The shares of GETATTRs and of ACCESSes that go to directories.
    pub getattr_dir_share: f64,
    pub access_dir_share: f64,
    /// The share of SETATTRs that cut a file back to its first size. The rest set mode and times.
    pub truncate_share: f64,
    /// The size of one page of READDIR or READDIRPLUS: 1 to 64 KiB.
    pub listing_bytes: u32,
    pub data: DataShape,
    /// The mean latency at which its own rules call a server saturated, if it has such rules.
    pub max_latency: Option<Duration>,
    /// How its calls come at a fixed rate, unless the user says.
    pub arrival: Option<Arrival>,
    /// Empty unless it is a blend.
    pub(super) parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub share: f64,
    pub workload: Workload,
}

impl Workload {
    pub fn truncates(&self) -> bool {
        self.ops[Op::Setattr] * self.truncate_share > 0.0
    }

    /// Whether a higher load gets more files, unless `--files` fixes them.
    pub fn grows_with_rate(&self) -> bool {
        self.parts().any(|(it, _)| it.tree.files.grows_with_rate || it.tree.dirs.grows_with_rate)
    }
}

/// The directory tree. Its top directory is level 1, and the last level has no subdirectories.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    pub depth: u32,
    pub files: Count,
    pub dirs: Count,
    pub symlinks: Count,
}

impl Workload {
    /// The limit on the mean latency where the user sets none.
    pub fn usual_max_latency_s(&self) -> f64 {
        self.max_latency.map_or(TrialPlan::default().max_latency_s, |limit| limit.as_secs_f64())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Popularities {
    pub files: Popularity,
    pub dirs: Popularity,
    pub symlinks: Popularity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enum)]
pub enum Pattern {
    /// Anywhere in a file that is large enough for the transfer.
    Random,
    /// Through a file from its start, or through one run of it.
    Sequential,
    /// At a file's end: a write extends the file, and a read takes its last bytes.
    Append,
}

/// The reads, or the writes.
#[derive(Clone, Debug, PartialEq)]
pub struct Transfers {
    /// From 1 byte to 1 GiB. A transfer above the server's limit takes several calls.
    pub bytes: Dist,
    /// Each pattern's share of the calls, summing to 1.
    pub patterns: EnumMap<Pattern, f64>,
    /// The length of a sequential run. `None`: the whole file.
    pub run_bytes: Option<u64>,
    pub order: FileOrder,
}

/// Which file a sequential run takes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileOrder {
    Popularity,
    /// Each once, in a random order, and then all again in another.
    Shuffled,
}

/// How far a filer can shrink the written data. Both ratios are at least 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DataShape {
    pub compression_ratio: f64,
    pub dedup_ratio: f64,
}

impl DataShape {
    pub const RANDOM: DataShape = DataShape { compression_ratio: 1.0, dedup_ratio: 1.0 };
}
