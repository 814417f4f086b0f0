//! What a worker notes of each call that changes something. It is part of the journal's format.

use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam::queue::ArrayQueue;
use serde::{Deserialize, Serialize};

use crate::workload::fileset::Name;

/// It is made when the call ends, so it never claims more than the server has said.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// These two are in ticks of the worker's own clock. The first is a write's version.
    pub began: u64,
    pub lasted: u64,
    /// From the load's start.
    pub at_us: u64,
    pub outcome: Outcome,
    pub change: Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    /// The server does not know the object, and so has done nothing with this copy of the call.
    NotFound,
    /// It may have done all or a part.
    Failed,
    /// It may do it yet.
    Unanswered,
    /// The call has not ended. It was sent again, and the other copy may be run at any time.
    Repeated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Write {
        slot: u32,
        offset: u64,
        bytes: u32,
        /// No write to the file that was in flight had begun more than so many ticks before.
        floor_age: u32,
        /// `None` if it is stable.
        verifier: Option<u64>,
    },
    Commit {
        slot: u32,
        verifier: u64,
    },
    Truncate {
        slot: u32,
        size_bytes: u64,
    },
    Make {
        dir: u32,
        name: Name,
    },
    Remove {
        dir: u32,
        name: Name,
    },
    Rename {
        dir: u32,
        from: Name,
        to: Name,
    },
}

/// From one stream of one worker to the scribe. The worker never waits for it.
#[derive(Debug)]
pub struct RecordQueue {
    records: ArrayQueue<Record>,
    dropped: AtomicU64,
}

impl RecordQueue {
    pub(super) fn new(records: usize) -> RecordQueue {
        RecordQueue { records: ArrayQueue::new(records), dropped: 0.into() }
    }

    /// After one that finds no room it takes none, since a gap would make the rest claim too much.
    #[inline]
    pub fn push(&self, record: Record) {
        let dropped = self.dropped();
        if dropped > 0 || self.records.push(record).is_err() {
            self.dropped.store(dropped + 1, Ordering::Relaxed);
        }
    }

    pub(super) fn take(&self) -> Vec<Record> {
        (0..self.records.len()).map_while(|_| self.records.pop()).collect()
    }

    #[inline]
    pub(super) fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }
}
