//! The brake on every recovery of one client id: first a back-off, and then an end.

use crate::engine::backoff;
use crate::workload::call::{CallError, ErrorKind};

/// Setbacks that lie further apart do not make a row.
const CALM_NS: u64 = 2 * backoff::LONGEST_PAUSE_NS;
/// With their pauses, about ten seconds.
const MOST_REFUSALS: u16 = 16;
/// With their short pauses, about thirty.
const MOST_HARD_MOUNT_REFUSALS: u16 = 600;

/// A lost session or client id, or a session operation that has failed.
#[derive(Clone, Copy, Debug)]
pub struct Setback {
    pub cause: CallError,
    /// Whether an ordinary restart of the server brings it, so that a few need no pause.
    pub is_ordinary: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Setbacks {
    in_a_row: u64,
    pauses: u8,
    refusals: u16,
    pub rests_until_ns: u64,
}

impl Setbacks {
    /// The first `ordinary_count` ordinary ones of a row cost no pause. Says whether to go on.
    #[cold]
    pub fn note(
        &mut self,
        setback: Setback,
        ordinary_count: u64,
        is_hard_mount: bool,
        now_ns: u64,
    ) -> bool {
        if now_ns >= self.rests_until_ns + CALM_NS {
            *self = Setbacks::default();
        }
        let (pause_ns, most_refusals) = match is_hard_mount {
            true => (backoff::short_pause_ns(self.pauses), MOST_HARD_MOUNT_REFUSALS),
            false => (backoff::pause_ns(self.pauses), MOST_REFUSALS),
        };
        (self.in_a_row, self.rests_until_ns) = (self.in_a_row + 1, now_ns);
        if !setback.is_ordinary || self.in_a_row > ordinary_count {
            self.rests_until_ns += pause_ns;
            self.pauses = self.pauses.saturating_add(1);
            // A server that is away, or asks for time, is waited for as long as the calls are.
            let is_wait = matches!(setback.cause.kind, ErrorKind::NoReply | ErrorKind::TryLater);
            self.refusals = self.refusals.saturating_add((!is_wait).into());
        }
        self.refusals < most_refusals
    }
}
