//! A source of one request, or of none.

use super::request::Request;
use super::response::{CallResult, ErrorKind};
use super::source::Next;
use super::untimed::{Decoded, UntimedSource};

pub struct SingleCall<'a> {
    request: Request<'a>,
    is_taken: bool,
    on_reply: &'a mut dyn FnMut(CallResult<'_, Decoded>),
    pub is_answered: bool,
    /// The reply may be to a second copy of the call, whose first copy did the work.
    pub was_resent: bool,
}

impl<'a> SingleCall<'a> {
    /// `on_reply` is called once at most, and not for a call that got no reply.
    pub fn new(
        request: Option<Request<'a>>,
        on_reply: &'a mut dyn FnMut(CallResult<'_, Decoded>),
    ) -> SingleCall<'a> {
        SingleCall {
            request: request.unwrap_or(Request::Null),
            is_taken: request.is_none(),
            on_reply,
            is_answered: false,
            was_resent: false,
        }
    }
}

impl UntimedSource for SingleCall<'_> {
    fn next(&mut self, _now_ns: u64) -> Next<u32> {
        match std::mem::replace(&mut self.is_taken, true) {
            false => Next::Call { ticket: 0, op: self.request.op() },
            true => Next::Done,
        }
    }

    fn request(&self, _ticket: u32) -> Request<'_> {
        self.request
    }

    fn repeated(&mut self, _ticket: u32) {
        self.was_resent = true;
    }

    fn complete(&mut self, _ticket: u32, outcome: CallResult<'_, Decoded>, _now_ns: u64) -> bool {
        self.is_answered = !outcome.is_err_and(|error| error.kind == ErrorKind::NoReply);
        if self.is_answered {
            (self.on_reply)(outcome);
        }
        outcome.is_ok()
    }
}
