//! Single NFS calls for set-up. The engine carries them, as it does all others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::blocking_rpc::{FIRST_CONTACT_PATIENCE, MAX_FIRST_HANG_UPS, RpcError};
use super::call_count::CallCount;
use super::connector::back_end_failed;
use super::errors::{Identity, no_nfs_service, stopped_answering};
use super::protocol::{Protocol, StateNeeds};
use crate::data::Failure;
use crate::engine::nfs4::{Nfs4State, SessionFailure};
use crate::engine::{Addresses, Contact, LinkFault};
use crate::net::{self, Endpoint, Link, dial};
use crate::proto::nfs4::Limits;
use crate::proto::record::MAX_RECORD_BYTES;
use crate::rig::interrupt::Interrupt;
use crate::rig::life::{
    BUSY_PATIENCE, Host, LifePlan, NoSession, RunControl, Span, live_untimed, untimed_settings,
};
use crate::rig::notifier::Notifier;
use crate::sys::limits;
use crate::workload::call::{
    Attrs, CallError, CallResult, Decoded, ErrorKind, Request, Response, SingleCall,
};
use crate::workload::fileset::{Entry, Handle};
use crate::workload::provision::{Lister, TaskError, TaskFailure};
use crate::workload::{DataShape, Payload};

/// What is left behind goes with its lease.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// A call that is answered this soon outlasts an interrupt, so that wbgen can tidy up after one.
const CALL_AFTER_INTERRUPT: Duration = Duration::from_millis(100);
const BUSY_NOTICE_AFTER: Duration = Duration::from_secs(2);
const LISTING_BYTES: u32 = 8192;
/// Each file is closed as soon as its call has ended.
const ONE_CALL: StateNeeds = StateNeeds { slots: 1, open_files: 0, writes: false };

/// Dropping it ends its session, if it has one.
pub struct NfsClient {
    pub endpoint: Endpoint,
    pub protocol: Protocol,
    pub uid: u32,
    pub calls: CallCount,
    /// How long a call waits for its reply.
    pub patience: Duration,
    /// How long a call is tried again while the server asks for that.
    pub busy_patience: Duration,
    pub interrupt: Interrupt,
    /// Is told once why a call takes so long.
    pub notifier: Option<Arc<dyn Notifier>>,
    /// Whether the last connection had a reserved source port.
    pub has_reserved_port: bool,
    /// The last reply may be to a second copy of its call, whose first copy did the work.
    pub last_was_resent: bool,
    /// The last call got no reply.
    pub is_unanswered: bool,
    /// The server rejected the last call's credentials.
    pub is_rejected: bool,
    has_answered: bool,
    link: Option<Box<dyn Link + Send + Sync>>,
    /// Of version 4, from its first call on.
    state: Option<Nfs4State>,
}

/// Ends a call that is interrupted or hopeless, and tells the user of a busy server.
struct Watch<'a> {
    began: Instant,
    has_answered: bool,
    interrupt: &'a Interrupt,
    notifier: &'a mut Option<Arc<dyn Notifier>>,
}

impl Host for Watch<'_> {
    fn after_turn(&mut self, contact: &Contact) -> Option<Duration> {
        let waited = self.began.elapsed();
        if let Some((_, CallError { name, .. })) = contact.last_put_off
            && let Some(notifier) = self.notifier.take_if(|_| waited > BUSY_NOTICE_AFTER)
        {
            notifier.notice(&format!(
                "the server answers {name}, as when it is busy or has just restarted; waiting for up to two minutes"
            ));
        }
        self.has_answered |= contact.has_answered;
        let is_no_server = !self.has_answered
            && (contact.closed_connections >= MAX_FIRST_HANG_UPS
                || contact.fault == Some(LinkFault::Garbled));
        let is_interrupted = self.interrupt.is_raised() && waited > CALL_AFTER_INTERRUPT;
        (is_no_server || is_interrupted).then_some(Duration::ZERO)
    }
}

impl NfsClient {
    pub fn new(
        endpoint: Endpoint,
        protocol: Protocol,
        uid: u32,
        calls: CallCount,
        interrupt: Interrupt,
    ) -> NfsClient {
        NfsClient {
            endpoint,
            protocol,
            uid,
            calls,
            patience: FIRST_CONTACT_PATIENCE,
            busy_patience: BUSY_PATIENCE,
            interrupt,
            notifier: None,
            has_reserved_port: false,
            last_was_resent: false,
            is_unanswered: false,
            is_rejected: false,
            has_answered: false,
            link: None,
            state: None,
        }
    }

    pub fn identity(&self) -> Identity {
        Identity {
            uid: self.uid,
            has_reserved_port: self.has_reserved_port,
            transport: self.endpoint.transport,
            version: self.protocol.version,
        }
    }

