use std::sync::atomic::Ordering;

use bytemuck::Pod;

use super::Shared;

/// Our end of a ring that the kernel writes.
pub struct Consumer<T> {
    ring: Shared<T>,
    taken: u32,
}

impl<T: Pod> Consumer<T> {
    pub fn new(ring: Shared<T>) -> Consumer<T> {
        Consumer { taken: ring.consumer().load(Ordering::Relaxed), ring }
    }

    pub fn ready(&self) -> u32 {
        self.ring.producer().load(Ordering::Acquire).wrapping_sub(self.taken)
    }

    /// Takes the entries that are ready now; later ones wait for the next call.
    pub fn drain(&mut self, mut on_entry: impl FnMut(T)) {
        let ready = self.ready();
        for _ in 0..ready {
            // SAFETY: the producer has published this entry, and leaves it alone until the store.
            on_entry(unsafe { self.ring.entry(self.taken).read() });
            self.taken = self.taken.wrapping_add(1);
        }
        if ready > 0 {
            self.ring.consumer().store(self.taken, Ordering::Release);
        }
    }
}
