//! A load whose calls come from several users, or whose data is checked.

use super::state::Traffic;
use super::ticket::Ticket;
use super::verifying::{Findings, Mark, Verifier, Verifying};
use crate::data::{Op, ReadData};
use crate::workload::call::{
    CallResult, Decoder, Expectation, Next, Request, Source, Stamp, Stamping,
};
use crate::workload::fileset::{Entry, NameText};

pub struct StampedTraffic<'a> {
    pub traffic: Traffic<'a>,
    stamping: Stamping,
    next_user: u32,
    verifier: Option<Verifier>,
}

#[derive(Clone, Copy, Debug)]
pub struct StampedTicket {
    ticket: Ticket,
    user: u32,
    mark: Mark,
}

impl<'a> StampedTraffic<'a> {
    pub fn new(mut traffic: Traffic<'a>, users: u32, verifying: Option<Verifying>) -> Self {
        let stamping = Stamping { users, is_verified: verifying.is_some() };
        let verifier = verifying.map(|verifying| Verifier::new(&traffic, verifying));
        traffic.rewrites = verifier.as_ref().is_some_and(|it| it.rewrites.is_some());
        // So that workers with few calls each do not all use the first users.
        let next_user = traffic.first_serial.wrapping_mul(0x9e37_79b9) % stamping.users;
        StampedTraffic { traffic, stamping, next_user, verifier }
    }

    /// `None` unless the data is checked.
    pub fn take_findings(&mut self) -> Option<Findings> {
        let verifier = self.verifier.as_mut()?;
        let rewrites = verifier.rewrites.as_ref().map_or(0, |rewrites| rewrites.sent);
        Some(Findings { rewrites, ..std::mem::take(&mut verifier.findings) })
    }

    #[inline]
    fn has_rewrites(&self) -> bool {
        self.traffic.rewrites
            && self.verifier.iter().flat_map(|it| &it.rewrites).any(|it| it.are_due())
    }

    /// It takes the place of one of the mix's WRITEs, and is stable, so that it is the last.
    #[cold]
    fn next_rewrite(&mut self) -> Option<Next<Ticket>> {
        let rewrites = self.verifier.as_mut()?.rewrites.as_mut()?;
        let extent = rewrites.next(&self.traffic.working_set)?;
        self.traffic.take_turn_to_write().then(|| {
            rewrites.take();
            self.traffic.issue(Ticket::Write { extent, stable: true, appends: false }, Op::Write)
        })
    }

    /// The file whose owner must make the call.
    #[inline]
    fn owned_file(ticket: &Ticket) -> Option<u32> {
        match *ticket {
            Ticket::Touch(slot)
            | Ticket::Truncate { slot, .. }
            | Ticket::Commit(slot, _)
            | Ticket::Create(slot)
            | Ticket::Remove(slot)
            | Ticket::Rename { slot, .. }
            | Ticket::Link { slot, .. } => Some(slot),
            Ticket::Write { extent, .. } => Some(extent.slot),
            _ => None,
        }
    }
}

impl Source for StampedTraffic<'_> {
    type Ticket = StampedTicket;

    #[inline(always)]
    fn next(&mut self, now_ns: u64) -> Next<StampedTicket> {
        let rewrite = if self.has_rewrites() { self.next_rewrite() } else { None };
        let next = match rewrite {
            Some(rewrite) => rewrite,
            None => self.traffic.next(now_ns),
        };
        next.map(
            #[inline(always)]
            |ticket| {
                let user = self.next_user;
                if self.stamping.users > 1 && Self::owned_file(&ticket).is_none() {
                    self.next_user = (user + 1) % self.stamping.users;
                }
                let mark = self.verifier.as_mut().map(|verifier| verifier.began(&ticket));
                StampedTicket { ticket, user, mark: mark.unwrap_or_default() }
            },
        )
    }

    #[inline(always)]
    fn request<'a>(&'a self, ticket: &StampedTicket, names: &'a mut [NameText; 2]) -> Request<'a> {
        self.traffic.request(&ticket.ticket, names)
    }

    #[inline(always)]
    fn stamp(&self, StampedTicket { ticket, user, mark }: &StampedTicket) -> Stamp {
        if self.stamping == Stamping::NONE {
            return Stamp::NONE;
        }
        match Self::owned_file(ticket) {
            Some(slot) => {
                let stamp = self.stamping.of_owner(self.traffic.file_key(slot));
                Stamp { version: mark.version(), ..stamp }
            }
            None => self.stamping.of_user(*user),
        }
    }

    #[inline(always)]
    fn expectation(&self, ticket: &StampedTicket) -> Expectation {
        self.traffic.expectation(&ticket.ticket)
    }

    #[inline]
    fn checks_data(&self) -> bool {
        self.verifier.is_some()
    }

    fn is_data_right(
        &mut self,
        ticket: &StampedTicket,
        data: ReadData<'_>,
        connection: usize,
    ) -> bool {
        let (Some(verifier), Ticket::Read { extent, .. }) = (&mut self.verifier, ticket.ticket)
        else {
            return true;
        };
        verifier.check(&self.traffic, extent, ticket.mark, data, connection)
    }

    #[inline(always)]
    fn complete<D: Decoder>(
        &mut self,
        StampedTicket { ticket, mark, .. }: &StampedTicket,
        outcome: CallResult<'_, D>,
        now_ns: u64,
    ) -> bool {
        if let Some(verifier) = &mut self.verifier {
            verifier.ended(&self.traffic, ticket, *mark, &outcome, now_ns);
        }
        self.traffic.complete(ticket, outcome, now_ns)
    }

    fn begin_final_commit(&mut self) -> bool {
        self.traffic.begin_final_commit() || self.has_rewrites()
    }

    fn repeated(&mut self, ticket: &StampedTicket) {
        if let Some(verifier) = &mut self.verifier {
            verifier.repeated(&self.traffic, &ticket.ticket, ticket.mark);
        }
        self.traffic.repeated(&ticket.ticket);
    }

    fn may_have_lost_writes(&mut self) {
        self.verifier.iter_mut().for_each(Verifier::distrust_unstable);
    }

    #[inline]
    fn home(&self, ticket: &StampedTicket) -> Option<u16> {
        self.traffic.home(&ticket.ticket)
    }

    #[inline]
    fn removed_file(&self, ticket: &StampedTicket) -> Option<&[u8]> {
        self.traffic.removed_file(&ticket.ticket)
    }

    #[inline]
    fn file_number(&self, ticket: &StampedTicket) -> u32 {
        self.traffic.file_number(&ticket.ticket)
    }

    fn entry_of<'a>(&'a self, slot: u32, name: &'a mut NameText) -> Option<Entry<'a>> {
        self.traffic.entry_of(slot, name)
    }

    #[inline]
    fn is_last_use(&self, ticket: &StampedTicket) -> bool {
        self.traffic.is_last_use(&ticket.ticket)
    }
}
