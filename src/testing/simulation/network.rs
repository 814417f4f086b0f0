//! What lies between the workers and the server: delays, windows, queues, freezes and crashes.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::stamp;
use super::books::Books;
use super::hosts::{FIRST_DATA_SERVER, MOST_NODES, host};
use crate::data::{Op, PerOp, Transport};
use crate::proto::nfs4;
use crate::proto::record;
use crate::proto::rpc::{self, Request};
use crate::proto::xdr::Reader;
use crate::server::{Peer, Snapshot};
use crate::testing::faulty_server::{Faults, FaultyCore};

const RECONNECT_NS: u64 = 2_000_000;

/// Times count from the start of each trial. The server's own faults are in its `Faults`.
#[derive(Clone, Debug)]
pub struct Weather {
    /// One way.
    pub delay_ns: u64,
    /// Up to this much is added to a datagram's delay, which reorders them.
    pub jitter_ns: u64,
    /// The server takes one call at a time, for this long.
    pub service_ns: u64,
    /// A few calls are run up to this much later, and others overtake them.
    pub straggle_ns: u64,
    /// What a stream takes before the server has read any of it.
    pub window_bytes: usize,
    pub duplicate_call: f64,
    /// The client's own kernel refuses a datagram.
    pub refuse_send: f64,
    /// Random bytes get into a stream of replies, between two records.
    pub garble_stream: f64,
    pub frozen_ns: Range<u64>,
    /// The server is down, and comes back with its files but nothing else.
    pub down_ns: Range<u64>,
    /// It also loses all that it has acknowledged for this long before it goes down.
    pub lost_ns: u64,
    /// The address that `service_ns`, `frozen_ns` and `down_ns` apply to, if not to all.
    pub only_at: Option<usize>,
    /// The server takes so much longer for the calls of this one connection.
    pub neglect: Option<(usize, u64)>,
}

impl Default for Weather {
    fn default() -> Weather {
        Weather {
            delay_ns: 50_000,
            jitter_ns: 0,
            service_ns: 0,
            straggle_ns: 0,
            window_bytes: 1 << 20,
            duplicate_call: 0.0,
            refuse_send: 0.0,
            garble_stream: 0.0,
            frozen_ns: 0..0,
            down_ns: 0..0,
            lost_ns: 0,
            only_at: None,
            neglect: None,
        }
    }
}

#[derive(Debug)]
pub enum News {
    Bytes(Vec<u8>),
    Closed,
    Opened,
}

#[derive(Debug, Default)]
pub struct Wire {
    /// The number of the address that it leads to.
    pub address: usize,
    pub is_down: bool,
    pub unread_bytes: usize,
    pub news: VecDeque<News>,
    /// Rises when the connection closes, which voids what is on its way to the client.
    life: u32,
}

#[derive(Debug)]
enum Step {
    Arrive(Vec<u8>),
    Serve(Vec<u8>),
    /// A reply enters the network; `cut` ends its connection half-way.
    Depart {
        reply: Vec<u8>,
        cut: bool,
    },
    Deliver(Vec<u8>),
    Close,
    Open,
    Snapshot,
    Crash,
}

pub struct Network<'s> {
    server: &'s mut FaultyCore,
    pub weather: Weather,
    /// Until the trial starts.
    to_come: Option<(Weather, Faults)>,
    pub transport: Transport,
    pub wires: Vec<Wire>,
    now_ns: u64,
    /// Counted here, apart from the engine's own count.
    pub calls: PerOp<u64>,
    /// Of the trial, if they are kept.
    pub books: Option<Books>,
    pub rng: Xoshiro256PlusPlus,
    /// By time and then by order of entry: a step, its wire and that wire's life.
    agenda: BTreeMap<(u64, u64), (Step, usize, u32)>,
    entries: u64,
    server_free_ns: u64,
    snapshot: Option<Snapshot>,
}

impl<'s> Network<'s> {
    pub fn new(
        server: &'s mut FaultyCore,
        weather: Weather,
        transport: Transport,
        address_by_wire: impl Iterator<Item = usize>,
        seed: u64,
    ) -> Self {
        let limits = server.faults.limits_on_sessions();
        let faults = std::mem::replace(&mut server.faults, limits);
        Network {
            server,
            weather: Weather { delay_ns: weather.delay_ns, ..Weather::default() },
            to_come: Some((weather, faults)),
            transport,
            wires: address_by_wire.map(|address| Wire { address, ..Wire::default() }).collect(),
            now_ns: 0,
            calls: PerOp::default(),
            books: None,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            agenda: BTreeMap::new(),
            entries: 0,
            server_free_ns: 0,
            snapshot: None,
        }
    }

