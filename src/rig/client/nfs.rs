//! Single NFS calls for set-up, counted with all the others.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::conversation::{Breakdown, Conversation};
use super::errors::{Identity, no_nfs_service, stopped_answering};
use super::protocol::{Protocol, StateNeeds};
use super::rpc::{RpcClient, RpcError};
use crate::data::{Failure, Op, PerOp, PerOpcode, WireCounts};
use crate::engine::nfs4::{Nfs4Caller, Nfs4State, SessionFailure};
use crate::engine::{Addresses, Caller, Nfs3Caller};
use crate::proto::nfs4::Limits;
use crate::rig::notifier::Notifier;
use crate::workload::call::{
    Attrs, CallError, Decoded, ErrorKind, Outcome, Request, Response, SingleCall,
};
use crate::workload::fileset::{Entry, Handle};
use crate::workload::provision::{Lister, TaskError, TaskFailure};
use crate::workload::{DataShape, Payload};

/// Longer than the grace period of a server that has restarted.
pub const BUSY_PATIENCE: Duration = Duration::from_secs(120);
const FIRST_BUSY_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_BUSY_PAUSE: Duration = Duration::from_secs(2);
/// What is left behind goes with its lease.
const LEAVING_PATIENCE: Duration = Duration::from_secs(2);
const LISTING_BYTES: u32 = 8192;
/// Each file is closed as soon as its call has ended.
const ONE_CALL: StateNeeds = StateNeeds { slots: 1, open_files: 0, writes: false, is_load: false };

/// Every NFS call that any part of the rig has put on the wire.
#[derive(Clone, Debug, Default)]
pub struct CallCount(Arc<Mutex<WireCounts>>);

impl CallCount {
    fn lock(&self) -> MutexGuard<'_, WireCounts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add_calls(&self, calls: impl IntoIterator<Item = (Op, u64)>) {
        let mut total = self.lock();
        calls.into_iter().for_each(|(op, count)| total.calls[op] += count);
    }

    pub fn add_operations(&self, operations: PerOpcode<u64>) {
        let mut total = self.lock();
        operations.into_iter().for_each(|(opcode, count)| total.operations[opcode] += count);
    }

    pub fn get(&self) -> WireCounts {
        *self.lock()
    }
}

/// Dropping it ends its session, if it has one.
pub struct NfsClient {
    pub rpc: RpcClient,
    pub protocol: Protocol,
    /// Of version 4, from its first call on.
    state: Option<Nfs4State>,
    born: Instant,
    pub uid: u32,
    pub calls: CallCount,
    /// How long a call is tried again while the server asks for that.
    pub busy_patience: Duration,
    /// Is told once why a call takes so long.
    pub notifier: Option<Arc<dyn Notifier>>,
    /// The last reply may be to a second copy of its call, whose first copy did the work.
    pub last_was_resent: bool,
    /// The last call got no reply.
    pub is_unanswered: bool,
    /// The server rejected the last call's credentials.
    pub is_rejected: bool,
}

impl NfsClient {
    pub fn new(rpc: RpcClient, protocol: Protocol, uid: u32, calls: CallCount) -> NfsClient {
        NfsClient {
            rpc,
            protocol,
            state: None,
            born: Instant::now(),
            uid,
            calls,
            busy_patience: BUSY_PATIENCE,
            notifier: None,
            last_was_resent: false,
            is_unanswered: false,
            is_rejected: false,
        }
    }

    pub fn identity(&self) -> Identity {
        Identity {
            uid: self.uid,
            has_reserved_port: self.rpc.has_reserved_port,
            transport: self.rpc.transport,
            version: self.protocol.version,
        }
    }

