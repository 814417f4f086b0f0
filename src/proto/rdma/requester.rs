//! One connection's credits and chunks.
//!
//! Calls come in, and replies go out, as whole RPC records with their marks. A call keeps its
//! credit and its buffers until its reply has come or the connection is gone, however long ago its
//! caller gave it up.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::binding::{Binding, Shape};
use super::header::{self, Body, CallHeader, ReplyHeader, Segment};
use super::memory::{Memory, Size, receive_buffer};
use super::pages::{Extent, PAGE_BYTES, Pages};
use super::thresholds::Thresholds;
use crate::data::Transport;
use crate::proto::record::{self, MARK_BYTES};
use crate::proto::rpc::{self, Refusal};
use crate::proto::xdr::{Malformed, Reader, Writer, padded};

/// A call that the server has dropped holds its credit until the connection ends. Linux's client
/// waits as long.
const PATIENCE_S: u8 = 60;
/// Once the caller has tried to send the call again.
const REPEATED_PATIENCE_S: u8 = 5;
const MOST_LANDING_BYTES: usize = Transport::Rdma.max_transfer_bytes() as usize + PAGE_BYTES;

/// What holds for one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub thresholds: Thresholds,
    /// By these two the server reaches [`Memory::data`].
    pub data_handle: u32,
    pub data_offset: u64,
}

/// Why no call can go now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortage {
    /// The server has yet to say how many credits it grants.
    FirstReply,
    Credit,
    Buffer,
}

#[derive(Debug, Default)]
struct Call {
    xid: u32,
    bytes: usize,
    shape: Shape,
    /// Holds its record, if that might not have fitted inline.
    staged: Option<Extent>,
    /// Of the Write or Reply chunk that it needs, or 0.
    landing_bytes: usize,
    /// A page for the inline part of the reply, and then that chunk.
    landing: Option<Extent>,
    is_sent: bool,
    patience_s: u8,
}

pub struct Requester {
    pub memory: Memory,
    size: Size,
    binding: Binding,
    terms: Terms,
    pages: Pages,
    /// By slot. Each has a send buffer.
    calls: Vec<Call>,
    free_slots: Vec<usize>,
    slot_by_xid: FxHashMap<u32, usize>,
    unsent: VecDeque<usize>,
    /// Copies of calls that are still out. One reply would not tell whose buffers are free.
    withheld: Vec<usize>,
    /// For the call that is being written.
    staged: Option<Extent>,
    /// The last unsent call lacks its chunk.
    is_short_of_pages: bool,
    /// `None` before the first reply.
    granted: Option<usize>,
    /// Calls that the server has answered with `ERR_CHUNK`.
    pub refused_calls: u64,
}

impl Requester {
    pub fn new(size: Size, binding: Binding) -> Requester {
        Requester {
            memory: Memory::new(size),
            size,
            binding,
            terms: Terms { thresholds: Thresholds::LEAST, data_handle: 0, data_offset: 0 },
            pages: Pages::new(size.data_bytes),
            calls: (0..size.credits).map(|_| Call::default()).collect(),
            free_slots: (0..size.credits).rev().collect(),
            // A table that is never half full is tidied in place, and does not grow.
            slot_by_xid: FxHashMap::with_capacity_and_hasher(4 * size.credits, FxBuildHasher),
            unsent: VecDeque::with_capacity(size.credits),
            withheld: Vec::with_capacity(size.credits),
            staged: None,
            is_short_of_pages: false,
            granted: None,
            refused_calls: 0,
        }
    }

    /// For each new connection. Returns the receive buffers, to be posted before any call.
    pub fn open(&mut self, terms: Terms) -> impl Iterator<Item = Range<usize>> + use<> {
        (self.terms, self.granted) = (terms, None);
        self.size.receive_buffers()
    }

    /// How many calls may be out at once.
    #[inline]
    pub fn credits(&self) -> usize {
        self.granted.unwrap_or(1)
    }

    #[inline]
    pub fn has_calls(&self) -> bool {
        !self.slot_by_xid.is_empty()
    }

    #[inline]
    pub fn is_short_of_buffers(&self) -> bool {
        self.is_short_of_pages
    }

    /// Room for the record of one call.
    #[inline]
    pub fn reserve(&mut self, max_bytes: usize) -> Result<&mut [u8], Shortage> {
        self.pages.give_back(self.staged.take());
        let has_credit = self.slot_by_xid.len() < self.credits();
        let Some(&slot) = self.free_slots.last().filter(|_| has_credit) else {
            return Err(self.granted.map_or(Shortage::FirstReply, |_| Shortage::Credit));
        };
        if self.is_short_of_pages {
            return Err(Shortage::Buffer);
        }
        if max_bytes <= self.terms.thresholds.call_bytes - header::MOST_BYTES {
            return Ok(
                &mut self.memory.messages[self.size.call_at(slot) - MARK_BYTES..][..max_bytes]
            );
        }
        let extent = self.staged.insert(self.pages.take(max_bytes).ok_or(Shortage::Buffer)?);
        Ok(&mut self.memory.data[extent.start()..][..max_bytes])
    }

