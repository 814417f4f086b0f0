//! What the engine needs to know of a protocol.

use std::net::SocketAddr;
use std::ops::Range;

use super::addresses::Place;
use crate::data::{Occurrence, Op};
use crate::proto::nfs4::Status;
use crate::proto::nfs4::callback::Callback;
use crate::proto::xdr::Reader;
use crate::workload::Next;
use crate::workload::call::{CallError, Expectation};

/// Chooses calls, writes them as RPC messages, and reads the replies.
///
/// The methods from [`Caller::admit`] on are for a protocol with state, whose calls may need
/// others before them. A caller without [state](Caller::HAS_STATE) leaves them as they are.
pub trait Caller {
    type Ticket: Copy;
    const HAS_STATE: bool = false;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket>;

    /// The [stream](super::round_robin) that the last call, or starved one, was of.
    #[inline]
    fn last_stream(&self) -> u16 {
        0
    }

    /// Which of its export's addresses the call must go to, if it matters.
    fn home(&self, ticket: &Self::Ticket) -> Option<u16>;

    /// Writes a call into the room that `reserve` finds for it, and returns its length. With the
    /// ticket as it leaves it, and the same xid, it writes the same bytes again.
    fn write<'r>(
        &mut self,
        ticket: &mut Self::Ticket,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize>;

    /// The operation of a call that was written.
    fn op_of(call: &[u8]) -> Option<Op>;

