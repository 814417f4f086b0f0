//! The calls that the client ids need beside those of the source, and finding who needs one.

use super::open_files::FileState;
use super::{Nfs4State, Ticket, Work};
use crate::data::Op;
use crate::engine::addresses::Place;
use crate::engine::caller::{Added, Loss};
use crate::net::{Agenda, Round};

/// So often a client of a farm is asked all the same, since its pause or its lease may be ending.
const ROUND_NS: u64 = 100_000_000;

/// A farm has too many clients to ask them all in each turn.
#[derive(Debug, Default)]
pub struct FarmAgenda {
    /// Those to which something has happened.
    clients: Agenda,
    round: Round,
}

impl Nfs4State {
    /// Call it when something happens to a client.
    #[inline(always)]
    pub(super) fn attend_to(&mut self, client: u16) {
        if let Some(agenda) = &mut self.farm_agenda {
            agenda.clients.add(client.into());
        }
    }

    pub(super) fn attend_to_all(&mut self) {
        if let Some(agenda) = &mut self.farm_agenda {
            agenda.round = Round::default();
            agenda.clients.grow_to(self.clients.len());
            (0..self.clients.len()).for_each(|client| agenda.clients.add(client));
        }
    }

    #[inline]
    pub(super) fn next_chore<T>(&mut self, now_ns: u64) -> Option<Added<Ticket<T>>> {
        let count = self.clients.len();
        if self.farm_agenda.is_none() {
            return (0..count).find_map(|client| self.chore_of(client, now_ns));
        }
        while let Some(FarmAgenda { clients, round }) = &mut self.farm_agenda
            && let Some(client) = clients.pop().or_else(|| round.next(count, ROUND_NS, now_ns))
        {
            self.farm_loss = self.farm_loss.or(self.clients[client].loss.take());
            if let Some(chore) = self.chore_of(client, now_ns) {
                self.attend_to(client as u16);
                return Some(chore);
            }
        }
        None
    }

    #[inline]
    pub(super) fn take_loss(&mut self) -> Option<Loss> {
        match self.farm_agenda {
            Some(_) => self.farm_loss.take(),
            None => self.clients.iter_mut().find_map(|client| client.loss.take()),
        }
    }

    #[inline]
    fn chore_of<T>(&mut self, index: usize, now_ns: u64) -> Option<Added<Ticket<T>>> {
        let renew_after_ns = u64::from(self.terms.lease_s.max(1)) * 1_000_000_000 / 3;
        let must_wait = self.must_let_other_go_first(index, now_ns);
        let client = &mut self.clients[index];
        let session_op =
            if must_wait { None } else { client.next_session_op(renew_after_ns, now_ns) };
        let (work, op, file) = match session_op {
            Some((session_op, _)) => (Work::SessionOp(session_op), Op::Session, None),
            None if let Some(file) = client.next_reclaim() => (Work::Open, Op::Open, Some(file)),
            None => match client.files.next_unsent()? {
                file if client.files[file].state == FileState::Opening => {
                    (Work::Open, Op::Open, Some(file))
                }
                file => (Work::Close, Op::Close, Some(file)),
            },
        };
        let connection = Some(session_op.map_or(client.first_connection() as u16, |(_, on)| on));
        let place = Place { stream: 0, address: client.address };
        let is_urgent = file.is_none_or(|file| client.files[file].is_reclaim);
        Some(Added { ticket: Ticket::new(work, index, file), op, place, connection, is_urgent })
    }
}
