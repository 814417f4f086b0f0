//! Record marking (RFC 5531, section 11): RPC messages on a byte stream.

use super::xdr::Reader;

pub const MARK_BYTES: usize = 4;
const LAST_FRAGMENT: u32 = 1 << 31;
/// Twice the most data that wbgen moves in one call. A longer record is a broken stream.
pub const MAX_RECORD_BYTES: usize = 2 << 20;
/// Skipping a fragment takes a read more, which costs about as much as copying this.
const LONG_FRAGMENT_BYTES: usize = 48 << 10;
/// Holds the header of any reply that carries data.
const HEADER_BYTES: usize = 1 << 10;

/// The mark that goes before a message sent as one fragment.
#[inline]
pub fn mark(message_bytes: usize) -> [u8; MARK_BYTES] {
    (LAST_FRAGMENT | message_bytes as u32).to_be_bytes()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a record is longer than {MAX_RECORD_BYTES} bytes")]
pub struct Oversized;

/// Finds the records in a stream that arrives in pieces of any size.
///
/// A record that lies whole inside one piece is read in place. Of any other only the head is
/// copied. The rest of a long one need not be read at all: see [`RecordReader::skippable_bytes`].
#[derive(Debug)]
pub struct RecordReader {
    head: Vec<u8>,
    keep_bytes: usize,
    tail: Vec<u8>,
    tail_bytes: usize,
    record_bytes: usize,
    mark: [u8; MARK_BYTES],
    mark_bytes: usize,
    fragment_left_bytes: usize,
    /// Of the latest fragment whose mark has come.
    fragment_bytes: usize,
}

impl RecordReader {
    /// For heads of up to `keep_bytes`. It allocates for them unless it is lent the [room](Self::room).
    pub fn new(keep_bytes: usize) -> Self {
        RecordReader::with_tail(keep_bytes, 0)
    }

    /// Also copies each record's last `tail_bytes`, and so lets none be skipped.
    pub fn with_tail(keep_bytes: usize, tail_bytes: usize) -> Self {
        RecordReader {
            head: Vec::new(),
            keep_bytes,
            tail: Vec::with_capacity(tail_bytes),
            tail_bytes,
            record_bytes: 0,
            mark: [0; MARK_BYTES],
            mark_bytes: 0,
            fragment_left_bytes: 0,
            fragment_bytes: 0,
        }
    }

    /// Where it keeps a head. While that is empty, it may be taken away.
    #[inline]
    pub fn room(&mut self) -> &mut Vec<u8> {
        &mut self.head
    }

    /// Forgets a partial record, for a new connection.
    pub fn reset(&mut self) {
        self.head.clear();
        self.tail.clear();
        self.record_bytes = 0;
        self.mark_bytes = 0;
    }

    /// Reports each record that `piece` completes. After an error the stream is lost.
    #[inline]
    pub fn feed(
        &mut self,
        mut piece: &[u8],
        mut on_record: impl FnMut(Reader<'_>),
    ) -> Result<(), Oversized> {
        self.feed_while(&mut piece, |record, _| {
            on_record(record);
            true
        })
    }

    /// Like `feed`, but stops after a record for which `on_record` returns false, and leaves the
    /// rest in `piece`. A record that was not read in place comes with its tail.
    #[inline]
    pub fn feed_while(
        &mut self,
        piece: &mut &[u8],
        mut on_record: impl FnMut(Reader<'_>, &[u8]) -> bool,
    ) -> Result<(), Oversized> {
        let mut go_on = true;
        while go_on && !piece.is_empty() {
            if self.mark_bytes == 0
                && self.record_bytes == 0
                && let Some((record, rest)) = whole_record(piece)
            {
                self.fragment_bytes = record.len();
                go_on = on_record(Reader::new(record), &[]);
                *piece = rest;
            } else if self.gather(piece)? {
                go_on = on_record(Reader::of_head(&self.head, self.record_bytes), &self.tail);
                self.reset();
            }
        }
        Ok(())
    }

    /// Whether the latest fragment was mostly data that nobody reads, as the next may then be.
    #[inline]
    pub fn is_among_long_fragments(&self) -> bool {
        self.fragment_bytes >= LONG_FRAGMENT_BYTES && self.fragment_bytes > self.keep_bytes
    }

    /// How many of the stream's next bytes may be dropped unread.
    #[inline]
    pub fn skippable_bytes(&self) -> usize {
        let may_skip = self.mark_bytes == MARK_BYTES
            && self.tail_bytes == 0
            && self.is_among_long_fragments()
            && self.head.len() >= HEADER_BYTES.min(self.keep_bytes)
            && !self.is_oversized();
        if may_skip { self.fragment_left_bytes } else { 0 }
    }

    /// Takes note that some of the skippable bytes have passed.
    pub fn skip(&mut self, bytes: usize, on_record: impl FnOnce(Reader<'_>)) {
        if self.pass(bytes) {
            on_record(Reader::of_head(&self.head, self.record_bytes));
            self.reset();
        }
    }

    fn is_oversized(&self) -> bool {
        self.record_bytes + self.fragment_left_bytes > MAX_RECORD_BYTES
    }

    /// Takes up to one fragment off `piece`, and says whether that ended a record.
    fn gather(&mut self, piece: &mut &[u8]) -> Result<bool, Oversized> {
        while self.mark_bytes < MARK_BYTES {
            let Some(&byte) = piece.split_off_first() else { return Ok(false) };
            self.mark[self.mark_bytes] = byte;
            self.mark_bytes += 1;
            if self.mark_bytes == MARK_BYTES {
                self.fragment_bytes = (u32::from_be_bytes(self.mark) & !LAST_FRAGMENT) as usize;
                self.fragment_left_bytes = self.fragment_bytes;
            }
        }
        if self.is_oversized() {
            return Err(Oversized);
        }
        let (taken, rest) = piece.split_at(self.fragment_left_bytes.min(piece.len()));
        *piece = rest;
        // The head ends at the first gap.
        if self.head.len() == self.record_bytes {
            let room_bytes = self.keep_bytes - self.head.len();
            self.head.extend_from_slice(&taken[..taken.len().min(room_bytes)]);
        }
        if self.tail_bytes > 0 {
            let last = &taken[taken.len().saturating_sub(self.tail_bytes)..];
            self.tail.drain(..(self.tail.len() + last.len()).saturating_sub(self.tail_bytes));
            self.tail.extend_from_slice(last);
        }
        Ok(self.pass(taken.len()))
    }

    /// Moves on inside a fragment, and says whether that ended a record.
    fn pass(&mut self, bytes: usize) -> bool {
        self.record_bytes += bytes;
        self.fragment_left_bytes -= bytes;
        if self.fragment_left_bytes > 0 {
            return false;
        }
        self.mark_bytes = 0;
        u32::from_be_bytes(self.mark) & LAST_FRAGMENT != 0
    }
}

/// Splits off a record of one fragment, if `bytes` start with all of one.
#[inline]
pub fn whole_record(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (mark, rest) = bytes.split_first_chunk()?;
    let length = u32::from_be_bytes(*mark).checked_sub(LAST_FRAGMENT)? as usize;
    rest.split_at_checked(length).filter(|_| length <= MAX_RECORD_BYTES)
}
