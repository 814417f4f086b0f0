//! Finds the calls in a connection's stream. One that lies whole inside a read is used in place.
//!
//! Of any other only the two ends are copied, since a WRITE's data is never looked at. Unlike a
//! reply, a call may go on after its data: a COMPOUND has further operations there.

use crate::proto::record::{MARK_BYTES, MAX_RECORD_BYTES, Oversized, whole_record};
use crate::proto::xdr::Reader;

const HEAD_BYTES: usize = 8 << 10;
const TAIL_BYTES: usize = 512;
const LAST_FRAGMENT: u32 = 1 << 31;

#[derive(Default)]
pub struct Calls {
    head: Vec<u8>,
    tail: Vec<u8>,
    record_bytes: usize,
    mark: u32,
    mark_bytes: usize,
    fragment_left_bytes: usize,
}

impl Calls {
    /// Passes on each call that `piece` completes, with its tail if it was not kept whole. Stops
    /// when `on_call` returns false, and leaves the rest in `piece`.
    #[inline]
    pub fn feed_while(
        &mut self,
        piece: &mut &[u8],
        mut on_call: impl FnMut(Reader<'_>, &[u8]) -> bool,
    ) -> Result<(), Oversized> {
        let mut go_on = true;
        while go_on && !piece.is_empty() {
            if self.mark_bytes == 0
                && self.record_bytes == 0
                && let Some((record, rest)) = whole_record(piece)
            {
                go_on = on_call(Reader::new(record), &[]);
                *piece = rest;
            } else if self.gather(piece)? {
                go_on = on_call(Reader::of_head(&self.head, self.record_bytes), &self.tail);
                self.head.clear();
                self.tail.clear();
                self.record_bytes = 0;
            }
        }
        Ok(())
    }

    /// Takes up to one fragment off `piece`, and says whether that ended a record.
    fn gather(&mut self, piece: &mut &[u8]) -> Result<bool, Oversized> {
        while self.mark_bytes < MARK_BYTES {
            let Some(&byte) = piece.split_off_first() else { return Ok(false) };
            self.mark = self.mark << 8 | u32::from(byte);
            self.mark_bytes += 1;
            self.fragment_left_bytes = (self.mark & !LAST_FRAGMENT) as usize;
        }
        if self.record_bytes + self.fragment_left_bytes > MAX_RECORD_BYTES {
            return Err(Oversized);
        }
        let (taken, rest) = piece.split_at(self.fragment_left_bytes.min(piece.len()));
        *piece = rest;
        self.keep_ends(taken);
        self.record_bytes += taken.len();
        self.fragment_left_bytes -= taken.len();
        if self.fragment_left_bytes > 0 {
            return Ok(false);
        }
        self.mark_bytes = 0;
        Ok(self.mark & LAST_FRAGMENT != 0)
    }

    fn keep_ends(&mut self, bytes: &[u8]) {
        self.head.reserve_exact(HEAD_BYTES - self.head.len());
        self.head.extend_from_slice(&bytes[..bytes.len().min(HEAD_BYTES - self.head.len())]);
        let last = &bytes[bytes.len().saturating_sub(TAIL_BYTES)..];
        self.tail.drain(..(self.tail.len() + last.len()).saturating_sub(TAIL_BYTES));
        self.tail.reserve_exact(TAIL_BYTES - self.tail.len());
        self.tail.extend_from_slice(last);
    }
}
