//! How far the pass over a worker's files has got that commits them after a load.

use std::ops::Range;

#[derive(Debug)]
pub struct Sweep {
    /// The slots that are still to be looked at. `None` during the load.
    pub slots: Option<Range<u32>>,
    /// By address. One that leaves a COMMIT unanswered gets no more, since each costs a timeout.
    pub is_silent: Vec<bool>,
    pub files: u64,
    pub committed_files: u64,
}

impl Sweep {
    pub fn new(addresses: usize) -> Sweep {
        Sweep { slots: None, is_silent: vec![false; addresses], files: 0, committed_files: 0 }
    }

    #[inline]
    pub fn has_begun(&self) -> bool {
        self.slots.is_some()
    }
}
