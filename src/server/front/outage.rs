//! Playing an outage: the server goes away, restarts, and has a grace period.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use crate::server::Core;

#[derive(Clone, Copy, Debug, Default)]
pub struct Outage {
    /// It serves on for this long first, and then loses all that it has acknowledged meanwhile.
    pub lost: Option<Duration>,
    pub down: Duration,
    /// Of version 4.
    pub grace: Duration,
}

/// What all nodes of one server share.
pub struct Filer {
    pub core: Core,
    is_down: AtomicBool,
    is_in_grace: AtomicBool,
}

impl Filer {
    pub(super) fn new(core: Core) -> Arc<Filer> {
        Arc::new(Filer { core, is_down: false.into(), is_in_grace: false.into() })
    }

    #[inline]
    pub(super) fn is_down(&self) -> bool {
        self.is_down.load(Relaxed)
    }

    #[inline]
    pub(super) fn is_in_grace(&self) -> bool {
        self.is_in_grace.load(Relaxed)
    }

    /// Returns once it is over.
    pub fn play(&self, outage: Outage) {
        let snapshot = outage.lost.map(|_| self.core.snapshot());
        sleep(outage.lost.unwrap_or_default());
        self.is_down.store(true, Relaxed);
        sleep(outage.down);
        self.core.restart(snapshot);
        self.is_in_grace.store(!outage.grace.is_zero(), Relaxed);
        self.is_down.store(false, Relaxed);
        sleep(outage.grace);
        self.is_in_grace.store(false, Relaxed);
    }
}
