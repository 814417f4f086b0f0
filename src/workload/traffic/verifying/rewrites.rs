//! The unstable writes that a hard mount must send again if their COMMIT has another verifier.

use std::collections::VecDeque;

use crate::workload::fileset::State;
use crate::workload::traffic::io_pattern::Extent;
use crate::workload::traffic::working_set::WorkingSet;

/// Writes are numbered from 1 as they end.
#[derive(Clone, Copy, Debug)]
struct Unstable {
    extent: Extent,
    verifier: u64,
    /// A tick of the verifier's clock.
    ended: u64,
    /// The number of the one before it to the same file.
    previous: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct File {
    last_write: u64,
    /// Writes that ended before this tick are committed, or in line to be sent again.
    settled_at: u64,
    made_at: u64,
}

pub struct Rewrites {
    /// The latest. Older ones are forgotten, and no journal claims them without their COMMIT.
    unstable: VecDeque<Unstable>,
    writes: u64,
    due: VecDeque<Unstable>,
    first_slot: u32,
    files: Vec<File>,
    pub sent: u64,
}

impl Rewrites {
    pub fn new(most_writes: usize, slots: std::ops::Range<u32>) -> Rewrites {
        Rewrites {
            unstable: VecDeque::with_capacity(most_writes),
            writes: 0,
            due: VecDeque::with_capacity(most_writes),
            first_slot: slots.start,
            files: vec![File::default(); slots.len()],
            sent: 0,
        }
    }

    fn file(&mut self, slot: u32) -> &mut File {
        &mut self.files[(slot - self.first_slot) as usize]
    }

    pub fn created(&mut self, slot: u32, now: u64) {
        *self.file(slot) = File { last_write: 0, settled_at: now, made_at: now };
    }

    pub fn wrote_unstably(&mut self, extent: Extent, verifier: u64, ended: u64) {
        if self.unstable.len() == self.unstable.capacity() {
            self.unstable.pop_front();
        }
        self.writes += 1;
        let number = self.writes;
        let previous = std::mem::replace(&mut self.file(extent.slot).last_write, number);
        self.unstable.push_back(Unstable { extent, verifier, ended, previous });
    }

    pub fn committed(&mut self, slot: u32, verifier: u64, began: u64) {
        let File { last_write: mut number, settled_at, .. } = *self.file(slot);
        let forgotten = self.writes - self.unstable.len() as u64;
        while number > forgotten
            && let write = self.unstable[(number - forgotten - 1) as usize]
            && write.ended > settled_at
        {
            let has_room = self.due.len() < self.due.capacity();
            if write.ended < began && write.verifier != verifier && has_room {
                self.due.push_back(write);
            }
            number = write.previous;
        }
        self.file(slot).settled_at = settled_at.max(began);
    }

    #[inline]
    pub fn are_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// The next one, as far as its file still has those bytes. It stays until it is [taken](Self::take).
    pub fn next(&mut self, set: &WorkingSet<'_>) -> Option<Extent> {
        loop {
            let Unstable { extent, ended, .. } = *self.due.front()?;
            let (file, made_at) = (&set.files[extent.slot], self.file(extent.slot).made_at);
            let bytes = file.size_bytes.saturating_sub(extent.offset).min(extent.bytes.into());
            match file.state {
                _ if made_at > ended || bytes == 0 => {}
                State::Absent => {}
                State::Changing => return None,
                State::Young | State::Full => {
                    return Some(Extent { bytes: bytes as u32, ..extent });
                }
            }
            self.due.pop_front();
        }
    }

    pub fn take(&mut self) {
        self.due.pop_front();
        self.sent += 1;
    }
}
