//! A fabric in virtual time, with the built-in server behind it. It panics if the client oversteps
//! its credits, lacks a receive buffer, or reuses memory that the server may still touch.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::responder::{DATA_HANDLE, DATA_OFFSET, Habits, Offer, Tally};
use crate::data::Transport;
use crate::net::rdma::Fabric;
use crate::proto::rdma::{Memory, Terms};
use crate::server::{Core, Peer};

const REDIAL_NS: u64 = 2_000_000;

/// Each chance is for one call.
#[derive(Clone, Copy, Debug)]
pub struct Weather {
    pub credits: u32,
    pub most_service_ns: u64,
    /// The server changes its grant, to anything from 1 to `credits`.
    pub regrant: f64,
    /// The connection breaks, before or after the call has run.
    pub cut: f64,
    /// A READ or a WRITE gets `ERR_CHUNK`.
    pub refuse: f64,
    /// The call takes `stall_ns` longer.
    pub stall: f64,
    pub stall_ns: u64,
    /// The reply's header is nonsense.
    pub garble: f64,
    /// How many sends the card takes at once.
    pub send_room: usize,
}

impl Weather {
    pub const CALM: Weather = Weather {
        credits: 64,
        most_service_ns: 400_000,
        regrant: 0.0,
        cut: 0.0,
        refuse: 0.0,
        stall: 0.0,
        stall_ns: 0,
        garble: 0.0,
        send_room: 256,
    };
}

struct Held {
    offer: Offer,
    /// What its Read chunk held when it was sent.
    promised: Vec<u8>,
    due_ns: u64,
}

impl Held {
    fn chunks(&self) -> impl Iterator<Item = &Range<usize>> {
        let Offer { read, write, reply, .. } = &self.offer;
        read.iter().map(|(_, chunk)| chunk).chain(write).chain(reply)
    }
}

#[derive(Default)]
struct Wire {
    is_up: bool,
    is_broken: bool,
    up_from_ns: u64,
    receives: VecDeque<Range<usize>>,
    held: Vec<Held>,
    /// As the client last heard it.
    granted: u32,
}

pub struct Simulated<'a> {
    core: &'a Core,
    clock_ns: &'a Cell<u64>,
    habits: Habits,
    weather: Weather,
    grant: u32,
    wires: Vec<Wire>,
    rng: Xoshiro256PlusPlus,
    pub tally: Tally,
}

impl<'a> Simulated<'a> {
    pub fn new(
        core: &'a Core,
        clock_ns: &'a Cell<u64>,
        habits: Habits,
        weather: Weather,
        seed: u64,
    ) -> Self {
        let (rng, tally) = (Xoshiro256PlusPlus::seed_from_u64(seed), Tally::default());
        Simulated {
            core,
            clock_ns,
            habits,
            weather,
            grant: weather.credits,
            wires: Vec::new(),
            rng,
            tally,
        }
    }

    /// When a call next ends.
    pub fn next_step_ns(&self) -> Option<u64> {
        self.wires.iter().flat_map(|wire| &wire.held).map(|held| held.due_ns).min()
    }

    /// `None` if the connection breaks.
    fn serve(&mut self, connection: usize, held: &Held, data: &mut [u8]) -> Option<Vec<u8>> {
        let Simulated { weather, rng, tally, .. } = self;
        if rng.random_bool(weather.regrant) {
            let earlier = std::mem::replace(&mut self.grant, rng.random_range(1..=weather.credits));
            tally.shrunk_grants += u64::from(self.grant < earlier);
        }
        if rng.random_bool(weather.cut / 2.0) {
            return None;
        }
        if (held.offer.read.is_some() || held.offer.write.is_some())
            && rng.random_bool(weather.refuse)
        {
            tally.refused_calls += 1;
            return Some(held.offer.refusal(self.grant));
        }
        let (call, mut reply) = (held.offer.call(&held.promised), Vec::new());
        let address = ([192, 0, 2, 1], 700 + connection as u16).into();
        let peer = Peer { address, transport: Transport::Rdma };
        assert!(self.core.answer(self.clock_ns.get(), peer, &call, &mut reply));
        let mut message = held.offer.answer((&call, reply), self.grant, self.habits, data, tally);
        if rng.random_bool(weather.garble) {
            message[12..16].fill(0xff);
        }
        Some(message).filter(|_| !rng.random_bool(weather.cut / 2.0))
    }
}

fn assert_untouched(held: &Held, memory: &Memory) {
    let fetched =
        held.offer.read.as_ref().map_or(&[][..], |(_, chunk)| &memory.data[chunk.clone()]);
    assert!(fetched == held.promised, "a Read chunk was reused");
}

