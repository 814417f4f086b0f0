//! One worker's link onto the simulated network.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use rand::RngExt;

use super::network::{Network, News};
use crate::data::Transport;
use crate::net::{Event, Link, MessageQueue, Outbox};
use crate::proto::record::MARK_BYTES;

/// Messages that wait in the process while a window is full.
const OUTBOX_MESSAGES: usize = 16;
/// A turn reads no further piece of a connection once it has this much.
const READ_BYTES: usize = 256 << 10;

pub struct VirtualLink<'n, 's> {
    network: &'n RefCell<Network<'s>>,
    wires: Vec<usize>,
    /// Of the last wires.
    data_servers: Vec<SocketAddr>,
    room: Vec<u8>,
    outboxes: Vec<VecDeque<Vec<u8>>>,
    is_up: Vec<bool>,
    refused: Vec<(usize, Vec<u8>)>,
    /// Since these were last taken.
    pub messages_written: u64,
    pub bytes_read: u64,
}

impl<'n, 's> VirtualLink<'n, 's> {
    pub fn new(network: &'n RefCell<Network<'s>>, wires: Range<usize>) -> Self {
        let (outboxes, is_up) = (vec![VecDeque::new(); wires.len()], vec![true; wires.len()]);
        VirtualLink {
            network,
            wires: wires.collect(),
            data_servers: Vec::new(),
            room: Vec::new(),
            outboxes,
            is_up,
            refused: Vec::new(),
            messages_written: 0,
            bytes_read: 0,
        }
    }

    pub fn has_work(&self) -> bool {
        let network = self.network.borrow();
        let mut wires = self.wires.iter().map(|&at| &network.wires[at]).zip(&self.outboxes);
        !self.refused.is_empty()
            || wires.any(|(wire, outbox)| {
                let can_send = !wire.is_down && wire.unread_bytes < network.weather.window_bytes;
                !wire.news.is_empty() || (can_send && !outbox.is_empty())
            })
    }
}

impl MessageQueue for VirtualLink<'_, '_> {
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let is_full =
            self.transport().is_reliable() && self.outboxes[connection].len() >= OUTBOX_MESSAGES;
        if self.room.len() < max_bytes {
            // Not zeros, so that padding which is left unwritten shows.
            self.room.resize(max_bytes, 0xee);
        }
        (self.is_up[connection] && !is_full).then(|| &mut self.room[..max_bytes])
    }

    fn commit(&mut self, connection: usize, bytes: usize) {
        self.outboxes[connection].push_back(self.room[..bytes].to_vec());
        self.messages_written += 1;
    }

    fn reset(&mut self, connection: usize) {
        self.network.borrow_mut().close(self.wires[connection]);
    }
}

impl Link for VirtualLink<'_, '_> {
    fn connections(&self) -> usize {
        self.wires.len() - self.data_servers.len()
    }

    fn add_connection(&mut self, server: SocketAddr) {
        self.wires.push(self.network.borrow_mut().dial(server));
        self.data_servers.push(server);
        self.outboxes.push(VecDeque::new());
        self.is_up.push(false);
    }

    fn added_connections(&self) -> Vec<(SocketAddr, bool)> {
        let are_up = self.is_up[self.connections()..].iter().copied();
        self.data_servers.iter().copied().zip(are_up).collect()
    }

    fn transport(&self) -> Transport {
        self.network.borrow().transport
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Messages(self)
    }

    fn flush(&mut self) -> io::Result<()> {
        let network = &mut *self.network.borrow_mut();
        for (connection, &wire) in self.wires.iter().enumerate() {
            while !network.wires[wire].is_down
                && (!network.transport.is_reliable()
                    || network.wires[wire].unread_bytes < network.weather.window_bytes)
                && let Some(mut message) = self.outboxes[connection].pop_front()
            {
                match network.transport.is_stream() {
                    true => network.carry(wire, message.split_off(MARK_BYTES)),
                    false if network.rng.random_bool(network.weather.refuse_send) => {
                        self.refused.push((connection, message))
                    }
                    false => network.carry(wire, message),
                }
            }
        }
        Ok(())
    }

    fn poll(&mut self, _wait: Duration) -> io::Result<()> {
        Ok(())
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        for (connection, bytes) in self.refused.drain(..) {
            on_event(
                connection,
                Event::NotSent { bytes: &bytes, written: 0, os_error: libc::ENOBUFS },
            );
        }
        for (connection, &wire) in self.wires.iter().enumerate() {
            let (network, mut read_bytes) = (self.network, 0);
            let next = || network.borrow_mut().wires[wire].news.pop_front();
            while read_bytes < READ_BYTES
                && let Some(news) = next()
            {
                match news {
                    News::Bytes(bytes) => {
                        read_bytes += bytes.len();
                        self.bytes_read += bytes.len() as u64;
                        on_event(connection, Event::Received(&bytes));
                    }
                    News::Closed => {
                        let bytes: Vec<u8> =
                            self.outboxes[connection].drain(..).flatten().collect();
                        on_event(
                            connection,
                            Event::NotSent { bytes: &bytes, written: 0, os_error: 0 },
                        );
                        on_event(connection, Event::Closed { os_error: 0 });
                        self.is_up[connection] = false;
                    }
                    News::Opened => {
                        on_event(connection, Event::Opened);
                        self.is_up[connection] = true;
                    }
                }
            }
        }
    }

    fn shut_down(&mut self) -> io::Result<()> {
        if self.transport().is_reliable() {
            (0..self.wires.len()).for_each(|connection| self.reset(connection));
        }
        Ok(())
    }
}
