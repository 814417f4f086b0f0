//! Where each READ and WRITE goes, and how much it moves.

use enum_map::EnumMap;
use rand::{Rng, RngExt};

use super::working_set::{FileFilter, FileRef, WorkingSet};
use crate::data::Split;
use crate::workload::fileset::SizeTrust;
use crate::workload::random::{Random, draw_below};
use crate::workload::{Dist, FileOrder, Pattern, Transfers};

/// How many files one worker reads, or writes, sequentially at a time.
const STREAMS: usize = 8;
/// A file grows by at most its planned size or this much, whichever is more.
const MIN_GROWTH_BYTES: u64 = 16 << 20;
const SIZE_TABLE_ENTRIES: usize = 1 << 14;
const BLOCK_BYTES: u64 = 4096;
const SECTOR_BYTES: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

/// One call's share of a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub slot: u32,
    pub bytes: u32,
    pub offset: u64,
}

/// A stretch of one file that is being read or written from front to back.
#[derive(Clone, Copy, Debug)]
struct Run {
    file: FileRef,
    offset: u64,
    /// The end of the present transfer, which the server's limit may split into several calls.
    transfer_end: u64,
    end: u64,
}

#[derive(Debug)]
pub struct IoPattern {
    direction: Direction,
    /// Evenly spaced quantiles, a power of two in number.
    sizes: Vec<u32>,
    random_share: f64,
    sequential_share: f64,
    run_bytes: Option<u64>,
    max_call_bytes: u32,
    pub largest_split: Option<Split>,
    /// The slots, and how many have had their turn in this round. `None`: by popularity.
    shuffled: Option<(Vec<u32>, usize)>,
    runs: EnumMap<Pattern, [Option<Run>; STREAMS]>,
}

fn size_table(sizes: &Dist) -> Vec<u32> {
    let at = |step: usize| (step as f64 + 0.5) / SIZE_TABLE_ENTRIES as f64;
    let mut table: Vec<u32> = (0..SIZE_TABLE_ENTRIES)
        .map(|step| (sizes.quantile(at(step)).round() as u32).max(1))
        .collect();
    if table.first() == table.last() {
        table.truncate(1);
    }
    table
}

/// An offset at which `bytes` fit into `file_bytes`, aligned as applications align such a size.
#[inline]
fn random_offset(file_bytes: u64, bytes: u64, rng: &mut Random) -> u64 {
    let step = match bytes {
        _ if bytes.is_power_of_two() => bytes,
        BLOCK_BYTES.. => BLOCK_BYTES,
        _ => SECTOR_BYTES,
    };
    let places = (file_bytes.saturating_sub(bytes) >> step.trailing_zeros()) + 1;
    draw_below(places, rng) * step
}

impl IoPattern {
    pub fn new(direction: Direction, transfers: &Transfers, max_call_bytes: u32) -> IoPattern {
        IoPattern {
            direction,
            sizes: size_table(&transfers.bytes),
            random_share: transfers.patterns[Pattern::Random],
            sequential_share: transfers.patterns[Pattern::Sequential],
            run_bytes: transfers.run_bytes,
            max_call_bytes,
            largest_split: None,
            shuffled: (transfers.order == FileOrder::Shuffled).then(Default::default),
            runs: EnumMap::default(),
        }
    }

    pub fn learn_files(&mut self, working_set: &WorkingSet<'_>) {
        if let Some((slots, _)) = &mut self.shuffled {
            slots.extend(working_set.popularities().map(|(slot, _)| slot));
        }
    }

    fn next_in_order(&mut self, working_set: &mut WorkingSet<'_>, rng: &mut Random) -> Option<u32> {
        let Some((slots, taken)) = &mut self.shuffled else {
            return working_set.pick(FileFilter::Data(0), rng);
        };
        // The rest of this round, and a whole one more.
        (0..2 * slots.len()).find_map(|_| {
            let at = *taken % slots.len();
            let chosen = at + draw_below((slots.len() - at) as u64, rng) as usize;
            slots.swap(at, chosen);
            *taken = at + 1;
            Some(slots[at]).filter(|&slot| working_set.has_data(slot))
        })
    }

    /// The sizes of the transfers that need a file to fit into.
    pub fn random_bytes(&self) -> impl Iterator<Item = u64> {
        self.sizes.iter().filter(|_| self.random_share > 0.0).map(|&bytes| bytes.into())
    }

    #[inline]
    fn draw_bytes(&self, rng: &mut Random) -> u64 {
        match self.sizes[..] {
            [only] => only.into(),
            _ => self.sizes[rng.next_u32() as usize & (self.sizes.len() - 1)].into(),
        }
    }

