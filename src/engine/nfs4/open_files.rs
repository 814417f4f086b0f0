//! The files that one client id holds open, found by their handles.
//!
//! An entry stands for one OPEN and its CLOSE. A second entry for the same file has an owner of
//! its own, so that no OPEN can cross a CLOSE of the same state.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::waiters::{WaitList, Waiters};
use crate::proto::nfs4::Stateid;
use crate::workload::call::CallError;
use crate::workload::fileset::Handle;

const END: u32 = u32::MAX;
const LEAST_ROOM: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileState {
    Opening,
    Open,
    Closing,
    /// With the error of its OPEN, if it had one.
    Gone(Option<CallError>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId(u32);

/// Whose OPEN it is, and of what.
#[derive(Clone, Copy, Debug)]
pub struct Purpose {
    /// As in a stamp. The OPEN and the CLOSE go as this user, and no other's call uses them.
    pub user: u32,
    /// The source's number for the file.
    pub file_number: u32,
}

#[derive(Debug)]
pub struct OpenFile {
    pub state: FileState,
    pub stateid: Stateid,
    pub owner: u64,
    pub purpose: Purpose,
    /// It is opened only to be closed, and no other call may use it.
    pub is_reserved: bool,
    /// It is opening again after a restart of the server.
    pub is_reclaim: bool,
    /// Calls that need the entry. An open file without any is idle.
    users: u32,
    /// In its bucket, or among the free ones.
    next: u32,
    bucket: u32,
    /// Among the idle ones.
    older: u32,
    newer: u32,
    pub waiters: WaitList,
    /// Under pNFS, the number that its layout had last.
    pub layout_hint: u32,
    pub handle: Handle,
}

#[derive(Debug)]
pub struct OpenFiles {
    files: Vec<OpenFile>,
    buckets: Vec<u32>,
    first_free: u32,
    oldest_idle: u32,
    newest_idle: u32,
    pub count: usize,
    /// Those that are opening or open.
    held: usize,
    /// Beyond this many, idle ones are closed.
    pub most_held: usize,
    /// Beyond this many, no more are opened.
    room: usize,
    /// Those whose OPEN or CLOSE is still to be added. That call is a user already.
    unsent: VecDeque<FileId>,
    /// Likewise, those that are to be reclaimed.
    unsent_reclaims: VecDeque<FileId>,
    /// With those.
    pub reclaims: usize,
}

impl OpenFiles {
    /// Has room for `most_in_use` more, whose calls are in flight.
    pub fn new(most_held: usize, most_in_use: usize) -> OpenFiles {
        let capacity = most_held + most_in_use;
        OpenFiles {
            files: Vec::with_capacity(capacity),
            buckets: vec![END; (2 * capacity).next_power_of_two()],
            first_free: END,
            oldest_idle: END,
            newest_idle: END,
            count: 0,
            held: 0,
            most_held,
            room: capacity,
            unsent: VecDeque::with_capacity(capacity),
            unsent_reclaims: VecDeque::with_capacity(capacity),
            reclaims: 0,
        }
    }

    pub fn capacity(&self) -> usize {
        self.files.capacity()
    }

    pub fn is_full(&self) -> bool {
        self.count >= self.room
    }

    /// For a server that has no room for more than it holds now.
    pub fn keep_fewer(&mut self) {
        let is_granted = |it: &&OpenFile| matches!(it.state, FileState::Open | FileState::Closing);
        let granted = self.files.iter().filter(is_granted).count();
        (self.most_held, self.room) = (0, self.room.min((granted / 2).max(LEAST_ROOM)));
    }

    #[inline]
    fn bucket_of(&self, handle: &[u8]) -> usize {
        FxBuildHasher.hash_one(handle) as usize & (self.buckets.len() - 1)
    }

    #[inline]
    pub fn find(&self, handle: &[u8], is_wanted: impl Fn(&OpenFile) -> bool) -> Option<FileId> {
        let mut index = self.buckets[self.bucket_of(handle)];
        loop {
            let file = self.files.get(index as usize)?;
            if *file.handle == *handle && is_wanted(file) {
                return Some(FileId(index));
            }
            index = file.next;
        }
    }

    /// An entry that is opening, with its OPEN as its user. A new file has no handle yet.
    pub fn begin_open(&mut self, handle: Option<&[u8]>, purpose: Purpose) -> FileId {
        let index = self.first_free.min(self.files.len() as u32);
        let is_second = handle.is_some_and(|handle| self.find(handle, |_| true).is_some());
        let file = OpenFile {
            state: FileState::Opening,
            stateid: Stateid::ANONYMOUS,
            owner: u64::from(purpose.user) << 32 | u64::from(if is_second { index + 1 } else { 0 }),
            purpose,
            is_reserved: false,
            is_reclaim: false,
            users: 1,
            next: END,
            bucket: END,
            older: END,
            newer: END,
            waiters: WaitList::EMPTY,
            layout_hint: END,
            handle: Handle::UNKNOWN,
        };
        match self.files.get_mut(index as usize) {
            Some(free) => self.first_free = std::mem::replace(free, file).next,
            None => self.files.push(file),
        }
        (self.count, self.held) = (self.count + 1, self.held + 1);
        handle.inspect(|handle| self.name(FileId(index), handle));
        FileId(index)
    }

    pub fn name(&mut self, id: FileId, handle: &[u8]) {
        let bucket = self.bucket_of(handle);
        let next = std::mem::replace(&mut self.buckets[bucket], id.0);
        (self[id].handle, self[id].bucket, self[id].next) =
            (Handle::new(handle), bucket as u32, next);
    }

    /// Makes its CLOSE a user.
    pub fn begin_close(&mut self, id: FileId) {
        self.pin(id);
        (self[id].state, self.held) = (FileState::Closing, self.held - 1);
    }

    /// Has the OPEN or CLOSE that was just begun added to the load.
    pub fn add_call_for(&mut self, id: FileId) {
        self.unsent.push_back(id);
    }

    /// A file for which an OPEN or a CLOSE is to be added, as its state says.
    #[inline]
    pub fn next_unsent(&mut self) -> Option<FileId> {
        self.unsent.pop_front().or_else(|| {
            let oldest = self.oldest_idle().filter(|_| self.held > self.most_held)?;
            self.begin_close(oldest);
            Some(oldest)
        })
    }

    #[inline]
    pub fn oldest_idle(&self) -> Option<FileId> {
        (self.oldest_idle != END).then_some(FileId(self.oldest_idle))
    }

    /// Of an entry that has a user.
    pub fn set_state(&mut self, id: FileId, state: FileState, waiters: &mut Waiters) {
        let is_held = |state| usize::from(matches!(state, FileState::Opening | FileState::Open));
        self.held = self.held + is_held(state) - is_held(self[id].state);
        self[id].state = state;
        self.reclaims -= usize::from(std::mem::take(&mut self[id].is_reclaim));
        waiters.wake(&mut self[id].waiters);
    }

    /// The server has dropped them with their client id.
    pub fn forget_all(&mut self, waiters: &mut Waiters) {
        for id in (0..self.files.len() as u32).map(FileId) {
            if self[id].state == FileState::Open {
                self.forget(id, waiters);
            }
        }
    }

    /// The same after a restart, which gives them back for the asking. Each gets a new entry, since
    /// a call in flight must keep its stateid.
    pub fn reclaim_all(&mut self, waiters: &mut Waiters) {
        for id in (0..self.files.len() as u32).map(FileId) {
            let OpenFile { state: FileState::Open, handle, purpose, .. } = self[id] else {
                continue;
            };
            self.forget(id, waiters);
            if !self.is_full() {
                let anew = self.begin_open(Some(&handle), purpose);
                self[anew].is_reclaim = true;
                self.unsent_reclaims.push_back(anew);
                self.reclaims += 1;
            }
        }
    }

    fn forget(&mut self, id: FileId, waiters: &mut Waiters) {
        self.pin(id);
        self.set_state(id, FileState::Gone(None), waiters);
        self.unpin(id);
    }

    /// A file whose OPEN is to be added, while fewer than `most` of those are in flight.
    #[inline]
    pub fn next_reclaim(&mut self, most: usize) -> Option<FileId> {
        let in_flight = self.reclaims - self.unsent_reclaims.len();
        self.unsent_reclaims.pop_front_if(|_| in_flight < most)
    }

    #[inline]
    pub fn pin(&mut self, id: FileId) {
        self[id].users += 1;
        if let OpenFile { users: 1, older, newer, .. } = self[id] {
            *self.files.get_mut(older as usize).map_or(&mut self.oldest_idle, |it| &mut it.newer) =
                newer;
            *self.files.get_mut(newer as usize).map_or(&mut self.newest_idle, |it| &mut it.older) =
                older;
        }
    }

    #[inline]
    pub fn unpin(&mut self, id: FileId) {
        self[id].users -= 1;
        match self[id] {
            OpenFile { users: 1.., .. } => {}
            OpenFile { state: FileState::Open, .. } => {
                let older = std::mem::replace(&mut self.newest_idle, id.0);
                (self[id].older, self[id].newer) = (older, END);
                *self
                    .files
                    .get_mut(older as usize)
                    .map_or(&mut self.oldest_idle, |it| &mut it.newer) = id.0;
            }
            _ => self.free(id),
        }
    }

    fn free(&mut self, id: FileId) {
        let OpenFile { bucket, next, .. } = self[id];
        match self.buckets.get_mut(bucket as usize) {
            None => {}
            Some(first) if *first == id.0 => *first = next,
            Some(&mut mut before) => {
                while self.files[before as usize].next != id.0 {
                    before = self.files[before as usize].next;
                }
                self.files[before as usize].next = next;
            }
        }
        self[id].next = std::mem::replace(&mut self.first_free, id.0);
        self.count -= 1;
    }
}

impl OpenFile {
    pub fn is_idle(&self) -> bool {
        self.users == 0
    }
}

impl std::ops::Index<FileId> for OpenFiles {
    type Output = OpenFile;

    #[inline]
    fn index(&self, id: FileId) -> &OpenFile {
        &self.files[id.0 as usize]
    }
}

impl std::ops::IndexMut<FileId> for OpenFiles {
    #[inline]
    fn index_mut(&mut self, id: FileId) -> &mut OpenFile {
        &mut self.files[id.0 as usize]
    }
}
