//! The fabric of real devices: posting in batches, polling, and dialling again.

use std::io;
use std::ops::Range;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use super::abi::{self, Completion, Piece, ReceiveRequest, SendRequest};
use super::connection::{Connection, Established, SEND_QUEUE_DEPTH};
use super::fabric::Fabric;
use super::registration::Registration;
use crate::net::channel::Channel;
use crate::net::dialler::Dialler;
use crate::net::readiness::Readiness;
use crate::proto::rdma::{Memory, Size, Terms};

const COMPLETIONS_AT_ONCE: usize = 32;
/// Marks the id of a send, whose rest counts the sends so far. That of a receive is its offset.
const IS_SEND: u64 = 1 << 63;

struct Port {
    /// Comes first, so that the queue pair is gone before its memory is let go.
    queues: Option<Established>,
    registration: Option<Registration>,
    /// The one that set-up has dialled.
    first_channel: Option<Channel>,
    dialler: Dialler,
    posted_sends: u64,
    completed_sends: u64,
    is_armed: bool,
}

pub struct Cards {
    ports: Vec<Port>,
    /// Of two files for each connection: that of its events, and that of its wake-ups.
    readiness: Readiness,
    began: Instant,
    completions: [Completion; COMPLETIONS_AT_ONCE],
    pieces: Vec<Piece>,
    receives: Vec<ReceiveRequest>,
    sends: Vec<SendRequest>,
}

// SAFETY: the requests point only at each other and at the pieces, and only during one `post`.
unsafe impl Send for Cards {}
// SAFETY: as above.
unsafe impl Sync for Cards {}

impl Cards {
    /// # Safety
    ///
    /// Each connection must always come with the same memory, which outlives this.
    pub unsafe fn new(channels: Vec<Channel>) -> io::Result<Cards> {
        let port = |channel| Port {
            queues: None,
            registration: None,
            dialler: Dialler::replacing(&channel),
            first_channel: Some(channel),
            posted_sends: 0,
            completed_sends: 0,
            is_armed: false,
        };
        Ok(Cards {
            readiness: Readiness::new(2 * channels.len())?,
            ports: channels.into_iter().map(port).collect(),
            began: Instant::now(),
            completions: Default::default(),
            pieces: vec![Piece::default(); 2 * Size::MOST_CREDITS],
            receives: vec![ReceiveRequest::default(); Size::MOST_CREDITS],
            sends: vec![SendRequest::default(); Size::MOST_CREDITS],
        })
    }
}

