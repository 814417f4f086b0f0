//! The ring of buffers from which the kernel picks one for each datagram that it receives.

use std::io;
use std::sync::atomic::{AtomicU16, Ordering};

use bytemuck::Zeroable;
use io_uring::types::BufRingEntry;

use super::ring::Ring;
use crate::net::datagram::MAX_DATAGRAM_BYTES;

pub const GROUP: u16 = 0;
/// As many as fill one page of entries.
pub const BUFFERS: usize = 256;
/// Not a power of two, or the buffers' first bytes would all compete for the same cache lines.
const STRIDE_BYTES: usize = MAX_DATAGRAM_BYTES + 320;

/// The kernel wants the entries to start a page, whatever the page size.
#[derive(Zeroable)]
#[repr(C, align(65536))]
struct Page([u8; BUFFERS * size_of::<BufRingEntry>()]);

pub struct BufferRing {
    page: Vec<Page>,
    buffers: Vec<u8>,
    tail: u16,
}

impl BufferRing {
    /// # Safety
    ///
    /// The result must not be dropped while a receive from [`GROUP`] is under way on `ring`.
    pub unsafe fn register(ring: &Ring) -> io::Result<BufferRing> {
        let mut buffers = BufferRing {
            page: bytemuck::zeroed_vec(1),
            buffers: vec![0; BUFFERS * STRIDE_BYTES],
            tail: 0,
        };
        let address = buffers.page.as_mut_ptr() as u64;
        // SAFETY: the page holds BUFFERS entries, never moves, and is read only for receives.
        unsafe {
            ring.ring.submitter().register_buf_ring_with_flags(address, BUFFERS as u16, GROUP, 0)
        }?;
        (0..BUFFERS as u16).for_each(|id| buffers.give_back(id));
        Ok(buffers)
    }

    /// Lends a filled buffer to `read`, and then hands it back to the kernel.
    ///
    /// # Safety
    ///
    /// `id` and `bytes` must come from one completion, and be passed once.
    #[inline]
    pub unsafe fn consume(&mut self, id: u16, bytes: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel filled this much of the buffer, and leaves it alone until it is back.
        read(unsafe {
            std::slice::from_raw_parts(
                self.buffers.as_ptr().add(usize::from(id) * STRIDE_BYTES),
                bytes,
            )
        });
        self.give_back(id);
    }

    #[inline]
    fn give_back(&mut self, id: u16) {
        let entries = self.page.as_mut_ptr().cast::<BufRingEntry>();
        // SAFETY: the index is inside the page, and the kernel does not look at that entry until
        // the tail has passed it: with one buffer out, the ring is not full.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail) % BUFFERS) };
        entry.set_addr(self.buffers.as_mut_ptr() as u64 + (usize::from(id) * STRIDE_BYTES) as u64);
        entry.set_len(MAX_DATAGRAM_BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned field of the first entry, and only this thread writes it.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) }
            .store(self.tail, Ordering::Release);
    }
}