    /// Queues the first `record_bytes` of the room that was reserved last.
    #[inline]
    pub fn commit(&mut self, record_bytes: usize) {
        let Some(slot) = self.free_slots.pop() else { return };
        let (bytes, staged) = (record_bytes - MARK_BYTES, self.staged.take());
        self.calls[slot] = Call { bytes, staged, patience_s: PATIENCE_S, ..Call::default() };
        let message = &self.record(slot)[MARK_BYTES..];
        let (xid, shape) = (Reader::new(message).u32().unwrap_or(0), (self.binding)(message));
        let first = *self.slot_by_xid.entry(xid).or_insert(slot);
        if first != slot {
            self.calls[first].patience_s = self.calls[first].patience_s.min(REPEATED_PATIENCE_S);
            return self.withheld.push(slot);
        }
        let call = &mut self.calls[slot];
        (call.xid, call.shape) = (xid, shape);
        let Shape { result_bytes, reply_bytes, .. } = shape;
        if header::BARE_BYTES + reply_bytes + padded(result_bytes)
            > self.terms.thresholds.reply_bytes
        {
            // Some servers write the padding too, although they must not.
            let wanted_bytes = padded(if result_bytes > 0 { result_bytes } else { reply_bytes });
            call.landing_bytes = wanted_bytes.min(MOST_LANDING_BYTES);
            self.find_landing(slot);
        }
        self.unsent.push_back(slot);
    }

    fn find_landing(&mut self, slot: usize) {
        let call = &mut self.calls[slot];
        call.landing = self.pages.take(PAGE_BYTES + call.landing_bytes);
        self.is_short_of_pages = call.landing.is_none();
    }

    /// Until the call is sent.
    fn record(&self, slot: usize) -> &[u8] {
        let call = &self.calls[slot];
        let from = match &call.staged {
            Some(extent) => &self.memory.data[extent.start()..],
            None => &self.memory.messages[self.size.call_at(slot) - MARK_BYTES..],
        };
        &from[..MARK_BYTES + call.bytes]
    }

    fn segment(&self, start: usize, bytes: usize) -> Segment {
        let offset = self.terms.data_offset + start as u64;
        Segment { handle: self.terms.data_handle, bytes: bytes as u32, offset }
    }

    /// Where the call's chunk for its reply starts, and that chunk.
    fn landing(&self, slot: usize) -> Option<(usize, Segment)> {
        let call = &self.calls[slot];
        let start = call.landing.as_ref()?.start() + PAGE_BYTES;
        Some((start, self.segment(start, call.landing_bytes)))
    }

    /// The next message that may be posted, in [`Memory::messages`].
    #[inline]
    pub fn next_send(&mut self) -> Option<Range<usize>> {
        let &slot = self.unsent.front()?;
        // The grant may have shrunk since the call was queued.
        if self.slot_by_xid.len() - self.unsent.len() >= self.credits() {
            return None;
        }
        if self.is_short_of_pages && self.unsent.len() == 1 {
            self.find_landing(slot);
            self.calls[slot].landing.as_ref()?;
        }
        self.unsent.pop_front();
        let Call { xid, mut bytes, shape, .. } = self.calls[slot];
        let mut header =
            CallHeader { xid, credits: self.size.credits as u32, ..Default::default() };
        let chunk = if shape.result_bytes > 0 { &mut header.write } else { &mut header.reply };
        *chunk = self.landing(slot).map(|(_, segment)| segment);
        if let Some(extent) = &self.calls[slot].staged {
            bytes = self.reduce(slot, extent.start() + MARK_BYTES, &mut header);
        }
        let call_at = self.size.call_at(slot);
        let start = call_at - header.bytes();
        header.put(&mut Writer::new(&mut self.memory.messages[start..call_at]));
        self.calls[slot].is_sent = true;
        Some(start..call_at + bytes)
    }

    /// Copies what goes inline of the call at `start`, and returns its length. The rest becomes the
    /// header's Read chunk.
    fn reduce(&mut self, slot: usize, start: usize, header: &mut CallHeader) -> usize {
        let Call { bytes, shape: Shape { argument_at, argument_bytes, .. }, .. } = self.calls[slot];
        let most_bytes = self.terms.thresholds.call_bytes;
        let (position, chunk_bytes) = if header.bytes() + bytes <= most_bytes {
            self.pages.give_back(self.calls[slot].staged.take());
            (0, 0)
        } else if argument_bytes > 0 && header::MOST_BYTES + bytes - argument_bytes <= most_bytes {
            (argument_at, argument_bytes)
        } else {
            (0, bytes)
        };
        let segment = self.segment(start + position, chunk_bytes);
        header.read = (chunk_bytes > 0).then_some((position as u32, segment));
        let (head, rest) = self.memory.data[start..][..bytes].split_at(position);
        let tail = rest.get(padded(chunk_bytes)..).unwrap_or_default();
        let inline = &mut self.memory.messages[self.size.call_at(slot)..];
        inline[..position].copy_from_slice(head);
        inline[position..][..tail.len()].copy_from_slice(tail);
        position + tail.len()
    }

