//! Applying the end of a call to the file set.
//!
//! A name whose fate is in doubt is never used again. The next build puts it right.

use super::io_pattern::Extent;
use super::state::Traffic;
use super::ticket::Ticket;
use crate::data::Op;
use crate::workload::call::{CallError, CallResult, Decoder, ErrorKind, Response};
use crate::workload::fileset::{SizeTrust, Spare, State, Writes};

impl Traffic<'_> {
    #[inline(always)]
    pub(super) fn apply<D: Decoder>(
        &mut self,
        ticket: &Ticket,
        outcome: CallResult<'_, D>,
    ) -> bool {
        if let Some(slot) = ticket.used_file() {
            self.working_set.files[slot].users -= 1;
        }
        match (ticket, outcome) {
            (_, Ok(response)) => self.succeeded(ticket, &response),
            (Ticket::LookupMissing { .. }, Err(CallError { kind: ErrorKind::NotFound, .. })) => {
                true
            }
            // A server may void a listing when its directory changes. A client then starts anew.
            (
                Ticket::List { cookie: 1.., .. },
                Err(CallError { kind: ErrorKind::StaleCookie, .. }),
            ) if self.changes_dirs => true,
            (_, Err(error)) if self.names.is_some() => {
                if error.says_object_is_gone() {
                    self.leave_out(ticket);
                }
                false
            }
            (_, Err(error)) => {
                self.failed(ticket, error.kind);
                false
            }
        }
    }

    /// False for a reply that claims more than was asked, and for a COMMIT that comes too late.
    #[inline(always)]
    fn succeeded<D: Decoder>(&mut self, ticket: &Ticket, response: &Response<'_, D>) -> bool {
        match (ticket, response) {
            (Ticket::Getattr(_), _) => true,
            (Ticket::Read { extent, .. }, &Response::Read { bytes }) => bytes <= extent.bytes,
            _ => self.take_effect(ticket, &{ *response }),
        }
    }

    /// The rest of [`Traffic::succeeded`], which is not copied into each of its callers.
    #[inline]
    fn take_effect<D: Decoder>(&mut self, ticket: &Ticket, response: &Response<'_, D>) -> bool {
        match (*ticket, *response) {
            (
                Ticket::Write { extent, appends, .. },
                Response::Write { bytes, stable, verifier },
            ) => {
                if !stable {
                    let writes = self.verifiers.number(verifier);
                    self.leave_uncommitted(extent.slot, writes);
                    self.working_set.queue_for_commit(extent.slot);
                }
                self.wrote(extent, appends, bytes);
                return bytes <= extent.bytes;
            }
            (Ticket::Commit(_, writes), Response::Commit { verifier }) => {
                return self.rewrites || writes.are_kept_by(self.verifiers.number(verifier));
            }
            (Ticket::Lookup(slot), Response::Object { handle: Some(handle), .. })
                if !self.working_set.files[slot].has_handle() =>
            {
                self.working_set.resolved(slot, handle);
            }
            (Ticket::Truncate { slot, .. }, _) => {
                let trust = &mut self.working_set.files[slot].size_trust;
                if *trust == SizeTrust::Truncating {
                    *trust = SizeTrust::Sure;
                }
            }
            (Ticket::List { subject, cookie, verifier }, Response::Listing(listing)) => {
                if let Some(page) = D::next_page(listing, self.page(cookie, verifier)) {
                    let (cookie, verifier) = (page.cookie, page.verifier);
                    let next_page = Ticket::List { subject, cookie, verifier };
                    self.listings[usize::from(subject.plus())].push(next_page);
                }
            }
            (Ticket::Create(slot), Response::Object { handle, .. }) => {
                self.working_set.created(slot, handle)
            }
            (Ticket::Remove(slot), _) => self.working_set.vacate(slot),
            (Ticket::Rename { slot, generation }, _) => {
                self.working_set.files[slot].generation = generation;
                self.working_set.restore(slot);
            }
            (Ticket::MakeSpare(Op::Mkdir, spare), _) => {
                self.lost_track |= self.spare_dirs.push(spare).is_some();
            }
            (Ticket::MakeSpare(_, spare) | Ticket::Link { spare, .. }, _) => self.keep(spare),
            (Ticket::RenameSpare { spare, serial }, _) => self.keep(Spare { serial, ..spare }),
            _ => {}
        }
        true
    }

    fn keep(&mut self, spare: Spare) {
        self.lost_track |= self.spare_files.push(spare).is_some();
    }

    #[inline]
    fn leave_uncommitted(&mut self, slot: u32, writes: Writes) {
        self.working_set.files[slot].uncommitted.add(writes);
        self.has_written_unstably = true;
    }

    fn wrote(&mut self, extent: Extent, appends: bool, written_bytes: u32) {
        if written_bytes != extent.bytes {
            self.working_set.files[extent.slot].size_trust = SizeTrust::Unsure;
        }
        let planned_bytes = self.working_set.files[extent.slot].planned_bytes;
        let is_filled = extent.offset + u64::from(extent.bytes) >= planned_bytes;
        self.working_set.matures_if(extent.slot, appends || is_filled);
    }

    /// For an object that someone else has removed.
    #[cold]
    fn leave_out(&mut self, ticket: &Ticket) {
        match *ticket {
            Ticket::GetattrDir(dir)
            | Ticket::AccessDir(dir)
            | Ticket::LookupMissing { dir, .. } => self.gone[0][dir as usize] = true,
            Ticket::List { subject, .. } => self.gone[0][subject.dir()] = true,
            Ticket::Readlink(slot) => self.gone[1][slot as usize] = true,
            // A CLOSE may have been for another file than its own.
            Ticket::Close(_) => {}
            _ if let Some(slot) = ticket.used_file() => {
                self.working_set.files[slot].state = State::Absent;
            }
            _ => {}
        }
    }

    fn failed(&mut self, ticket: &Ticket, error: ErrorKind) {
        let set_has_changed = matches!(
            error,
            ErrorKind::StaleHandle | ErrorKind::ExpiredHandle | ErrorKind::NotFound
        );
        self.lost_track = self.lost_track || set_has_changed && !self.was_doubted(ticket);
        self.doubt(ticket);
        match *ticket {
            Ticket::Write { extent, appends, stable } => {
                if !stable && error == ErrorKind::NoReply {
                    self.leave_uncommitted(extent.slot, Writes::UNANSWERED);
                }
                self.wrote(extent, appends, 0);
            }
            Ticket::Commit(slot, writes) => self.leave_uncommitted(slot, writes),
            Ticket::Create(slot) | Ticket::Remove(slot) | Ticket::Rename { slot, .. } => {
                self.working_set.vacate(slot);
            }
            _ => {}
        }
    }
}
