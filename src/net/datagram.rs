//! A link over UDP sockets: the queue of datagrams to send, whatever moves them.
//!
//! Small datagrams of one length that follow each other on a connection leave as one train.

use std::io;
use std::ops::Range;
use std::time::Duration;

use socket2::{SockAddr, Socket};

use super::link::MessageQueue;
use super::{Channel, Event, Link, Outbox};
use crate::data::Transport;
use crate::sys::segmentation::{self, Segments};

pub(super) const MAX_QUEUED: usize = 256;
pub(super) const MAX_DATAGRAM_BYTES: usize = 1 << 16;
const QUEUE_BYTES: usize = 256 << 10;
const RETRY_WAIT: Duration = Duration::from_micros(100);

/// Moves datagrams between the kernel and a [`DatagramLink`].
pub trait DatagramPump {
    /// Offers each waiting train to the kernel once, and notes how it went.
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

/// One datagram or more.
#[derive(Debug)]
pub(super) struct Train {
    pub connection: usize,
    pub range: Range<usize>,
    datagram_bytes: usize,
    pub fate: Fate,
}

impl Train {
    /// `None` for a lone datagram.
    pub fn segments(&self) -> Option<Segments> {
        (self.range.len() > self.datagram_bytes).then(|| Segments::of(self.datagram_bytes))
    }

    fn datagrams(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let bytes = self.datagram_bytes;
        self.range.clone().step_by(bytes.max(1)).map(move |start| start..start + bytes)
    }

    fn is_refused_as_a_train(&self) -> bool {
        matches!(self.fate, Fate::Refused { os_error } if segmentation::is_refusal(os_error))
            && self.segments().is_some()
    }
}

#[derive(Debug)]
pub struct Queue {
    pub(super) bytes: Vec<u8>,
    pub(super) trains: Vec<Train>,
}

impl Queue {
    fn filled_bytes(&self) -> usize {
        self.trains.last().map_or(0, |last| last.range.end)
    }

    /// Makes the train at `index` lone datagrams, which wait to be sent.
    #[cold]
    fn split(&mut self, index: usize) {
        let train = self.trains.remove(index);
        for (index, range) in (index..).zip(train.datagrams()) {
            self.trains.insert(index, Train { range, fate: Fate::Waiting, ..train });
        }
    }
}

pub struct DatagramLink<P> {
    pump: P,
    transport: Transport,
    ports: Vec<Port>,
    queue: Queue,
    /// The kernel has turned some away. New ones wait in the schedule, where that counts as lag.
    is_backed_up: bool,
    /// Cleared for good when the kernel or the device refuses a train.
    may_segment: bool,
    /// Since the last flush.
    queued_datagrams: usize,
    all_datagrams: u64,
    all_trains: u64,
}

impl<P: DatagramPump> DatagramLink<P> {
    pub fn new(
        channels: Vec<Channel>,
        pump: impl FnOnce(&[Port]) -> io::Result<P>,
    ) -> io::Result<Self> {
        let port =
            |Channel { socket, endpoint, .. }| Port { socket, server: endpoint.server.into() };
        let transport = channels[0].endpoint.transport;
        let ports: Vec<Port> = channels.into_iter().map(port).collect();
        let queue = Queue {
            bytes: vec![0; QUEUE_BYTES + MAX_DATAGRAM_BYTES],
            trains: Vec::with_capacity(MAX_QUEUED),
        };
        Ok(DatagramLink {
            pump: pump(&ports)?,
            may_segment: ports.iter().all(|port| segmentation::is_offered(&port.socket)),
            transport,
            ports,
            queue,
            is_backed_up: false,
            queued_datagrams: 0,
            all_datagrams: 0,
            all_trains: 0,
        })
    }
}

impl<P: DatagramPump> MessageQueue for DatagramLink<P> {
    fn reserve(&mut self, _connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let has_room = !self.is_backed_up && self.queued_datagrams < MAX_QUEUED;
        let start = self.queue.filled_bytes();
        self.queue.bytes.get_mut(start..start + max_bytes).filter(|_| has_room)
    }

    fn commit(&mut self, connection: usize, bytes: usize) {
        let start = self.queue.filled_bytes();
        self.queued_datagrams += 1;
        self.all_datagrams += 1;
        match self.queue.trains.last_mut() {
            Some(train)
                if self.may_segment
                    && (train.connection, train.datagram_bytes) == (connection, bytes)
                    && segmentation::has_room(train.range.len(), bytes) =>
            {
                train.range.end += bytes;
            }
            _ => {
                let (range, fate) = (start..start + bytes, Fate::Waiting);
                self.queue.trains.push(Train { connection, range, datagram_bytes: bytes, fate });
                self.all_trains += 1;
            }
        }
    }
}

impl<P: DatagramPump> Link for DatagramLink<P> {
    fn connections(&self) -> usize {
        self.ports.len()
    }

