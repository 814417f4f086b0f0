//! Carries a caller's calls one at a time, with those that it adds for its state.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::rpc::{RpcClient, RpcError};
use crate::data::{Op, PerOp};
use crate::engine::nfs4::SessionFailure;
use crate::engine::{Adapter, Admission, Answered};
use crate::proto::xdr::Reader;
use crate::workload::Next;
use crate::workload::call::ErrorKind;

const PAUSE: Duration = Duration::from_millis(10);
/// Room for an export's path, in which each short name takes an operation.
const PATH_BYTES: usize = 2048;

pub enum Breakdown {
    Rpc(RpcError),
    SessionOp(SessionFailure),
}

pub struct Conversation<'a> {
    pub rpc: &'a mut RpcClient,
    /// Those put on the wire so far.
    pub calls: PerOp<u64>,
    /// The caller's time counts from here.
    pub born: Instant,
    /// For a server that keeps asking to try later.
    pub patience: Duration,
    /// No name in a call is longer.
    pub name_bytes: usize,
    /// The source's call has been sent more than once.
    pub was_resent: bool,
}

struct Pending<T> {
    ticket: T,
    op: Op,
    xid: u32,
    is_added: bool,
}

impl Conversation<'_> {
    fn now_ns(&self) -> u64 {
        self.born.elapsed().as_nanos() as u64
    }

    /// Goes on until the source's call, if `has_call`, and all that it entails have ended.
    pub fn hold<C: Adapter>(&mut self, caller: &mut C, has_call: bool) -> Result<(), Breakdown> {
        let (mut ready, mut waiting) = (VecDeque::new(), Vec::new());
        if has_call && let Next::Call { ticket, op } = caller.next(self.now_ns()) {
            ready.push_back(Pending { ticket, op, xid: self.rpc.next_xid(), is_added: false });
        }
        let outcome = self.work_off(caller, &mut ready, &mut waiting);
        for call in ready.into_iter().chain(waiting) {
            caller.abandon(&call.ticket, self.now_ns());
        }
        outcome
    }

    fn work_off<C: Adapter>(
        &mut self,
        caller: &mut C,
        ready: &mut VecDeque<Pending<C::Ticket>>,
        waiting: &mut Vec<Pending<C::Ticket>>,
    ) -> Result<(), Breakdown> {
        let needs_state = ready.front().is_none_or(|call| call.op != Op::Null);
        let began = Instant::now();
        loop {
            let now_ns = self.now_ns();
            while let Some(xid) = caller.resumed(now_ns) {
                ready.extend(waiting.extract_if(.., |call| call.xid == xid));
            }
            while needs_state && let Some(added) = caller.added(now_ns) {
                let (ticket, op, xid) = (added.ticket, added.op, self.rpc.next_xid());
                ready.push_front(Pending { ticket, op, xid, is_added: true });
            }
            if ready.is_empty() && waiting.is_empty() && (!needs_state || caller.is_settled()) {
                return Ok(());
            }
            let mut has_moved = false;
            for _ in 0..ready.len() {
                let Some(mut call) = ready.pop_front() else { break };
                let admission = caller.admit(&mut call.ticket, call.op, 0, call.xid, now_ns);
                match admission {
                    Admission::Hold { .. } => ready.push_back(call),
                    Admission::Wait => waiting.push(call),
                    Admission::Failed(_) => {}
                    Admission::Go => ready.extend(self.exchange(caller, call)?),
                }
                has_moved = !matches!(admission, Admission::Hold { .. });
                if has_moved {
                    break;
                }
            }
            let is_out_of_patience = began.elapsed() > self.patience;
            match caller.take_failure() {
                Some(failure)
                    if failure.error.kind != ErrorKind::TryLater || is_out_of_patience =>
                {
                    return Err(Breakdown::SessionOp(failure));
                }
                _ if has_moved => {}
                _ if self.rpc.interrupt.is_raised() => {
                    return Err(Breakdown::Rpc(RpcError::Interrupted));
                }
                _ => std::thread::sleep(PAUSE),
            }
            if began.elapsed() > 2 * self.patience + self.rpc.patience {
                return Err(Breakdown::Rpc(RpcError::Silence));
            }
        }
    }

    /// Returns the call if it is to be made anew.
    fn exchange<C: Adapter>(
        &mut self,
        caller: &mut C,
        mut call: Pending<C::Ticket>,
    ) -> Result<Option<Pending<C::Ticket>>, Breakdown> {
        let mut message = Vec::new();
        let (room, name_bytes) = (&mut message, self.name_bytes);
        let bytes = caller.write(&mut call.ticket, call.xid, 0, move |max_bytes| {
            room.resize(max_bytes + PATH_BYTES + name_bytes, 0);
            Some(room)
        });
        let Some(bytes) = bytes else { return Ok(Some(call)) };
        message.truncate(bytes);
        let exchanged = self.rpc.exchange_message(call.xid, message);
        let transmissions = std::mem::take(&mut self.rpc.transmissions);
        self.calls[call.op] += transmissions;
        self.was_resent |= transmissions > 1 && !call.is_added;
        let reply = exchanged.map_err(|error| {
            caller.abandon(&call.ticket, self.now_ns());
            Breakdown::Rpc(error)
        })?;
        let answer =
            caller.answered(&mut call.ticket, call.op, 0, Reader::new(&reply), self.now_ns());
        Ok((answer == Answered::Again).then(|| Pending { xid: self.rpc.next_xid(), ..call }))
    }
}