    /// Sets the time back to 0, and lets the weather and the faults begin. Until then the network
    /// is calm and the server's clock stands still, so that their times count from the trial's start.
    pub fn start_trial(&mut self) {
        self.advance(u64::MAX / 2);
        (self.weather, self.server.faults) = self.to_come.take().expect("a trial starts once");
        (self.now_ns, self.server_free_ns) = (0, 0);
        if !self.weather.down_ns.is_empty() {
            self.plan(self.weather.down_ns.start, Step::Crash, 0, 0);
        }
        if self.weather.lost_ns > 0 {
            self.plan(self.weather.down_ns.start - self.weather.lost_ns, Step::Snapshot, 0, 0);
        }
    }

    fn plan(&mut self, at_ns: u64, step: Step, wire: usize, life: u32) {
        self.entries += 1;
        self.agenda.insert((at_ns, self.entries), (step, wire, life));
    }

    fn crossing_ends_ns(&mut self) -> u64 {
        let jitter_ns = if self.transport.is_reliable() { 0 } else { self.weather.jitter_ns };
        self.now_ns + self.weather.delay_ns + self.rng.random_range(0..=jitter_ns)
    }

    /// Returns the new wire, which opens soon.
    pub fn dial(&mut self, server: SocketAddr) -> usize {
        let address = (FIRST_DATA_SERVER..).find(|&it| server.ip() == host(it));
        let address = address.expect("a layout has named it");
        self.wires.push(Wire { address, is_down: true, ..Wire::default() });
        self.plan(self.now_ns + 2 * self.weather.delay_ns, Step::Open, self.wires.len() - 1, 0);
        self.wires.len() - 1
    }

    pub fn carry(&mut self, wire: usize, call: Vec<u8>) {
        if rpc::reply_xid(&mut Reader::new(&call)).is_ok() {
            self.books.iter_mut().for_each(|books| books.answered_callbacks += 1);
            return;
        }
        let mut args = Reader::new(&call);
        let Request { program, procedure, .. } = Request::read(&mut args).expect("it is a call");
        let op = match (program, procedure) {
            (nfs4::PROGRAM, nfs4::COMPOUND) => nfs4::purpose_of(args).ok(),
            _ => Op::from_procedure(procedure),
        };
        let op = op.expect("the engine wrote it");
        self.calls[op] += 1;
        if let Some(books) = &mut self.books {
            books.sent(wire, self.wires[wire].address, op, &call, self.now_ns);
        }
        self.wires[wire].unread_bytes += call.len();
        let is_doubled =
            !self.transport.is_reliable() && self.rng.random_bool(self.weather.duplicate_call);
        for call in std::iter::repeat_n(call, 1 + usize::from(is_doubled)) {
            let at_ns = self.crossing_ends_ns();
            self.plan(at_ns, Step::Arrive(call), wire, self.wires[wire].life);
        }
    }

    pub fn close(&mut self, wire: usize) {
        let Wire { is_down, unread_bytes, news, life, .. } = &mut self.wires[wire];
        if !std::mem::replace(is_down, true) {
            (*unread_bytes, *life) = (0, *life + 1);
            news.push_back(News::Closed);
            let life = *life;
            self.plan(self.now_ns + RECONNECT_NS, Step::Open, wire, life);
        }
    }

    pub fn next_step_ns(&self) -> Option<u64> {
        self.agenda.first_key_value().map(|((at_ns, _), _)| *at_ns)
    }

    /// Takes every step up to `until_ns`.
    pub fn advance(&mut self, until_ns: u64) {
        while let Some(first) = self.agenda.first_entry().filter(|first| first.key().0 <= until_ns)
        {
            let ((at_ns, _), (step, wire, life)) = first.remove_entry();
            self.now_ns = at_ns;
            self.take(step, wire, life);
        }
        self.now_ns = until_ns;
    }

    fn is_spared(&self, wire: usize) -> bool {
        self.weather.only_at.is_some_and(|address| address != self.wires[wire].address)
    }

