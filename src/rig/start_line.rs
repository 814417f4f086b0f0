//! Where threads wait for each other, so that their loads begin together.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// Unlike a plain barrier, it lets the others go if one will never come.
pub struct StartLine {
    runners: usize,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    waiting: usize,
    meetings: u64,
    met_at: Instant,
    is_abandoned: bool,
}

/// Dropping it abandons the line, also in a panic.
pub struct Runner<'a>(&'a StartLine);

impl StartLine {
    pub fn new(runners: usize) -> StartLine {
        let state = State { waiting: 0, meetings: 0, met_at: Instant::now(), is_abandoned: false };
        StartLine { runners, state: Mutex::new(state), changed: Condvar::new() }
    }

    pub fn runner(&self) -> Runner<'_> {
        Runner(self)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns when the last one arrived, or `None` if one has left.
    pub fn meet(&self) -> Option<Instant> {
        let mut state = self.state();
        let meeting = state.meetings;
        state.waiting += 1;
        if state.waiting == self.runners {
            (state.waiting, state.meetings, state.met_at) = (0, meeting + 1, Instant::now());
            self.changed.notify_all();
        }
        let waited =
            self.changed.wait_while(state, |it| it.meetings == meeting && !it.is_abandoned);
        let state = waited.unwrap_or_else(PoisonError::into_inner);
        (state.meetings > meeting).then_some(state.met_at)
    }
}

impl Drop for Runner<'_> {
    fn drop(&mut self) {
        self.0.state().is_abandoned = true;
        self.0.changed.notify_all();
    }
}
