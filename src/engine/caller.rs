//! What the engine needs to know of a protocol.

use crate::data::Op;
use crate::proto::xdr::Reader;
use crate::workload::Next;

/// Chooses calls, writes them as RPC messages, and reads the replies.
pub trait Caller {
    type Ticket: Copy;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket>;

    /// The export that the last call, or starved one, was for.
    #[inline]
    fn last_export(&self) -> u16 {
        0
    }

    /// Which of its export's addresses the call must go to, if it matters.
    fn home(&self, ticket: &Self::Ticket) -> Option<u16>;

    /// Writes a call into the room that `reserve` finds for it, and returns its length.
    /// The same ticket and xid give the same bytes.
    fn write<'r>(
        &self,
        ticket: &Self::Ticket,
        xid: u32,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize>;

    /// The operation of a call that was written with this RPC procedure number.
    fn op_of(procedure: u32) -> Option<Op>;

    /// Takes a reply, from after its xid and message type.
    fn answered(
        &mut self,
        ticket: &Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered;

    /// The call has been sent once more.
    fn repeated(&mut self, ticket: &Self::Ticket);

    /// No reply will be taken for this ticket.
    fn abandon(&mut self, ticket: &Self::Ticket, now_ns: u64);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answered {
    Ok { data_bytes: u32, server_restarted: bool },
    Failed { error: &'static str, try_later: bool },
}