    #[inline]
    pub fn next(
        &mut self,
        working_set: &mut WorkingSet<'_>,
        rng: &mut Random,
    ) -> Option<(Extent, Pattern)> {
        let draw: f64 = if self.random_share < 1.0 { rng.random() } else { 0.0 };
        let (pattern, stream) = if draw < self.random_share {
            (Pattern::Random, 0)
        } else if draw < self.random_share + self.sequential_share {
            (Pattern::Sequential, rng.random_range(0..STREAMS))
        } else {
            (Pattern::Append, 0)
        };
        let mut run =
            match self.runs[pattern][stream].take().filter(|run| working_set.is_usable(run.file)) {
                Some(run) => run,
                None => self.start(pattern, working_set, rng)?,
            };
        if run.offset == run.transfer_end {
            run.transfer_end += self.draw_bytes(rng);
            // A reader asks for its full size at the end of a file, and gets what is there.
            if self.direction == Direction::Write || self.run_bytes.is_some() {
                run.transfer_end = run.transfer_end.min(run.end);
            }
        }
        let bytes = match run.transfer_end - run.offset {
            left_bytes if left_bytes > self.max_call_bytes.into() => self.split(left_bytes as u32),
            left_bytes => left_bytes,
        };
        let extent = Extent { slot: run.file.slot, bytes: bytes as u32, offset: run.offset };
        run.offset += bytes;
        if run.offset < run.end {
            self.runs[pattern][stream] = Some(run);
        }
        if self.direction == Direction::Write {
            working_set
                .resize(extent.slot, working_set.files[extent.slot].size_bytes.max(run.offset));
            let file = &mut working_set.files[extent.slot];
            if file.size_trust == SizeTrust::Truncating {
                file.size_trust = SizeTrust::Unsure;
            }
        }
        Some((extent, pattern))
    }

    /// The first of the fewest equal calls that carry a transfer, in whole blocks where they fit.
    fn split(&mut self, transfer_bytes: u32) -> u64 {
        let even_bytes = transfer_bytes.div_ceil(transfer_bytes.div_ceil(self.max_call_bytes));
        let in_blocks = even_bytes.next_multiple_of(BLOCK_BYTES as u32);
        let call_bytes = if in_blocks <= self.max_call_bytes { in_blocks } else { even_bytes };
        self.largest_split = self.largest_split.max(Some(Split { transfer_bytes, call_bytes }));
        call_bytes.into()
    }

    #[inline]
    fn start(
        &mut self,
        pattern: Pattern,
        working_set: &mut WorkingSet<'_>,
        rng: &mut Random,
    ) -> Option<Run> {
        if pattern == Pattern::Sequential {
            return self.start_sequential(working_set, rng);
        }
        let bytes = self.draw_bytes(rng);
        let filter = match (pattern, self.direction) {
            (Pattern::Append, Direction::Write) => FileFilter::Handle,
            (Pattern::Append, Direction::Read) => FileFilter::Data(0),
            _ => FileFilter::Data(bytes),
        };
        let slot = working_set.pick(filter, rng)?;
        let file = &working_set.files[slot];
        let offset = match (pattern, self.direction) {
            (Pattern::Append, Direction::Write) => {
                let max_bytes = file.planned_bytes + file.planned_bytes.max(MIN_GROWTH_BYTES);
                file.size_bytes.min(max_bytes.saturating_sub(bytes))
            }
            (Pattern::Append, Direction::Read) => file.size_bytes.saturating_sub(bytes),
            _ => random_offset(file.size_bytes, bytes, rng),
        };
        let end = offset + bytes;
        Some(Run { file: working_set.reference(slot), offset, transfer_end: end, end })
    }

    fn start_sequential(
        &mut self,
        working_set: &mut WorkingSet<'_>,
        rng: &mut Random,
    ) -> Option<Run> {
        let to_fill =
            if self.direction == Direction::Write { working_set.take_to_fill() } else { None };
        let (slot, offset, end) = if let Some(FileRef { slot, .. }) = to_fill {
            (slot, working_set.files[slot].size_bytes, working_set.files[slot].planned_bytes)
        } else {
            let slot = self.next_in_order(working_set, rng)?;
            let file_bytes = working_set.files[slot].size_bytes;
            let bytes = self.run_bytes.map_or(file_bytes, |bytes| bytes.min(file_bytes));
            let offset = random_offset(file_bytes, bytes, rng);
            (slot, offset, offset + bytes)
        };
        // An empty file still gets one transfer.
        let end = if end > offset { end } else { offset + self.draw_bytes(rng) };
        Some(Run { file: working_set.reference(slot), offset, transfer_end: offset, end })
    }
}
