//! The buffers and the state of a worker's streams, whatever moves the bytes.

use rustix::net::RecvFlags;

use super::sealed_stream::SealedStream;
use super::{Agenda, Channel, Dialler, Event, Pool, READS_PER_TURN, ReadPlan};
use crate::sys::socket_options::set_low_water_mark;

/// What one send moves at most, beside its last message. With more, the server would wait for its
/// calls, and replies would wait to be timed while the data is written.
pub const BATCH_BYTES: usize = 64 << 10;
/// Small enough to stay in the cache.
const INBOX_BYTES: usize = 256 << 10;
/// Under TLS nothing can be skipped, so a READ of 1 MiB is cheapest when one read takes all of it.
const SEALED_INBOX_BYTES: usize = 1120 << 10;
/// With more connections than these, one borrows an inbox only once it has something to read.
pub const MOST_OWN_INBOXES: usize = 256;
/// What one read skips at most.
const SINK_BYTES: usize = 1 << 20;
/// So much to skip is left to gather in the socket, since each read costs more than its bytes do.
const LEAST_GATHERED_BYTES: usize = 64 << 10;
/// What gathers under TLS must fit into the inbox behind the start of a record.
const RECORD_ROOM_BYTES: usize = 32 << 10;

#[derive(Debug, Default)]
pub(super) struct Buffer {
    pub bytes: Vec<u8>,
    pub filled_bytes: usize,
}

/// Gets a buffer if there is none, and makes it so long, as far as it has the capacity.
#[inline(never)]
fn lengthen(buffer: &mut Vec<u8>, bytes: usize, pool: &mut Pool) {
    pool.supply(buffer);
    buffer.resize(bytes.clamp(buffer.len(), buffer.capacity()), 0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Up,
    Failed {
        os_error: i32,
    },
    /// The socket is gone, and the engine is yet to hear of it.
    Closed {
        os_error: i32,
    },
    Down,
    Reopened,
    /// Its socket makes way for another, unseen by the engine.
    Renewing,
}

#[derive(Debug)]
pub(super) struct Stream {
    pub channel: Option<Channel>,
    /// Its count of bytes may be of skipped ones.
    pub inbox: Buffer,
    /// It changes only while no read is under way.
    pub read_plan: ReadPlan,
    /// The socket's mark. It never lies beyond the end of a reply, so none is timed late.
    pub low_water_bytes: usize,
    /// The kernel takes from this buffer while the engine fills the other. Both are borrowed.
    pub sending: Buffer,
    pub sent_bytes: usize,
    pub has_sent_part: bool,
    pub filling: Buffer,
    pub phase: Phase,
    pub dialler: Dialler,
    pub tls: Option<Box<SealedStream>>,
}

impl Stream {
    /// The kernel must be done with the last channel.
    pub fn attach(&mut self, mut channel: Channel) {
        self.tls = channel.tls.take().map(|tls| Box::new(SealedStream::new(*tls)));
        (self.channel, self.low_water_bytes) = (Some(channel), 1);
    }

    pub fn is_up(&self) -> bool {
        self.phase == Phase::Up
    }

    /// Whether a read should wait until the socket reports data, and not take what is there.
    pub fn is_gathering(&self) -> bool {
        self.low_water_bytes > 1
    }

    #[inline]
    pub fn follow(&mut self, plan: ReadPlan) {
        let (coming_bytes, most_bytes) = match (plan, &self.tls) {
            (ReadPlan::Skip { bytes }, None) => (bytes, SINK_BYTES),
            (ReadPlan::Skip { bytes }, Some(tls)) => {
                let room_bytes = self.inbox.bytes.len().max(INBOX_BYTES) - RECORD_ROOM_BYTES;
                (bytes.saturating_sub(tls.unopened_bytes), room_bytes)
            }
            _ => (0, 0),
        };
        // Every byte of a record is needed to open it.
        self.read_plan = if self.tls.is_some() { ReadPlan::Plenty } else { plan };
        let wanted_bytes =
            if coming_bytes >= LEAST_GATHERED_BYTES { coming_bytes.min(most_bytes) } else { 1 };
        if wanted_bytes != self.low_water_bytes
            && let Some(channel) = &self.channel
            // Where that is refused, there are only more reads.
            && set_low_water_mark(&channel.socket, wanted_bytes).is_ok()
        {
            self.low_water_bytes = wanted_bytes;
        }
    }

    /// Where the next read goes, and its flags.
    #[inline]
    pub fn read_room<'a>(&'a mut self, sink: &'a mut [u8]) -> (&'a mut [u8], RecvFlags) {
        match self.read_plan {
            ReadPlan::Plenty => {
                let start = self.tls.as_ref().map_or(0, |tls| tls.unopened_bytes);
                (&mut self.inbox.bytes[start..], RecvFlags::empty())
            }
            ReadPlan::AtMost { bytes } => {
                (&mut self.inbox.bytes[..bytes.min(INBOX_BYTES)], RecvFlags::empty())
            }
            ReadPlan::Skip { bytes } => (&mut sink[..bytes.min(SINK_BYTES)], RecvFlags::TRUNC),
        }
    }

    /// Whether there is something to send. No send may be under way.
    pub fn load(&mut self) -> bool {
        if !self.is_sending() {
            let batch = &self.filling.bytes[..self.filling.filled_bytes];
            if !batch.is_empty() && self.tls.as_mut().is_none_or(|tls| tls.admit(batch)) {
                std::mem::swap(&mut self.sending, &mut self.filling);
            }
        }
        if let Some(tls) = self.tls.as_mut().filter(|_| self.sending.filled_bytes > 0) {
            tls.load(&self.sending.bytes[self.sent_bytes..self.sending.filled_bytes]);
        }
        self.sending.filled_bytes > 0
    }

    /// What the next send takes, after [`Stream::load`].
    #[inline]
    pub fn unsent(&self) -> &[u8] {
        match &self.tls {
            None => &self.sending.bytes[self.sent_bytes..self.sending.filled_bytes],
            Some(tls) => tls.unsent(),
        }
    }

    /// Whether a batch is partly sent.
    pub fn is_sending(&self) -> bool {
        self.sent_bytes < self.sending.filled_bytes
    }
}

