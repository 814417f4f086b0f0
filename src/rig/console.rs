//! How the rig reaches its user without printing, and how the user stops it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Takes what the rig has to say while it sets up. Workers never call it.
pub trait Console: Send + Sync {
    fn notice(&self, text: &str);
    /// A long step begins, such as "building the file set". Its units are files.
    fn begin_step(&self, what: &str, total: Option<u64>);
    fn step_reached(&self, done: u64);
    fn end_step(&self);
}

/// For a rig that has no user to speak to.
pub struct Silent;

impl Console for Silent {
    fn notice(&self, _: &str) {}
    fn begin_step(&self, _: &str, _: Option<u64>) {}
    fn step_reached(&self, _: u64) {}
    fn end_step(&self) {}
}

/// Raised when the user wants wbgen to wind down.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(pub Arc<AtomicBool>);

impl Interrupt {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lowers it, and says whether it was raised.
    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
