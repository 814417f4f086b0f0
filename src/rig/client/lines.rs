//! The connections that carry single calls. All exports of one server share them, since a client
//! has only about 350 reserved ports.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Sender, bounded};

use crate::engine::nfs4::Nfs4State;
use crate::net::Link;
use crate::rig::interrupt::Interrupt;

/// With these, the locks of 256 exports beat twice while another run watches one, however slow
/// the server is.
pub const MOST_LINES: usize = 16;
const INTERRUPT_CHECK: Duration = Duration::from_millis(100);

/// One connection and its session. Both are made when a call needs them.
#[derive(Default)]
pub struct Line {
    pub link: Option<Box<dyn Link + Send + Sync>>,
    /// The longest path that the link has room for.
    pub walk_bytes: usize,
    pub has_reserved_port: bool,
    pub state: Option<Nfs4State>,
}

pub struct Lines {
    /// The last to be given back is the first to be taken, so few are ever connected.
    idle: Mutex<Vec<Line>>,
    /// One for each line in use. Those who wait to add theirs do so in turn.
    loans: (Sender<()>, Receiver<()>),
}

impl Default for Lines {
    fn default() -> Lines {
        Lines { idle: Mutex::default(), loans: bounded(MOST_LINES) }
    }
}

impl Lines {
    fn idle(&self) -> MutexGuard<'_, Vec<Line>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` if no line came free in time.
    pub fn lend<T>(
        &self,
        patience: Duration,
        interrupt: &Interrupt,
        work: impl FnOnce(&mut Line) -> T,
    ) -> Option<T> {
        let deadline = Instant::now() + patience;
        while self.loans.0.send_timeout((), INTERRUPT_CHECK).is_err() {
            if interrupt.is_raised() || Instant::now() >= deadline {
                return None;
            }
        }
        let mut line = self.take_idle().unwrap_or_default();
        let done = work(&mut line);
        self.idle().push(line);
        _ = self.loans.1.try_recv();
        Some(done)
    }

    /// For good.
    pub fn take_idle(&self) -> Option<Line> {
        self.idle().pop()
    }
}
