//! When the workers of a trial start and stop.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

/// What the workers are told. They only read it, and it seldom changes, so it stays in their caches.
#[derive(Debug)]
#[repr(align(128))]
pub struct RunControl {
    /// The trial's time zero.
    pub start: OnceLock<Instant>,
    end_ns: AtomicU64,
    give_up_ns: AtomicU64,
    may_commit: AtomicBool,
}

impl RunControl {
    pub fn new(end_ns: u64) -> RunControl {
        RunControl {
            start: OnceLock::new(),
            end_ns: end_ns.into(),
            give_up_ns: u64::MAX.into(),
            may_commit: false.into(),
        }
    }

    #[inline]
    pub fn end_ns(&self) -> u64 {
        self.end_ns.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn give_up_ns(&self) -> u64 {
        self.give_up_ns.load(Ordering::Relaxed)
    }

    pub fn end_by(&self, end_ns: u64, give_up_ns: u64) {
        self.end_ns.fetch_min(end_ns, Ordering::Relaxed);
        self.give_up_ns.fetch_min(give_up_ns, Ordering::Relaxed);
    }

    /// Whether every worker's load has ended, so that the final COMMITs can delay no measured call.
    pub fn may_commit(&self) -> bool {
        self.may_commit.load(Ordering::Relaxed)
    }

    pub fn allow_commit(&self) {
        self.may_commit.store(true, Ordering::Relaxed);
    }

    /// Has every worker return at once, started or not.
    pub fn abort(&self) {
        self.end_by(0, 0);
        self.allow_commit();
        _ = self.start.set(Instant::now());
    }
}
