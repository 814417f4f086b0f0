//! One worker's files while a load runs: which may be picked, removed or made anew.
//!
//! REMOVE vacates a slot and CREATE fills it again, so the set keeps its shape. A new file is
//! young until it has been filled or appended to. Once there are enough young files, REMOVE takes
//! those, so a mix that does not fill its new files cannot empty the set. While appends have grown
//! the set beyond its planned bytes, REMOVE takes files with data instead.

use super::ring_buffer::RingBuffer;
use crate::sys::memory::prefetch;
use crate::workload::Popularity;
use crate::workload::fileset::{
    Candidate, Kind, ObjectsMut, Partition, Picker, State, Uncommitted,
};
use crate::workload::random::Random;

/// Picks by popularity before any file will do.
const POPULAR_TRIES: usize = 32;
/// How far a search for an idle file goes before it gives way to a spare.
const IDLE_TRIES: usize = 64;
const MAX_QUEUED_FILES: usize = 1 << 16;
const MAX_UNCOMMITTED_FILES: usize = 1024;

/// A file for as long as it keeps its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileRef {
    pub slot: u32,
    pub generation: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFilter {
    /// Any file with a handle.
    Handle,
    /// A file with its data, of at least this size if there is one.
    Data(u64),
}

#[derive(Debug)]
pub struct WorkingSet<'a> {
    pub files: ObjectsMut<'a>,
    /// Every worker has a copy of them.
    pub is_shared: bool,
    /// And this is not the first worker's.
    pub is_further_copy: bool,
    /// `None` without files.
    picker: Option<Picker>,
    /// Which of how many partitions of the set it is.
    partition: (usize, usize),
    /// How many more full files may be taken out of play. Half always stay, so picks end soon.
    takeable: usize,
    /// How many slots are to be vacant, and how many files young, when the churn is steady.
    churn: usize,
    /// How far the files' sizes add up to more than at the start.
    grown_bytes: i128,
    vacant: RingBuffer<u32>,
    young: RingBuffer<FileRef>,
    /// New files for which the server gave no handle.
    unresolved: RingBuffer<FileRef>,
    uncommitted: RingBuffer<FileRef>,
}

impl<'a> WorkingSet<'a> {
    /// `transfer_bytes` has every size above 0 that [`FileFilter::Data`] will ask for, ascending.
    pub fn new(
        partition: Partition<'a>,
        popularity: &Popularity,
        transfer_bytes: &[u64],
        rng: &mut Random,
    ) -> Self {
        let Partition { dirs, mut files, files_are_shared, index, partitions, .. } = partition;
        let own = files.slots();
        own.clone().for_each(|slot| files[slot].uncommitted = Uncommitted::default());
        let mut candidates = Vec::with_capacity(own.len());
        for dir in dirs {
            let (span, active) = (dir.spans[Kind::File], dir.spans[Kind::File].active_slots());
            let slots = active.start.max(own.start)..active.end.min(own.end);
            let rank_key = |slot| dir.key.rank_key(slot - span.first_slot);
            candidates.extend(slots.map(|slot| Candidate { rank_key: rank_key(slot), slot }));
        }
        let takeable = if files_are_shared { 0 } else { candidates.len() / 2 };
        let shares = if files_are_shared { 1 } else { partitions };
        let bytes = |slot| files[slot].planned_bytes;
        let picker = (!candidates.is_empty())
            .then(|| Picker::new(candidates, shares, popularity, bytes, transfer_bytes, rng));
        let queued = takeable.min(MAX_QUEUED_FILES);
        WorkingSet {
            files,
            is_shared: files_are_shared,
            is_further_copy: files_are_shared && index > 0,
            picker,
            partition: if files_are_shared { (0, 1) } else { (index, partitions) },
            takeable,
            churn: (takeable / 50).min(128),
            grown_bytes: 0,
            vacant: RingBuffer::new(queued),
            young: RingBuffer::new(queued),
            unresolved: RingBuffer::new(queued),
            uncommitted: RingBuffer::new(MAX_UNCOMMITTED_FILES),
        }
    }

    /// Each file's slot, with its share of the picks.
    pub fn popularities(&self) -> impl Iterator<Item = (u32, f64)> {
        self.picker.iter().flat_map(Picker::shares)
    }

    /// The address for its busiest file, away from those of the other workers' busiest.
    pub fn first_home(&self, addresses: usize) -> usize {
        let (index, partitions) = self.partition;
        index * (addresses / partitions).max(1)
    }

    pub fn reference(&self, slot: u32) -> FileRef {
        FileRef { slot, generation: self.files[slot].generation }
    }

    #[inline]
    fn meets(files: &ObjectsMut<'_>, slot: u32, filter: FileFilter) -> bool {
        match files[slot].state {
            State::Full => true,
            State::Young => filter == FileFilter::Handle && files[slot].has_handle(),
            State::Absent | State::Changing => false,
        }
    }

    pub fn has_data(&self, slot: u32) -> bool {
        Self::meets(&self.files, slot, FileFilter::Data(0))
    }

    /// Whether calls may still name the file.
    pub fn is_usable(&self, file: FileRef) -> bool {
        self.reference(file.slot) == file && Self::meets(&self.files, file.slot, FileFilter::Handle)
    }