    /// Makes a call and has `take` act on its outcome. `path` is for the message if that fails.
    pub fn ask<T>(
        &mut self,
        request: Request<'_>,
        path: &str,
        take: impl FnOnce(Outcome<'_, Decoded>) -> Result<T, TaskError>,
    ) -> Result<T, Failure> {
        let (began, mut pause) = (Instant::now(), FIRST_BUSY_PAUSE);
        loop {
            let call = self.converse(Some(request), path, false)?;
            let kind = call.outcome().err().map(|error| error.kind);
            self.is_rejected = kind == Some(ErrorKind::BadCredentials);
            if kind != Some(ErrorKind::TryLater) || began.elapsed() > self.busy_patience {
                let failure = |error| TaskFailure { op: request.op(), path: path.into(), error };
                return take(call.outcome())
                    .map_err(|error| self.identity().explain(failure(error)));
            }
            if self.rpc.interrupt.is_raised() {
                return Err(Failure::Interrupted);
            }
            if let Err(CallError { name, .. }) = call.outcome()
                && let Some(notifier) = self.notifier.take_if(|_| pause == LONGEST_BUSY_PAUSE)
            {
                notifier.notice(&format!(
                    "the server answers {name}, as when it is busy or has just restarted; waiting for up to two minutes"
                ));
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_BUSY_PAUSE);
        }
    }

    /// Without a request, it only sees to the session.
    fn converse<'r>(
        &mut self,
        request: Option<Request<'r>>,
        path: &str,
        is_leaving: bool,
    ) -> Result<SingleCall<'r>, Failure> {
        let source = SingleCall::new(request.unwrap_or(Request::Null));
        let payload = || Payload::new(DataShape::RANDOM, 0);
        let addresses = Addresses::new(&[self.rpc.server], 0);
        let state =
            self.state.take().or_else(|| self.protocol.state(payload(), ONE_CALL, &addresses, 0));
        let mut conversation = Conversation {
            rpc: &mut self.rpc,
            calls: PerOp::default(),
            born: self.born,
            patience: self.busy_patience,
            name_bytes: path.len(),
            was_resent: false,
        };
        let (source, outcome) = match state {
            None => {
                let mut caller = Nfs3Caller { source, codec: self.protocol.codec(payload(), 1) };
                let outcome = conversation.hold(&mut caller, request.is_some());
                (caller.source, outcome)
            }
            Some(mut state) => {
                state.options.writes = matches!(request, Some(Request::Write { .. }));
                let mut caller = Nfs4Caller { source, state };
                if is_leaving {
                    caller.leave();
                }
                let outcome = conversation.hold(&mut caller, request.is_some());
                let Nfs4Caller { source, mut state } = caller;
                self.calls.add_operations(std::mem::take(&mut state.operations));
                self.protocol.terms = Some(state.terms);
                self.state = Some(state).filter(|_| !is_leaving);
                (source, outcome)
            }
        };
        self.calls.add_calls(conversation.calls);
        self.last_was_resent = conversation.was_resent;
        self.is_unanswered = matches!(outcome, Err(Breakdown::Rpc(_)));
        match outcome {
            Ok(()) => Ok(source),
            Err(Breakdown::Rpc(error)) => Err(self.unreachable(error)),
            Err(Breakdown::SessionOp(failure)) => {
                self.is_rejected = failure.error.kind == ErrorKind::BadCredentials;
                Err(self.explain_session_failure(failure))
            }
        }
    }

    pub fn explain_session_failure(&self, failure: SessionFailure) -> Failure {
        self.identity().explain_session_failure(self.rpc.server, failure)
    }

    /// Makes the session if need be. Only for version 4.
    pub fn session_limits(&mut self, path: &str) -> Result<Limits, Failure> {
        self.converse(None, path, false)?;
        let limits = self.state.as_ref().and_then(Nfs4State::limits);
        limits.ok_or_else(|| self.unreachable(RpcError::Malformed))
    }

    /// Ends the session, even after an interrupt. A later call makes a new one.
    pub fn leave(&mut self) {
        if self.state.is_none() {
            return;
        }
        let interrupt = std::mem::take(&mut self.rpc.interrupt);
        let patience = (self.rpc.patience, self.busy_patience);
        (self.rpc.patience, self.busy_patience) = (LEAVING_PATIENCE, LEAVING_PATIENCE);
        _ = self.converse(None, "", true);
        (self.rpc.interrupt, (self.rpc.patience, self.busy_patience)) = (interrupt, patience);
    }

    fn unreachable(&self, error: RpcError) -> Failure {
        match self.rpc.has_answered() {
            true => stopped_answering(self.rpc.server, error),
            false => no_nfs_service(self.rpc.server, self.rpc.transport, error),
        }
    }

    /// For a call that must succeed, and of whose response `pick` wants a part.
    pub fn demand<T>(
        &mut self,
        request: Request<'_>,
        path: &str,
        pick: impl FnOnce(Response<'_, Decoded>) -> Option<T>,
    ) -> Result<T, Failure> {
        self.ask(request, path, |outcome| pick(outcome?).ok_or(CallError::MALFORMED.into()))
    }

    /// Returns the error if it is one of `tolerated`.
    pub fn attempt(
        &mut self,
        request: Request<'_>,
        path: &str,
        tolerated: &[ErrorKind],
    ) -> Result<Option<ErrorKind>, Failure> {
        self.ask(request, path, |outcome| match outcome {
            Ok(_) => Ok(None),
            Err(error) if tolerated.contains(&error.kind) => Ok(Some(error.kind)),
            Err(error) => Err(error.into()),
        })
    }

    /// `None` if there is no such entry.
    pub fn find(
        &mut self,
        dir: &[u8],
        name: &str,
        path: &str,
    ) -> Result<Option<(Handle, Attrs)>, Failure> {
        let lookup = Request::Lookup(Entry { dir, name: name.as_bytes() });
        let found = self.ask(lookup, path, |outcome| match outcome {
            Ok(Response::Object { handle: Some(handle), attrs }) => {
                Ok(Some((Handle::new(handle), attrs)))
            }
            Err(CallError { kind: ErrorKind::NotFound, .. }) => Ok(None),
            outcome => Err(TaskError::unexpected(outcome)),
        })?;
        let Some((handle, attrs)) = found else { return Ok(None) };
        let getattr = || {
            self.demand(Request::Getattr(&handle), path, |response| match response {
                Response::Attrs(attrs) => attrs,
                _ => None,
            })
        };
        Ok(Some((handle, attrs.map_or_else(getattr, Ok)?)))
    }

    /// The first `limit` or so names in a directory, sorted, without `.` and `..`.
    pub fn names(&mut self, dir: &[u8], path: &str, limit: usize) -> Result<Vec<Vec<u8>>, Failure> {
        let (mut names, mut next) = (Vec::new(), Some(Lister::new(false, LISTING_BYTES)));
        while let Some(lister) = next.filter(|_| names.len() < limit) {
            next = self.ask(lister.request(dir), path, |outcome| {
                lister.advance(outcome, |entry| {
                    names.push(entry.name.to_vec());
                    Ok(())
                })
            })?;
        }
        names.retain(|name| !matches!(&name[..], b"." | b".."));
        names.sort();
        names.dedup();
        Ok(names)
    }
}

impl Drop for NfsClient {
    fn drop(&mut self) {
        self.leave();
    }
}
