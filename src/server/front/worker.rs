//! One thread of the server: its event loop, its connections and its UDP socket.

use std::io;
use std::net::{TcpListener, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};

use super::connection::Connection;
use super::held::{Destination, Held};
use super::{Inbox, LONGEST_SLEEP, Options, SPIN_NS, Shared};
use crate::data::{Setup, Transport};
use crate::net::Agenda;
use crate::net::tls::TlsServer;
use crate::proto::record::{MARK_BYTES, mark};
use crate::proto::xdr::{Put, Reader};
use crate::server::nfs4::Terms;
use crate::server::{Batch, Peer};
use crate::sys::datagrams::Datagrams;

const WAKER: Token = Token(usize::MAX);
const LISTENER: Token = Token(usize::MAX - 1);
const UDP: Token = Token(usize::MAX - 2);
/// Over all workers: what one wbgen may open, and a few to spare. One more is closed at once.
const MAX_CONNECTIONS: usize = Setup::MAX_CLIENTS + 64;
const READ_BYTES: usize = 256 << 10;
/// Replies leave once there are this many bytes of them.
const SEND_BYTES: usize = 256 << 10;
/// From this delay on, a thread that is not pinned sleeps until a reply is due, and may wake 1 ms late.
const LONG_DELAY_NS: u64 = 5_000_000;
const OUTAGE_LOOK_GAP: Duration = Duration::from_millis(1);
const IN_GRACE: Terms<'static> = Terms { in_grace: true, ..Terms::USUAL };

pub fn inbox(poll: &Poll) -> io::Result<Inbox> {
    let waker = Waker::new(poll.registry(), WAKER)?;
    Ok(Inbox { streams: Default::default(), waker, connections: 0.into() })
}

pub struct Worker {
    shared: Arc<Shared>,
    index: usize,
    poll: Poll,
    listener: Option<mio::net::TcpListener>,
    may_accept: bool,
    udp: Datagrams,
    udp_readable: bool,
    connections: Vec<Option<Connection>>,
    free_slots: Vec<usize>,
    accepted: u64,
    /// The slots of the connections that may have something to do.
    active: Agenda,
    input: Box<[u8]>,
    output: Vec<u8>,
    held: Held,
    calls_per_connection: u32,
    keeps_data: bool,
    tls: Option<TlsServer>,
}

impl Worker {
    pub fn new(
        shared: Arc<Shared>,
        index: usize,
        poll: Poll,
        listener: Option<TcpListener>,
        udp: UdpSocket,
        options: &Options,
    ) -> io::Result<Worker> {
        let mut listener = listener.map(mio::net::TcpListener::from_std);
        if let Some(listener) = &mut listener {
            poll.registry().register(listener, LISTENER, Interest::READABLE)?;
        }
        poll.registry().register(&mut SourceFd(&udp.as_raw_fd()), UDP, Interest::READABLE)?;
        Ok(Worker {
            shared,
            index,
            poll,
            listener,
            may_accept: false,
            udp: Datagrams::new(udp)?,
            udp_readable: false,
            connections: Vec::new(),
            free_slots: Vec::new(),
            accepted: 0,
            active: Agenda::default(),
            input: vec![0; READ_BYTES].into(),
            output: Vec::new(),
            held: Held::new(options),
            calls_per_connection: options.calls_per_connection.map_or(u32::MAX, u32::from),
            keeps_data: options.keeps_data,
            tls: options.tls.clone(),
        })
    }

    pub fn run(mut self, pinned: bool) {
        let mut events = Events::with_capacity(256);
        let (mut patience, mut spin_until_ns) = (Duration::ZERO, 0);
        let early_ns = if pinned || self.shared.delay_ns < LONG_DELAY_NS { SPIN_NS } else { 0 };
        while !self.shared.stopping.load(Relaxed) {
            // Only a signal can make this fail, and then there are no events.
            _ = self.poll.poll(&mut events, Some(patience));
            self.note(&events);
            if self.shared.filer.is_down() {
                self.sit_out_outage();
            }
            let now_ns = self.shared.clock.now_ns();
            self.release(now_ns);
            if self.serve(now_ns) {
                spin_until_ns = if pinned { now_ns + SPIN_NS } else { 0 };
                patience = Duration::ZERO;
                continue;
            }
            // It does not yield while it spins: on a busy core that would forfeit nearly all its turns.
            patience = if now_ns < spin_until_ns {
                Duration::ZERO
            } else {
                self.patience(now_ns + early_ns)
            };
        }
    }

