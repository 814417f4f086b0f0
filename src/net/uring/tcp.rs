//! TCP on io_uring: at most one send and one receive under way on each socket.
//!
//! A second send could overtake the first. A single receive into the connection's own buffer
//! keeps reusing memory that is in the cache, which a ring of buffers would not.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use io_uring::{opcode, types::Fd};

use super::ring::{Ring, outcome};
use crate::net::stream::StreamPump;
use crate::net::stream_buffers::Streams;

const SEND: usize = 0;
const RECEIVE: usize = 1;
/// `IORING_RECVSEND_POLL_FIRST`
const POLL_FIRST: u16 = 1;
const CANCEL_WAIT: Duration = Duration::from_millis(100);

pub struct UringStreams {
    ring: Ring,
    /// By connection, then by `SEND` and `RECEIVE`.
    under_way: Vec<[bool; 2]>,
}

fn user_data(connection: usize, direction: usize) -> u64 {
    (connection * 2 + direction) as u64
}

impl UringStreams {
    pub fn new(connections: usize) -> io::Result<UringStreams> {
        let ring = Ring::new(2 * connections + 2, 4 * connections + 4)?;
        Ok(UringStreams { ring, under_way: vec![[false; 2]; connections] })
    }

    #[inline]
    fn reap(&mut self, streams: &mut Streams) {
        for completion in self.ring.completions() {
            let (connection, direction) =
                (completion.user_data() as usize / 2, completion.user_data() as usize % 2);
            self.under_way[connection][direction] = false;
            match direction {
                SEND => streams.sent(connection, outcome(&completion)),
                _ => streams.received(connection, outcome(&completion)),
            }
        }
    }
}

impl StreamPump for UringStreams {
    fn adopt(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()> {
        self.under_way.resize(streams.all.len(), [false; 2]);
        streams.wanting_io.add(connection);
        Ok(())
    }

    #[inline]
    fn flush(&mut self, streams: &mut Streams) -> io::Result<()> {
        while let Some(connection) = streams.wanting_io.pop() {
            let (stream, under_way) =
                (&mut streams.all[connection], &mut self.under_way[connection]);
            let Some(channel) = stream.channel.as_ref().filter(|_| stream.is_up()) else {
                continue;
            };
            let socket = Fd(channel.socket.as_raw_fd());
            if !under_way[SEND] && stream.load() {
                let unsent = stream.unsent();
                let send = opcode::Send::new(socket, unsent.as_ptr(), unsent.len() as u32);
                let send =
                    send.flags(libc::MSG_NOSIGNAL).build().user_data(user_data(connection, SEND));
                under_way[SEND] = true;
                // SAFETY: the sending buffer, or that of its sealed records, is swapped or refilled
                // only after this completes, and the link releases every connection before it
                // frees its buffers.
                unsafe { self.ring.push(&send) }?;
            }
            if !under_way[RECEIVE] && stream.inbox.filled_bytes == 0 {
                let priority = if stream.is_gathering() { POLL_FIRST } else { 0 };
                let (room, flags) = stream.read_room(&mut streams.sink);
                let receive = opcode::Recv::new(socket, room.as_mut_ptr(), room.len() as u32)
                    .flags(flags.bits() as i32)
                    .ioprio(priority);
                under_way[RECEIVE] = true;
                // SAFETY: the inbox is read only while `filled_bytes` is above zero, which only
                // this completion brings about, and the sink is never read. Both are freed as the
                // sending buffer is.
                unsafe {
                    self.ring.push(&receive.build().user_data(user_data(connection, RECEIVE)))
                }?;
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
        while self.under_way[connection] != [false; 2] {
            self.ring.cancel(user_data(connection, SEND))?;
            self.ring.cancel(user_data(connection, RECEIVE))?;
            self.poll(streams, CANCEL_WAIT)?;
        }
        Ok(())
    }
}