    /// Makes a call and has `take` act on its outcome. `path` is for the message if that fails.
    pub fn ask<T>(
        &mut self,
        request: Request<'_>,
        path: &str,
        take: impl FnOnce(CallResult<'_, Decoded>) -> Result<T, TaskError>,
    ) -> Result<T, Failure> {
        let (mut take, mut taken) = (Some(take), Err(CallError::NO_REPLY.into()));
        let mut is_rejected = false;
        self.call(Some(request), path, Span::WithoutLeaving, &mut |outcome| {
            is_rejected = outcome.is_err_and(|error| error.kind == ErrorKind::BadCredentials);
            if let Some(take) = take.take() {
                taken = take(outcome);
            }
        })?;
        self.is_rejected = is_rejected;
        let failure = |error| TaskFailure { op: request.op(), path: path.into(), error };
        taken.map_err(|error| self.identity().explain(failure(error)))
    }

    /// Without a request, it only sees to the session.
    fn call(
        &mut self,
        request: Option<Request<'_>>,
        path: &str,
        span: Span,
        on_reply: &mut dyn FnMut(CallResult<'_, Decoded>),
    ) -> Result<(), Failure> {
        self.is_unanswered = true;
        let mut link = self.link.take().map_or_else(|| self.dial(path), Ok)?;
        let payload = || Payload::new(DataShape::RANDOM, 0);
        let addresses = &Addresses::new(&[self.endpoint.server], 0);
        // NULL is the same in every version, and needs no session.
        let mut state = self.state.take().or_else(|| {
            let state = self.protocol.state(payload(), ONE_CALL, addresses, 0);
            state.filter(|_| request != Some(Request::Null))
        });
        if let Some(state) = &mut state {
            state.options.writes = matches!(request, Some(Request::Write { .. }));
        }
        let plan = &LifePlan {
            // No reply is skipped, so the link has no read half done when the call ends.
            settings: untimed_settings(1, self.patience, self.busy_patience, MAX_RECORD_BYTES),
            recording: None,
            addresses,
            span,
            establish_timeout: self.patience,
            leave_timeout: LEAVE_TIMEOUT,
            control: &RunControl::new(u64::MAX),
            interrupt: &self.interrupt,
        };
        let (has_answered, notifier) = (self.has_answered, &mut self.notifier);
        let mut watch =
            Watch { began: Instant::now(), has_answered, interrupt: plan.interrupt, notifier };
        let (mut call, codec) =
            (SingleCall::new(request, on_reply), self.protocol.codec(payload(), 1));
        let end = live_untimed(&mut call, codec, state, &mut *link, plan, &mut watch)
            .map_err(back_end_failed)?;

        self.has_answered = watch.has_answered;
        self.last_was_resent = call.was_resent;
        self.calls.add_calls(end.calls);
        let mut no_session = end.no_session;
        let is_done = no_session.is_none() && (call.is_answered || request.is_none());
        if let Some(mut state) = end.caller {
            self.calls.add_operations(std::mem::take(&mut state.operations));
            self.protocol.terms = Some(state.terms);
            // It has left already if it got no session at the start.
            let has_left = span == Span::OnlyLeaving || no_session.is_some();
            no_session = no_session.or(state.take_failure().map(NoSession::Failed));
            self.state = Some(state).filter(|_| !has_left);
        }
        match no_session {
            _ if is_done => {
                (self.link, self.is_unanswered) = (Some(link), false);
                Ok(())
            }
            Some(cause @ NoSession::Failed(SessionFailure { error, .. }))
                if error != CallError::NO_REPLY =>
            {
                self.is_unanswered = false;
                self.is_rejected = error.kind == ErrorKind::BadCredentials;
                Err(self.explain(cause))
            }
            Some(cause @ NoSession::KeepsDropping) => Err(self.explain(cause)),
            _ => Err(self.unreachable(end.contact.fault.into())),
        }
    }

    /// `path` is the longest that its calls will name.
    fn dial(&mut self, path: &str) -> Result<Box<dyn Link + Send + Sync>, Failure> {
        limits::allow_many_open_files();
        // A server that has answered before may only be restarting.
        let (may_return, interrupt) = (self.has_answered, &self.interrupt);
        let patience =
            if may_return { self.patience } else { self.patience.min(FIRST_CONTACT_PATIENCE) };
        let channel = dial(self.endpoint)
            .wait(patience, &|_| !may_return, &|| interrupt.is_raised())
            .map_err(|error| self.unreachable(error.into()))?;
        self.has_reserved_port = channel.has_reserved_port();
        let walk_bytes = Request::Walk(path.as_bytes()).name_bytes();
        net::driver(self.endpoint.transport)
            .epoll_link(vec![channel], walk_bytes)
            .map_err(back_end_failed)
    }

    /// For a life on this client's export that got no session.
    pub fn explain(&self, no_session: NoSession) -> Failure {
        match no_session {
            NoSession::Interrupted => Failure::Interrupted,
            NoSession::Failed(failure) => {
                self.identity().explain_session_failure(self.endpoint.server, failure)
            }
            NoSession::KeepsDropping => Failure::new(
                "the server keeps dropping wbgen's sessions as soon as they are made",
                "Look at the server's log, and see that the address leads to one and the same node.",
            ),
        }
    }

    /// Makes the session if need be. Only for version 4.
    pub fn session_limits(&mut self, path: &str) -> Result<Limits, Failure> {
        self.call(None, path, Span::WithoutLeaving, &mut |_| {})?;
        let limits = self.state.as_ref().and_then(Nfs4State::limits);
        limits.ok_or_else(|| self.unreachable(RpcError::Malformed))
    }

    /// Ends the session, even after an interrupt. A later call makes a new one.
    pub fn leave(&mut self) {
        if self.state.is_some() {
            let patience = std::mem::replace(&mut self.patience, LEAVE_TIMEOUT);
            _ = self.call(None, "", Span::OnlyLeaving, &mut |_| {});
            (self.patience, self.link, self.state) = (patience, None, None);
        }
    }

    fn unreachable(&self, error: RpcError) -> Failure {
        let Endpoint { server, transport, .. } = self.endpoint;
        match self.has_answered {
            _ if self.interrupt.is_raised() => Failure::Interrupted,
            true => stopped_answering(server, error),
            false => no_nfs_service(server, transport, error),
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