    /// New connections wait in the kernel meanwhile.
    #[cold]
    fn sit_out_outage(&mut self) {
        for slot in 0..self.connections.len() {
            if self.connections[slot].is_some() {
                self.close(slot);
            }
        }
        while self.shared.filer.is_down() && !self.shared.stopping.load(Relaxed) {
            std::thread::sleep(OUTAGE_LOOK_GAP);
        }
    }

    /// How long the worker may sleep, counted from `from_ns`.
    fn patience(&self, from_ns: u64) -> Duration {
        self.held.next_due_ns().map_or(LONGEST_SLEEP, |due_ns| {
            Duration::from_nanos(due_ns.saturating_sub(from_ns)).min(LONGEST_SLEEP)
        })
    }

    fn note(&mut self, events: &Events) {
        for event in events {
            match event.token() {
                WAKER => self.adopt(),
                LISTENER => self.may_accept = true,
                UDP => self.udp_readable = true,
                Token(slot) => {
                    if let Some(connection) = &mut self.connections[slot] {
                        connection.note(event);
                        self.active.add(slot);
                    }
                }
            }
        }
        if self.may_accept {
            self.accept();
        }
    }

    /// Hands each new connection to the worker that has the fewest.
    fn accept(&mut self) {
        let inboxes = &self.shared.inboxes;
        let load = |inbox: &Inbox| inbox.connections.load(Relaxed);
        while let Some(listener) = &self.listener {
            let accepted = match listener.accept() {
                Ok(accepted) => accepted,
                Err(error) => return self.may_accept = error.kind() != io::ErrorKind::WouldBlock,
            };
            if inboxes.iter().map(load).sum::<usize>() < MAX_CONNECTIONS
                && let Some(inbox) = inboxes.iter().min_by_key(|inbox| load(inbox))
            {
                inbox.connections.fetch_add(1, Relaxed);
                inbox.streams.push(accepted);
                _ = inbox.waker.wake();
            }
        }
    }

    fn adopt(&mut self) {
        while let Some((mut stream, address)) = self.shared.inboxes[self.index].streams.pop() {
            let slot = self.free_slots.pop().unwrap_or_else(|| {
                self.connections.push(None);
                self.active.grow_to(self.connections.len());
                self.connections.len() - 1
            });
            let interest = Interest::READABLE | Interest::WRITABLE;
            let registered = self.poll.registry().register(&mut stream, Token(slot), interest);
            self.accepted += 1;
            let peer = Peer { address, transport: Transport::Tcp };
            self.connections[slot] = Some(Connection::new(
                stream,
                peer,
                self.accepted,
                self.calls_per_connection,
                self.keeps_data,
                self.tls.clone(),
            ));
            if registered.is_err() {
                self.close(slot);
            }
        }
    }

    fn close(&mut self, slot: usize) {
        self.connections[slot] = None;
        self.free_slots.push(slot);
        self.shared.inboxes[self.index].connections.fetch_sub(1, Relaxed);
    }

    /// Gives each socket one turn, and says whether any had calls.
    fn serve(&mut self, now_ns: u64) -> bool {
        let mut worked = self.udp_readable && !self.held.is_full();
        if worked {
            self.serve_datagrams(now_ns);
        }
        for _ in 0..self.active.count() {
            let Some(slot) = self.active.pop() else { break };
            match self.serve_connection(slot, now_ns) {
                Ok(had_calls) => worked |= had_calls,
                Err(_) => self.close(slot),
            }
            if self.connections[slot].as_ref().is_some_and(Connection::has_calls) {
                self.active.add(slot);
            }
        }
        // Where the held replies leave room for only one connection's calls, each gets its turn.
        if worked && let Some(first) = self.active.pop() {
            self.active.add(first);
        }
        worked
    }