    /// A file by popularity.
    #[inline(always)]
    pub fn pick(&mut self, filter: FileFilter, rng: &mut Random) -> Option<u32> {
        let (picker, files) = (self.picker.as_mut()?, &self.files);
        let min_bytes = if let FileFilter::Data(bytes) = filter { bytes } else { 0 };
        for _ in 0..POPULAR_TRIES {
            let slot = picker.pick(min_bytes, rng, |upcoming| prefetch(&files[upcoming]));
            if Self::meets(files, slot, filter) {
                return Some(slot);
            }
        }
        picker.any(usize::MAX, rng).find(|&slot| Self::meets(files, slot, filter))
    }

    /// Takes a full file that no call names out of play, whatever its popularity.
    pub fn take_idle(&mut self, rng: &mut Random) -> Option<u32> {
        let left = self.takeable.checked_sub(1)?;
        let is_idle =
            |&slot: &u32| self.files[slot].state == State::Full && self.files[slot].users == 0;
        let slot = self.picker.as_ref()?.any(IDLE_TRIES, rng).find(is_idle)?;
        self.takeable = left;
        self.files[slot].state = State::Changing;
        Some(slot)
    }

    /// Puts a file that was out of play back, with its data.
    pub fn restore(&mut self, slot: u32) {
        self.files[slot].state = State::Full;
        self.takeable += 1;
    }

    pub fn lacks_vacancies(&self) -> bool {
        self.vacant.count() < self.churn
    }

    /// Takes a file out of play for removal.
    pub fn take_victim(&mut self, rng: &mut Random) -> Option<u32> {
        if self.young.count() < self.churn.max(1) || self.grown_bytes > 0 {
            self.take_idle(rng).or_else(|| self.take_young())
        } else {
            self.take_young().or_else(|| self.take_idle(rng))
        }
    }

    fn take_young(&mut self) -> Option<u32> {
        for _ in 0..self.young.count().min(IDLE_TRIES) {
            let file = self.oldest_young()?;
            if self.files[file.slot].users == 0 {
                self.files[file.slot].state = State::Changing;
                return Some(file.slot);
            }
            self.young.push(file);
        }
        None
    }

    /// Skips the entries of files that have filled up since they were queued.
    fn oldest_young(&mut self) -> Option<FileRef> {
        loop {
            let file = self.young.pop_oldest()?;
            if self.reference(file.slot) == file && self.files[file.slot].state == State::Young {
                return Some(file);
            }
        }
    }

    /// A young file for a sequential writer to fill. REMOVE leaves it alone from then on.
    pub fn take_to_fill(&mut self) -> Option<FileRef> {
        let file = self.oldest_young()?;
        if self.is_usable(file) {
            return Some(file);
        }
        self.young.push(file);
        None
    }

    #[inline]
    pub fn resize(&mut self, slot: u32, size_bytes: u64) {
        let before = std::mem::replace(&mut self.files[slot].size_bytes, size_bytes);
        self.grown_bytes += i128::from(size_bytes) - i128::from(before);
    }

    pub fn vacate(&mut self, slot: u32) {
        self.resize(slot, 0);
        self.files[slot].forget();
        self.vacant.push(slot);
    }

    /// A vacant slot, now out of play under the name that its new file will have.
    pub fn take_vacant(&mut self, generation: u32) -> Option<u32> {
        let slot = self.vacant.pop_oldest()?;
        self.files[slot].state = State::Changing;
        self.files[slot].generation = generation;
        Some(slot)
    }

    pub fn created(&mut self, slot: u32, handle: Option<&[u8]>) {
        self.files[slot].state = State::Young;
        self.young.push(self.reference(slot));
        match handle {
            Some(handle) => self.resolved(slot, handle),
            None => drop(self.unresolved.push(self.reference(slot))),
        }
    }

    /// A new file whose handle is still to be looked up.
    #[inline]
    pub fn take_unresolved(&mut self) -> Option<u32> {
        let file = self.unresolved.pop_oldest()?;
        let is_waiting = self.files[file.slot].state == State::Young;
        (is_waiting && self.reference(file.slot) == file).then_some(file.slot)
    }

    pub fn resolved(&mut self, slot: u32, handle: &[u8]) {
        self.files.set_handle(slot, handle);
        self.matures_if(slot, self.files[slot].planned_bytes == 0);
    }

    pub fn matures_if(&mut self, slot: u32, has_its_data: bool) {
        if has_its_data && self.files[slot].state == State::Young {
            self.restore(slot);
        }
    }

    pub fn queue_for_commit(&mut self, slot: u32) {
        if !self.files[slot].uncommitted.set_queued(true)
            && let Some(forgotten) = self.uncommitted.push(self.reference(slot))
        {
            self.files[forgotten.slot].uncommitted.set_queued(false);
        }
    }

    /// The file that was last left with something to commit. Older data may be on disk already.
    pub fn take_uncommitted(&mut self) -> Option<u32> {
        loop {
            let file = self.uncommitted.pop_newest()?;
            self.files[file.slot].uncommitted.set_queued(false);
            if self.is_usable(file) {
                return Some(file.slot);
            }
        }
    }
}
