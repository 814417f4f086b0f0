//! What one worker's traffic keeps between calls, and how it starts and ends.

use enum_map::EnumMap;
use rand::SeedableRng;

use super::homes::DataCalls;
use super::io_pattern::{Direction, IoPattern};
use super::op_selection::OpSelector;
use super::ring_buffer::RingBuffer;
use super::sweep::Sweep;
use super::ticket::Ticket;
use super::working_set::{FileRef, WorkingSet};
use crate::data::{Op, Split};
use crate::sys::memory::huge_vec;
use crate::workload::fileset::{
    Candidate, Dir, FoundNames, Handle, Kind, Name, Objects, Partition, PartitionChanges, Picker,
    Spare, Spares, Verifiers,
};
use crate::workload::random::Random;
use crate::workload::{Pattern, Popularity, Workload};

/// Spares that a worker remembers beyond its first ones. Older ones stay until the next build.
const EXTRA_SPARES: usize = 1 << 16;
const OPEN_LISTINGS: usize = 64;
/// A worker remembers this many. After more, the whole set is surveyed.
pub(super) const MAX_DOUBTED_NAMES: usize = 4096;

/// The mounted export, and the most that one call to it may carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Export {
    pub root: Handle,
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    pub max_listing_bytes: u32,
    /// As version 4 does.
    pub keeps_files_open: bool,
}

#[derive(Debug)]
pub struct Traffic<'a> {
    pub(super) rng: Random,
    pub(super) op_selector: OpSelector,
    /// Drawn, but without a target so far.
    pub(super) held_op: Option<Op>,
    pub(super) in_flight: u32,
    pub(super) export_root: Handle,
    pub(super) working_set: WorkingSet<'a>,
    pub(super) dirs: &'a [Dir],
    pub(super) dir_picker: Option<Picker>,
    /// Only of a tree that wbgen did not make. Others may remove its objects.
    pub(super) names: Option<&'a FoundNames>,
    /// Of such a tree: which directories and which symlinks they have removed.
    pub(super) gone: [Vec<bool>; 2],
    pub(super) symlinks: &'a Objects,
    pub(super) symlink_picker: Option<Picker>,
    pub(super) reads: IoPattern,
    pub(super) writes: IoPattern,
    pub(super) last_written: Option<FileRef>,
    /// The address that has each file's data. Empty if there is only one.
    pub(super) homes: Vec<u16>,
    pub(super) verifiers: Verifiers,
    pub(super) has_written_unstably: bool,
    pub(super) sweep: Sweep,
    /// The next pages of READDIR, then of READDIRPLUS.
    pub(super) listings: [RingBuffer<Ticket>; 2],
    pub(super) spare_files: RingBuffer<Spare>,
    pub(super) spare_dirs: RingBuffer<Spare>,
    pub(super) first_serial: u32,
    pub(super) serial_step: u32,
    pub(super) serials_used: u32,
    pub(super) doubted_names: Vec<(u32, Name)>,
    pub(super) lost_track: bool,
    pub(super) keeps_files_open: bool,
    pub(super) creates: bool,
    pub(super) truncates: bool,
    pub(super) reads_what_it_writes: bool,
    /// Unstable writes are sent again, so a COMMIT with another verifier is no error.
    pub(super) rewrites: bool,
    /// For each of its files, from the first slot on.
    pub(super) calls_by_file: Vec<u32>,
    pub(super) changes_dirs: bool,
    pub(super) stable_write_share: EnumMap<Pattern, f64>,
    pub(super) lookup_miss_share: f64,
    pub(super) getattr_dir_share: f64,
    pub(super) access_dir_share: f64,
    pub(super) truncate_share: f64,
    pub(super) listing_bytes: u32,
}

fn picker(candidates: Vec<Candidate>, popularity: &Popularity, rng: &mut Random) -> Option<Picker> {
    (!candidates.is_empty()).then(|| Picker::new(candidates, 1, popularity, |_| 0, &[], rng))
}

fn spare_queue(spares: Vec<Spare>) -> RingBuffer<Spare> {
    let mut queue = RingBuffer::new(spares.len() + EXTRA_SPARES);
    spares.into_iter().for_each(|spare| _ = queue.push(spare));
    queue
}