    fn serve_connection(&mut self, slot: usize, now_ns: u64) -> io::Result<bool> {
        let Some(connection) = &mut self.connections[slot] else { return Ok(false) };
        connection.flush()?;
        let (core, peer) = (&self.shared.filer.core, connection.peer);
        let count_probe =
            |call: &[u8]| _ = core.batch(now_ns).answer(peer, Reader::new(call), &mut Vec::new());
        if !connection.greet(count_probe)? || !connection.has_calls() || self.held.is_full() {
            return Ok(false);
        }
        let (serial, mut room) = (connection.serial, connection.room);
        let (shared, out, held) = (&*self.shared, &mut self.output, &mut self.held);
        out.clear();
        let lets_in = || shared.admit(now_ns).is_some();
        let mut batch = shared.batch(now_ns, &lets_in);
        let received = connection.receive(&mut self.input, |call, tail| {
            if answer_record(&mut batch, peer, call, tail, out)
                && let Some(due_ns) = shared.due_ns(now_ns)
            {
                held.push(due_ns, Destination::Connection { slot, serial }, std::mem::take(out));
                room -= 1;
                return room > 0 && !held.is_full();
            }
            out.len() < SEND_BYTES
        });
        drop(batch);
        connection.room = room;
        connection.send(out).and(received).map(|()| true)
    }

    fn serve_datagrams(&mut self, now_ns: u64) {
        let lets_in = || self.shared.admit(now_ns).is_some();
        let mut batch = self.shared.batch(now_ns, &lets_in);
        self.udp_readable = self.udp.receive(|route, call, replies| {
            let peer = Peer { address: route.peer(), transport: Transport::Udp };
            let start = replies.len();
            if batch.answer(peer, Reader::new(call), replies)
                && let Some(due_ns) = self.shared.due_ns(now_ns)
            {
                self.held.push(due_ns, Destination::Datagram(*route), replies.split_off(start));
            }
        });
        drop(batch);
        self.udp.flush();
    }

    fn release(&mut self, now_ns: u64) {
        while let Some((destination, mut reply)) = self.held.pop_due(now_ns) {
            match destination {
                Destination::Datagram(route) => self.udp.send(route, &reply),
                Destination::Connection { slot, serial } => {
                    let connection = self.connections[slot].as_mut().filter(|c| c.serial == serial);
                    let Some(connection) = connection else { continue };
                    let had_room = connection.room > 0;
                    connection.room += 1;
                    // A send for each reply would cost most of the capacity.
                    while reply.len() < SEND_BYTES
                        && let Some(next) = self.held.pop_due_for(serial, now_ns)
                    {
                        reply.extend(next);
                        connection.room += 1;
                    }
                    if connection.send(&reply).is_err() {
                        self.close(slot);
                    } else if !had_room {
                        // No event will come for the calls that have waited.
                        self.active.add(slot);
                    }
                }
            }
        }
    }
}

impl Shared {
    fn batch<'a>(&'a self, now_ns: u64, lets_in: &'a dyn Fn() -> bool) -> Batch<'a> {
        let refuses = self.quota.as_ref().is_some_and(|(quota, _)| quota.refuses_excess);
        let terms = if self.filer.is_in_grace() { &IN_GRACE } else { &Terms::USUAL };
        self.filer
            .core
            .batch(now_ns)
            .on_terms(terms)
            .on_node(self.node)
            .gated_by(refuses.then_some(lets_in))
    }

    fn admit(&self, now_ns: u64) -> Option<u64> {
        let (quota, used) = self.quota.as_ref()?;
        used.lock().unwrap_or_else(PoisonError::into_inner).admit(quota, now_ns)
    }

    /// When the reply to a call that arrives now may leave. `None`: at once.
    #[inline]
    fn due_ns(&self, now_ns: u64) -> Option<u64> {
        let start_ns = match &self.quota {
            Some((quota, _)) if !quota.refuses_excess => self.admit(now_ns).unwrap_or(now_ns),
            _ => now_ns,
        };
        let done_ns = match &self.station {
            Some(station) => {
                station.lock().unwrap_or_else(PoisonError::into_inner).done_at_ns(start_ns)
            }
            None if self.delay_ns > 0 || start_ns > now_ns => start_ns,
            None => return None,
        };
        Some(done_ns.saturating_add(self.delay_ns))
    }
}

#[inline]
fn answer_record(
    batch: &mut Batch<'_>,
    peer: Peer,
    call: Reader<'_>,
    tail: &[u8],
    out: &mut Vec<u8>,
) -> bool {
    let start = out.len();
    out.raw(&[0; MARK_BYTES]);
    let answered = batch.answer_ends(peer, call, tail, out);
    if answered {
        let mark = mark(out.len() - start - MARK_BYTES);
        out[start..][..MARK_BYTES].copy_from_slice(&mark);
    } else {
        out.truncate(start);
    }
    answered
}
