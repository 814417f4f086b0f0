//! The receiving half of a worker's sockets.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Instant;

use super::kernel::Socket;
use super::packet::{Datagram, Packet, Reassembler, Unfinished};
use super::ring::{FillRing, RxRing};

/// Each server thread, and each receive queue on the way, can have a datagram half delivered.
const OPEN_DATAGRAMS: usize = 256;

/// The frames that arrive on one queue.
pub struct Queue {
    pub number: usize,
    pub socket: Arc<Socket>,
    pub rx: RxRing,
    pub fill: FillRing,
}

impl Queue {
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.fd.as_fd()
    }

    pub fn has_frames(&self) -> bool {
        self.rx.ready() > 0
    }

    pub fn drain(&mut self, mut on_frame: impl FnMut(&[u8])) {
        if !self.has_frames() {
            return;
        }
        self.rx.drain(|descriptor| {
            // SAFETY: the kernel has handed the frame over, and gets it back only below.
            on_frame(unsafe { self.socket.frame(descriptor) });
            let had_room = self.fill.push(descriptor.address);
            assert!(had_room, "the ring has more entries than there are frames");
        });
        self.fill.publish();
    }
}

/// Makes datagrams of frames.
pub struct Unpacker {
    reassembler: Reassembler,
    unfinished: Unfinished,
    started: Instant,
    /// The clock is read once for a batch, and only if that holds a fragment.
    now_ns: Option<u64>,
    damaged: u64,
}

impl Unpacker {
    pub fn new(unfinished: Unfinished) -> Unpacker {
        let reassembler = Reassembler::new(OPEN_DATAGRAMS);
        Unpacker { reassembler, unfinished, started: Instant::now(), now_ns: None, damaged: 0 }
    }

    pub fn start_batch(&mut self) {
        self.now_ns = None;
    }

    /// The datagram that `frame` holds or completes.
    pub fn unpack<'a>(&'a mut self, frame: &'a [u8]) -> Option<Datagram<'a>> {
        let mut packet = Packet::parse(frame);
        if let Some(fragment) = packet.filter(Packet::is_fragment) {
            let now = self.now_ns.get_or_insert_with(|| self.started.elapsed().as_nanos() as u64);
            packet = Some(self.reassembler.add(&fragment, *now)?);
        }
        let datagram = packet.and_then(|packet| packet.datagram(self.unfinished));
        self.damaged += u64::from(datagram.is_none());
        datagram
    }

    /// Frames and datagrams with a wrong checksum or length.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    pub fn evicted(&self) -> u64 {
        self.reassembler.evicted()
    }
}
