//! Rank 0's hold on the other ranks, for as long as the command runs.

use std::cell::RefCell;
use std::rc::Rc;

use crate::rig::mpi::Leader;

thread_local! {
    /// MPI belongs to the main thread.
    pub(super) static LEADER: RefCell<Option<Rc<RefCell<Leader>>>> = const { RefCell::new(None) };
}

/// `None` without `--mpi`.
pub fn leader() -> Option<Rc<RefCell<Leader>>> {
    LEADER.with_borrow(Clone::clone)
}
