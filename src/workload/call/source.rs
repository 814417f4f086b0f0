//! What the engine asks of anything that has calls to make: a load, a build or a clean-up.

use super::request::Request;
use super::response::{CallResult, Decoder};
use super::stamp::Stamp;
use crate::data::{Op, ReadData};
use crate::workload::fileset::{Entry, NameText};

pub trait Source {
    /// All that is needed to write a call, and to write it again byte for byte.
    type Ticket: Copy;
    /// Otherwise its calls are set-up's.
    const IS_TIMED: bool = true;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket>;

    /// The request behind a ticket. `names` is room for the names in it.
    fn request<'a>(&'a self, ticket: &Self::Ticket, names: &'a mut [NameText; 2]) -> Request<'a>;

    #[inline(always)]
    fn stamp(&self, _ticket: &Self::Ticket) -> Stamp {
        Stamp::NONE
    }

    /// What the reply to a READ or a WRITE must confirm.
    #[inline(always)]
    fn expectation(&self, _ticket: &Self::Ticket) -> Expectation {
        Expectation::default()
    }

    /// Whether the data of each READ must go to [`Source::is_data_right`], before its end.
    #[inline(always)]
    fn checks_data(&self) -> bool {
        false
    }

    fn is_data_right(
        &mut self,
        _ticket: &Self::Ticket,
        _data: ReadData<'_>,
        _connection: usize,
    ) -> bool {
        true
    }

    /// The server may have restarted, and lost what was not committed.
    fn may_have_lost_writes(&mut self) {}

    /// Takes the end of a call, once for each ticket, and says whether it counts as a success.
    fn complete<D: Decoder>(
        &mut self,
        ticket: &Self::Ticket,
        outcome: CallResult<'_, D>,
        now_ns: u64,
    ) -> bool;

    /// The load is over. Says whether it has left writes to commit, which are its only calls from
    /// now on.
    fn begin_final_commit(&mut self) -> bool {
        false
    }

    /// The call has been sent once more, so the server may run it twice.
    fn repeated(&mut self, _ticket: &Self::Ticket) {}

    /// Which of the export's addresses the call must go to, if it matters.
    fn home(&self, _ticket: &Self::Ticket) -> Option<u16> {
        None
    }

    /// The handle of the file that a REMOVE takes away, if calls may have opened that.
    fn removed_file(&self, _ticket: &Self::Ticket) -> Option<&[u8]> {
        None
    }

    /// A number for the file that a call needs open, from which [`Source::entry_of`] gets its name.
    fn file_number(&self, _ticket: &Self::Ticket) -> u32 {
        0
    }

    fn entry_of<'a>(&'a self, _file_number: u32, _name: &'a mut NameText) -> Option<Entry<'a>> {
        None
    }

    /// Whether no call will read or write the file that a CREATE makes.
    fn is_last_use(&self, _ticket: &Self::Ticket) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expectation {
    /// The least data that the call moves on a sound server.
    pub bytes: u32,
    pub is_stable: bool,
}

/// It has a tag of its own. One inside the ticket has the ticket copied in odd pieces, which stalls
/// the processor at each of the next copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Next<T> {
    Call {
        ticket: T,
        op: Op,
    },
    /// Nothing can be sent yet. Ask again.
    Wait,
    /// A call of this operation is due, but nothing is left for it to act on.
    Starved(Op),
    /// The work is done, or has failed.
    Done,
}

impl<T> Next<T> {
    #[inline(always)]
    pub fn map<U>(self, wrap: impl FnOnce(T) -> U) -> Next<U> {
        match self {
            Next::Call { ticket, op } => Next::Call { ticket: wrap(ticket), op },
            Next::Wait => Next::Wait,
            Next::Starved(op) => Next::Starved(op),
            Next::Done => Next::Done,
        }
    }
}
