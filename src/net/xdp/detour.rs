//! The kernel's sockets that hold our ports, and the few replies that come through them: those
//! whose fragments came out of order, whose frames are too long, or whose queue had no socket.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::buffer::spare_capacity;
use rustix::event::{Timespec, epoll};
use rustix::net::{self, RecvFlags};

use super::packet::MAX_MESSAGE_BYTES;

const BUFFER_BYTES: usize = 1 << 20;
const BATCH: usize = 256;

pub struct Detour {
    sockets: Vec<UdpSocket>,
    epoll: OwnedFd,
    events: Vec<epoll::Event>,
    buffer: Box<[u8]>,
    gathered: Vec<(usize, Range<usize>)>,
}

impl Detour {
    pub fn new(sockets: Vec<UdpSocket>) -> io::Result<Detour> {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        for (connection, socket) in (0..).zip(&sockets) {
            let data = epoll::EventData::new_u64(connection);
            epoll::add(&epoll, socket, data, epoll::EventFlags::IN)?;
        }
        Ok(Detour {
            sockets,
            epoll,
            events: Vec::with_capacity(BATCH),
            buffer: vec![0; BUFFER_BYTES].into(),
            gathered: Vec::with_capacity(BATCH),
        })
    }

    /// Readable when there is something to gather.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }

    pub fn gather(&mut self) {
        self.events.clear();
        let at_once = Timespec { tv_sec: 0, tv_nsec: 0 };
        let _ = epoll::wait(&self.epoll, spare_capacity(&mut self.events), Some(&at_once));
        for connection in self.events.iter().map(|event| event.data.u64() as usize) {
            loop {
                let start = self.gathered.last().map_or(0, |(_, bytes)| bytes.end);
                if self.gathered.len() == BATCH || start + MAX_MESSAGE_BYTES > BUFFER_BYTES {
                    return;
                }
                let (socket, room) = (&self.sockets[connection], &mut self.buffer[start..]);
                // An error is an ICMP message about some call, which will time out.
                let Ok((bytes, _)) = net::recv(socket, room, RecvFlags::DONTWAIT) else { break };
                self.gathered.push((connection, start..start + bytes));
            }
        }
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
