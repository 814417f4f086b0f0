//! The phases of `wbgen metadata`: what is asked for, what a rig reports, and what is saved.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Op, Summary, Timing, Verdict};

/// In the order in which they run.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PhaseName {
    Create,
    Stat,
    Read,
    List,
    Rename,
    Remove,
    DirCreate,
    DirStat,
    DirList,
    DirRename,
    DirRemove,
}

impl PhaseName {
    pub fn is_of_dirs(self) -> bool {
        use PhaseName::*;
        matches!(self, DirCreate | DirStat | DirList | DirRename | DirRemove)
    }

    pub fn is_listing(self) -> bool {
        matches!(self, PhaseName::List | PhaseName::DirList)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MetadataPlan {
    pub files: u32,
    pub dirs: u32,
    pub file_bytes: u32,
    /// Each has one call in flight, as a process of mdtest has.
    pub workers: u32,
    /// All workers of an export use one directory.
    pub shared_dir: bool,
}

impl MetadataPlan {
    /// How many files or directories the phase touches.
    pub fn objects(&self, phase: PhaseName) -> u32 {
        if phase.is_of_dirs() { self.dirs } else { self.files }
    }

    pub fn phases(&self) -> impl Iterator<Item = PhaseName> {
        let all = <PhaseName as strum::VariantArray>::VARIANTS.iter().copied();
        all.filter(|&phase| self.objects(phase) > 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum MetadataStage {
    /// Make the workers' directories.
    Prepare,
    Phase(PhaseName),
    /// Remove them.
    Finish,
}

/// What one thread's workers did in a phase. Its times count from `start_ns`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PhaseShare {
    /// On a clock that all shares of the phase have in common.
    pub start_ns: u64,
    /// Times, with the count of objects that were done by each. The last is the end.
    pub progress: Vec<(u64, u64)>,
    pub first_worker_done_ns: u64,
    /// Of each object, or of each call of a listing.
    pub latency: Timing,
    pub bytes: u64,
    pub calls: BTreeMap<Op, u64>,
    pub busy_ns: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhaseResult {
    pub name: PhaseName,
    /// Files, directories, or the entries of a listing.
    pub files: u64,
    /// Until the last worker had ended.
    pub files_per_s: f64,
    /// Until the first had, so while all were at work.
    pub first_done_files_per_s: f64,
    pub duration_s: f64,
    pub bytes: u64,
    pub latency_us: Summary,
    pub histogram: Timing,
    /// Those that its workers put on the wire.
    pub calls: BTreeMap<Op, u64>,
    /// Of the busiest thread.
    pub busy_share: f64,
    pub verdict: Verdict,
}