impl<'a> Traffic<'a> {
    pub fn new(
        workload: &Workload,
        export: &Export,
        mut partition: Partition<'a>,
        seed: u64,
    ) -> Self {
        let mut rng = Random::seed_from_u64(seed);
        let reads = IoPattern::new(Direction::Read, &workload.read, export.max_read_bytes);
        let writes = IoPattern::new(Direction::Write, &workload.write, export.max_write_bytes);
        let patterns = [(Op::Read, &reads), (Op::Write, &writes)];
        let in_mix = patterns.into_iter().filter(|(op, _)| workload.ops[*op] > 0.0);
        let mut random_bytes: Vec<u64> =
            in_mix.flat_map(|(_, pattern)| pattern.random_bytes()).collect();
        random_bytes.sort_unstable();
        random_bytes.dedup();

        let active_dirs = || partition.dirs.iter().zip(0..).filter(|(dir, _)| dir.active);
        let dirs =
            active_dirs().map(|(dir, slot)| Candidate { rank_key: dir.key.rank_key(0), slot });
        let symlinks = active_dirs().flat_map(|(dir, _)| {
            let slots = dir.spans[Kind::Symlink].active_slots().zip(0..);
            slots.map(|(slot, index)| Candidate { rank_key: dir.key.rank_key(index), slot })
        });
        let popularity = &workload.popularity;
        let mut calls_by_file = huge_vec(partition.files.slots().len());
        // Written now, so that the load meets no page fault.
        calls_by_file.extend(partition.files.slots().map(|_| std::hint::black_box(0)));
        let mut traffic = Traffic {
            op_selector: OpSelector::new(&workload.ops),
            held_op: None,
            in_flight: 0,
            export_root: export.root,
            dirs: partition.dirs,
            dir_picker: picker(dirs.collect(), &popularity.dirs, &mut rng),
            names: partition.names,
            gone: [partition.dirs.len(), partition.symlinks.records.len()]
                .map(|count| vec![false; partition.names.map_or(0, |_| count)]),
            symlinks: partition.symlinks,
            symlink_picker: picker(symlinks.collect(), &popularity.symlinks, &mut rng),
            reads,
            writes,
            last_written: None,
            homes: Vec::new(),
            verifiers: Verifiers::default(),
            has_written_unstably: false,
            sweep: Sweep::new(1),
            listings: std::array::from_fn(|_| RingBuffer::new(OPEN_LISTINGS)),
            spare_files: spare_queue(std::mem::take(&mut partition.spares.files)),
            spare_dirs: spare_queue(std::mem::take(&mut partition.spares.dirs)),
            first_serial: partition.first_serial,
            serial_step: partition.partitions as u32,
            serials_used: 0,
            doubted_names: Vec::with_capacity(MAX_DOUBTED_NAMES),
            lost_track: false,
            keeps_files_open: export.keeps_files_open,
            creates: workload.ops[Op::Create] > 0.0,
            truncates: workload.truncates(),
            reads_what_it_writes: workload.ops[Op::Read] * workload.ops[Op::Write] > 0.0,
            rewrites: false,
            calls_by_file,
            changes_dirs: partition.names.is_some()
                || (workload.ops.iter()).any(|(op, &share)| share > 0.0 && op.changes_names()),
            stable_write_share: workload.stable_write_share,
            lookup_miss_share: workload.lookup_miss_share,
            getattr_dir_share: workload.getattr_dir_share,
            access_dir_share: workload.access_dir_share,
            truncate_share: workload.truncate_share,
            listing_bytes: workload.listing_bytes.min(export.max_listing_bytes),
            working_set: WorkingSet::new(partition, &popularity.files, &random_bytes, &mut rng),
            rng,
        };
        for pattern in [&mut traffic.reads, &mut traffic.writes] {
            pattern.learn_files(&traffic.working_set);
        }
        traffic
    }

    /// For one of several exports, each of which draws the mix on its own.
    pub fn on_export(mut self, export: usize, exports: usize) -> Self {
        if exports > 1 {
            self.op_selector.shift((export as f64 + 0.5) / exports as f64);
        }
        self
    }

    /// Gives each file a home among this many addresses.
    pub fn across(mut self, addresses: usize, workload: &Workload) -> Self {
        if addresses > 1 {
            self.homes = DataCalls::of(workload).deal(&self.working_set, addresses);
            self.sweep = Sweep::new(addresses);
        }
        self
    }

    #[inline]
    pub(super) fn home_of(&self, slot: u32) -> Option<u16> {
        self.homes.get((slot - self.working_set.files.slots().start) as usize).copied()
    }

    #[inline]
    pub(super) fn file_key(&self, slot: u32) -> u64 {
        self.dirs[self.working_set.files[slot].dir as usize].file_key(slot)
    }

    pub fn splits(&self) -> impl Iterator<Item = (Op, Split)> {
        let patterns = [(Op::Read, &self.reads), (Op::Write, &self.writes)];
        patterns.into_iter().filter_map(|(op, pattern)| Some((op, pattern.largest_split?)))
    }

    pub fn into_changes(self) -> PartitionChanges {
        PartitionChanges {
            calls_by_file: self.calls_by_file,
            spares: Spares { files: self.spare_files.into_vec(), dirs: self.spare_dirs.into_vec() },
            serials_used: self.serials_used,
            doubted_names: self.doubted_names,
            lost_track: self.lost_track || self.in_flight > 0,
        }
    }
}
