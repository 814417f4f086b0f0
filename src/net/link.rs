//! The seam between the engine and an I/O back end.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::event::{Event, ReadPlan};
use super::stream_buffers::Streams;
use crate::data::{LargeSends, RdmaFacts, Transport};

/// One worker's connections to the server, numbered from 0.
///
/// A turn is `poll`, `drain`, any number of messages into the `outbox`, and then `flush`. Only
/// `poll` and `flush` make system calls, and nothing allocates.
///
/// The engine knows a link only as `dyn Link`, so that it is compiled once for all of them.
pub trait Link {
    /// Those that it was made with.
    fn connections(&self) -> usize;

    /// Dials a data server, on a connection that gets the next number. [`Event::Opened`] follows.
    /// Only a transport that carries version 4 is asked to. This allocates.
    fn add_connection(&mut self, _server: SocketAddr) {}

    /// The servers of the added connections, and whether each connection is up.
    fn added_connections(&self) -> Vec<(SocketAddr, bool)> {
        Vec::new()
    }

    fn transport(&self) -> Transport;

    fn outbox(&mut self) -> Outbox<'_>;

    /// Hands what is queued to the kernel or the device. An error ends the run.
    fn flush(&mut self) -> io::Result<()>;

    /// Gathers what has happened, waiting up to `wait` if nothing has. An error ends the run.
    fn poll(&mut self, wait: Duration) -> io::Result<()>;

    /// Reports what was gathered, in order for each connection.
    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>));

    /// Call it after `drain`, to have less copied. It asks about each stream that had news.
    fn plan_reads(&mut self, _plan_of: &dyn Fn(usize) -> ReadPlan) {}

    /// How many messages left in one packet on average, where this machine's queues count them as one.
    fn messages_per_packet(&self) -> Option<f64> {
        None
    }

    /// `None` if it had none, or knows only one way to send them.
    fn large_sends(&self) -> Option<LargeSends> {
        None
    }

    fn rdma_facts(&self) -> Option<RdmaFacts> {
        None
    }

    /// Ends all connections, so that the next `drain` reports every message that never left.
    fn shut_down(&mut self) -> io::Result<()>;
}

/// The sending side of a link, for the length of a turn.
pub enum Outbox<'a> {
    /// All back ends keep a stream's bytes alike. A call costs so little there that it is spared
    /// the indirect jumps.
    Streams(&'a mut Streams),
    Messages(&'a mut dyn MessageQueue),
}

/// A sending side that takes its messages one by one. [`Outbox`] describes the methods.
pub trait MessageQueue {
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]>;

    fn commit(&mut self, connection: usize, bytes: usize);

    fn reset(&mut self, _connection: usize) {}
}

impl Outbox<'_> {
    /// Room for one message of up to `max_bytes` in the connection's send buffer. `None` while
    /// the buffer is full or the connection is down.
    #[inline(always)]
    pub fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        match self {
            Outbox::Streams(streams) => streams.reserve(connection, max_bytes),
            Outbox::Messages(queue) => queue.reserve(connection, max_bytes),
        }
    }

    /// Queues the first `bytes` of the room that was reserved last.
    #[inline(always)]
    pub fn commit(&mut self, connection: usize, bytes: usize) {
        match self {
            Outbox::Streams(streams) => streams.commit(connection, bytes),
            Outbox::Messages(queue) => queue.commit(connection, bytes),
        }
    }

    /// Drops a connection that is of no more use. [`Event::Closed`] follows, and the link dials again.
    pub fn reset(&mut self, connection: usize) {
        match self {
            Outbox::Streams(streams) => streams.reset(connection),
            Outbox::Messages(queue) => queue.reset(connection),
        }
    }
}
