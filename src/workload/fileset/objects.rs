//! What the client knows of each file or symlink, in one cache line apiece.

use std::ops::Range;

use super::Uncommitted;
use crate::sys::memory::huge_vec;

/// The longest handle that a set can hold.
pub const MAX_HANDLE_BYTES: usize = 128;
const INLINE_HANDLE_BYTES: usize = 32;
type LongHandle = [u8; MAX_HANDLE_BYTES];

/// A file handle that stands by itself. It is empty until the server has named it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle {
    bytes: LongHandle,
    length: u8,
}

impl Handle {
    pub const UNKNOWN: Handle = Handle { bytes: [0; MAX_HANDLE_BYTES], length: 0 };

    /// `handle` comes from the decoder, which holds it to [`MAX_HANDLE_BYTES`].
    pub fn new(handle: &[u8]) -> Handle {
        let mut bytes = [0; MAX_HANDLE_BYTES];
        bytes[..handle.len()].copy_from_slice(handle);
        Handle { bytes, length: handle.len() as u8 }
    }
}

impl std::ops::Deref for Handle {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Absent,
    /// Being created, removed or renamed, so no other call may name it.
    Changing,
    /// It exists, but is yet to get its data.
    Young,
    Full,
}

/// Whether `size_bytes` is what the server has, once the calls in flight have ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SizeTrust {
    Sure,
    /// Sure, unless a write comes before the truncation's reply.
    Truncating,
    Unsure,
}

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Object {
    pub size_bytes: u64,
    pub planned_bytes: u64,
    handle: [u8; INLINE_HANDLE_BYTES],
    pub dir: u32,
    /// The part of its name that changes when it is made anew or renamed.
    pub generation: u32,
    /// Calls in flight that name it.
    pub users: u32,
    handle_bytes: u8,
    pub state: State,
    pub size_trust: SizeTrust,
    pub uncommitted: Uncommitted,
}

const _: () = assert!(size_of::<Object>() == 64);

impl Object {
    pub fn absent(dir: u32, planned_bytes: u64) -> Object {
        Object {
            size_bytes: 0,
            planned_bytes,
            handle: [0; INLINE_HANDLE_BYTES],
            dir,
            generation: 0,
            users: 0,
            handle_bytes: 0,
            state: State::Absent,
            size_trust: SizeTrust::Sure,
            uncommitted: Uncommitted::default(),
        }
    }

    pub fn forget(&mut self) {
        *self = Object::absent(self.dir, self.planned_bytes);
    }

    /// What the build has written. A load that made or renamed it may have left holes anywhere.
    pub fn built_bytes(&self) -> u64 {
        if self.generation == 0 { self.planned_bytes.min(self.size_bytes) } else { 0 }
    }

    /// Whether it is as the layout plans it.
    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Young | State::Full)
            && self.has_handle()
            && self.size_trust == SizeTrust::Sure
            && self.size_bytes == self.planned_bytes
    }

    #[inline]
    pub fn has_handle(&self) -> bool {
        self.handle_bytes > 0
    }

    #[inline(always)]
    fn handle<'a>(&'a self, long_handle: &'a LongHandle) -> &'a [u8] {
        let bytes = usize::from(self.handle_bytes);
        self.handle.get(..bytes).unwrap_or_else(|| &long_handle[..bytes])
    }
}

/// Objects by slot.
#[derive(Clone, Debug, Default)]
pub struct Objects {
    pub records: Vec<Object>,
    /// Untouched, and so without cost, unless the server's handles are too long for a record.
    long_handles: Vec<LongHandle>,
}

impl Objects {
    pub fn with_capacity(objects: usize) -> Objects {
        Objects { records: huge_vec(objects), long_handles: bytemuck::zeroed_vec(objects) }
    }

    /// Appends the objects of `other` in `slots`.
    pub fn extend_from(&mut self, other: &Objects, slots: Range<usize>) {
        for slot in slots {
            let record = other.records[slot];
            if usize::from(record.handle_bytes) > INLINE_HANDLE_BYTES {
                self.long_handles[self.records.len()] = other.long_handles[slot];
            }
            self.records.push(record);
        }
    }

    #[inline]
    pub fn handle(&self, slot: u32) -> &[u8] {
        self.records[slot as usize].handle(&self.long_handles[slot as usize])
    }

    pub fn as_mut(&mut self) -> ObjectsMut<'_> {
        ObjectsMut {
            first_slot: 0,
            records: &mut self.records,
            long_handles: &mut self.long_handles,
        }
    }
}

/// A run of slots that one worker has to itself. It is indexed by the slots of the whole.
#[derive(Debug)]
pub struct ObjectsMut<'a> {
    first_slot: u32,
    records: &'a mut [Object],
    long_handles: &'a mut [LongHandle],
}

impl<'a> ObjectsMut<'a> {
    pub fn slots(&self) -> Range<u32> {
        self.first_slot..self.first_slot + self.records.len() as u32
    }

    /// Splits off the slots before `slot`.
    pub fn take_before(&mut self, slot: u32) -> ObjectsMut<'a> {
        let first_slot = std::mem::replace(&mut self.first_slot, slot);
        let count = (slot - first_slot) as usize;
        let (records, later_records) = std::mem::take(&mut self.records).split_at_mut(count);
        let (long_handles, later) = std::mem::take(&mut self.long_handles).split_at_mut(count);
        (self.records, self.long_handles) = (later_records, later);
        ObjectsMut { first_slot, records, long_handles }
    }

    #[inline(always)]
    pub fn handle(&self, slot: u32) -> &[u8] {
        self[slot].handle(&self.long_handles[(slot - self.first_slot) as usize])
    }

    /// `handle` comes from the decoder, which holds it to [`MAX_HANDLE_BYTES`].
    pub fn set_handle(&mut self, slot: u32, handle: &[u8]) {
        let at = (slot - self.first_slot) as usize;
        let record = &mut self.records[at];
        record.handle_bytes = handle.len() as u8;
        match record.handle.get_mut(..handle.len()) {
            Some(inline) => inline.copy_from_slice(handle),
            None => self.long_handles[at][..handle.len()].copy_from_slice(handle),
        }
    }
}

impl std::ops::Index<u32> for ObjectsMut<'_> {
    type Output = Object;

    #[inline]
    fn index(&self, slot: u32) -> &Object {
        &self.records[(slot - self.first_slot) as usize]
    }
}

impl std::ops::IndexMut<u32> for ObjectsMut<'_> {
    #[inline]
    fn index_mut(&mut self, slot: u32) -> &mut Object {
        &mut self.records[(slot - self.first_slot) as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn handles_of_every_length_survive_a_move_and_a_split() {
        let handle = |slot: u32| vec![slot as u8 + 1; slot as usize + 1];
        let mut objects = Objects::with_capacity(128);
        objects.records.resize(128, Object::absent(0, 0));
        (0..128).for_each(|slot| objects.as_mut().set_handle(slot, &handle(slot)));

        let mut moved = Objects::with_capacity(128);
        moved.extend_from(&objects, 0..128);
        let mut later = moved.as_mut();
        let earlier = later.take_before(40);
        for part in [earlier, later] {
            part.slots().for_each(|slot| assert_eq!(part.handle(slot), handle(slot)));
        }
    }
}
