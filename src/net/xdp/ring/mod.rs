//! The four rings that an AF_XDP socket shares with the kernel.

mod consumer;
mod producer;
#[cfg(test)]
mod tests;

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use bytemuck::{Pod, Zeroable};
use rustix::net::xdp::XdpRingOffset;

use super::mapping::Mapping;
use consumer::Consumer;
use producer::Producer;

/// Empty frames for the kernel to receive into.
pub type FillRing = Producer<u64>;
/// Frames that have arrived.
pub type RxRing = Consumer<Descriptor>;
/// Frames to send.
pub type TxRing = Producer<Descriptor>;
/// Frames that have been sent.
pub type CompletionRing = Consumer<u64>;

/// The kernel's `xdp_desc`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Descriptor {
    pub address: u64,
    pub bytes: u32,
    pub options: u32,
}

/// A ring's two counters, which only ever grow and wrap, its flags and its entries.
pub struct Shared<T> {
    producer: NonNull<AtomicU32>,
    consumer: NonNull<AtomicU32>,
    flags: NonNull<AtomicU32>,
    entries: NonNull<T>,
    size: u32,
    _memory: Arc<Mapping>,
}

impl<T: Pod> Shared<T> {
    pub fn bytes(layout: &XdpRingOffset, size: u32) -> usize {
        layout.desc as usize + size as usize * size_of::<T>()
    }

    /// # Safety
    /// `layout` describes a ring of `size` entries in `memory`, which has one producer and one
    /// consumer, counting the kernel.
    pub unsafe fn new(memory: Arc<Mapping>, layout: &XdpRingOffset, size: u32) -> Shared<T> {
        assert!(size.is_power_of_two());
        let flags = layout.flags.expect("every kernel with XDP links has ring flags");
        let counter = |offset: u64| memory.at(offset as usize, size_of::<u32>()).cast();
        Shared {
            producer: counter(layout.producer),
            consumer: counter(layout.consumer),
            flags: counter(flags),
            entries: memory.at(layout.desc as usize, size as usize * size_of::<T>()).cast(),
            size,
            _memory: memory,
        }
    }

    fn producer(&self) -> &AtomicU32 {
        // SAFETY: the counter is in the mapping that `self` keeps, and both sides use atomics.
        unsafe { self.producer.as_ref() }
    }

    fn consumer(&self) -> &AtomicU32 {
        // SAFETY: as for `producer`.
        unsafe { self.consumer.as_ref() }
    }

    fn flags(&self) -> u32 {
        // SAFETY: as for `producer`.
        unsafe { self.flags.as_ref() }.load(Ordering::Relaxed)
    }

    fn entry(&self, count: u32) -> NonNull<T> {
        // SAFETY: the index is below `size`, and `new` checked that so many entries are mapped.
        unsafe { self.entries.add((count & (self.size - 1)) as usize) }
    }
}
