use std::sync::atomic::Ordering;

use bytemuck::Pod;

use super::Shared;

/// Our end of a ring that the kernel reads.
pub struct Producer<T> {
    ring: Shared<T>,
    pushed: u32,
    /// The consumer's counter when last read; reading it costs a cache miss.
    consumed: u32,
}

impl<T: Pod> Producer<T> {
    pub fn new(ring: Shared<T>) -> Producer<T> {
        let pushed = ring.producer().load(Ordering::Relaxed);
        let consumed = ring.consumer().load(Ordering::Acquire);
        Producer { ring, pushed, consumed }
    }

    /// False if the ring is full. The consumer sees the entry after [`Producer::publish`].
    pub fn push(&mut self, entry: T) -> bool {
        let size = self.ring.size;
        if self.pushed.wrapping_sub(self.consumed) >= size && self.waiting() >= size {
            return false;
        }
        // SAFETY: the consumer has released this entry, and cannot have it before `publish`.
        unsafe { self.ring.entry(self.pushed).write(entry) };
        self.pushed = self.pushed.wrapping_add(1);
        true
    }

    pub fn publish(&mut self) {
        self.ring.producer().store(self.pushed, Ordering::Release);
    }

    /// How many entries the consumer has not yet taken.
    pub fn waiting(&mut self) -> u32 {
        self.consumed = self.ring.consumer().load(Ordering::Acquire);
        self.pushed.wrapping_sub(self.consumed)
    }

    /// Those entries, oldest first.
    pub fn untaken(&mut self) -> impl Iterator<Item = T> {
        // SAFETY: only this end writes entries, and it is borrowed.
        let read = |ring: &Shared<T>, count| unsafe { ring.entry(count).read() };
        (0..self.waiting()).map(move |i| read(&self.ring, self.consumed.wrapping_add(i)))
    }

    /// Whether the kernel will look at the ring only after a system call.
    pub fn needs_wakeup(&self) -> bool {
        self.ring.flags() & libc::XDP_RING_NEED_WAKEUP != 0
    }
}
