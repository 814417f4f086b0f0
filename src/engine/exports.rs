//! Several exports in one load: each has a caller of its own, and they take turns.

use super::caller::{Answered, Caller};
use crate::data::Op;
use crate::proto::xdr::Reader;
use crate::workload::Next;

pub struct Exports<C> {
    pub callers: Vec<C>,
    turn: usize,
    last_asked: usize,
    /// One that has to wait keeps its turn, and with that its share.
    keeps_shares: bool,
}

impl<C> Exports<C> {
    pub fn new(callers: Vec<C>, first_turn: usize) -> Exports<C> {
        let turn = first_turn % callers.len();
        Exports { callers, turn, last_asked: turn, keeps_shares: true }
    }

    /// From now on any export that has a call may make it.
    pub fn drop_shares(&mut self) {
        self.keeps_shares = false;
    }
}

impl<C: Caller> Caller for Exports<C> {
    type Ticket = (C::Ticket, u16);

    #[inline(always)]
    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket> {
        let mut without_call = Next::Done;
        for _ in 0..self.callers.len() {
            let export = self.turn;
            let next = self.callers[export].next(now_ns);
            if self.keeps_shares && matches!(next, Next::Wait) {
                return Next::Wait;
            }
            self.last_asked = export;
            self.turn = if export + 1 == self.callers.len() { 0 } else { export + 1 };
            match next {
                Next::Call { ticket, op } => {
                    return Next::Call { ticket: (ticket, export as u16), op };
                }
                Next::Starved(op) => return Next::Starved(op),
                Next::Wait => without_call = Next::Wait,
                Next::Done => {}
            }
        }
        without_call
    }

    #[inline]
    fn last_export(&self) -> u16 {
        self.last_asked as u16
    }

    #[inline]
    fn home(&self, (ticket, export): &Self::Ticket) -> Option<u16> {
        self.callers[usize::from(*export)].home(ticket)
    }

    #[inline(always)]
    fn write<'r>(
        &self,
        (ticket, export): &Self::Ticket,
        xid: u32,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        self.callers[usize::from(*export)].write(ticket, xid, reserve)
    }

    fn op_of(procedure: u32) -> Option<Op> {
        C::op_of(procedure)
    }

    #[inline(always)]
    fn answered(
        &mut self,
        (ticket, export): &Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        self.callers[usize::from(*export)].answered(ticket, op, connection, reply, now_ns)
    }

    fn repeated(&mut self, (ticket, export): &Self::Ticket) {
        self.callers[usize::from(*export)].repeated(ticket);
    }

    fn abandon(&mut self, (ticket, export): &Self::Ticket, now_ns: u64) {
        self.callers[usize::from(*export)].abandon(ticket, now_ns);
    }
}
