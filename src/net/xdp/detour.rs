//! The kernel's sockets that hold our ports, and the few replies that come through them: those
//! whose fragments came out of order, whose frames are too long, or whose queue had no socket.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use rustix::net::{self, RecvFlags};

use super::packet::MAX_MESSAGE_BYTES;
use crate::net::readiness::Readiness;

const BUFFER_BYTES: usize = 1 << 20;
const BATCH: usize = 256;

pub struct Detour {
    sockets: Vec<UdpSocket>,
    readiness: Readiness,
    buffer: Box<[u8]>,
    gathered: Vec<(usize, Range<usize>)>,
}

impl Detour {
    pub fn new(sockets: Vec<UdpSocket>) -> io::Result<Detour> {
        let readiness = Readiness::new(sockets.len())?;
        for (connection, socket) in sockets.iter().enumerate() {
            readiness.watch(socket, connection)?;
        }
        Ok(Detour {
            sockets,
            readiness,
            buffer: vec![0; BUFFER_BYTES].into(),
            gathered: Vec::with_capacity(BATCH),
        })
    }

    /// Readable when there is something to gather.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.readiness.fd()
    }

    pub fn gather(&mut self) -> io::Result<()> {
        for connection in self.readiness.wait(Duration::ZERO)? {
            loop {
                let start = self.gathered.last().map_or(0, |(_, bytes)| bytes.end);
                if self.gathered.len() == BATCH || start + MAX_MESSAGE_BYTES > BUFFER_BYTES {
                    return Ok(());
                }
                let (socket, room) = (&self.sockets[connection], &mut self.buffer[start..]);
                let Ok((bytes, _)) = net::recv(socket, room, RecvFlags::DONTWAIT) else { break };
                self.gathered.push((connection, start..start + bytes));
            }
        }
        Ok(())
    }

    pub fn has_datagrams(&self) -> bool {
        !self.gathered.is_empty()
    }

    pub fn drain(&mut self, mut on_datagram: impl FnMut(usize, &[u8])) {
        for (connection, bytes) in self.gathered.drain(..) {
            on_datagram(connection, &self.buffer[bytes]);
        }
    }
}
