//! Getting a channel to a server, attempt after attempt.
//!
//! A worker that has lost a connection polls the dialler between its calls. Set-up waits on it.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rustix::event::PollFlags;

use super::channel::{Handshake, Secured};
use super::tls::{Refusal, Securing, TlsClient};
use super::whereabouts::{Absence, note_absence, present_address};
use super::{Channel, Endpoint};
use crate::sys::socket_counters::tcp_state;

/// From the start of one attempt to the start of the next.
const ATTEMPT_GAP: Duration = Duration::from_millis(50);
/// A fresh attempt beats waiting on the kernel's ever longer gaps between SYNs.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(2);
/// Beside three round trips, for a server that is followed, so that its return is seen at once.
const SHORT_ATTEMPT_TIMEOUT: Duration = Duration::from_millis(100);
/// For an attempt that has connected, and goes on to TLS. A server may sign for many clients at once.
const TLS_TIMEOUT: Duration = Duration::from_secs(15);
/// After a wrong certificate, since each handshake takes time from the worker.
const REFUSAL_GAP: Duration = Duration::from_secs(1);
/// Spares a spinning worker a system call in every turn.
const POLL_GAP: Duration = Duration::from_micros(200);
/// Set-up begins no more connections in a second, after the first few.
const CONNECTIONS_PER_S: f64 = 10_000.0;
const FIRST_CONNECTIONS: usize = 256;
const IDLE_SLEEP: Duration = Duration::from_micros(500);

/// How long set-up waits for each channel. A handshake of TLS that has begun is always waited for.
#[derive(Clone, Copy)]
pub struct Patience<'a> {
    pub length: Duration,
    /// Such an error ends the wait at once.
    pub is_final: &'a dyn Fn(&io::Error) -> bool,
    /// That ends it with [`io::ErrorKind::Interrupted`].
    pub is_interrupted: &'a dyn Fn() -> bool,
}

#[derive(Debug)]
pub struct Undialled {
    pub server: SocketAddr,
    pub error: io::Error,
    /// The channels that had been made by then.
    pub connected: usize,
}

/// Blocks until each dialler has its channel, with up to `at_once` of them under way. Returns the
/// channels in the same order, and how many took more than one attempt.
pub fn dial_all(
    diallers: impl IntoIterator<Item = Dialler>,
    at_once: usize,
    patience: Patience<'_>,
) -> Result<(Vec<Channel>, usize), Undialled> {
    let (began, mut diallers) = (Instant::now(), diallers.into_iter().peekable());
    let (mut channels, mut under_way, mut connected, mut retried) = (Vec::new(), Vec::new(), 0, 0);
    let wait = if at_once == 1 { ATTEMPT_GAP } else { Duration::ZERO };
    while diallers.peek().is_some() || !under_way.is_empty() {
        let allowed =
            FIRST_CONNECTIONS + (began.elapsed().as_secs_f64() * CONNECTIONS_PER_S) as usize;
        for dialler in diallers.by_ref().take(allowed.min(connected + at_once) - channels.len()) {
            under_way.push((channels.len(), dialler, Instant::now() + patience.length));
            channels.push(None);
        }
        let connected_before = connected;
        for (number, dialler, deadline) in &mut under_way {
            let server = dialler.server();
            let outcome = dialler.step_until(*deadline, wait, patience);
            channels[*number] = outcome.map_err(|error| Undialled { server, error, connected })?;
            if channels[*number].is_some() {
                connected += 1;
                retried += usize::from(dialler.attempts > 1);
            }
        }
        under_way.retain(|(number, ..)| channels[*number].is_none());
        if connected == connected_before {
            std::thread::sleep(IDLE_SLEEP);
        }
    }
    Ok((channels.into_iter().flatten().collect(), retried))
}

#[derive(Debug)]
pub struct Dialler {
    endpoint: Endpoint,
    handshake: &'static dyn Handshake,
    tls: Option<TlsClient>,
    preferred_port: Option<u16>,
    attempt: Option<Channel>,
    /// The attempt, once it has connected, if it still lacks its keys.
    securing: Option<Box<(Channel, Securing)>>,
    attempted_at: Option<Instant>,
    attempts: u32,
    last_error: Option<io::Error>,
    next_poll: Instant,
    /// Of the channel that it replaces.
    round_trip: Option<Duration>,
}

impl Dialler {
    pub(super) fn new(endpoint: Endpoint, handshake: &'static dyn Handshake) -> Dialler {
        let (preferred_port, attempt, attempted_at) = Default::default();
        Dialler {
            endpoint,
            handshake,
            tls: None,
            preferred_port,
            attempt,
            securing: None,
            attempted_at,
            attempts: 0,
            last_error: None,
            next_poll: Instant::now(),
            round_trip: None,
        }
    }

    /// With a client, it gives out no channel without TLS.
    pub fn secured_by(self, tls: Option<&TlsClient>) -> Dialler {
        Dialler { tls: tls.cloned(), ..self }
    }

    /// For a successor to `channel`. It takes the same port if it can, since a server's duplicate
    /// request cache matches on the source port.
    pub fn replacing(channel: &Channel) -> Dialler {
        Dialler {
            preferred_port: Some(channel.local_port),
            round_trip: tcp_state(&channel.socket).map(|state| state.round_trip),
            tls: channel.tls.as_ref().map(|tls| tls.client.clone()),
            ..Dialler::new(channel.endpoint, channel.handshake)
        }
    }

