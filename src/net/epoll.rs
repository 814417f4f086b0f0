//! The back end for machines where io_uring is blocked: plain system calls, woken by epoll.

use std::io::{self, IoSlice, Read};
use std::ops::Range;
use std::time::Duration;

use socket2::MsgHdr;

use super::READS_PER_TURN;
use super::datagram::{DatagramPump, Fate, MAX_DATAGRAM_BYTES, Port, Queue};
use super::readiness::Readiness;
use super::stream::StreamPump;
use super::stream_buffers::Streams;
use crate::sys::segmentation::Segments;

/// A socket that was full is tried again after this long at the latest.
const RETRY_WAIT: Duration = Duration::from_millis(1);

fn outcome(result: io::Result<usize>) -> Result<usize, i32> {
    result.map_err(|error| error.raw_os_error().unwrap_or(libc::EIO))
}

pub struct EpollStreams {
    readiness: Readiness,
    /// The connections of the present flush.
    turn: Vec<usize>,
}

impl EpollStreams {
    pub fn new(connections: usize) -> io::Result<EpollStreams> {
        Ok(EpollStreams {
            readiness: Readiness::new(connections)?,
            turn: Vec::with_capacity(connections),
        })
    }
}

impl StreamPump for EpollStreams {
    fn adopt(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()> {
        let mut channel = streams.all[connection].channel.iter();
        channel.try_for_each(|channel| self.readiness.watch(&channel.socket, connection))
    }

    fn flush(&mut self, streams: &mut Streams) -> io::Result<()> {
        self.turn.clear();
        self.turn.extend(std::iter::from_fn(|| streams.wanting_io.pop()));
        for &connection in &self.turn {
            while let stream = &mut streams.all[connection]
                && stream.is_up()
                && stream.load()
                && let Some(channel) = &stream.channel
            {
                let unsent = stream.unsent();
                let result = outcome(channel.socket.send_with_flags(unsent, libc::MSG_NOSIGNAL));
                let has_room = result == Ok(unsent.len());
                streams.sent(connection, result);
                // TLS seals a long batch in pieces, and no event would come for the next.
                if !(has_room && streams.all[connection].is_sending()) {
                    break;
                }
            }
        }
        Ok(())
    }

    fn poll(&mut self, streams: &mut Streams, wait: Duration) -> io::Result<()> {
        let wait = if self.turn.is_empty() { wait } else { wait.min(RETRY_WAIT) };
        self.readiness.wait(wait)?.for_each(|connection| streams.readable.add(connection));
        Ok(())
    }

    fn release(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()> {
        let mut channel = streams.all[connection].channel.iter();
        channel.try_for_each(|channel| self.readiness.forget(&channel.socket))
    }
}

pub struct EpollDatagrams {
    readiness: Readiness,
    inbox: Vec<u8>,
    received: Vec<(usize, Range<usize>)>,
}

impl EpollDatagrams {
    pub fn new(ports: &[Port]) -> io::Result<EpollDatagrams> {
        let readiness = Readiness::new(ports.len())?;
        for (connection, port) in ports.iter().enumerate() {
            readiness.watch(&port.socket, connection)?;
        }
        let received = Vec::with_capacity(READS_PER_TURN + ports.len());
        Ok(EpollDatagrams {
            readiness,
            inbox: vec![0; received.capacity() * MAX_DATAGRAM_BYTES],
            received,
        })
    }
}

impl DatagramPump for EpollDatagrams {
    fn flush(&mut self, ports: &[Port], queue: &mut Queue) -> io::Result<()> {
        for train in queue.trains.iter_mut().filter(|train| train.fate == Fate::Waiting) {
            let Port { socket, server } = &ports[train.connection];
            let (bytes, segments) =
                ([IoSlice::new(&queue.bytes[train.range.clone()])], train.segments());
            let control = segments.as_ref().map_or(&[][..], Segments::as_bytes);
            let message =
                MsgHdr::new().with_addr(server).with_buffers(&bytes).with_control(control);
            train.fate = Fate::of(outcome(socket.sendmsg(&message, 0)));
        }
        Ok(())
    }

    fn poll(&mut self, ports: &[Port], wait: Duration) -> io::Result<()> {
        self.received.clear();
        let mut start = 0;
        for connection in self.readiness.wait(wait)? {
            // Every ready socket gets one read, however busy those before it are.
            while let Ok(bytes) =
                (&ports[connection].socket).read(&mut self.inbox[start..][..MAX_DATAGRAM_BYTES])
            {
                self.received.push((connection, start..start + bytes));
                start += bytes;
                if self.received.len() >= READS_PER_TURN {
                    break;
                }
            }
        }
        Ok(())
    }

    fn drain(&mut self, mut on_datagram: impl FnMut(usize, &[u8])) {
        for (connection, range) in self.received.drain(..) {
            on_datagram(connection, &self.inbox[range]);
        }
    }
}
