//! What a stream needs beside its buffers to carry TLS, and to be renewed before its keys wear out.
//!
//! Linux hangs up on a KeyUpdate, so new keys take a new connection. That is dialled while the old
//! one still carries calls. New calls then wait until the old one has had all its replies, so the
//! engine sees one unbroken stream.

use std::ops::Range;
use std::time::{Duration, Instant};

use socket2::Socket;

use super::channel::Secured;
use super::tls::{CONTENT_BYTES, FULL_RECORD_BYTES, Session, sealed_bytes};
use super::{Channel, Dialler};
use crate::proto::record::{RecordReader, whole_record};

/// What one send carries at most. It is still in the cache when the kernel takes it.
const PIECE_BYTES: usize = 16 * CONTENT_BYTES;
/// A server that is silent for so long has dropped a call, and a renewal waits no longer.
const REPLY_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug)]
enum Successor {
    Unwanted,
    Dialled(Box<Dialler>),
    Ready { channel: Box<Channel>, heard_at: Instant, heard_records: u64 },
}

pub enum Renewal {
    Pending,
    /// The old connection owes nothing more.
    Ready(Box<Channel>),
    Stuck,
}

#[derive(Debug)]
pub struct SealedStream {
    session: Session,
    most_records: u64,
    /// Calls are sealed here, since those that never leave go back to the engine as they were.
    wire: Vec<u8>,
    /// The records of the present piece, and how far `wire` has left.
    records: Range<usize>,
    sent_bytes: usize,
    piece_bytes: usize,
    /// The start of a record, with which the inbox begins.
    pub unopened_bytes: usize,
    /// Either side may call, so it may be below 0.
    unanswered_calls: i64,
    replies: RecordReader,
    successor: Successor,
}

impl SealedStream {
    pub fn new(Secured { client, session }: Secured) -> SealedStream {
        SealedStream {
            session,
            most_records: client.most_records,
            wire: Vec::with_capacity(sealed_bytes(PIECE_BYTES)),
            records: 0..0,
            sent_bytes: 0,
            piece_bytes: 0,
            unopened_bytes: 0,
            unanswered_calls: 0,
            replies: RecordReader::new(0),
            successor: Successor::Unwanted,
        }
    }

    /// Says whether this batch of calls may go on this connection, and then awaits their replies.
    pub fn admit(&mut self, mut batch: &[u8]) -> bool {
        let is_retired = matches!(self.successor, Successor::Ready { .. })
            || self.session.records() >= self.most_records;
        while !is_retired && let Some((_, rest)) = whole_record(batch) {
            (batch, self.unanswered_calls) = (rest, self.unanswered_calls + 1);
        }
        !is_retired
    }

    /// Seals the next piece of a batch, unless the last one is still to leave.
    pub fn load(&mut self, unsent: &[u8]) {
        if self.unsent().is_empty() {
            self.piece_bytes = unsent.len().min(PIECE_BYTES);
            self.wire.resize(self.wire.len().max(sealed_bytes(self.piece_bytes)), 0);
            self.records = self.session.seal(&unsent[..self.piece_bytes], &mut self.wire);
            self.sent_bytes = 0;
        }
    }

    pub fn unsent(&self) -> &[u8] {
        &self.wire[self.sent_bytes..self.records.end]
    }

    /// Returns how many more bytes of the batch have left. Only whole records count.
    pub fn sent(&mut self, bytes: usize) -> usize {
        let before_bytes = self.left_bytes();
        self.sent_bytes += bytes;
        self.left_bytes() - before_bytes
    }

    fn left_bytes(&self) -> usize {
        let records = self.sent_bytes.saturating_sub(self.records.start) / FULL_RECORD_BYTES;
        if self.unsent().is_empty() { self.piece_bytes } else { records * CONTENT_BYTES }
    }

    /// Opens what has come into the inbox, and lends it out. An error is the connection's end.
    pub fn receive(
        &mut self,
        inbox: &mut [u8],
        new_bytes: usize,
        on_data: impl FnOnce(&[u8]),
    ) -> Result<(), i32> {
        let filled_bytes = self.unopened_bytes + new_bytes;
        let opened = self.session.open(&mut inbox[..filled_bytes]);
        let (data, unanswered) = (&inbox[..opened.data_bytes], &mut self.unanswered_calls);
        // The engine finds the same fault in the marks, and drops the connection.
        _ = self.replies.feed(data, |_| *unanswered -= 1);
        on_data(data);
        inbox.copy_within(opened.used_bytes..filled_bytes, 0);
        self.unopened_bytes = filled_bytes - opened.used_bytes;
        opened.ending.map_or(Ok(()), |ending| Err(ending.os_error()))
    }

    #[inline]
    pub fn wants_renewal(&self) -> bool {
        // A KeyUpdate of the server's may have set the count back.
        self.session.records() >= self.most_records / 4 * 3
            || !matches!(self.successor, Successor::Unwanted)
    }

    /// Never blocks. `is_idle` says that no bytes are on their way in either direction.
    pub fn renew(&mut self, dialler: &Dialler, is_idle: bool, now: Instant) -> Renewal {
        let records = self.session.opened_records();
        self.successor = match std::mem::replace(&mut self.successor, Successor::Unwanted) {
            Successor::Unwanted => Successor::Dialled(dialler.towards(dialler.server()).into()),
            Successor::Dialled(mut dialler) => match dialler.poll(now).map(Box::new) {
                Some(channel) => {
                    Successor::Ready { channel, heard_at: now, heard_records: records }
                }
                None => Successor::Dialled(dialler),
            },
            Successor::Ready { channel, .. } if is_idle && self.unanswered_calls <= 0 => {
                return Renewal::Ready(channel);
            }
            Successor::Ready { channel, heard_records, .. } if heard_records != records => {
                Successor::Ready { channel, heard_at: now, heard_records: records }
            }
            Successor::Ready { heard_at, .. } if now - heard_at >= REPLY_PATIENCE => {
                return Renewal::Stuck;
            }
            ready => ready,
        };
        Renewal::Pending
    }

    /// The kernel must be done with the socket. Without this, servers log a truncated session.
    pub fn take_leave(&mut self, socket: &Socket) {
        if self.unsent().is_empty() {
            _ = socket.send_with_flags(&self.session.farewell(), libc::MSG_NOSIGNAL);
        }
    }

    /// For a connection that has ended.
    pub fn drop_successor(&mut self) {
        self.successor = Successor::Unwanted;
    }
}