#[derive(Debug)]
pub struct Streams {
    pub(super) all: Vec<Stream>,
    pub(super) wanting_io: Agenda,
    /// For [`Streams::read_readable`].
    pub(super) readable: Agenda,
    pub(super) with_news: Agenda,
    /// Those that are to be closed or dialled.
    pub(super) ailing: Agenda,
    /// A read that skips must name a buffer, although the kernel leaves it untouched.
    pub(super) sink: Vec<u8>,
    pub(super) send_buffers: Pool,
    /// `None` if each connection has its own.
    pub(super) shared_inboxes: Option<Pool>,
    /// The keys of some connection are wearing out.
    pub(super) wants_renewal: bool,
}

impl Streams {
    pub(super) fn new(channels: Vec<Channel>, max_message_bytes: usize) -> Streams {
        let mut streams = Streams {
            all: Vec::with_capacity(channels.len()),
            wanting_io: Agenda::default(),
            readable: Agenda::default(),
            with_news: Agenda::default(),
            ailing: Agenda::default(),
            sink: vec![0; SINK_BYTES],
            send_buffers: Pool::new(BATCH_BYTES + max_message_bytes),
            shared_inboxes: (channels.len() > MOST_OWN_INBOXES).then(|| Pool::new(INBOX_BYTES)),
            wants_renewal: false,
        };
        streams.shared_inboxes.iter_mut().for_each(|pool| pool.stock(READS_PER_TURN));
        channels.into_iter().for_each(|it| streams.add(Dialler::replacing(&it), Some(it)));
        streams
    }

    pub(super) fn add(&mut self, dialler: Dialler, channel: Option<Channel>) {
        let (number, is_up) = (self.all.len(), channel.is_some());
        let inbox_bytes = match &channel {
            _ if self.shared_inboxes.is_some() => 0,
            Some(channel) if channel.tls.is_some() => SEALED_INBOX_BYTES,
            _ => INBOX_BYTES,
        };
        let mut stream = Stream {
            dialler,
            phase: if is_up { Phase::Up } else { Phase::Down },
            channel: None,
            tls: None,
            inbox: Buffer { bytes: vec![0; inbox_bytes], filled_bytes: 0 },
            read_plan: ReadPlan::Plenty,
            low_water_bytes: 1,
            sending: Buffer::default(),
            sent_bytes: 0,
            has_sent_part: false,
            filling: Buffer::default(),
        };
        channel.into_iter().for_each(|channel| stream.attach(channel));
        self.all.push(stream);
        self.send_buffers.stock(2);
        let Streams { wanting_io, readable, with_news, ailing, .. } = self;
        [wanting_io, readable, with_news, ailing].into_iter().for_each(|it| it.grow_to(number + 1));
        if !is_up {
            self.ailing.add(number);
        }
    }

