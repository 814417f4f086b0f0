//! Several exports, or the parts of a blend, in one load: each [stream](super::round_robin) has a caller
//! of its own, and they take turns.

use std::net::SocketAddr;

use super::adapter::Adapter;
use super::addresses::{Addresses, Place};
use super::caller::{Added, Admission, Answered, Caller, Loss, SessionFailure, Way, Whole};
use super::round_robin::RoundRobin;
use crate::data::Op;
use crate::proto::nfs4::Status;
use crate::proto::nfs4::callback::Callback;
use crate::proto::xdr::Reader;
use crate::workload::call::CallError;
use crate::workload::{Next, Source};

pub struct Multiplexer<C> {
    pub callers: Vec<C>,
    round_robin: RoundRobin,
    last_asked: usize,
    /// One that has to wait keeps its turn, and with that its share.
    keeps_shares: bool,
}

impl<C> Multiplexer<C> {
    pub fn new(callers: Vec<C>, addresses: &Addresses, lane: usize) -> Multiplexer<C> {
        let round_robin = addresses.round_robin(lane);
        Multiplexer { callers, last_asked: round_robin.stream(), round_robin, keeps_shares: true }
    }
}

#[inline]
fn of_stream<T>(added: Added<T>, stream: u16) -> Added<(T, u16)> {
    let Added { ticket, op, place, connection, is_urgent } = added;
    Added { ticket: (ticket, stream), op, place: Place { stream, ..place }, connection, is_urgent }
}

impl<C: Adapter<Source: Source>> Caller for Multiplexer<C> {
    type Ticket = (C::Ticket, u16);
    const HAS_STATE: bool = C::HAS_STATE;

    #[inline(always)]
    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket> {
        let mut without_call = Next::Done;
        for _ in 0..self.callers.len() {
            let stream = self.round_robin.stream();
            let next = self.callers[stream].next(now_ns);
            if self.keeps_shares && matches!(next, Next::Wait) {
                return Next::Wait;
            }
            self.last_asked = stream;
            self.round_robin.advance(1);
            match next {
                Next::Call { ticket, op } => {
                    return Next::Call { ticket: (ticket, stream as u16), op };
                }
                Next::Starved(op) => return Next::Starved(op),
                Next::Wait => without_call = Next::Wait,
                Next::Done => {}
            }
        }
        without_call
    }

    #[inline]
    fn last_stream(&self) -> u16 {
        self.last_asked as u16
    }

    #[inline]
    fn home(&self, (ticket, stream): &Self::Ticket) -> Option<u16> {
        self.callers[usize::from(*stream)].home(ticket)
    }

    #[inline(always)]
    fn write<'r>(
        &mut self,
        (ticket, stream): &mut Self::Ticket,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        self.callers[usize::from(*stream)].write(ticket, xid, connection, reserve)
    }

    fn op_of(call: &[u8]) -> Option<Op> {
        C::op_of(call)
    }

    #[inline(always)]
    fn answered(
        &mut self,
        (ticket, stream): &mut Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        self.callers[usize::from(*stream)].answered(ticket, op, connection, reply, now_ns)
    }

    fn may_have_lost_writes(&mut self) {
        self.callers.iter_mut().for_each(|caller| caller.source().may_have_lost_writes());
    }

    fn repeated(&mut self, (ticket, stream): &Self::Ticket) {
        self.callers[usize::from(*stream)].repeated(ticket);
    }

    fn abandon(
        &mut self,
        (ticket, stream): &Self::Ticket,
        cause: CallError,
        now_ns: u64,
    ) -> CallError {
        self.callers[usize::from(*stream)].abandon(ticket, cause, now_ns)
    }

    fn begin_final_commit(&mut self) -> bool {
        // From now on any stream that has a call may make it.
        (self.keeps_shares, self.round_robin) =
            (false, RoundRobin::new(&[1.0], self.callers.len(), 0));
        self.callers.iter_mut().map(C::begin_final_commit).filter(|&has_calls| has_calls).count()
            > 0
    }

    #[inline(always)]
    fn admit(
        &mut self,
        (ticket, stream): &mut Self::Ticket,
        op: Op,
        connection: usize,
        xid: u32,
        now_ns: u64,
    ) -> Admission {
        self.callers[usize::from(*stream)].admit(ticket, op, connection, xid, now_ns)
    }

    fn lets_wait(&mut self, (ticket, stream): &mut Self::Ticket) -> bool {
        self.callers[usize::from(*stream)].lets_wait(ticket)
    }

    #[inline]
    fn resumed(&mut self) -> Option<u32> {
        self.callers.iter_mut().find_map(C::resumed)
    }

    #[inline]
    fn added(&mut self, now_ns: u64) -> Option<Added<Self::Ticket>> {
        let mut streams = self.callers.iter_mut().zip(0..);
        streams.find_map(|(caller, stream)| Some(of_stream(caller.added(now_ns)?, stream)))
    }

    fn next_piece(&mut self, (whole, stream): &Self::Ticket) -> Option<Added<Self::Ticket>> {
        Some(of_stream(self.callers[usize::from(*stream)].next_piece(whole)?, *stream))
    }

    fn whole_of(&mut self, (piece, stream): &Self::Ticket) -> Option<Whole> {
        self.callers[usize::from(*stream)].whole_of(piece)
    }

    fn join(&mut self, (whole, stream): &mut Self::Ticket, now_ns: u64) -> Answered {
        self.callers[usize::from(*stream)].join(whole, now_ns)
    }

    #[inline]
    fn reach_data_servers(&mut self, reach: &mut dyn FnMut(SocketAddr) -> Way) {
        self.callers.iter_mut().for_each(|caller| caller.reach_data_servers(reach));
    }

    fn called_back(&mut self, callback: &Callback<'_>) -> Option<Result<(), Status>> {
        self.callers.iter_mut().find_map(|caller| caller.called_back(callback))
    }

    fn answered_late(&mut self, connection: usize, reply: Reader<'_>) -> bool {
        self.callers.iter_mut().any(|caller| caller.answered_late(connection, reply))
    }

    #[inline]
    fn take_loss(&mut self) -> Option<Loss> {
        self.callers.iter_mut().find_map(C::take_loss)
    }

    fn most_added_calls(&self) -> usize {
        self.callers.iter().map(C::most_added_calls).sum()
    }

    fn leave(&mut self) {
        self.callers.iter_mut().for_each(C::leave);
    }

    fn take_failure(&mut self) -> Option<SessionFailure> {
        self.callers.iter_mut().find_map(C::take_failure)
    }

    fn is_settled(&self) -> bool {
        self.callers.iter().all(C::is_settled)
    }

    fn restart_clock(&mut self) {
        self.callers.iter_mut().for_each(C::restart_clock);
    }
}
