//! The buffers and the state of a worker's streams, whatever moves the bytes.

use rustix::net::RecvFlags;

use super::sealed_stream::SealedStream;
use super::{Channel, Dialler, Event, ReadPlan};
use crate::sys::socket_options::set_low_water_mark;

/// What one send moves at most, beside its last message. With more, the server would wait for its
/// calls, and replies would wait to be timed while the data is written.
pub const BATCH_BYTES: usize = 64 << 10;
/// Small enough to stay in the cache.
const INBOX_BYTES: usize = 256 << 10;
/// What one read skips at most.
const SINK_BYTES: usize = 1 << 20;
/// So much to skip is left to gather in the socket, since each read costs more than its bytes do.
const LEAST_GATHERED_BYTES: usize = 64 << 10;
/// It fits into the inbox behind the start of a record.
const MOST_SEALED_GATHERED_BYTES: usize = INBOX_BYTES - (32 << 10);

#[derive(Debug, Default)]
pub(super) struct Buffer {
    pub bytes: Vec<u8>,
    pub filled_bytes: usize,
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
    /// The kernel takes from this buffer while the engine fills the other.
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
                (bytes.saturating_sub(tls.unopened_bytes), MOST_SEALED_GATHERED_BYTES)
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
        if self.sent_bytes == self.sending.filled_bytes {
            (self.sending.filled_bytes, self.sent_bytes) = (0, 0);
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

/// Connections by number, each at most once.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    pub connections: Vec<usize>,
    is_listed: Vec<bool>,
}

impl Agenda {
    fn grow(&mut self) {
        self.is_listed.push(false);
        self.connections.reserve(self.is_listed.len());
    }

    #[inline]
    pub fn add(&mut self, connection: usize) {
        if !std::mem::replace(&mut self.is_listed[connection], true) {
            self.connections.push(connection);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<usize> {
        self.connections.pop().inspect(|&connection| self.is_listed[connection] = false)
    }
}

#[derive(Debug)]
pub struct Streams {
    pub(super) all: Vec<Stream>,
    pub(super) wanting_io: Agenda,
    /// A read that skips must name a buffer, although the kernel leaves it untouched.
    pub(super) sink: Vec<u8>,
    pub(super) with_news: Agenda,
    pub(super) not_up: usize,
    /// The keys of some connection are wearing out.
    pub(super) wants_renewal: bool,
    max_message_bytes: usize,
}

impl Streams {
    pub(super) fn new(channels: Vec<Channel>, max_message_bytes: usize) -> Streams {
        let mut streams = Streams {
            all: Vec::with_capacity(channels.len()),
            wanting_io: Agenda::default(),
            sink: vec![0; SINK_BYTES],
            with_news: Agenda::default(),
            not_up: 0,
            wants_renewal: false,
            max_message_bytes,
        };
        channels.into_iter().for_each(|it| streams.add(Dialler::replacing(&it), Some(it)));
        streams
    }

    pub(super) fn add(&mut self, dialler: Dialler, channel: Option<Channel>) {
        let buffer = |bytes| Buffer { bytes: vec![0; bytes], filled_bytes: 0 };
        self.not_up += usize::from(channel.is_none());
        let mut stream = Stream {
            dialler,
            phase: if channel.is_some() { Phase::Up } else { Phase::Down },
            channel: None,
            tls: None,
            inbox: buffer(INBOX_BYTES),
            read_plan: ReadPlan::Plenty,
            low_water_bytes: 1,
            sending: buffer(BATCH_BYTES + self.max_message_bytes),
            sent_bytes: 0,
            has_sent_part: false,
            filling: buffer(BATCH_BYTES + self.max_message_bytes),
        };
        channel.into_iter().for_each(|channel| stream.attach(channel));
        self.all.push(stream);
        self.wanting_io.grow();
        self.with_news.grow();
    }

    #[inline(always)]
    pub(super) fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let Stream { filling, phase, .. } = &mut self.all[connection];
        let has_room = *phase == Phase::Up && filling.filled_bytes < BATCH_BYTES;
        filling
            .bytes
            .get_mut(filling.filled_bytes..filling.filled_bytes + max_bytes)
            .filter(|_| has_room)
    }

    #[inline(always)]
    pub(super) fn commit(&mut self, connection: usize, bytes: usize) {
        self.all[connection].filling.filled_bytes += bytes;
        self.wanting_io.add(connection);
    }

    pub(super) fn reset(&mut self, connection: usize) {
        self.fail(connection, Event::RESET);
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
                if stream.is_sending() || stream.filling.filled_bytes > 0 {
                    self.wanting_io.add(connection);
                } else if stream.is_up() {
                    // Filling the same buffer again is kinder to the cache.
                    std::mem::swap(&mut stream.sending, &mut stream.filling);
                    (stream.filling.filled_bytes, stream.sent_bytes) = (0, 0);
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
            self.not_up += 1;
        }
    }
}
