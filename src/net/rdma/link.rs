//! A link over RDMA: the life of each connection, and the time that calls wait for it.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use super::fabric::Fabric;
use crate::data::{RdmaFacts, Transport};
use crate::net::event::Event;
use crate::net::link::{Link, MessageQueue, Outbox};
use crate::proto::rdma::{Binding, Requester, Shortage, Size};

const REDIAL_WAIT: Duration = Duration::from_millis(1);
/// A spinning worker asks the kernel this seldom whether a server has hung up.
const LOOK_GAP_NS: u64 = 10_000_000;
const SECOND_NS: u64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Up,
    /// The server may still touch its buffers.
    Failed {
        os_error: i32,
    },
    /// The engine is yet to hear of that, as of `Reopened`.
    Closed {
        os_error: i32,
    },
    Down,
    Reopened,
}

struct Connection {
    requester: Requester,
    server: SocketAddr,
    phase: Phase,
    arrivals: Vec<Range<usize>>,
    /// Receive buffers that are to be posted.
    emptied: Vec<Range<usize>>,
}

impl Connection {
    fn fail(&mut self, os_error: i32) {
        if matches!(self.phase, Phase::Up | Phase::Reopened) {
            self.phase = Phase::Failed { os_error };
        }
    }
}

pub struct RdmaLink<F: Fabric> {
    /// Comes first, so that it lets go of the connections' memory before that is freed.
    fabric: F,
    connections: Vec<Connection>,
    sends: Vec<Range<usize>>,
    /// Of a call in this turn, which no other connection to that server has taken since.
    refusal: Option<(usize, Shortage)>,
    /// With its start.
    waiting: Option<(Shortage, u64)>,
    facts: RdmaFacts,
    next_look_ns: u64,
    next_second_ns: u64,
}

impl<F: Fabric> RdmaLink<F> {
    /// Takes all its memory, and has `fabric` register it. `servers` are by connection.
    pub fn new(
        fabric: F,
        servers: &[SocketAddr],
        size: Size,
        binding: Binding,
    ) -> io::Result<Self> {
        let ranges = || Vec::with_capacity(size.credits);
        let connection = |&server| Connection {
            requester: Requester::new(size, binding),
            server,
            phase: Phase::Down,
            arrivals: ranges(),
            emptied: ranges(),
        };
        let registered_bytes = (size.bytes() * servers.len()) as u64;
        let mut link = RdmaLink {
            fabric,
            connections: servers.iter().map(connection).collect(),
            sends: ranges(),
            refusal: None,
            waiting: None,
            facts: RdmaFacts { registered_bytes, ..RdmaFacts::default() },
            next_look_ns: 0,
            next_second_ns: 0,
        };
        link.mend()?;
        let opened = link.connections.iter_mut().filter(|it| it.phase == Phase::Reopened);
        opened.for_each(|connection| connection.phase = Phase::Up);
        link.flush()?;
        Ok(link)
    }

    #[cfg(feature = "internals")]
    pub fn fabric(&mut self) -> &mut F {
        &mut self.fabric
    }

    /// Says whether there is anything to drain.
    #[inline]
    fn gather(&mut self) -> bool {
        let mut has_news = false;
        for (at, it) in self.connections.iter_mut().enumerate() {
            if it.phase == Phase::Up
                && it.requester.has_calls()
                && let Err(os_error) =
                    self.fabric.poll(at, &mut it.requester.memory, &mut it.arrivals)
            {
                it.fail(os_error);
            }
            has_news |= !(it.arrivals.is_empty() && matches!(it.phase, Phase::Up | Phase::Down));
        }
        has_news
    }

    fn wait(&mut self, wait: Duration) -> io::Result<()> {
        self.fabric.wait(wait, &mut |at, os_error| self.connections[at].fail(os_error))
    }

    #[cold]
    fn look(&mut self, now_ns: u64) -> io::Result<()> {
        self.next_look_ns = now_ns + LOOK_GAP_NS;
        if now_ns >= self.next_second_ns {
            self.next_second_ns = now_ns + SECOND_NS;
            for it in &mut self.connections {
                if it.requester.is_stuck_a_second_later() {
                    it.fail(libc::ETIMEDOUT);
                }
            }
        }
        self.wait(Duration::ZERO)
    }

    fn close_failed(&mut self) {
        for (at, it) in self.connections.iter_mut().enumerate() {
            if let Phase::Failed { os_error } = it.phase {
                self.fabric.close(at, &mut it.requester.memory);
                it.phase = Phase::Closed { os_error };
            }
        }
    }

    #[cold]
    fn mend(&mut self) -> io::Result<()> {
        self.close_failed();
        for (at, it) in self.connections.iter_mut().enumerate() {
            if it.phase == Phase::Down
                && let Some(terms) = self.fabric.connect(at, &mut it.requester.memory)?
            {
                it.emptied.clear();
                it.emptied.extend(it.requester.open(terms));
                it.phase = Phase::Reopened;
            }
        }
        Ok(())
    }

