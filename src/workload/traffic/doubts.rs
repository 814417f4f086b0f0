//! What a call leaves in doubt when it fails, gets no reply, or is sent more than once.
//!
//! The next build puts right only those names and sizes. A copy of a call may be run long after
//! the reply to another has come, so even a success settles nothing.
//!
//! Such a name is not used again in that trial. So a CREATE or REMOVE that a restarted server runs
//! twice fails that one call and no other.

use super::state::{MAX_DOUBTED_NAMES, Traffic};
use super::ticket::Ticket;
use crate::data::Op;
use crate::workload::fileset::{Kind, Name, SizeTrust, Spare};

impl Traffic<'_> {
    /// The names that the call makes or takes, by directory.
    pub(super) fn changed_names(&self, ticket: &Ticket) -> [Option<(u32, Name)>; 2] {
        let files = &self.working_set.files;
        let file = |slot: u32, generation| {
            let dir = files[slot].dir;
            Some((dir, self.dirs[dir as usize].name_of(Kind::File, slot, generation)))
        };
        let spare_name = |Spare { dir, serial }| Some((dir, Name::Spare(serial)));
        match *ticket {
            Ticket::Create(slot) | Ticket::Remove(slot) => {
                [file(slot, files[slot].generation), None]
            }
            Ticket::Rename { slot, generation } => {
                [file(slot, files[slot].generation), file(slot, generation)]
            }
            Ticket::MakeSpare(Op::Mkdir, spare) | Ticket::RemoveSpareDir(spare) => {
                [Some((spare.dir, Name::SpareDir(spare.serial))), None]
            }
            Ticket::MakeSpare(_, spare)
            | Ticket::Link { spare, .. }
            | Ticket::RemoveSpare(spare) => [spare_name(spare), None],
            Ticket::RenameSpare { spare, serial } => {
                [spare_name(spare), spare_name(Spare { serial, ..spare })]
            }
            _ => [None; 2],
        }
    }

    #[cold]
    pub(super) fn doubt(&mut self, ticket: &Ticket) {
        if let Ticket::Write { .. } | Ticket::Truncate { .. } = ticket
            && let Some(slot) = ticket.used_file()
        {
            self.working_set.files[slot].size_trust = SizeTrust::Unsure;
        }
        for name in self.changed_names(ticket).into_iter().flatten() {
            if self.doubted_names.len() < MAX_DOUBTED_NAMES {
                self.doubted_names.push(name);
            } else {
                self.lost_track = true;
            }
        }
    }

    /// Whether an earlier copy of this call may have done its work.
    pub(super) fn was_doubted(&self, ticket: &Ticket) -> bool {
        self.changed_names(ticket)[0].is_some_and(|name| self.doubted_names.contains(&name))
    }
}
