//! Single NFS calls for set-up. The engine carries them, as it does all others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::blocking_rpc::{FIRST_CONTACT_PATIENCE, MAX_FIRST_HANG_UPS, RpcError};
use super::call_count::CallCount;
use super::connector::back_end_failed;
use super::errors::{Identity, no_nfs_service, stopped_answering};
use super::lines::{Line, Lines};
use super::protocol::{Protocol, StateNeeds, program_of};
use super::tls_advice::{self, may_be_for_want_of_tls, offers_tls};
use crate::data::Failure;
use crate::engine::nfs4::SessionFailure;
use crate::engine::{Addresses, Contact, LinkFault};
use crate::net::tls::{Refusal, TlsClient};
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
const ONE_CALL: StateNeeds = StateNeeds {
    slots: 1,
    open_files: 0,
    writes: false,
    is_hard_mount: false,
    uses_layouts: false,
};

/// Dropping the last one on some lines ends their sessions.
pub struct NfsClient {
    pub endpoint: Endpoint,
    pub tls: Option<TlsClient>,
    /// Of the last connection that it dialled.
    pub cipher: Option<&'static str>,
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
    /// How the server refused the last call, or its session.
    pub last_error: Option<ErrorKind>,
    has_answered: bool,
    /// It is asked only after a refusal.
    server_offers_tls: bool,
    /// Of the last call's session.
    session_limits: Option<Limits>,
    lines: Arc<Lines>,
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
        tls: Option<TlsClient>,
        protocol: Protocol,
        uid: u32,
        calls: CallCount,
        interrupt: Interrupt,
    ) -> NfsClient {
        NfsClient {
            endpoint,
            tls,
            cipher: None,
            server_offers_tls: false,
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
            last_error: None,
            has_answered: false,
            session_limits: None,
            lines: Arc::default(),
        }
    }

    /// Gives up its own lines for the other's, if they would carry the same calls.
    pub fn share_lines_of(&mut self, other: &NfsClient) -> bool {
        let kind = |it: &NfsClient| (it.endpoint, it.protocol.version, it.protocol.header.clone());
        let is_alike = kind(self) == kind(other);
        if is_alike {
            self.leave();
            (self.lines, self.has_answered) = (other.lines.clone(), other.has_answered);
        }
        is_alike
    }

    pub fn identity(&self) -> Identity {
        Identity {
            uid: self.uid,
            has_reserved_port: self.has_reserved_port,
            transport: self.endpoint.transport,
            version: self.protocol.version,
            tls_advice: match &self.tls {
                None => self.server_offers_tls.then_some(tls_advice::TRY_TLS),
                Some(tls) if tls.has_certificate => Some(tls_advice::TRY_OTHER_CERTIFICATE),
                Some(_) => Some(tls_advice::TRY_CERTIFICATE),
            },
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
        let mut last_error = None;
        self.call(Some(request), path, &mut |outcome| {
            last_error = outcome.err().map(|error| error.kind);
            if let Some(take) = take.take() {
                taken = take(outcome);
            }
        })?;
        self.last_error = last_error;
        if let (None, Err(TaskError::Call(error))) = (&self.tls, &taken)
            && may_be_for_want_of_tls(request.op(), error.name)
        {
            let offers =
                offers_tls(self.endpoint, program_of(self.protocol.version), &self.calls.probes);
            self.server_offers_tls = offers.unwrap_or(false);
        }
        let failure = |error| TaskFailure { op: request.op(), path: path.into(), error };
        taken.map_err(|error| self.identity().explain(failure(error)))
    }

    /// Without a request, it only sees to the session.
    fn call(
        &mut self,
        request: Option<Request<'_>>,
        path: &str,
        on_reply: &mut dyn FnMut(CallResult<'_, Decoded>),
    ) -> Result<(), Failure> {
        (self.is_unanswered, self.last_error) = (true, None);
        let (lines, interrupt) = (self.lines.clone(), self.interrupt.clone());
        let done = lines.lend(self.patience, &interrupt, |line| {
            self.call_on(line, request, path, Span::WithoutLeaving, on_reply)
        });
        done.unwrap_or_else(|| Err(self.unreachable(RpcError::Silence)))
    }

    fn call_on(
        &mut self,
        line: &mut Line,
        request: Option<Request<'_>>,
        path: &str,
        span: Span,
        on_reply: &mut dyn FnMut(CallResult<'_, Decoded>),
    ) -> Result<(), Failure> {
        let walk = request.filter(|it| matches!(it, Request::Walk(_)));
        let has_room = walk.is_none_or(|walk| walk.name_bytes() <= line.walk_bytes);
        let mut link =
            line.link.take().filter(|_| has_room).map_or_else(|| self.dial(line, path), Ok)?;
        self.has_reserved_port = line.has_reserved_port;
        let payload = || Payload::new(DataShape::RANDOM, 0);
        let addresses = &Addresses::new(&[self.endpoint.server], 0);
        // NULL is the same in every version, and needs no session.
        let mut state = line.state.take().or_else(|| {
            let state = self.protocol.state(payload(), ONE_CALL, addresses, 0);
            state.filter(|_| request != Some(Request::Null))
        });
        if let Some(state) = &mut state {
            state.options.writes = matches!(request, Some(Request::Write { .. }));
            state.terms = self.protocol.terms.unwrap_or(state.terms);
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
            (SingleCall::new(request, on_reply), self.protocol.codec(payload(), addresses));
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
            self.session_limits = state.limits();
            line.state = Some(state).filter(|_| !has_left);
        }
        match no_session {
            _ if is_done => {
                (line.link, self.is_unanswered) = (Some(link), false);
                Ok(())
            }
            Some(cause @ NoSession::Failed(SessionFailure { error, .. }))
                if error != CallError::NO_REPLY =>
            {
                (self.is_unanswered, self.last_error) = (false, Some(error.kind));
                Err(self.explain(cause))
            }
            Some(cause @ NoSession::KeepsDropping) => Err(self.explain(cause)),
            _ => Err(self.unreachable(end.contact.fault.into())),
        }
    }

    /// `path` is the longest that its calls will name.
    fn dial(
        &mut self,
        line: &mut Line,
        path: &str,
    ) -> Result<Box<dyn Link + Send + Sync>, Failure> {
        limits::allow_many_open_files();
        // A server that has answered before may only be restarting.
        let (may_return, interrupt) = (self.has_answered, &self.interrupt);
        let patience =
            if may_return { self.patience } else { self.patience.min(FIRST_CONTACT_PATIENCE) };
        let channel = dial(self.endpoint)
            .secured_by(self.tls.as_ref())
            .wait(patience, &|error| !may_return || Refusal::is_lasting(error), &|| {
                interrupt.is_raised()
            })
            .map_err(|error| self.unreachable(error.into()))?;
        (line.has_reserved_port, self.cipher) = (channel.has_reserved_port(), channel.cipher());
        line.walk_bytes = Request::Walk(path.as_bytes()).name_bytes();
        net::driver(self.endpoint.transport)
            .epoll_link(vec![channel], line.walk_bytes)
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
        self.call(None, path, &mut |_| {})?;
        self.session_limits.ok_or_else(|| self.unreachable(RpcError::Malformed))
    }

    /// Ends the idle lines and their sessions, even after an interrupt. A later call makes new ones.
    pub fn leave(&mut self) {
        let patience = std::mem::replace(&mut self.patience, LEAVE_TIMEOUT);
        while let Some(mut line) = self.lines.take_idle() {
            if line.state.is_some() {
                _ = self.call_on(&mut line, None, "", Span::OnlyLeaving, &mut |_| {});
            }
        }
        self.patience = patience;
    }

    fn unreachable(&self, error: RpcError) -> Failure {
        let Endpoint { server, transport, .. } = self.endpoint;
        match self.has_answered {
            _ if self.interrupt.is_raised() => Failure::Interrupted,
            true => stopped_answering(server, error),
            false => (self.tls.as_ref())
                .and_then(|tls| tls_advice::of_early_end(server, &error, tls.has_certificate))
                .unwrap_or_else(|| no_nfs_service(server, transport, error)),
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
        if Arc::strong_count(&self.lines) == 1 {
            self.leave();
        }
    }
}