    fn transport(&self) -> Transport {
        self.transport
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Messages(self)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.pump.flush(&self.ports, &mut self.queue)?;
        self.queue.trains.retain(|train| train.fate != Fate::Gone);
        while let Some(index) = self.queue.trains.iter().position(Train::is_refused_as_a_train) {
            self.may_segment = false;
            self.queue.split(index);
        }
        // No datagram joins the queue before it is empty.
        (self.is_backed_up, self.queued_datagrams) = (!self.queue.trains.is_empty(), 0);
        Ok(())
    }

    fn poll(&mut self, wait: Duration) -> io::Result<()> {
        self.pump.poll(&self.ports, if self.is_backed_up { wait.min(RETRY_WAIT) } else { wait })
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        self.pump.drain(|connection, bytes| on_event(connection, Event::Received(bytes)));
        let Queue { bytes, trains } = &mut self.queue;
        trains.retain(|train| {
            let Fate::Refused { os_error } = train.fate else { return true };
            for bytes in train.datagrams().map(|range| &bytes[range]) {
                on_event(train.connection, Event::NotSent { bytes, written: 0, os_error });
            }
            false
        });
        self.is_backed_up = !trains.is_empty();
    }

    fn messages_per_packet(&self) -> Option<f64> {
        (self.all_trains > 0).then(|| self.all_datagrams as f64 / self.all_trains as f64)
    }

    fn shut_down(&mut self) -> io::Result<()> {
        for train in self.queue.trains.iter_mut().filter(|train| train.fate == Fate::Waiting) {
            train.fate = Fate::Refused { os_error: libc::EAGAIN };
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Endpoint;

    /// Notes the first byte and the length of what it takes.
    struct Device {
        takes_trains: bool,
        os_error: Option<i32>,
        taken: Vec<(u8, usize)>,
    }

    impl DatagramPump for Device {
        fn flush(&mut self, _: &[Port], queue: &mut Queue) -> io::Result<()> {
            for train in &mut queue.trains {
                let refusal = train.segments().filter(|_| !self.takes_trains).map(|_| libc::EIO);
                train.fate = Fate::of(self.os_error.or(refusal).map_or(Ok(0), Err));
                if train.fate == Fate::Gone {
                    self.taken.push((queue.bytes[train.range.start], train.range.len()));
                }
            }
            Ok(())
        }

        fn poll(&mut self, _: &[Port], _: Duration) -> io::Result<()> {
            Ok(())
        }

        fn drain(&mut self, _: impl FnMut(usize, &[u8])) {}
    }

    /// What the device took of five datagrams, and what came back unsent.
    fn sent(takes_trains: bool, os_error: Option<i32>) -> [Vec<(u8, usize)>; 2] {
        let (server, transport) = (([127, 0, 0, 1], 9).into(), Transport::Udp);
        let open = |_| {
            Channel::begin(
                Endpoint::new(server, None, transport),
                crate::net::driver(transport),
                None,
            )
        };
        let channels = [0, 1].map(open).map(Result::unwrap).into();
        let device = |_: &[Port]| Ok(Device { takes_trains, os_error, taken: Vec::new() });
        let (mut link, mut unsent) = (DatagramLink::new(channels, device).unwrap(), Vec::new());
        for (name, (connection, bytes)) in (0..).zip([(0, 8), (0, 8), (0, 12), (1, 12), (1, 12)]) {
            link.reserve(connection, bytes).unwrap().fill(name);
            link.commit(connection, bytes);
        }
        assert_eq!(link.messages_per_packet(), Some(5.0 / 3.0));
        for _ in 0..2 {
            link.flush().unwrap();
            link.drain(&mut |_, event| match event {
                Event::NotSent { bytes, .. } => unsent.push((bytes[0], bytes.len())),
                other => panic!("{other:?}"),
            });
        }
        link.pump.taken.sort_unstable();
        [link.pump.taken, unsent]
    }

    #[test]
    fn a_train_leaves_whole_or_in_parts_or_comes_back_in_parts() {
        let each = vec![(0, 8), (1, 8), (2, 12), (3, 12), (4, 12)];
        assert_eq!(sent(true, None), [vec![(0, 16), (2, 12), (3, 24)], vec![]]);
        assert_eq!(sent(false, None), [each.clone(), vec![]]);
        assert_eq!(sent(true, Some(libc::EPERM)), [vec![], each]);
    }
}