impl Fabric for Simulated<'_> {
    fn now_ns(&self) -> u64 {
        self.clock_ns.get()
    }

    fn connect(&mut self, connection: usize, _: &mut Memory) -> io::Result<Option<Terms>> {
        self.wires.resize_with(self.wires.len().max(connection + 1), Wire::default);
        let wire = &mut self.wires[connection];
        assert!(!wire.is_up);
        (wire.is_up, wire.granted) = (self.clock_ns.get() >= wire.up_from_ns, 1);
        let thresholds = self.habits.thresholds;
        Ok(wire.is_up.then_some(Terms {
            thresholds,
            data_handle: DATA_HANDLE,
            data_offset: DATA_OFFSET,
        }))
    }

    fn send_room(&self, _: usize) -> usize {
        self.weather.send_room
    }

    fn post(
        &mut self,
        connection: usize,
        memory: &mut Memory,
        receives: &[Range<usize>],
        sends: &[Range<usize>],
    ) -> Result<(), i32> {
        let Simulated { weather, rng, tally, .. } = self;
        let wire = &mut self.wires[connection];
        assert!(wire.is_up && sends.len() <= weather.send_room);
        for buffer in receives {
            assert!(!wire.receives.contains(buffer), "a receive buffer was posted twice");
            wire.receives.push_back(buffer.clone());
        }
        for send in sends {
            assert!(send.len() <= self.habits.thresholds.call_bytes);
            let offer = Offer::read(&memory.messages[send.clone()]).expect("the header is whole");
            let promised =
                offer.read.as_ref().map_or(Vec::new(), |(_, it)| memory.data[it.clone()].into());
            let stall_ns = if rng.random_bool(weather.stall) { weather.stall_ns } else { 0 };
            let due_ns =
                self.clock_ns.get() + stall_ns + rng.random_range(1..=weather.most_service_ns);
            let new = Held { offer, promised, due_ns };
            for old in &wire.held {
                assert_ne!(old.offer.xid, new.offer.xid, "a call is out twice on one connection");
                let is_apart =
                    |a: &Range<usize>| new.chunks().all(|b| a.end <= b.start || b.end <= a.start);
                assert!(old.chunks().all(is_apart), "a chunk was offered twice");
            }
            tally.calls += 1;
            tally.read_chunks += u64::from(matches!(new.offer.read, Some((1.., _))));
            tally.long_calls += u64::from(matches!(new.offer.read, Some((0, _))));
            wire.held.push(new);
            tally.most_calls_at_once = tally.most_calls_at_once.max(wire.held.len());
            assert!(wire.held.len() <= wire.granted as usize, "a call has no credit");
            assert!(wire.held.len() <= wire.receives.len(), "a reply would find no buffer");
        }
        Ok(())
    }

    fn poll(
        &mut self,
        connection: usize,
        memory: &mut Memory,
        arrivals: &mut Vec<Range<usize>>,
    ) -> Result<(), i32> {
        let now_ns = self.clock_ns.get();
        while !self.wires[connection].is_broken
            && let Some(at) = self.wires[connection].held.iter().position(|it| it.due_ns <= now_ns)
        {
            let held = self.wires[connection].held.remove(at);
            assert_untouched(&held, memory);
            let message = self.serve(connection, &held, &mut memory.data);
            let wire = &mut self.wires[connection];
            let Some(message) = message else {
                wire.is_broken = true;
                break;
            };
            let buffer = wire.receives.pop_front().expect("there is one for each call");
            memory.messages[buffer.clone()][..message.len()].copy_from_slice(&message);
            arrivals.push(buffer.start..buffer.start + message.len());
            wire.granted = self.grant;
        }
        if self.wires[connection].is_broken { Err(libc::ECONNRESET) } else { Ok(()) }
    }

    fn arm(&mut self) {}

    fn wait(&mut self, _: Duration, _: &mut dyn FnMut(usize, i32)) -> io::Result<()> {
        Ok(())
    }

    /// The server uses its last moment.
    fn close(&mut self, connection: usize, memory: &mut Memory) {
        let up_from_ns = self.clock_ns.get() + REDIAL_NS;
        let wire =
            std::mem::replace(&mut self.wires[connection], Wire { up_from_ns, ..Wire::default() });
        for held in wire.held {
            assert_untouched(&held, memory);
            held.chunks().for_each(|chunk| memory.data[chunk.clone()].fill(0xdd));
        }
        wire.receives.into_iter().for_each(|buffer| memory.messages[buffer].fill(0xdd));
        self.tally.closed_connections += 1;
    }
}