    /// Takes a reply, from after its xid and message type.
    fn answered(
        &mut self,
        ticket: &mut Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered;

    /// The server may have restarted, and lost what was not committed.
    fn may_have_lost_writes(&mut self) {}

    /// The call has been sent once more.
    fn repeated(&mut self, ticket: &Self::Ticket);

    /// No reply will be taken for this ticket. Returns the error that the call ends with: `cause`,
    /// unless the caller knows a better one.
    fn abandon(&mut self, ticket: &Self::Ticket, cause: CallError, now_ns: u64) -> CallError;

    /// The load is over. Says whether it has left writes to commit, which are the only calls from
    /// now on.
    fn begin_final_commit(&mut self) -> bool;

    /// Asked before a call is written, except as a copy. After `Go` and `Hold` a call that has
    /// not waited yet may come again with its ticket as it was before.
    fn admit(
        &mut self,
        _ticket: &mut Self::Ticket,
        _op: Op,
        _connection: usize,
        _xid: u32,
        _now_ns: u64,
    ) -> Admission {
        Admission::Go
    }

    /// Whether a call that is held may wait in the in-flight table. It then comes again as one that
    /// has waited.
    fn lets_wait(&mut self, _ticket: &mut Self::Ticket) -> bool {
        true
    }

    /// The xid of a call whose wait is over.
    fn resumed(&mut self) -> Option<u32> {
        None
    }

    /// A call that is in no schedule, but that the state calls for.
    fn added(&mut self, _now_ns: u64) -> Option<Added<Self::Ticket>> {
        None
    }

    /// After [`Admission::Split`], the next of the call's pieces. They are added calls.
    fn next_piece(&mut self, _whole: &Self::Ticket) -> Option<Added<Self::Ticket>> {
        None
    }

    /// Asked once for an added call that has just ended, in case it was a piece.
    fn whole_of(&mut self, _piece: &Self::Ticket) -> Option<Whole> {
        None
    }

    /// Ends a call whose pieces have all ended.
    fn join(&mut self, _whole: &mut Self::Ticket, _now_ns: u64) -> Answered {
        Answered::Failed(CallError::MALFORMED)
    }

    /// Has `reach` give it the way to each data server that it has just learnt of.
    fn reach_data_servers(&mut self, _reach: &mut dyn FnMut(SocketAddr) -> Way) {}

    /// Acts on a call from the server. `None` if it is for none of this caller's sessions.
    fn called_back(&mut self, _callback: &Callback<'_>) -> Option<Result<(), Status>> {
        None
    }

    /// Takes a reply to no call in flight, and says whether it knows it.
    fn answered_late(&mut self, _connection: usize, _reply: Reader<'_>) -> bool {
        false
    }

    fn take_loss(&mut self) -> Option<Loss> {
        None
    }

    /// No more calls than this have been added and not ended.
    fn most_added_calls(&self) -> usize {
        0
    }

    /// Has it give up its state on the server, by added calls.
    fn leave(&mut self) {}

    /// Why it cannot get the state that its calls need.
    fn take_failure(&mut self) -> Option<SessionFailure> {
        None
    }

    /// Whether its state is as it should be, or cannot be brought there.
    fn is_settled(&self) -> bool {
        true
    }

    /// From now on the time counts from 0 again.
    fn restart_clock(&mut self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answered {
    Ok {
        transfer: Transfer,
        /// The write verifier, if it has just changed.
        new_verifier: Option<u64>,
    },
    Failed(CallError),
    /// The call goes on, under a new xid.
    Again,
    /// The same after a pause, for this cause.
    Later(CallError),
}

impl Answered {
    pub const DONE: Answered = Answered::Ok { transfer: Transfer::NONE, new_verifier: None };

    pub fn moved(bytes: u32) -> Answered {
        Answered::Ok { transfer: Transfer(bytes.into()), new_verifier: None }
    }
}

/// What a successful call did with file data, held against what it should have done. It is one
/// word, since fields that are stored apart and then copied together stall the processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer(u64);

impl Transfer {
    pub const NONE: Transfer = Transfer(0);
    const LEFT_UNSTABLE: u64 = 1 << 32;
    const DIRECT: u64 = 1 << 33;
    const SHORTFALL_SHIFT: u32 = 34;

    #[inline(always)]
    pub fn new(bytes: u32, is_stable: bool, expected: Expectation) -> Transfer {
        let short_by_bytes = u64::from(expected.bytes.saturating_sub(bytes));
        let unstable = if expected.is_stable && !is_stable { Transfer::LEFT_UNSTABLE } else { 0 };
        Transfer(short_by_bytes << Transfer::SHORTFALL_SHIFT | unstable | u64::from(bytes))
    }

    /// The same, to or from data servers.
    pub fn direct(self) -> Transfer {
        Transfer(self.0 | Transfer::DIRECT)
    }

    pub fn direct_bytes(self) -> u64 {
        if self.0 & Transfer::DIRECT != 0 { self.bytes() } else { 0 }
    }

    #[inline]
    pub fn bytes(self) -> u64 {
        u64::from(self.0 as u32)
    }

    /// It was as expected, and with the mounted server.
    #[inline]
    pub fn is_plain(self) -> bool {
        self.0 < Transfer::LEFT_UNSTABLE
    }

    #[inline]
    pub fn short_by_bytes(self) -> u64 {
        self.0 >> Transfer::SHORTFALL_SHIFT
    }

    #[inline]
    pub fn was_left_unstable(self) -> bool {
        self.0 & Transfer::LEFT_UNSTABLE != 0
    }
}

/// With a tag of its own, as [`Next`] has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Admission {
    Go,
    /// It steps aside until [`Caller::resumed`] names it.
    Wait,
    /// It is not sent itself, and ends with the last of its [pieces](Caller::next_piece).
    Split,
    /// It steps aside for a pause.
    Pause,
    /// It cannot go yet, and nor can those behind it.
    Hold {
        is_own_limit: bool,
    },
    /// It has ended, since something that it needed has failed.
    Failed(CallError),
}

#[derive(Clone, Copy, Debug)]
pub struct Added<T> {
    pub ticket: T,
    pub op: Op,
    pub place: Place,
    /// The one that it should take, if it matters.
    pub connection: Option<u16>,
    /// The calls that are in line may be waiting for it.
    pub is_urgent: bool,
}

/// The call that a piece was of.
#[derive(Clone, Copy, Debug)]
pub struct Whole {
    pub xid: u32,
    pub is_complete: bool,
}

/// A data server's address and connections, by the worker's numbers.
#[derive(Clone, Debug)]
pub struct Way {
    pub address: u16,
    pub connections: Range<u16>,
}

/// An operation on a session or a client id that cannot be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionFailure {
    pub name: &'static str,
    pub error: CallError,
}

/// State that the server has dropped, or will not go on with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Session(Status),
    ClientId,
    /// Why a layout was first not granted, or of no use.
    Layout(&'static str),
}

impl From<Loss> for Occurrence {
    fn from(loss: Loss) -> Occurrence {
        match loss {
            Loss::Session(status @ (Status::BADSESSION | Status::DEADSESSION)) => {
                Occurrence::SessionLost { status: status.name() }
            }
            Loss::Session(status) => Occurrence::SessionReplaced { status: status.name() },
            Loss::Layout(name) => Occurrence::FirstError { name, op: Op::Layoutget },
            Loss::ClientId => Occurrence::ClientIdLost,
        }
    }
}
