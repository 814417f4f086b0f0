//! A call's change, as the journal records it.

use crate::workload::journal::Change;
use crate::workload::traffic::io_pattern::Extent;
use crate::workload::traffic::state::Traffic;
use crate::workload::traffic::ticket::Ticket;

/// What the reply to a WRITE or a COMMIT said.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kept {
    /// `None` for a call that has failed, and may have written them all.
    pub bytes: Option<u32>,
    /// `None` for a stable write.
    pub verifier: Option<u64>,
}

impl Traffic<'_> {
    /// `None` for a call that changes no data, size or name. Call it before the call's end is applied.
    pub(super) fn change_of(&self, ticket: &Ticket, floor_age: u32, kept: Kept) -> Option<Change> {
        Some(match *ticket {
            Ticket::Write { extent: Extent { slot, offset, bytes }, .. } => Change::Write {
                slot,
                offset,
                bytes: kept.bytes.map_or(bytes, |written| written.min(bytes)),
                floor_age,
                verifier: kept.verifier,
            },
            Ticket::Commit(slot, _) => Change::Commit { slot, verifier: kept.verifier? },
            Ticket::Truncate { slot, size_bytes } => Change::Truncate { slot, size_bytes },
            _ => match self.changed_names(ticket) {
                [Some((dir, from)), Some((_, to))] => Change::Rename { dir, from, to },
                [Some((dir, name)), None] => match ticket {
                    Ticket::Remove(_) | Ticket::RemoveSpare(_) | Ticket::RemoveSpareDir(_) => {
                        Change::Remove { dir, name }
                    }
                    _ => Change::Make { dir, name },
                },
                [None, _] => return None,
            },
        })
    }
}
