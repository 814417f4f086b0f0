//! What a load needs before it can start, and how much of that is missing.

use crate::data::{Fill, Op, Pace};
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Kind, SizeTrust, Spares, State};

/// Most file systems give out space in blocks of this size.
pub const BLOCK_BYTES: u64 = 4096;
/// Spares last through a stall of this length, in which no reply brings new ones.
const STALL_S: f64 = 1.0;
/// Covers the unevenness of the mix on one worker.
const MIN_SPARES_PER_WORKER: f64 = 64.0;
const MAX_SPARES: f64 = 100_000.0;

/// How many spares a load needs at its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SpareCounts {
    pub files: usize,
    pub dirs: usize,
}

impl SpareCounts {
    pub fn for_load(workload: &Workload, pace: Pace, workers: usize, files: u64) -> SpareCounts {
        let calls_in_flight = match pace {
            Pace::Open { rate, arrival } => rate.per_s() * arrival.peak_factor() * STALL_S,
            Pace::Closed { depth } => f64::from(depth),
        };
        let needed = |share: f64| match share {
            0.0 => 0,
            _ => {
                ((share * calls_in_flight).min(MAX_SPARES) + MIN_SPARES_PER_WORKER * workers as f64)
                    as usize
            }
        };
        let (ops, dirs) = (&workload.ops, needed(workload.ops[Op::Rmdir]));
        let takers = needed(ops[Op::Remove] + ops[Op::Rename]);
        // A large set can lend its own files, as long as CREATE gives them back.
        let set_suffices =
            files >= 4 * takers as u64 && (ops[Op::Create] > 0.0 || ops[Op::Remove] == 0.0);
        SpareCounts { files: if set_suffices { 0 } else { takers }, dirs }
    }

    pub(super) fn missing_from(self, spares: &Spares) -> SpareCounts {
        SpareCounts {
            files: self.files.saturating_sub(spares.files.len()),
            dirs: self.dirs.saturating_sub(spares.dirs.len()),
        }
    }
}

/// What a build has yet to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shortfall {
    /// Files that are missing, or that need a call to be put right.
    pub files: u64,
    pub inodes: u64,
    pub bytes: u64,
}

impl Shortfall {
    pub fn of(catalogue: &Catalogue, spare_counts: SpareCounts, fill: Fill) -> Shortfall {
        let missing_dirs = catalogue.dirs.iter().filter(|dir| dir.active && dir.handle.is_empty());
        let missing_symlinks =
            catalogue.active(Kind::Symlink).filter(|link| link.state == State::Absent);
        let spares = spare_counts.missing_from(&catalogue.spares);
        let inodes =
            (missing_dirs.count() + missing_symlinks.count() + spares.files + spares.dirs) as u64;
        let mut shortfall = Shortfall { files: 0, inodes, bytes: 0 };
        for file in catalogue.active(Kind::File).filter(|file| !file.is_ready()) {
            shortfall.files += 1;
            shortfall.inodes += u64::from(file.state == State::Absent);
            // A file that was found without its size may well be whole.
            if fill == Fill::Data
                && (file.state == State::Absent || file.size_trust == SizeTrust::Sure)
            {
                let blocks = |bytes: u64| bytes.div_ceil(BLOCK_BYTES);
                let missing_blocks =
                    blocks(file.planned_bytes).saturating_sub(blocks(file.size_bytes));
                shortfall.bytes = shortfall.bytes.saturating_add(missing_blocks * BLOCK_BYTES);
            }
        }
        shortfall
    }
}