    /// One that reaches another server in the same way.
    pub fn towards(&self, server: SocketAddr) -> Dialler {
        let source = self.endpoint.source.filter(|source| source.is_ipv4() == server.is_ipv4());
        Dialler::new(Endpoint { server, source, ..self.endpoint }, self.handshake)
            .secured_by(self.tls.as_ref())
    }

    pub fn server(&self) -> SocketAddr {
        self.endpoint.server
    }

    /// Never blocks, and never gives up.
    pub fn poll(&mut self, now: Instant) -> Option<Channel> {
        if now < self.next_poll {
            return None;
        }
        self.next_poll = now + POLL_GAP;
        let outcome = self.step(now, Duration::ZERO);
        if outcome.as_ref().is_err_and(Refusal::is_lasting) {
            self.next_poll = now + REFUSAL_GAP;
        }
        outcome.ok().flatten()
    }

    /// [`dial_all`] for this one alone.
    pub fn wait(
        self,
        length: Duration,
        is_final: &dyn Fn(&io::Error) -> bool,
        is_interrupted: &dyn Fn() -> bool,
    ) -> io::Result<Channel> {
        let dialled = dial_all([self], 1, Patience { length, is_final, is_interrupted });
        dialled.map(|(mut channels, _)| channels.remove(0)).map_err(|undialled| undialled.error)
    }

    /// An error is the end of all attempts.
    fn step_until(
        &mut self,
        deadline: Instant,
        wait: Duration,
        patience: Patience<'_>,
    ) -> io::Result<Option<Channel>> {
        match self.step(Instant::now(), wait) {
            Ok(None) => {}
            Err(error) if !(patience.is_final)(&error) => self.last_error = Some(error),
            outcome => return outcome,
        }
        if (patience.is_interrupted)() {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let is_shaking_hands = self.securing.as_ref().is_some_and(|it| it.1.is_past_probe());
        if Instant::now() >= deadline && !is_shaking_hands {
            return Err(self.last_error.take().unwrap_or(io::ErrorKind::TimedOut.into()));
        }
        Ok(None)
    }

    /// An error ends the present attempt, and a later step begins another.
    fn step(&mut self, now: Instant, wait: Duration) -> io::Result<Option<Channel>> {
        self.advance(now, wait).inspect_err(|error| {
            let is_refused = error.kind() == io::ErrorKind::ConnectionRefused;
            let absence = if is_refused { Absence::Refusing } else { Absence::Silent };
            note_absence(self.endpoint.server, absence);
        })
    }

    fn attempt_timeout(&self) -> Duration {
        let round_trip =
            self.round_trip.filter(|_| present_address(self.endpoint.server).is_some());
        round_trip.map_or(ATTEMPT_TIMEOUT, |round_trip| SHORT_ATTEMPT_TIMEOUT + 3 * round_trip)
    }

    fn advance(&mut self, now: Instant, wait: Duration) -> io::Result<Option<Channel>> {
        let since_attempt = self.attempted_at.map_or(Duration::MAX, |at| now - at);
        if let Some(securing) = self.securing.take() {
            return self.secure(securing, since_attempt, wait);
        }
        let is_overdue = self.attempt.is_some()
            && since_attempt >= SHORT_ATTEMPT_TIMEOUT
            && since_attempt >= self.attempt_timeout();
        if is_overdue {
            self.attempt = None;
            note_absence(self.endpoint.server, Absence::Silent);
        }
        let mut attempt = match self.attempt.take() {
            Some(attempt) => attempt,
            None if since_attempt < ATTEMPT_GAP => return Ok(None),
            None => {
                (self.attempted_at, self.attempts) = (Some(now), self.attempts.saturating_add(1));
                Channel::begin(self.endpoint, self.handshake, self.preferred_port)?
            }
        };
        if !self.handshake.advance(&mut attempt, wait)? {
            self.attempt = Some(attempt);
            return Ok(None);
        }
        let Some(tls) = &self.tls else { return Ok(Some(attempt)) };
        let securing = tls.begin(&attempt.socket, self.endpoint.server.ip())?;
        self.secure(Box::new((attempt, securing)), Duration::ZERO, wait)
    }

    fn secure(
        &mut self,
        mut attempt: Box<(Channel, Securing)>,
        since_attempt: Duration,
        wait: Duration,
    ) -> io::Result<Option<Channel>> {
        let (channel, securing) = &mut *attempt;
        if securing.advance(&channel.socket)? {
            let (channel, securing) = *attempt;
            let session = securing.into_session()?;
            let tls = self.tls.clone().map(|client| Box::new(Secured { client, session }));
            return Ok(Some(Channel { tls, ..channel }));
        }
        if since_attempt >= TLS_TIMEOUT {
            return Err(attempt.1.give_up());
        }
        if !wait.is_zero() {
            let wanted = if securing.wants_to_write() { PollFlags::OUT } else { PollFlags::IN };
            channel.is_ready(wanted, wait)?;
        }
        self.securing = Some(attempt);
        Ok(None)
    }
}
