//! What a call needs before it can be written: its file open or closed, and a slot.

use super::open_files::{FileId, FileState, OpenFile, Purpose};
use super::pnfs::Steered;
use super::{Nfs4State, Ticket, Work};
use crate::data::{Op, SlotWait};
use crate::engine::caller::Admission;
use crate::workload::Source;
use crate::workload::call::{CallError, ErrorKind};

const NO_SESSION: CallError = CallError { kind: ErrorKind::Other, name: "no session" };
/// The tables have room for more calls than the load has in flight within its latency limit.
const OVERLOADED: Admission = Admission::Hold { is_own_limit: false };

/// `Err` is what becomes of a call that may not go on.
type Step = Result<(), Admission>;

/// A call that has begun steps aside, since those that would make room may be behind it.
#[inline]
fn no_room<T>(ticket: &Ticket<T>) -> Admission {
    if ticket.has_begun { Admission::Pause } else { OVERLOADED }
}

impl Nfs4State {
    #[inline(always)]
    pub(super) fn admit<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &mut Ticket<S::Ticket>,
        op: Op,
        xid: u32,
        now_ns: u64,
    ) -> Admission {
        if op == Op::Null || ticket.slot.is_some() {
            return Admission::Go;
        }
        let client = &mut self.clients[usize::from(ticket.client)];
        let needs_only_slot = matches!(op, Op::Getattr | Op::Lookup | Op::Access);
        if needs_only_slot && self.pnfs.is_none() && client.shortage(now_ns).is_none() {
            return Admission::Go;
        }
        let step = match (ticket.work, op) {
            (Work::SessionOp(session_op), _)
                if session_op.needs_slot() && client.slots.free == 0 =>
            {
                return self.fail(source, ticket, NO_SESSION, now_ns);
            }
            (Work::SessionOp(_) | Work::ErrandOfVersion3, _) => return Admission::Go,
            // It must not stand in line behind the calls that wait for it.
            (Work::Open, _) if client.is_reclaiming(ticket.file) && !client.is_past_serving() => {
                return if client.slots.free > 0 { Admission::Go } else { Admission::Pause };
            }
            (Work::Asked(asked), Op::Read | Op::Write) if self.options.opens_files => {
                self.await_open(source, ticket, &asked, op, xid, now_ns)
            }
            (Work::Asked(asked), Op::Close) => {
                self.await_open(source, ticket, &asked, op, xid, now_ns)
            }
            (Work::Asked(_), Op::Open | Op::Create) if !ticket.holds_file => {
                if client.files.is_full() { Err(no_room(ticket)) } else { Ok(()) }
            }
            (Work::Asked(asked), Op::Remove) => self.await_close(source, ticket, &asked, xid),
            _ => Ok(()),
        };
        if self.pnfs.is_some()
            && step.is_ok()
            && let Some(steered) = self.steer(source, ticket, op, xid, now_ns)
        {
            return match steered {
                Steered::Split => Admission::Split,
                Steered::Wait => Admission::Wait,
                Steered::NoRoom => no_room(ticket),
            };
        }
        let client = &mut self.clients[usize::from(ticket.client)];
        if let Err(admission) = step {
            return admission;
        }
        match client.shortage(now_ns) {
            None => Admission::Go,
            Some(_) if client.is_past_serving() => {
                let error = client.gave_up_on.unwrap_or(NO_SESSION);
                self.fail(source, ticket, error, now_ns)
            }
            Some(cause) => Admission::Hold { is_own_limit: cause == SlotWait::OwnLimit },
        }
    }

    pub(super) fn has_room_to_wait<T>(&self, ticket: &Ticket<T>) -> bool {
        !if ticket.has_begun { self.waiters.is_full() } else { self.waiters.is_half_full() }
    }

    /// Finds the open file for a READ, a WRITE or a CLOSE, or has one opened.
    #[inline(always)]
    fn await_open<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &mut Ticket<S::Ticket>,
        asked: &S::Ticket,
        op: Op,
        xid: u32,
        now_ns: u64,
    ) -> Step {
        let has_room = self.has_room_to_wait(ticket);
        let files = &mut self.clients[usize::from(ticket.client)].files;
        if let Some(file) = ticket.file.filter(|_| ticket.holds_file) {
            match files[file].state {
                FileState::Gone(Some(error)) => {
                    return Err(self.fail(source, ticket, error, now_ns));
                }
                FileState::Gone(None) => files.unpin(file),
                _ => return Ok(()),
            }
            ticket.holds_file = false;
        }
        let mut names = Default::default();
        let handle = source.request(asked, &mut names).file();
        let user = source.stamp(asked).user;
        let is_usable = |file: &OpenFile| {
            !file.is_reserved
                && file.purpose.user == user
                && matches!(file.state, FileState::Opening | FileState::Open)
        };
        ticket.file =
            if op == Op::Close { files.oldest_idle() } else { files.find(handle, is_usable) };
        let file = match ticket.file {
            Some(file) if files[file].state == FileState::Open => return Ok(()),
            Some(file) if has_room => file,
            None if has_room && !files.is_full() => {
                let file = files.begin_open(
                    Some(handle),
                    Purpose { user, file_number: source.file_number(asked) },
                );
                files.add_call_for(file);
                files[file].is_reserved = op == Op::Close;
                file
            }
            _ => return Err(no_room(ticket)),
        };
        files.pin(file);
        (ticket.file, ticket.holds_file) = (Some(file), true);
        Err(self.wait_for(file, ticket, xid))
    }

    /// Some servers refuse to remove a file that is open, and others keep it until it is closed.
    fn await_close<S: Source>(
        &mut self,
        source: &S,
        ticket: &mut Ticket<S::Ticket>,
        asked: &S::Ticket,
        xid: u32,
    ) -> Step {
        let has_room = self.has_room_to_wait(ticket);
        let files = &mut self.clients[usize::from(ticket.client)].files;
        let will_close = |file: &OpenFile| {
            file.is_idle() || matches!(file.state, FileState::Opening | FileState::Closing)
        };
        let open = source.removed_file(asked).and_then(|handle| files.find(handle, will_close));
        let Some(file) = open else { return Ok(()) };
        if !has_room {
            return Err(no_room(ticket));
        }
        if files[file].is_idle() {
            files.begin_close(file);
            files.add_call_for(file);
        }
        Err(self.wait_for(file, ticket, xid))
    }

    fn wait_for<T>(&mut self, file: FileId, ticket: &mut Ticket<T>, xid: u32) -> Admission {
        let files = &mut self.clients[usize::from(ticket.client)].files;
        self.waiters.wait_in(&mut files[file].waiters, xid);
        ticket.has_begun = true;
        Admission::Wait
    }

    #[cold]
    fn fail<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &Ticket<S::Ticket>,
        error: CallError,
        now_ns: u64,
    ) -> Admission {
        self.end_without_reply(source, ticket, error, now_ns);
        Admission::Failed(error)
    }
}
