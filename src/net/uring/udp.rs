//! UDP on io_uring: a batch of sends in one system call, and a standing receive on each socket.

use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::AsRawFd;
use std::time::Duration;

use io_uring::{cqueue, opcode, types::Fd};
use socket2::SockAddr;

use super::buffers::{BUFFERS, BufferRing, GROUP};
use super::ring::{Ring, outcome};
use crate::net::datagram::{DatagramPump, Fate, MAX_QUEUED, Port, Queue, Train};
use crate::sys::segmentation::Segments;

/// Set in the user data of a send, beside its place in the queue. A receive has its connection.
const SEND: u64 = 1 << 32;
const COMPLETION_WAIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
struct Filled {
    connection: usize,
    buffer: u16,
    bytes: usize,
}

/// What the kernel reads to send a train.
struct TrainHeader {
    message: libc::msghdr,
    bytes: libc::iovec,
    segments: Segments,
}

impl TrainHeader {
    fn empty() -> TrainHeader {
        // SAFETY: it holds only integers and raw pointers, for which zero is a value.
        unsafe { std::mem::zeroed() }
    }

    /// The result points into `self`, and at the arguments.
    fn describe(&mut self, bytes: &[u8], segments: Segments, to: &SockAddr) -> &libc::msghdr {
        self.bytes =
            libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        self.segments = segments;
        let message = &mut self.message;
        (message.msg_name, message.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
        (message.msg_iov, message.msg_iovlen) = (&raw mut self.bytes, 1);
        message.msg_control = (&raw mut self.segments).cast();
        message.msg_controllen = size_of::<Segments>() as _;
        message
    }
}

pub struct UringDatagrams {
    ring: Ring,
    /// Freed only once no receive stands.
    buffers: ManuallyDrop<BufferRing>,
    filled: Vec<Filled>,
    /// One for each place in the queue.
    headers: Vec<TrainHeader>,
    connections: usize,
    /// The sockets whose receive has ended, as it does when the buffers run out.
    unarmed: Vec<usize>,
    sends_under_way: usize,
}

impl UringDatagrams {
    pub fn new(ports: &[Port]) -> io::Result<UringDatagrams> {
        let connections = ports.len();
        let ring = Ring::new(MAX_QUEUED + connections, MAX_QUEUED + BUFFERS + 3 * connections)?;
        // SAFETY: `drop` frees the buffers only after every receive has ended.
        let buffers = ManuallyDrop::new(unsafe { BufferRing::register(&ring) }?);
        let (filled, unarmed) = (Vec::with_capacity(BUFFERS), (0..connections).collect());
        let headers = (0..MAX_QUEUED).map(|_| TrainHeader::empty()).collect();
        Ok(UringDatagrams {
            ring,
            buffers,
            filled,
            headers,
            connections,
            unarmed,
            sends_under_way: 0,
        })
    }

    #[inline]
    fn reap(&mut self, sends: &mut [Train]) {
        for completion in self.ring.completions() {
            let (index, flags) = ((completion.user_data() & !SEND) as usize, completion.flags());
            if completion.user_data() & SEND != 0 {
                self.sends_under_way -= 1;
                if let Some(send) = sends.get_mut(index) {
                    send.fate = Fate::of(outcome(completion.result()));
                }
                continue;
            }
            if let Some(buffer) = cqueue::buffer_select(flags) {
                self.filled.push(Filled {
                    connection: index,
                    buffer,
                    bytes: outcome(completion.result()).unwrap_or(0),
                });
            }
            if !cqueue::more(flags) {
                self.unarmed.push(index);
            }
        }
    }

    fn stop_receiving(&mut self) -> io::Result<()> {
        (0..self.connections as u64).try_for_each(|connection| self.ring.cancel(connection))?;
        while self.unarmed.len() < self.connections {
            self.ring.turn(COMPLETION_WAIT)?;
            self.reap(&mut []);
        }
        Ok(())
    }
}

impl DatagramPump for UringDatagrams {
    fn flush(&mut self, ports: &[Port], queue: &mut Queue) -> io::Result<()> {
        let places = queue.trains.iter().zip(&mut self.headers).zip(0..);
        for ((train, header), index) in places.filter(|((it, _), _)| it.fate == Fate::Waiting) {
            let Port { socket, server } = &ports[train.connection];
            let (socket, bytes) = (Fd(socket.as_raw_fd()), &queue.bytes[train.range.clone()]);
            let send = match train.segments() {
                Some(segments) => {
                    opcode::SendMsg::new(socket, header.describe(bytes, segments, server))
                        .flags(libc::MSG_DONTWAIT as u32)
                        .build()
                }
                None => opcode::Send::new(socket, bytes.as_ptr(), bytes.len() as u32)
                    .dest_addr(server.as_ptr().cast())
                    .dest_addr_len(server.len())
                    .flags(libc::MSG_DONTWAIT)
                    .build(),
            };
            // SAFETY: the bytes, the header and the address stay as they are until the loop below
            // has seen every send complete. If entering the ring fails, the run ends and it is not
            // entered again.
            unsafe { self.ring.push(&send.user_data(SEND | index)) }?;
            self.sends_under_way += 1;
        }
        while let Some(connection) = self.unarmed.pop() {
            let receive = opcode::RecvMulti::new(Fd(ports[connection].socket.as_raw_fd()), GROUP);
            // SAFETY: it fills only buffers of the ring, which outlive it.
            unsafe { self.ring.push(&receive.build().user_data(connection as u64)) }?;
        }
        self.ring.submit()?;
        // These sends do not wait, so they have all ended by now but for a signal.
        while self.sends_under_way > 0 {
            self.ring.turn(COMPLETION_WAIT)?;
            self.reap(&mut queue.trains);
        }
        Ok(())
    }

    fn poll(&mut self, _ports: &[Port], wait: Duration) -> io::Result<()> {
        let has_work = !self.filled.is_empty() || !self.unarmed.is_empty();
        self.ring.turn(if has_work { Duration::ZERO } else { wait })?;
        self.reap(&mut []);
        Ok(())
    }

    #[inline]
    fn drain(&mut self, mut on_datagram: impl FnMut(usize, &[u8])) {
        for Filled { connection, buffer, bytes } in self.filled.drain(..) {
            // SAFETY: `reap` noted each completion once, and draining forgets it.
            unsafe {
                self.buffers.consume(buffer, bytes, |datagram| on_datagram(connection, datagram))
            };
        }
    }
}

impl Drop for UringDatagrams {
    fn drop(&mut self) {
        if self.sends_under_way == 0 && self.stop_receiving().is_ok() {
            // SAFETY: no receive is under way, and this is the field's last use.
            unsafe { ManuallyDrop::drop(&mut self.buffers) };
        }
    }
}
