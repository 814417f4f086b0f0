//! Every NFS call that any part of the rig has put on the wire.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::data::{Op, PerOp, PerOpcode, WireCounts};

#[derive(Clone, Debug, Default)]
pub struct CallCount {
    counts: Arc<Mutex<WireCounts>>,
    /// The NULL calls that ask for TLS, which no engine sends.
    pub probes: Arc<AtomicU64>,
}

impl CallCount {
    fn lock(&self) -> MutexGuard<'_, WireCounts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add_calls(&self, calls: PerOp<u64>) {
        let mut total = self.lock();
        calls.into_iter().for_each(|(op, count)| total.calls[op] += count);
    }

    pub fn add_operations(&self, operations: PerOpcode<u64>) {
        let mut total = self.lock();
        operations.into_iter().for_each(|(opcode, count)| total.operations[opcode] += count);
    }

    pub fn get(&self) -> WireCounts {
        let mut counts = *self.lock();
        counts.calls[Op::Null] += self.probes.load(Relaxed);
        counts
    }
}
