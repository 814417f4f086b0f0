//! While a command runs as a step of a job, its result goes into the job's in place of a file.

use std::cell::RefCell;

use crate::data::Saved;

type Keeper = Box<dyn FnMut(&Saved)>;

thread_local! {
    static KEEPER: RefCell<Option<Keeper>> = const { RefCell::new(None) };
}

/// Runs a step. `keep` gets its result whenever that would be saved, or its plan in a dry run.
pub fn run_step<T>(keep: impl FnMut(&Saved) + 'static, step: impl FnOnce() -> T) -> T {
    KEEPER.set(Some(Box::new(keep)));
    let outcome = step();
    KEEPER.take();
    outcome
}

pub fn is_running() -> bool {
    KEEPER.with_borrow(Option::is_some)
}

/// Says whether there was a job to take it.
pub fn hand_in(saved: &Saved) -> bool {
    // The job saves its own result meanwhile, as no step.
    let Some(mut keep) = KEEPER.take() else { return false };
    keep(saved);
    KEEPER.set(Some(keep));
    true
}
