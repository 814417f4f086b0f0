//! Committing what a load has left unstable, so that the server does not pay for it in the next.

use std::ops::Range;

use super::state::Traffic;
use super::sweep::Sweep;
use super::ticket::Ticket;
use crate::data::FinalCommit;
use crate::workload::call::{CallError, CallResult, Decoder, ErrorKind};
use crate::workload::fileset::Writes;

impl Traffic<'_> {
    /// From now on the only calls are one COMMIT for each file that needs it. Says whether any does.
    pub(super) fn begin_sweep(&mut self) -> bool {
        let slots = if self.has_written_unstably { self.working_set.files.slots() } else { 0..0 };
        self.sweep.files = slots.clone().filter(|&slot| self.needs_commit(slot)).count() as u64;
        self.sweep.slots = Some(slots);
        self.sweep.files > 0
    }

    pub fn final_commit(&self, duration_ns: u64) -> FinalCommit {
        let Sweep { files, committed_files, .. } = self.sweep;
        let duration_s = duration_ns as f64 / 1e9;
        FinalCommit {
            files: committed_files,
            files_left: files.saturating_sub(committed_files),
            duration_s,
        }
    }

    fn needs_commit(&self, slot: u32) -> bool {
        self.working_set.files[slot].uncommitted.writes() != Writes::NONE
    }

    fn address_of(&self, slot: u32) -> usize {
        self.home_of(slot).unwrap_or(0).into()
    }

    #[cold]
    #[inline(never)]
    pub(super) fn next_final_commit(&mut self) -> Option<Ticket> {
        while let Some(slot) = self.sweep.slots.as_mut().and_then(Range::next) {
            if self.needs_commit(slot) && !self.sweep.is_silent[self.address_of(slot)] {
                return Some(Ticket::Commit(slot, self.working_set.files[slot].uncommitted.take()));
            }
        }
        None
    }

    #[cold]
    pub(super) fn complete_final_commit<D: Decoder>(
        &mut self,
        ticket: &Ticket,
        outcome: CallResult<'_, D>,
    ) -> bool {
        if let (Ticket::Commit(slot, _), Err(CallError { kind: ErrorKind::NoReply, .. })) =
            (ticket, outcome)
        {
            let address = self.address_of(*slot);
            self.sweep.is_silent[address] = true;
        }
        let is_done = self.apply(ticket, outcome);
        self.sweep.committed_files += u64::from(is_done && matches!(ticket, Ticket::Commit(..)));
        is_done
    }
}