    /// `shortage` is what holds a call back at the end of this turn.
    #[cold]
    fn note_wait(&mut self, shortage: Option<(usize, Shortage)>) {
        let now_ns = self.fabric.now_ns();
        let waited_s = |since_ns| (now_ns - since_ns) as f64 / 1e9;
        match self.waiting {
            Some((Shortage::Credit, since_ns)) => self.facts.credit_wait_s += waited_s(since_ns),
            Some((Shortage::Buffer, since_ns)) => self.facts.buffer_wait_s += waited_s(since_ns),
            Some((Shortage::FirstReply, _)) | None => {}
        }
        if let Some((at, Shortage::Credit)) = shortage {
            self.facts.credits = self.connections[at].requester.credits() as u64;
        }
        self.waiting = shortage.map(|(_, shortage)| (shortage, now_ns));
    }
}

impl<F: Fabric> MessageQueue for RdmaLink<F> {
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let it = Some(&mut self.connections[connection]).filter(|it| it.phase == Phase::Up)?;
        let room = it.requester.reserve(max_bytes);
        room.map_err(|shortage| _ = self.refusal.get_or_insert((connection, shortage))).ok()
    }

    fn commit(&mut self, connection: usize, bytes: usize) {
        self.connections[connection].requester.commit(bytes);
        let server = |at: usize| self.connections[at].server;
        self.refusal.take_if(|(refused, _)| server(*refused) == server(connection));
    }

    fn reset(&mut self, connection: usize) {
        self.connections[connection].fail(Event::RESET);
    }
}

impl<F: Fabric> Link for RdmaLink<F> {
    fn connections(&self) -> usize {
        self.connections.len()
    }

    fn transport(&self) -> Transport {
        Transport::Rdma
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Messages(self)
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut shortage = self.refusal.take();
        for (at, it) in self.connections.iter_mut().enumerate() {
            if it.phase != Phase::Up || !it.requester.has_calls() && it.emptied.is_empty() {
                continue;
            }
            let sends = std::iter::from_fn(|| it.requester.next_send());
            self.sends.extend(sends.take(self.fabric.send_room(at)));
            if !(self.sends.is_empty() && it.emptied.is_empty()) {
                let posted =
                    self.fabric.post(at, &mut it.requester.memory, &it.emptied, &self.sends);
                posted.unwrap_or_else(|os_error| it.fail(os_error));
                it.emptied.clear();
                self.sends.clear();
            }
            if it.requester.is_short_of_buffers() {
                shortage.get_or_insert((at, Shortage::Buffer));
            }
        }
        if shortage.is_some() || self.waiting.is_some() {
            self.note_wait(shortage);
        }
        Ok(())
    }

    fn poll(&mut self, wait: Duration) -> io::Result<()> {
        let is_any_down = |link: &Self| link.connections.iter().any(|it| it.phase != Phase::Up);
        if !self.gather() && !wait.is_zero() {
            self.fabric.arm();
            // What came before that wakes nobody.
            if !self.gather() {
                self.wait(if is_any_down(self) { wait.min(REDIAL_WAIT) } else { wait })?;
                self.gather();
            }
        }
        let now_ns = self.fabric.now_ns();
        if now_ns >= self.next_look_ns {
            self.look(now_ns)?;
        }
        if is_any_down(self) { self.mend() } else { Ok(()) }
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        for (at, it) in self.connections.iter_mut().enumerate() {
            let mut is_sound = true;
            for message in it.arrivals.drain(..) {
                match it.requester.receive(message, |reply| on_event(at, Event::Received(reply))) {
                    Ok(buffer) => it.emptied.push(buffer),
                    Err(_) => is_sound = false,
                }
            }
            if !is_sound {
                it.fail(libc::EPROTO);
            }
            let mut not_sent = |bytes: &[u8], os_error| {
                on_event(at, Event::NotSent { bytes, written: 0, os_error })
            };
            it.requester.take_withheld(|call| not_sent(call, libc::EALREADY));
            match it.phase {
                Phase::Closed { os_error } => {
                    it.requester.close(|call| not_sent(call, os_error));
                    on_event(at, Event::Closed { os_error });
                    it.phase = Phase::Down;
                }
                Phase::Reopened => {
                    on_event(at, Event::Opened);
                    it.phase = Phase::Up;
                }
                Phase::Up | Phase::Failed { .. } | Phase::Down => {}
            }
        }
    }

    fn rdma_facts(&self) -> Option<RdmaFacts> {
        let refused_calls = self.connections.iter().map(|it| it.requester.refused_calls).sum();
        Some(RdmaFacts { refused_calls, ..self.facts })
    }

    fn shut_down(&mut self) -> io::Result<()> {
        self.connections.iter_mut().for_each(|connection| connection.fail(0));
        self.close_failed();
        Ok(())
    }
}