    #[inline(always)]
    pub(super) fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let Stream { filling, phase, .. } = &mut self.all[connection];
        if *phase != Phase::Up || filling.filled_bytes >= BATCH_BYTES {
            return None;
        }
        let room = filling.filled_bytes..filling.filled_bytes + max_bytes;
        if room.end > filling.bytes.len() {
            lengthen(&mut filling.bytes, room.end, &mut self.send_buffers);
        }
        filling.bytes.get_mut(room)
    }

    #[inline(always)]
    pub(super) fn commit(&mut self, connection: usize, bytes: usize) {
        self.all[connection].filling.filled_bytes += bytes;
        self.wanting_io.add(connection);
    }

    pub(super) fn reset(&mut self, connection: usize) {
        self.fail(connection, Event::RESET);
    }

    /// Reads once from each socket that has been found readable, as far as there are inboxes.
    pub(super) fn read_readable(&mut self) {
        let most = if self.shared_inboxes.is_some() { READS_PER_TURN } else { usize::MAX };
        for _ in 0..most {
            let Some(connection) = self.readable.pop() else { break };
            let stream = &mut self.all[connection];
            if stream.inbox.filled_bytes == 0
                && let Some(channel) = stream.channel.take()
            {
                if let Some(pool) = &mut self.shared_inboxes {
                    lengthen(&mut stream.inbox.bytes, INBOX_BYTES, pool);
                    // Even a read that finds nothing must give it back.
                    self.with_news.add(connection);
                }
                let (room, flags) = stream.read_room(&mut self.sink);
                let result = rustix::net::recv(&channel.socket, room, flags);
                stream.channel = Some(channel);
                self.received(connection, result.map(|it| it.1).map_err(|it| it.raw_os_error()));
            }
        }
    }

    /// For a connection whose news has been reported.
    #[inline]
    pub(super) fn return_inbox(&mut self, connection: usize) {
        let Stream { inbox, tls, .. } = &mut self.all[connection];
        if let Some(pool) = &mut self.shared_inboxes
            && tls.as_ref().is_none_or(|tls| tls.unopened_bytes == 0)
        {
            pool.take_back(&mut inbox.bytes);
        }
    }

    /// `result` is a count of bytes, or an error number.
    pub(super) fn received(&mut self, connection: usize, result: Result<usize, i32>) {
        match result {
            Ok(0) => self.fail(connection, 0),
            Ok(bytes) => {
                self.all[connection].inbox.filled_bytes += bytes;
                self.with_news.add(connection);
            }
            Err(os_error) => self.fail(connection, os_error),
        }
    }

    /// Reports the data in a connection's inbox, to which so many bytes of TLS have been added.
    #[inline(never)]
    pub(super) fn open_records(
        &mut self,
        connection: usize,
        new_bytes: usize,
        on_event: &mut dyn FnMut(usize, Event<'_>),
    ) {
        let Stream { tls: Some(tls), inbox, .. } = &mut self.all[connection] else { return };
        // Even without a whole record, so that the turn counts as work.
        let on_data = |data: &[u8]| on_event(connection, Event::Received(data));
        let outcome = tls.receive(&mut inbox.bytes, new_bytes, on_data);
        self.wants_renewal |= tls.wants_renewal();
        if let Err(os_error) = outcome {
            self.fail(connection, os_error);
        }
    }

    pub(super) fn sent(&mut self, connection: usize, result: Result<usize, i32>) {
        let stream = &mut self.all[connection];
        match result {
            Ok(mut bytes) => {
                if let Some(tls) = &mut stream.tls {
                    bytes = tls.sent(bytes);
                    self.wants_renewal |= tls.wants_renewal();
                }
                stream.sent_bytes += bytes;
                if bytes < stream.sending.filled_bytes {
                    stream.has_sent_part = true;
                    self.with_news.add(connection);
                }
                if !stream.is_sending() {
                    self.send_buffers.take_back(&mut stream.sending.bytes);
                    (stream.sending.filled_bytes, stream.sent_bytes) = (0, 0);
                }
                if stream.is_sending() || stream.filling.filled_bytes > 0 {
                    self.wanting_io.add(connection);
                }
            }
            Err(os_error) => self.fail(connection, os_error),
        }
    }

    pub(super) fn fail(&mut self, connection: usize, os_error: i32) {
        if matches!(os_error, libc::EAGAIN | libc::EINTR) {
            self.wanting_io.add(connection);
        } else if self.all[connection].is_up() {
            self.all[connection].phase = Phase::Failed { os_error };
            self.ailing.add(connection);
        }
    }
}
