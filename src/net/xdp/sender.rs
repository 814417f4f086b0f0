//! The sending half of a worker's socket.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::net::{self, SendFlags};

use super::kernel::Socket;
use super::packet::{HEADER_BYTES, MAX_MESSAGE_BYTES, Packet, Path, UDP_BYTES};
use super::ring::{CompletionRing, Descriptor, TxRing};

/// In copy mode the kernel sends no more for one system call.
const FRAMES_PER_KICK: u32 = 32;

/// Lets one worker of the pass at a time send fragments.
///
/// Linux gives a datagram up when 64 other fragments from its sender (`ipfrag_max_dist`) come
/// between two of its own. Workers share one address, so one that is held up within a datagram,
/// between system calls or inside one, would lose it to the others.
#[derive(Clone, Default)]
pub struct FragmentTurn(Arc<AtomicBool>);

impl FragmentTurn {
    /// Never waits, so that a worker goes on timing its replies while another sends.
    fn try_take(&self) -> bool {
        !self.0.swap(true, Ordering::Acquire)
    }

    fn give_back(&self) {
        self.0.store(false, Ordering::Release);
    }
}

/// IP ids that no other worker of the pass uses: those that leave its own remainder.
pub struct Ids {
    next: usize,
    step: usize,
}

impl Ids {
    /// `start` keeps them apart from those of an earlier pass.
    pub fn new(worker: usize, workers: usize, start: u16) -> Ids {
        let step = workers.next_power_of_two();
        Ids { next: usize::from(start) * step + worker, step }
    }

    fn take(&mut self) -> u16 {
        self.next = self.next.wrapping_add(self.step);
        self.next as u16
    }
}

pub struct Sender {
    socket: Arc<Socket>,
    tx: TxRing,
    completion: CompletionRing,
    /// The frames that the kernel does not have; a stack, so that few are in use and stay cached.
    free: Vec<u64>,
    /// For a message that may need several frames.
    staging: Box<[u8]>,
    is_staged: bool,
    ids: Ids,
    fragment_turn: FragmentTurn,
    /// Whether any of the frames that wait may be a fragment.
    has_fragments: bool,
    refused: u64,
}

impl Sender {
    pub fn new(
        socket: Arc<Socket>,
        tx: TxRing,
        completion: CompletionRing,
        ids: Ids,
        fragment_turn: FragmentTurn,
    ) -> Sender {
        let frames = Socket::RECEIVE_FRAMES..Socket::RECEIVE_FRAMES + Socket::SEND_FRAMES;
        let free = frames.map(|frame| u64::from(frame) * socket.frame_bytes as u64).collect();
        let staging = vec![0; MAX_MESSAGE_BYTES].into();
        Sender {
            socket,
            tx,
            completion,
            free,
            staging,
            is_staged: false,
            ids,
            fragment_turn,
            has_fragments: false,
            refused: 0,
        }
    }

    /// `None` while too few frames are free, and for more than a datagram holds.
    pub fn reserve(&mut self, path: &Path, max_bytes: usize) -> Option<&mut [u8]> {
        let frames = path.frames_for(max_bytes);
        if self.free.len() < frames {
            self.reap();
        }
        self.is_staged = frames > 1;
        if self.free.len() < frames {
            None
        } else if self.is_staged {
            self.staging.get_mut(..max_bytes)
        } else {
            let frame = top_frame(&self.socket, &mut self.free);
            Some(&mut frame[HEADER_BYTES..][..max_bytes])
        }
    }

    pub fn commit(&mut self, path: &Path, bytes: usize) {
        let id = self.ids.take();
        if !self.is_staged {
            let frame = top_frame(&self.socket, &mut self.free);
            path.frame_in_place(&mut frame[..HEADER_BYTES + bytes], id);
            return self.queue_top_frame(HEADER_BYTES + bytes);
        }
        let frames = path.frames_for(bytes);
        self.has_fragments |= frames > 1;
        for index in 0..frames {
            let frame = top_frame(&self.socket, &mut self.free);
            let frame_bytes = path.write_frame(frame, &self.staging[..bytes], id, index);
            self.queue_top_frame(frame_bytes);
        }
    }

    /// Whether frames are left over that need another flush.
    pub fn flush(&mut self) -> io::Result<bool> {
        let waiting = self.tx.waiting();
        if waiting == 0 {
            return Ok(false);
        }
        if self.has_fragments && !self.fragment_turn.try_take() {
            return Ok(true);
        }
        let kicked = self.kick(waiting);
        if self.has_fragments {
            self.fragment_turn.give_back();
        }
        self.reap();
        let has_backlog = self.tx.waiting() > 0;
        self.has_fragments &= has_backlog;
        kicked.map(|()| has_backlog)
    }

    fn kick(&mut self, waiting: u32) -> io::Result<()> {
        self.tx.publish();
        for _ in 0..waiting.div_ceil(FRAMES_PER_KICK) {
            if !self.tx.needs_wakeup() {
                break;
            }
            match net::send(&self.socket.fd, &[], SendFlags::DONTWAIT) {
                Ok(_) => break,
                Err(Errno::AGAIN | Errno::NOBUFS | Errno::INTR) => {}
                Err(Errno::BUSY) => self.refused += 1,
                Err(error) => {
                    let error = io::Error::from(error);
                    let text = format!("the interface of --io xdp no longer sends: {error}");
                    return Err(io::Error::new(error.kind(), text));
                }
            }
        }
        Ok(())
    }

    /// Flushes until nothing is left over or `patience` has run out.
    pub fn finish(&mut self, patience: Duration) -> io::Result<()> {
        let started = Instant::now();
        while self.flush()? && started.elapsed() < patience {
            std::thread::yield_now();
        }
        Ok(())
    }

    /// The source port of each message that the kernel has not begun, and its first frame's part.
    pub fn unsent(&mut self, mut on_message: impl FnMut(u16, &[u8])) {
        for descriptor in self.tx.untaken() {
            // SAFETY: nobody writes to a frame that waits to be sent.
            let packet = Packet::parse(unsafe { self.socket.frame(descriptor) });
            if let Some(Packet { offset_bytes: 0, payload, .. }) = packet {
                on_message(u16::from_be_bytes([payload[0], payload[1]]), &payload[UDP_BYTES..]);
            }
        }
    }

    /// Frames that the driver took and dropped.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    fn queue_top_frame(&mut self, bytes: usize) {
        let address = self.free.pop().expect("a commit follows a reserve");
        let had_room = self.tx.push(Descriptor { address, bytes: bytes as u32, options: 0 });
        assert!(had_room, "the ring has more entries than there are frames");
    }

    fn reap(&mut self) {
        self.completion.drain(|address| self.free.push(address));
    }
}

fn top_frame<'a>(socket: &'a Socket, free: &'a mut [u64]) -> &'a mut [u8] {
    let address = *free.last().expect("a commit follows a reserve");
    let start = socket.umem.at(address as usize, socket.frame_bytes);
    // SAFETY: the kernel does not have a free frame, and the list is borrowed as long as the frame.
    unsafe { std::slice::from_raw_parts_mut(start.as_ptr(), socket.frame_bytes) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn workers_never_share_an_id() {
        let mut owners = vec![None; 1 << 16];
        for worker in 0..3 {
            let mut ids = Ids::new(worker, 3, 65_000 + worker as u16);
            for _ in 0..100_000 {
                assert_eq!(*owners[usize::from(ids.take())].get_or_insert(worker), worker);
            }
        }
    }
}
