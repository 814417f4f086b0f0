//! The seam between a link's protocol and whatever carries its messages: cards, or a simulation.

use std::io;
use std::ops::Range;
use std::time::Duration;

use crate::proto::rdma::{Memory, Terms};

/// One worker's queue pairs, by connection. Ranges are in [`Memory::messages`], and each connection
/// always comes with the same memory. An `i32` is the system's error that broke the connection.
pub trait Fabric {
    fn now_ns(&self) -> u64;

    /// Gets on with a connection that is down, and never blocks. An error ends the run.
    fn connect(&mut self, connection: usize, memory: &mut Memory) -> io::Result<Option<Terms>>;

    /// How many more sends it takes now.
    fn send_room(&self, connection: usize) -> usize;

    /// The receives go first.
    fn post(
        &mut self,
        connection: usize,
        memory: &mut Memory,
        receives: &[Range<usize>],
        sends: &[Range<usize>],
    ) -> Result<(), i32>;

    /// Adds the messages that have come. Makes no system call.
    fn poll(
        &mut self,
        connection: usize,
        memory: &mut Memory,
        arrivals: &mut Vec<Range<usize>>,
    ) -> Result<(), i32>;

    /// Has the next message that comes end a [`Fabric::wait`].
    fn arm(&mut self);

    /// Waits up to so long for news, and reports the connections that have ended.
    fn wait(&mut self, wait: Duration, on_lost: &mut dyn FnMut(usize, i32)) -> io::Result<()>;

    /// Returns once neither the card nor the server can touch the connection's memory.
    fn close(&mut self, connection: usize, memory: &mut Memory);
}
