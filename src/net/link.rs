//! The seam between the engine and an I/O back end.

use std::io;
use std::time::Duration;

/// One worker's connections to the server, numbered from 0.
///
/// A turn is `poll`, `drain`, any number of `reserve` and `commit`, then `flush`. Only `poll` and
/// `flush` make system calls, and nothing allocates.
pub trait Link {
    /// Where it is false, no code is compiled for what needs a stream.
    const MAY_BE_STREAM: bool = true;

    fn connections(&self) -> usize;

    fn reach(&self) -> Reach;

    /// Room for one message of up to `max_bytes` in the connection's send buffer. `None` while
    /// the buffer is full or the connection is down.
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]>;

    /// Queues the first `bytes` of the room that was reserved last.
    fn commit(&mut self, connection: usize, bytes: usize);

    /// Hands what is queued to the kernel or the device. An error ends the run.
    fn flush(&mut self) -> io::Result<()>;

    /// Gathers what has happened, waiting up to `wait` if nothing has. An error ends the run.
    fn poll(&mut self, wait: Duration) -> io::Result<()>;

    /// Reports what was gathered, in order for each connection.
    fn drain(&mut self, on_event: impl FnMut(usize, Event<'_>));

    /// Call it after `drain`, to have less copied. It asks about each stream that had news.
    #[inline]
    fn plan_reads(&mut self, _plan_of: impl Fn(usize) -> ReadPlan) {}

    /// How many messages left in one packet on average, where this machine's queues count them as one.
    fn messages_per_packet(&self) -> Option<f64> {
        None
    }

    /// Drops a stream whose bytes make no sense. [`Event::Closed`] follows, and the link dials again.
    fn reset(&mut self, connection: usize);

    /// Ends all connections, so that the next `drain` reports every message that never left.
    fn shut_down(&mut self) -> io::Result<()>;
}

/// How messages travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// In order and in pieces of any size. A full send buffer is the peer's doing.
    Stream,
    /// Whole or not at all. A full send buffer is this machine's doing.
    Datagram,
}

/// What the next read of a stream takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadPlan {
    Plenty,
    AtMost {
        bytes: usize,
    },
    /// The kernel drops up to so many, uncopied.
    Skip {
        bytes: usize,
    },
}

#[derive(Debug)]
pub enum Event<'a> {
    /// The next bytes of a stream, or one whole datagram.
    Received(&'a [u8]),
    /// The next bytes of a stream have come and were dropped, as planned.
    Skipped { bytes: usize },
    /// A part of a batch has left, where the kernel took it in several.
    SentPart,
    /// Committed bytes of which only the first `written` left this process. They start at the
    /// start of a message; on a datagram link they are one message and `written` is 0.
    NotSent { bytes: &'a [u8], written: usize, os_error: i32 },
    /// A stream ended; `os_error` is 0 if the peer closed it in good order.
    Closed { os_error: i32 },
    /// A stream that had ended is connected again.
    Opened,
}
