//! What a client holds of each file's layout, and what it has written under that.
//!
//! A file has an entry from its first transfer until it is closed or recalled, even if the server
//! has refused it a layout: a COMMIT must know of the writes through the metadata server too.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::pool::Pool;
use super::segments::{DataFile, MOST_DATA_FILES, Segment};
use crate::engine::nfs4::waiters::WaitList;
use crate::proto::nfs4::DeviceFault;
use crate::proto::nfs4::layout::LayoutStateid;
use crate::workload::fileset::Handle;

/// A set of a layout's data files, by their places.
pub type DataFiles = u128;
/// The place that stands for the metadata server.
pub const MDS: usize = MOST_DATA_FILES;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    InUse,
    /// No more work begins, and that which has begun is awaited.
    Draining,
    Returning,
}

/// All of an entry but its memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub client: u16,
    /// Of the client's id.
    pub generation: u32,
    /// Its calls to the metadata server go as this user.
    pub user: u32,
    pub phase: Phase,
    pub stateid: Option<LayoutStateid>,
    /// A LAYOUTGET is in flight, or its result waits for a device.
    pub is_getting: bool,
    pub refused_until_ns: u64,
    pub jobs: u32,
    /// Those with writes that no COMMIT has been aimed at, and those with a COMMIT in flight.
    pub unstable: DataFiles,
    pub committing: DataFiles,
    pub commits: u32,
    /// The count and the end of the writes that call for a LAYOUTCOMMIT, and of those that have had one.
    pub written: (u64, u64),
    pub told: (u64, u64),
    pub fault: Option<DeviceFault>,
}

#[derive(Debug)]
pub struct Layout {
    pub handle: Handle,
    pub standing: Standing,
    /// Both only grow while the entry lives, so that pieces in flight can name their places.
    pub segments: Vec<Segment>,
    pub files: Vec<DataFile>,
    pub waiters: WaitList,
}

impl Layout {
    fn with_room(files: usize) -> Layout {
        Layout {
            handle: Handle::UNKNOWN,
            standing: Standing::default(),
            // One to read, and one to write.
            segments: Vec::with_capacity(2),
            files: Vec::with_capacity(files),
            waiters: WaitList::EMPTY,
        }
    }

    #[inline]
    pub fn segment_at(&self, offset: u64, writes: bool) -> Option<&Segment> {
        self.segments.iter().rev().find(|segment| segment.serves(offset, writes))
    }

    /// The first byte that no segment serves.
    #[inline]
    pub fn first_gap(&self, mut offset: u64, end: u64, writes: bool) -> Option<u64> {
        while offset < end {
            let Some(segment) = self.segment_at(offset, writes) else { return Some(offset) };
            offset = segment.end;
        }
        None
    }

    /// Whether the metadata server is yet to hear of some writes.
    pub fn is_dirty(&self) -> bool {
        self.standing.written.0 != self.standing.told.0
    }
}

#[derive(Debug)]
pub struct Layouts {
    pub all: Pool<Layout>,
    numbers: HashTable<u32>,
    /// The most data files that any has had.
    pub widest: usize,
}

#[inline]
fn hash(client: u16, handle: &[u8]) -> u64 {
    FxBuildHasher.hash_one((client, handle))
}

impl Layouts {
    pub fn new(most: usize, ready: usize, widest: usize) -> Layouts {
        let all = Pool::new(most).with_ready(ready, || Layout::with_room(widest));
        // At half of its capacity, the table makes room in place.
        Layouts { all, numbers: HashTable::with_capacity(2 * most + 2), widest }
    }

    #[inline(always)]
    pub fn is_of(&self, number: u32, client: u16, handle: &[u8]) -> bool {
        self.all.get(number).is_some_and(|it| it.standing.client == client && *it.handle == *handle)
    }

    pub fn find(&self, client: u16, handle: &[u8]) -> Option<u32> {
        self.numbers.find(hash(client, handle), |&it| self.is_of(it, client, handle)).copied()
    }

    /// `None` if there is no room.
    pub fn add(&mut self, handle: &[u8], standing: Standing) -> Option<u32> {
        let number =
            (self.all.room() > 0).then(|| self.all.take(|| Layout::with_room(self.widest)))?;
        (self.all[number].handle, self.all[number].standing) = (Handle::new(handle), standing);
        let hash_of =
            |&number: &u32| hash(self.all[number].standing.client, &self.all[number].handle);
        self.numbers.insert_unique(hash_of(&number), number, hash_of);
        Some(number)
    }

    pub fn remove(&mut self, number: u32) {
        let layout = &mut self.all[number];
        let entry = self
            .numbers
            .find_entry(hash(layout.standing.client, &layout.handle), |&it| it == number);
        entry.expect("each layout is in the table").remove();
        layout.handle = Handle::UNKNOWN;
        layout.segments.clear();
        layout.files.clear();
        self.all.give_back(number);
    }

    pub fn numbers(&self) -> Vec<u32> {
        self.numbers.iter().copied().collect()
    }
}