    /// Takes what has come into `message` of [`Memory::messages`], and returns the buffer to be
    /// posted again. After an error the connection must be closed.
    #[inline]
    pub fn receive(
        &mut self,
        message: Range<usize>,
        on_record: impl FnOnce(&[u8]),
    ) -> Result<Range<usize>, Malformed> {
        let buffer = receive_buffer(message.start);
        let mut reader = Reader::new(self.memory.messages.get(message.clone()).ok_or(Malformed)?);
        let ReplyHeader { xid, credits, body } = ReplyHeader::read(&mut reader)?;
        let inline = message.end - reader.remaining_bytes()..message.end;
        // A call of the server's own has an xid from another series.
        let is_call =
            matches!(body, Body::Inline { .. }) && reader.rest().get(4..8) == Some(&[0; 4]);
        let slot = self.slot_by_xid.get(&xid).filter(|&&slot| self.calls[slot].is_sent && !is_call);
        let Some(&slot) = slot else { return Ok(buffer) };
        let record = match body {
            Body::Inline { write: Segment { bytes: 0, .. } } => {
                &mut self.memory.messages[inline.start - MARK_BYTES..inline.end]
            }
            Body::Inline { write } => self.assemble(slot, inline, write, true)?,
            Body::Long { reply } => self.assemble(slot, 0..0, reply, false)?,
            Body::WrongVersion => self.refuse(buffer.clone(), xid, Refusal::RpcMismatch),
            Body::BadChunks => {
                self.refused_calls += 1;
                self.refuse(buffer.clone(), xid, Refusal::GarbageArguments)
            }
        };
        let (mark, reply) = record.split_at_mut(MARK_BYTES);
        if rpc::reply_xid(&mut Reader::new(reply))? != xid {
            return Err(Malformed);
        }
        mark.copy_from_slice(&record::mark(reply.len()));
        on_record(record);
        self.slot_by_xid.remove(&xid);
        self.free(slot);
        // A grant of none would end the connection's use for good.
        self.granted = Some((credits as usize).clamp(1, self.size.credits));
        Ok(buffer)
    }

    /// Puts the inline part before the chunk, so that the data is read where it landed.
    fn assemble(
        &mut self,
        slot: usize,
        inline: Range<usize>,
        returned: Segment,
        is_result: bool,
    ) -> Result<&mut [u8], Malformed> {
        let is_offered = is_result == (self.calls[slot].shape.result_bytes > 0)
            && MARK_BYTES + inline.len() <= PAGE_BYTES;
        let (start, offered) = self.landing(slot).filter(|_| is_offered).ok_or(Malformed)?;
        let (end, first) = (start + offered.filled_bytes(returned)?, start - inline.len());
        self.memory.data[first..start].copy_from_slice(&self.memory.messages[inline]);
        self.memory.data[end..padded(end)].fill(0);
        Ok(&mut self.memory.data[first - MARK_BYTES..padded(end)])
    }

    /// The transport's errors end a call, so the caller gets RPC's nearest one.
    #[cold]
    fn refuse(&mut self, buffer: Range<usize>, xid: u32, refusal: Refusal) -> &mut [u8] {
        let record = &mut self.memory.messages[buffer];
        let mut out = Writer::new(&mut record[MARK_BYTES..]);
        refusal.put(&mut out, xid);
        let bytes = MARK_BYTES + out.written_bytes();
        &mut record[..bytes]
    }

    #[inline]
    fn free(&mut self, slot: usize) {
        self.pages.give_back(self.calls[slot].staged.take());
        self.pages.give_back(self.calls[slot].landing.take());
        self.free_slots.push(slot);
    }

    /// Reports the records of the copies that were committed, and will not be sent.
    #[inline]
    pub fn take_withheld(&mut self, mut on_unsent: impl FnMut(&[u8])) {
        while let Some(slot) = self.withheld.pop() {
            on_unsent(self.record(slot));
            self.free(slot);
        }
    }

    /// Call it once a second. Says whether some call has waited so long that only a new connection
    /// will get it answered, or its credit back.
    pub fn is_stuck_a_second_later(&mut self) -> bool {
        self.slot_by_xid.values().fold(false, |is_stuck, &slot| {
            let patience_s = &mut self.calls[slot].patience_s;
            *patience_s = patience_s.saturating_sub(1);
            is_stuck || *patience_s == 0
        })
    }

    /// Frees all buffers, so the server must have lost its way to them by now. Reports the records
    /// of the calls that never left.
    pub fn close(&mut self, mut on_unsent: impl FnMut(&[u8])) {
        self.take_withheld(&mut on_unsent);
        while let Some(slot) = self.unsent.pop_front() {
            on_unsent(self.record(slot));
        }
        for slot in 0..self.calls.len() {
            if self.slot_by_xid.get(&self.calls[slot].xid) == Some(&slot) {
                self.free(slot);
            }
        }
        self.slot_by_xid.clear();
        self.is_short_of_pages = false;
    }
}
