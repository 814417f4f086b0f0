//! TCP on io_uring: at most one send and one receive under way on each socket.
//!
//! A second send could overtake the first. A single receive into the connection's own buffer
//! keeps reusing memory that is in the cache, which a ring of buffers would not. A connection
//! without a buffer of its own has a poll under way instead.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use io_uring::{opcode, types::Fd};

use super::ring::{Ring, outcome};
use super::zero_copy::ZeroCopy;
use crate::data::LargeSends;
use crate::net::pool::MOST_LOANS;
use crate::net::stream::StreamPump;
use crate::net::stream_buffers::Streams;

const SEND: usize = 0;
const RECEIVE: usize = 1;
/// `IORING_RECVSEND_POLL_FIRST`
const POLL_FIRST: u16 = 1;
const CANCEL_WAIT: Duration = Duration::from_millis(100);
const MOST_SUBMISSIONS: usize = 4096;

/// What an entry and its completions are marked with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Mark(u64);

impl Mark {
    fn new(connection: usize, direction: usize, lent_buffer: Option<u16>) -> Mark {
        let buffer = lent_buffer.map_or(0, |index| u64::from(index) + 1);
        Mark(buffer << 32 | (connection * 2 + direction) as u64)
    }

    fn parts(self) -> (usize, usize, Option<usize>) {
        let low = self.0 as u32 as usize;
        (low / 2, low % 2, ((self.0 >> 32) as usize).checked_sub(1))
    }
}

pub struct UringStreams {
    ring: Ring,
    /// By connection, then by `SEND` and `RECEIVE`.
    under_way: Vec<[Option<Mark>; 2]>,
    zero_copy: ZeroCopy,
}

impl UringStreams {
    pub fn new(connections: usize) -> io::Result<UringStreams> {
        let submissions = (2 * connections + 2).min(MOST_SUBMISSIONS);
        let ring = Ring::new(submissions, 4 * connections + 4 + MOST_LOANS)?;
        Ok(UringStreams { ring, under_way: Vec::new(), zero_copy: ZeroCopy::new() })
    }

    #[inline]
    fn start_send(
        &mut self,
        streams: &mut Streams,
        connection: usize,
        socket: Fd,
    ) -> io::Result<()> {
        let (stream, pool) = (&streams.all[connection], &mut streams.send_buffers);
        let unsent = stream.unsent();
        let bytes = Some((&stream.sending.bytes, unsent)).filter(|_| stream.tls.is_none());
        // SAFETY: the buffer is the pool's, and the link frees that only after the ring.
        let lent =
            bytes.and_then(|it| unsafe { self.zero_copy.send(&self.ring, socket, it, pool) });
        let mark = Mark::new(connection, SEND, lent.as_ref().map(|(_, index)| *index));
        let plain = || opcode::Send::new(socket, unsent.as_ptr(), unsent.len() as u32);
        let send = lent.map_or_else(|| plain().flags(libc::MSG_NOSIGNAL).build(), |(send, _)| send);
        self.under_way[connection][SEND] = Some(mark);
        // SAFETY: the sending buffer, or that of its sealed records, is given back or refilled only
        // after this completes, and the pool keeps one that is on loan until its last completion.
        // The link releases every connection before it frees its buffers.
        unsafe { self.ring.push(&send.user_data(mark.0)) }
    }

    #[inline]
    fn start_receive(
        &mut self,
        streams: &mut Streams,
        connection: usize,
        socket: Fd,
    ) -> io::Result<()> {
        let (stream, mark) = (&mut streams.all[connection], Mark::new(connection, RECEIVE, None));
        let entry = if streams.shared_inboxes.is_some() {
            opcode::PollAdd::new(socket, libc::POLLIN as u32).build()
        } else {
            let priority = if stream.is_gathering() { POLL_FIRST } else { 0 };
            let (room, flags) = stream.read_room(&mut streams.sink);
            let receive = opcode::Recv::new(socket, room.as_mut_ptr(), room.len() as u32);
            receive.flags(flags.bits() as i32).ioprio(priority).build()
        };
        self.under_way[connection][RECEIVE] = Some(mark);
        // SAFETY: the inbox is read only while `filled_bytes` is above zero, which only this
        // completion brings about, and the sink is never read. Both are freed as the sending
        // buffer is.
        unsafe { self.ring.push(&entry.user_data(mark.0)) }
    }

    #[inline]
    fn reap(&mut self, streams: &mut Streams) {
        for completion in self.ring.completions() {
            let (connection, direction, lent_buffer) = Mark(completion.user_data()).parts();
            let (result, pool) = (completion.result(), &mut streams.send_buffers);
            let of_lent =
                |index| self.zero_copy.completed(index, (result, completion.flags()), pool);
            let Some(result) = lent_buffer.map_or(Some(result), of_lent) else { continue };
            self.under_way[connection][direction] = None;
            match direction {
                SEND => streams.sent(connection, outcome(result)),
                _ if streams.shared_inboxes.is_some() => streams.readable.add(connection),
                _ => streams.received(connection, outcome(result)),
            }
        }
    }
}

impl StreamPump for UringStreams {
    fn adopt(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()> {
        if self.under_way.is_empty() {
            streams.send_buffers.stock(MOST_LOANS);
        }
        self.under_way.resize(streams.all.len(), [None; 2]);
        streams.wanting_io.add(connection);
        Ok(())
    }

    #[inline]
    fn flush(&mut self, streams: &mut Streams) -> io::Result<()> {
        while let Some(connection) = streams.wanting_io.pop() {
            let (stream, under_way) = (&mut streams.all[connection], self.under_way[connection]);
            let Some(channel) = stream.channel.as_ref().filter(|_| stream.is_up()) else {
                continue;
            };
            let socket = Fd(channel.socket.as_raw_fd());
            let may_receive = under_way[RECEIVE].is_none() && stream.inbox.filled_bytes == 0;
            if under_way[SEND].is_none() && stream.load() {
                self.start_send(streams, connection, socket)?;
            }
            if may_receive {
                self.start_receive(streams, connection, socket)?;
            }
        }
        self.ring.submit()
    }

    #[inline]
    fn poll(&mut self, streams: &mut Streams, wait: Duration) -> io::Result<()> {
        self.ring.turn(wait)?;
        self.reap(streams);
        Ok(())
    }

    fn release(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()> {
        while self.under_way[connection] != [None; 2] {
            let mut marks = self.under_way[connection].into_iter().flatten();
            marks.try_for_each(|mark| self.ring.cancel(mark.0))?;
            self.poll(streams, CANCEL_WAIT)?;
        }
        Ok(())
    }

    fn large_sends(&self) -> Option<LargeSends> {
        self.zero_copy.outcome
    }
}