impl Fabric for Cards {
    fn now_ns(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    fn connect(&mut self, connection: usize, memory: &mut Memory) -> io::Result<Option<Terms>> {
        let port = &mut self.ports[connection];
        let channel = port.first_channel.take().or_else(|| port.dialler.poll(Instant::now()));
        let dialled = channel.and_then(|it| it.attachment?.downcast::<Connection>().ok());
        let Some(queues) = dialled.and_then(|it| it.established()) else { return Ok(None) };
        let Established { domain, thresholds, .. } = queues;
        // Only a route that has moved to another card calls for a second registration.
        let registration = match port.registration.take().filter(|it| it.domain == domain) {
            Some(registration) => registration,
            // SAFETY: the promise of `Cards::new`.
            None => unsafe { Registration::new(queues.connection.library, domain, memory)? },
        };
        let data = &port.registration.insert(registration).data;
        self.readiness.watch(queues.connection.event_fd(), 2 * connection)?;
        self.readiness.watch(queues.wakeup_fd(), 2 * connection + 1)?;
        (port.queues, port.is_armed) = (Some(queues), false);
        port.completed_sends = port.posted_sends;
        Ok(Some(Terms { thresholds, data_handle: data.remote_key, data_offset: data.address }))
    }

    #[inline]
    fn send_room(&self, connection: usize) -> usize {
        let port = &self.ports[connection];
        SEND_QUEUE_DEPTH - (port.posted_sends - port.completed_sends) as usize
    }

    fn post(
        &mut self,
        connection: usize,
        _: &mut Memory,
        receives: &[Range<usize>],
        sends: &[Range<usize>],
    ) -> Result<(), i32> {
        let port = &mut self.ports[connection];
        let (Some(queues), Some(Registration { messages, .. })) =
            (&mut port.queues, &port.registration)
        else {
            return Err(libc::ENOTCONN);
        };
        let mut pieces = self.pieces.iter_mut();
        let mut piece = |range: &Range<usize>| {
            let piece = pieces.next().ok_or(libc::ENOBUFS)?;
            let (addr, length) = (messages.address + range.start as u64, range.len() as u32);
            *piece = Piece { addr, length, lkey: messages.local_key };
            Ok::<_, i32>(&raw mut *piece)
        };
        // Each chain is linked from its end.
        let (mut first_receive, mut first_send) = (null_mut(), null_mut());
        for (request, range) in self.receives.iter_mut().zip(receives.iter().rev()) {
            let (wr_id, sg_list) = (range.start as u64, piece(range)?);
            *request = ReceiveRequest { wr_id, next: first_receive, sg_list, num_sge: 1 };
            first_receive = request;
        }
        port.posted_sends += sends.len() as u64;
        // The completion of the last send stands for those before it.
        let mut send_flags = abi::SEND_SIGNALED;
        for (request, range) in self.sends.iter_mut().zip(sends.iter().rev()) {
            (request.wr_id, request.next) = (IS_SEND | port.posted_sends, first_send);
            (request.sg_list, request.num_sge) = (piece(range)?, 1);
            (request.opcode, request.send_flags) =
                (abi::OPCODE_SEND, std::mem::take(&mut send_flags));
            first_send = request;
        }
        // SAFETY: the chains have just been linked. The card checks each piece against its
        // registration, which outlives the queue pair.
        unsafe { queues.post(first_receive, first_send) }
    }

    #[inline]
    fn poll(
        &mut self,
        connection: usize,
        _: &mut Memory,
        arrivals: &mut Vec<Range<usize>>,
    ) -> Result<(), i32> {
        let port = &mut self.ports[connection];
        let queues = port.queues.as_mut().ok_or(libc::ENOTCONN)?;
        loop {
            let completions = queues.poll(&mut self.completions)?;
            for &Completion { wr_id, status, byte_len, .. } in completions {
                match status {
                    abi::STATUS_SUCCESS if wr_id & IS_SEND != 0 => {
                        port.completed_sends = wr_id ^ IS_SEND
                    }
                    abi::STATUS_SUCCESS => {
                        arrivals.push(wr_id as usize..wr_id as usize + byte_len as usize)
                    }
                    abi::STATUS_RETRIES_EXCEEDED => return Err(libc::ETIMEDOUT),
                    _ => return Err(libc::ECONNRESET),
                }
            }
            if completions.len() < COMPLETIONS_AT_ONCE {
                return Ok(());
            }
        }
    }

    fn arm(&mut self) {
        for port in self.ports.iter_mut().filter(|port| !port.is_armed) {
            port.queues.iter_mut().for_each(Established::arm);
            port.is_armed = true;
        }
    }

    fn wait(&mut self, wait: Duration, on_lost: &mut dyn FnMut(usize, i32)) -> io::Result<()> {
        for file in self.readiness.wait(wait)? {
            let port = &mut self.ports[file / 2];
            let Some(queues) = &mut port.queues else { continue };
            if file % 2 == 1 {
                queues.take_wakeups();
                port.is_armed = false;
            } else if let Err(error) = queues.connection.advance() {
                on_lost(file / 2, error.raw_os_error().unwrap_or(libc::EIO));
            }
        }
        Ok(())
    }

    fn close(&mut self, connection: usize, _: &mut Memory) {
        if let Some(queues) = self.ports[connection].queues.take() {
            _ = self.readiness.forget(queues.connection.event_fd());
            _ = self.readiness.forget(queues.wakeup_fd());
        }
    }
}
