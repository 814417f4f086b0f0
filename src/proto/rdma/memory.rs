//! The buffers of one connection, which stay where they are for as long as it is used.

use std::ops::{Deref, DerefMut, Range};

use super::pages::PAGE_BYTES;
use super::thresholds::INLINE_BYTES;

/// In a send buffer, before the call. It also keeps the buffers off each other's cache sets.
pub(super) const HEADER_ROOM_BYTES: usize = 128;
const BUFFER_BYTES: usize = HEADER_ROOM_BYTES + INLINE_BYTES;
/// Shared out among a worker's connections.
const WORKER_DATA_BYTES: usize = 64 << 20;
const LEAST_DATA_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// What the server is asked for.
    pub credits: usize,
    pub data_bytes: usize,
}

impl Size {
    pub const MOST_CREDITS: usize = 128;
    /// Room for the longest reply, wherever its call lies.
    pub const FOR_SINGLE_CALLS: Size = Size { credits: 4, data_bytes: (2 << 20) + (64 << 10) };

    /// For each of one worker's `connections`.
    pub fn for_load(connections: usize) -> Size {
        let share_bytes = WORKER_DATA_BYTES / connections.max(1) / PAGE_BYTES * PAGE_BYTES;
        Size { credits: Size::MOST_CREDITS, data_bytes: share_bytes.max(LEAST_DATA_BYTES) }
    }

    pub fn bytes(self) -> usize {
        self.message_bytes() + self.data_bytes
    }

    fn message_bytes(self) -> usize {
        (2 * self.credits * BUFFER_BYTES).next_multiple_of(PAGE_BYTES)
    }

    /// Where the call starts in [`Memory::messages`].
    pub(super) fn call_at(self, slot: usize) -> usize {
        slot * BUFFER_BYTES + HEADER_ROOM_BYTES
    }

    pub(super) fn receive_buffers(self) -> impl Iterator<Item = Range<usize>> {
        (self.credits..2 * self.credits).map(|at| receive_buffer(at * BUFFER_BYTES))
    }
}

pub(super) fn receive_buffer(start: usize) -> Range<usize> {
    start..start + INLINE_BYTES
}

/// Whole pages, so that nothing else is pinned with them.
pub struct Region {
    padded: Box<[u8]>,
    pages: Range<usize>,
}

impl Region {
    fn new(bytes: usize) -> Region {
        let padded = vec![0; bytes + PAGE_BYTES].into_boxed_slice();
        let start = padded.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
        Region { padded, pages: start..start + bytes }
    }
}

impl Deref for Region {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.padded[self.pages.clone()]
    }
}

impl DerefMut for Region {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.padded[self.pages.clone()]
    }
}

pub struct Memory {
    /// What is sent and received. The server gets no key to it.
    pub messages: Region,
    /// The chunks.
    pub data: Region,
}

impl Memory {
    pub(super) fn new(size: Size) -> Memory {
        Memory { messages: Region::new(size.message_bytes()), data: Region::new(size.data_bytes) }
    }
}
