//! One worker's calls during a trial: which operation comes next, and on what.
//!
//! `op_selection` draws an operation, `target_selection` finds its file and makes a `ticket` of
//! both, `requests` spells that out, and `completion` takes the outcome. After the load,
//! `final_commit` commits what is still unstable.
//!
//! No two calls in flight can make each other fail. A file is removed or renamed only while no
//! call names it, no call names it meanwhile, and no new name has been used before.

mod completion;
mod doubts;
mod final_commit;
mod homes;
mod io_pattern;
mod op_selection;
mod rehearsal;
mod requests;
mod ring_buffer;
mod stamped;
mod state;
mod sweep;
mod target_selection;
mod ticket;
mod verifying;
mod working_set;

pub use op_selection::Quotas;
pub use rehearsal::{data_bytes_per_call, imagined_set};
pub use stamped::StampedTraffic;
pub use state::{Export, Traffic};
pub use verifying::{Findings, Verifying, WrongRead};

use self::ticket::Ticket;
use super::call::{CallResult, Decoder, Expectation, Next, Request, Source};
use super::fileset::{Entry, NameText};
use crate::data::Op;

impl Traffic<'_> {
    #[inline(always)]
    fn issue(&mut self, ticket: Ticket, op: Op) -> Next<Ticket> {
        if let Some(slot) = ticket.used_file() {
            self.working_set.files[slot].users += 1;
            let calls =
                &mut self.calls_by_file[(slot - self.working_set.files.slots().start) as usize];
            *calls = calls.saturating_add((!self.sweep.has_begun()).into());
        }
        self.in_flight += 1;
        Next::Call { ticket, op }
    }

    /// Takes the next operation if it is a WRITE, and otherwise leaves it. After the load any is.
    fn take_turn_to_write(&mut self) -> bool {
        if self.sweep.has_begun() {
            return true;
        }
        let op = self.held_op.take().unwrap_or_else(|| self.op_selector.draw(&mut self.rng));
        self.held_op = Some(op).filter(|&op| op != Op::Write);
        self.held_op.is_none()
    }
}

impl Source for Traffic<'_> {
    type Ticket = Ticket;

    #[inline(always)]
    fn next(&mut self, _now_ns: u64) -> Next<Ticket> {
        // Both ways fill one ticket. Two would be merged in odd pieces, which stalls the processor.
        let is_sweeping = self.sweep.has_begun();
        let op = match is_sweeping {
            true => Op::Commit,
            false => self.held_op.take().unwrap_or_else(|| self.op_selector.draw(&mut self.rng)),
        };
        let ticket = if is_sweeping { self.next_final_commit() } else { self.select_target(op) };
        match ticket {
            Some(ticket) => self.issue(ticket, op),
            None if self.in_flight > 0 => {
                self.held_op = Some(op);
                Next::Wait
            }
            None if is_sweeping => Next::Done,
            None => Next::Starved(op),
        }
    }

    #[inline(always)]
    fn request<'a>(&'a self, ticket: &Ticket, names: &'a mut [NameText; 2]) -> Request<'a> {
        self.describe(ticket, names)
    }

    #[inline(always)]
    fn expectation(&self, ticket: &Ticket) -> Expectation {
        match *ticket {
            Ticket::Read { sure_bytes, .. } => Expectation { bytes: sure_bytes, is_stable: false },
            Ticket::Write { extent, stable, .. } => {
                Expectation { bytes: extent.bytes, is_stable: stable }
            }
            _ => Expectation::default(),
        }
    }

    #[inline(always)]
    fn complete<D: Decoder>(
        &mut self,
        ticket: &Ticket,
        outcome: CallResult<'_, D>,
        _now_ns: u64,
    ) -> bool {
        self.in_flight -= 1;
        if self.sweep.has_begun() {
            return self.complete_final_commit(ticket, outcome);
        }
        self.apply(ticket, outcome)
    }

    fn begin_final_commit(&mut self) -> bool {
        self.begin_sweep()
    }

    fn repeated(&mut self, ticket: &Ticket) {
        self.doubt(ticket);
    }

    #[inline]
    fn home(&self, ticket: &Ticket) -> Option<u16> {
        match *ticket {
            // It is open there, if anywhere.
            Ticket::Remove(slot) | Ticket::Create(slot) if self.keeps_files_open => {
                self.home_of(slot)
            }
            _ => self.home_of(ticket.data_file()?),
        }
    }

    #[inline]
    fn removed_file(&self, ticket: &Ticket) -> Option<&[u8]> {
        let Ticket::Remove(slot) = *ticket else { return None };
        Some(self.working_set.files.handle(slot))
    }

    #[inline]
    fn file_number(&self, ticket: &Ticket) -> u32 {
        ticket.used_file().unwrap_or(0)
    }

    fn entry_of<'a>(&'a self, slot: u32, name: &'a mut NameText) -> Option<Entry<'a>> {
        Some(self.file_entry(slot, self.working_set.files[slot].generation, name))
    }

    #[inline]
    fn is_last_use(&self, ticket: &Ticket) -> bool {
        matches!(ticket, Ticket::MakeSpare(..))
    }
}
