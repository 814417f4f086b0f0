//! Applying the end of a call to the file set.
//!
//! A name whose fate is in doubt is never used again. The worker notes that it lost track, and the
//! next build looks at the server and puts the set right.

use super::Traffic;
use super::ticket::Ticket;
use super::transfer::Piece;
use crate::data::Op;
use crate::proto::nfs3::{Reply, ReplyError, Status};
use crate::workload::fileset::{SizeTrust, Spare};
use crate::workload::{Answer, Setback};

impl Traffic<'_> {
    #[inline]
    pub(super) fn apply(&mut self, ticket: &Ticket, answer: Answer<'_>) -> bool {
        if let Some(slot) = ticket.used_file() {
            self.pool.files[slot].users -= 1;
        }
        match (ticket, answer) {
            (_, Ok(reply)) => self.succeeded(ticket, &reply),
            (Ticket::LookupMissing { .. }, Err(Setback::Error(ReplyError::Nfs(Status::NOENT)))) => {
                true
            }
            (_, Err(setback)) => {
                self.failed(ticket, setback);
                false
            }
        }
    }

    /// False for a reply that claims more than was asked.
    #[inline]
    fn succeeded(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> bool {
        match (*ticket, *reply) {
            (Ticket::Read(piece), Reply::Read { bytes }) => return bytes <= piece.bytes,
            (Ticket::Write { piece, appends, .. }, Reply::Write { bytes, stable, .. }) => {
                self.wrote(piece, appends, bytes, stable);
                return bytes <= piece.bytes;
            }
            (Ticket::Lookup(slot), Reply::Object { handle: Some(handle), .. })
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
            (Ticket::List { dir, plus, cookie, verifier }, Reply::Listing(listing)) => {
                if let Some(page) = listing.next_page(self.page(cookie, verifier)) {
                    let (cookie, verifier) = (page.cookie, page.verifier);
                    self.listings[usize::from(plus)].push(Ticket::List {
                        dir,
                        plus,
                        cookie,
                        verifier,
                    });
                }
            }
            (Ticket::Create(slot), Reply::Object { handle, .. }) => self.pool.created(slot, handle),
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

    fn failed(&mut self, ticket: &Ticket, setback: Setback) {
        let set_has_changed = matches!(
            setback,
            Setback::Error(ReplyError::Nfs(Status::STALE | Status::NOENT | Status::BADHANDLE))
        );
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