    fn take(&mut self, step: Step, wire: usize, life: u32) {
        let (now_ns, is_current) = (self.now_ns, self.wires[wire].life == life);
        let is_spared = self.is_spared(wire);
        let is_server_down = !is_spared && self.weather.down_ns.contains(&now_ns);
        match step {
            Step::Arrive(_) | Step::Serve(_) if is_server_down => {}
            Step::Arrive(call) if is_spared => self.serve(&call, wire, life),
            // Calls of a connection that has closed are still run, as on a real server.
            Step::Arrive(call) => {
                let (start_ns, frozen_ns) =
                    (self.server_free_ns.max(now_ns), &self.weather.frozen_ns);
                let start_ns = if frozen_ns.contains(&start_ns) { frozen_ns.end } else { start_ns };
                self.server_free_ns = start_ns + self.weather.service_ns;
                let late_ns = match self.weather.straggle_ns {
                    0 => 0.0,
                    most_ns => most_ns as f64 * self.rng.random::<f64>().powi(16),
                };
                let neglect_ns =
                    self.weather.neglect.filter(|it| it.0 == wire).map_or(0, |it| it.1);
                self.plan(
                    self.server_free_ns + late_ns as u64 + neglect_ns,
                    Step::Serve(call),
                    wire,
                    life,
                );
            }
            Step::Serve(call) => self.serve(&call, wire, life),
            Step::Snapshot => self.snapshot = Some(self.server.core().snapshot()),
            Step::Crash => {
                // The addresses share one verifier, which the loss of one must not change.
                if self.weather.only_at.is_none() {
                    self.server.core().restart(self.snapshot.take());
                }
                for wire in 0..self.wires.len() {
                    if self.transport.is_reliable() && !self.is_spared(wire) {
                        self.close(wire);
                    }
                }
            }
            _ if !is_current => {}
            Step::Depart { reply, cut } => self.depart(reply, cut, wire, life),
            Step::Deliver(bytes) => self.wires[wire].news.push_back(News::Bytes(bytes)),
            Step::Close => self.close(wire),
            Step::Open if is_server_down => {
                self.plan(self.weather.down_ns.end, Step::Open, wire, life)
            }
            Step::Open => {
                self.wires[wire].is_down = false;
                self.wires[wire].news.push_back(News::Opened);
            }
        }
    }

    fn serve(&mut self, call: &[u8], wire: usize, life: u32) {
        if self.wires[wire].life == life {
            self.wires[wire].unread_bytes =
                self.wires[wire].unread_bytes.saturating_sub(call.len());
        }
        // The source tells whoever watches the server which address a call came to.
        let peer = Peer {
            address: (host(self.wires[wire].address), 700 + wire as u16).into(),
            transport: self.transport,
        };
        self.server.node =
            (self.wires[wire].address.saturating_sub(FIRST_DATA_SERVER) % MOST_NODES) as u32;
        let server_ns = if self.to_come.is_some() { 0 } else { self.now_ns };
        for delivery in self.server.answer(server_ns, peer, call) {
            let leaves_ns = self.now_ns + delivery.delay.as_nanos() as u64;
            if let Some(books) = self.books.as_mut().filter(|_| self.wires[wire].life == life) {
                let arrives_ns = leaves_ns + self.weather.delay_ns;
                books.answered(wire, &delivery.message, self.server.core(), arrives_ns);
            }
            let step = Step::Depart { reply: stamp(delivery.message, call), cut: delivery.cut };
            self.plan(leaves_ns, step, wire, life);
        }
    }

    fn depart(&mut self, reply: Vec<u8>, cut: bool, wire: usize, life: u32) {
        let at_ns = self.crossing_ends_ns();
        if !self.transport.is_stream() {
            return self.plan(at_ns, Step::Deliver(reply), wire, life);
        }
        let mut bytes = Vec::with_capacity(reply.len() + 32);
        if self.rng.random_bool(self.weather.garble_stream) {
            bytes.extend(self.rng.random::<[u8; 13]>());
        }
        let (first, last) =
            reply.split_at(self.rng.random_range(0..=reply.len()) * self.rng.random_range(0..2));
        if !first.is_empty() {
            bytes.extend((first.len() as u32).to_be_bytes());
            bytes.extend_from_slice(first);
        }
        bytes.extend(record::mark(last.len()));
        bytes.extend_from_slice(last);
        let later = bytes.split_off(self.rng.random_range(1..=bytes.len()));
        // The server's referee of slots takes it that a cut reply never arrives.
        if cut && later.is_empty() && self.calls[Op::Session] > 0 {
            bytes.pop();
        }
        self.plan(at_ns, Step::Deliver(bytes), wire, life);
        self.plan(at_ns, if cut { Step::Close } else { Step::Deliver(later) }, wire, life);
    }
}
