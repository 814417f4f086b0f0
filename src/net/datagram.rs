//! A link over UDP sockets: the queue of datagrams to send, whatever moves them.

use std::io;
use std::ops::Range;
use std::time::Duration;

use socket2::{SockAddr, Socket};

use super::{Channel, Event, Link, Reach};

pub(super) const MAX_QUEUED: usize = 256;
pub(super) const MAX_DATAGRAM_BYTES: usize = 1 << 16;
const BATCH_BYTES: usize = 256 << 10;
const RETRY_WAIT: Duration = Duration::from_micros(100);

/// Moves datagrams between the kernel and a [`DatagramLink`].
pub trait DatagramPump {
    /// Offers each waiting datagram to the kernel once, and notes how it went.
    fn flush(&mut self, ports: &[Port], queue: &mut Queue) -> io::Result<()>;

    fn poll(&mut self, ports: &[Port], wait: Duration) -> io::Result<()>;

    fn drain(&mut self, on_datagram: impl FnMut(usize, &[u8]));
}

#[derive(Debug)]
pub struct Port {
    pub(super) socket: Socket,
    pub(super) server: SockAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Waiting,
    Gone,
    Refused { os_error: i32 },
}

impl Fate {
    pub fn of(result: Result<usize, i32>) -> Fate {
        match result {
            Ok(_) => Fate::Gone,
            Err(libc::EAGAIN | libc::EINTR) => Fate::Waiting,
            Err(os_error) => Fate::Refused { os_error },
        }
    }
}

#[derive(Debug)]
pub(super) struct Datagram {
    pub connection: usize,
    pub range: Range<usize>,
    pub fate: Fate,
}

#[derive(Debug)]
pub struct Queue {
    pub(super) bytes: Vec<u8>,
    pub(super) datagrams: Vec<Datagram>,
}

impl Queue {
    fn filled_bytes(&self) -> usize {
        self.datagrams.last().map_or(0, |last| last.range.end)
    }
}

pub struct DatagramLink<P> {
    pump: P,
    ports: Vec<Port>,
    queue: Queue,
    /// The kernel has turned some away. New ones wait in the schedule, where that counts as lag.
    is_backed_up: bool,
}

impl<P: DatagramPump> DatagramLink<P> {
    pub fn new(
        channels: Vec<Channel>,
        pump: impl FnOnce(&[Port]) -> io::Result<P>,
    ) -> io::Result<Self> {
        let port = |Channel { socket, server, .. }| Port { socket, server: server.into() };
        let ports: Vec<Port> = channels.into_iter().map(port).collect();
        let queue = Queue {
            bytes: vec![0; BATCH_BYTES + MAX_DATAGRAM_BYTES],
            datagrams: Vec::with_capacity(MAX_QUEUED),
        };
        Ok(DatagramLink { pump: pump(&ports)?, ports, queue, is_backed_up: false })
    }
}

impl<P: DatagramPump> Link for DatagramLink<P> {
    fn connections(&self) -> usize {
        self.ports.len()
    }

    fn reach(&self) -> Reach {
        Reach::Datagram
    }

    #[inline]
    fn reserve(&mut self, _connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let has_room = !self.is_backed_up && self.queue.datagrams.len() < MAX_QUEUED;
        let start = self.queue.filled_bytes();
        self.queue.bytes.get_mut(start..start + max_bytes).filter(|_| has_room)
    }

    #[inline]
    fn commit(&mut self, connection: usize, bytes: usize) {
        let start = self.queue.filled_bytes();
        self.queue.datagrams.push(Datagram {
            connection,
            range: start..start + bytes,
            fate: Fate::Waiting,
        });
    }

    fn flush(&mut self) -> io::Result<()> {
        self.pump.flush(&self.ports, &mut self.queue)?;
        self.queue.datagrams.retain(|datagram| datagram.fate != Fate::Gone);
        self.is_backed_up = !self.queue.datagrams.is_empty();
        Ok(())
    }

    fn poll(&mut self, wait: Duration) -> io::Result<()> {
        self.pump.poll(&self.ports, if self.is_backed_up { wait.min(RETRY_WAIT) } else { wait })
    }

    #[inline]
    fn drain(&mut self, mut on_event: impl FnMut(usize, Event<'_>)) {
        self.pump.drain(|connection, bytes| on_event(connection, Event::Received(bytes)));
        let Queue { bytes, datagrams } = &mut self.queue;
        datagrams.retain(|datagram| {
            let Fate::Refused { os_error } = datagram.fate else { return true };
            let bytes = &bytes[datagram.range.clone()];
            on_event(datagram.connection, Event::NotSent { bytes, written: 0, os_error });
            false
        });
        self.is_backed_up = !datagrams.is_empty();
    }

    fn reset(&mut self, _connection: usize) {}

    fn shut_down(&mut self) -> io::Result<()> {
        for datagram in
            self.queue.datagrams.iter_mut().filter(|datagram| datagram.fate == Fate::Waiting)
        {
            datagram.fate = Fate::Refused { os_error: libc::EAGAIN };
        }
        Ok(())
    }
}
