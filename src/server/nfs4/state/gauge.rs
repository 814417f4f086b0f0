//! How much of something all clients hold together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct Gauge {
    pub now: AtomicUsize,
    pub most: AtomicUsize,
}

/// Counts in its gauge until it is dropped, however its holder ends.
pub struct Share {
    gauge: Arc<Gauge>,
    amount: usize,
}

impl Gauge {
    /// `None` if that would make more than `limit`.
    pub fn take(self: &Arc<Gauge>, amount: usize, limit: usize) -> Option<Share> {
        let total = self.now.fetch_add(amount, Relaxed) + amount;
        let share = Share { gauge: self.clone(), amount };
        (total <= limit).then_some(share)
    }
}

impl Share {
    /// Once what it was taken for exists. One that goes back unused sets no record.
    pub fn used(self) -> Share {
        self.gauge.most.fetch_max(self.gauge.now.load(Relaxed), Relaxed);
        self
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.gauge.now.fetch_sub(self.amount, Relaxed);
    }
}
