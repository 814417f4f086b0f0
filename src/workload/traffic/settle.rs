//! Applying the end of a call to the file set.
//!
//! A name whose fate is in doubt is never used again. The worker notes that it lost track, and the
//! next build looks at the server and puts the set right.

use super::Traffic;
use super::ticket::Ticket;
use super::transfer::Piece;
use crate::data::Op;
use crate::workload::call::{CallError, Decoder, ErrorKind, Outcome, Response};
use crate::workload::fileset::{SizeTrust, Spare};

impl Traffic<'_> {
    #[inline]
    pub(super) fn apply<D: Decoder>(&mut self, ticket: &Ticket, outcome: Outcome<'_, D>) -> bool {
        if let Some(slot) = ticket.used_file() {
            self.pool.files[slot].users -= 1;
        }
        match (ticket, outcome) {
            (_, Ok(response)) => self.succeeded(ticket, &response),
            (Ticket::LookupMissing { .. }, Err(CallError { kind: ErrorKind::NotFound, .. })) => {
                true
            }
            (_, Err(error)) => {
                self.failed(ticket, error.kind);
                false
            }
        }
    }

    /// False for a reply that claims more than was asked.
    #[inline]
    fn succeeded<D: Decoder>(&mut self, ticket: &Ticket, response: &Response<'_, D>) -> bool {
        match (*ticket, *response) {
            (Ticket::Read(piece), Response::Read { bytes }) => return bytes <= piece.bytes,
            (Ticket::Write { piece, appends, .. }, Response::Write { bytes, stable }) => {
                self.wrote(piece, appends, bytes, stable);
                return bytes <= piece.bytes;
            }
            (Ticket::Lookup(slot), Response::Object { handle: Some(handle), .. })
                if !self.pool.files[slot].has_handle() =>
            {
                self.pool.resolved(slot, handle);
            }
            (Ticket::Truncate { slot, .. }, _) => {
                let trust = &mut self.pool.files[slot].size_trust;
                if *trust == SizeTrust::Truncating {
                    *trust = SizeTrust::Sure;
                }
            }
            (Ticket::List { dir, plus, cookie, verifier }, Response::Listing(listing)) => {
                if let Some(page) = D::next_page(listing, self.page(cookie, verifier)) {
                    let (cookie, verifier) = (page.cookie, page.verifier);
                    self.listings[usize::from(plus)].push(Ticket::List {
                        dir,
                        plus,
                        cookie,
                        verifier,
                    });
                }
            }
            (Ticket::Create(slot), Response::Object { handle, .. }) => {
                self.pool.created(slot, handle)
            }
            (Ticket::Remove(slot), _) => self.pool.vacate(slot),
            (Ticket::Rename { slot, generation }, _) => {
                self.pool.files[slot].generation = generation;
                self.pool.restore(slot);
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

    fn wrote(&mut self, piece: Piece, appends: bool, written_bytes: u32, stable: bool) {
        if written_bytes != piece.bytes {
            self.pool.files[piece.slot].size_trust = SizeTrust::Unsure;
        }
        if !stable {
            self.pool.wrote_unstably(piece.slot);
        }
        let planned_bytes = self.pool.files[piece.slot].planned_bytes;
        let is_filled = piece.offset + u64::from(piece.bytes) >= planned_bytes;
        self.pool.matures_if(piece.slot, appends || is_filled);
    }

    fn failed(&mut self, ticket: &Ticket, error: ErrorKind) {
        let set_has_changed = matches!(error, ErrorKind::StaleHandle | ErrorKind::NotFound);
        self.lost_track |= set_has_changed;
        match *ticket {
            Ticket::Write { piece, appends, .. } => self.wrote(piece, appends, 0, true),
            Ticket::Truncate { slot, .. } => self.pool.files[slot].size_trust = SizeTrust::Unsure,
            Ticket::Create(slot) | Ticket::Remove(slot) | Ticket::Rename { slot, .. } => {
                self.pool.vacate(slot);
                self.lost_track = true;
            }
            Ticket::Link { .. }
            | Ticket::MakeSpare(..)
            | Ticket::RemoveSpare(_)
            | Ticket::RemoveSpareDir(_)
            | Ticket::RenameSpare { .. } => self.lost_track = true,
            _ => {}
        }
    }
}
