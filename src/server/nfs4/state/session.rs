//! A session's slots, each with the reply to its latest call (RFC 8881, section 2.10.6).

use super::gauge::Share;
use crate::proto::nfs4::Status;
use crate::server::nfs4::args::{Channel, MAX_OPERATIONS, Sequence};

/// The most data, and room for what goes with it.
const MAX_MESSAGE_BYTES: u32 = (1 << 20) + (8 << 10);
const MAX_CACHED_REPLY_BYTES: u32 = 4 << 10;
/// Hardly more than a SEQUENCE with its headers.
const MIN_MESSAGE_BYTES: u32 = 128;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Latest {
    #[default]
    None,
    Running,
    Cached,
    Uncached,
}

#[derive(Clone, Default)]
struct Slot {
    sequence: u32,
    latest: Latest,
    reply: Vec<u8>,
}

/// What a call is to its slot.
pub enum Turn<'a> {
    New,
    /// A retry, and the results that it got before.
    Cached(&'a [u8]),
    Uncached,
}

pub struct Session {
    pub channel: Channel,
    slots: Box<[Slot]>,
    _shares: [Share; 2],
}

impl Channel {
    /// What the server grants to a client that asks for this.
    pub fn granted(self, max_slots: u32) -> Result<Channel, Status> {
        if self.slots == 0 || self.operations == 0 {
            return Err(Status::INVAL);
        }
        if self.request_bytes.min(self.reply_bytes) < MIN_MESSAGE_BYTES {
            return Err(Status::TOOSMALL);
        }
        let cached_reply_bytes = self.cached_reply_bytes.min(self.reply_bytes);
        Ok(Channel {
            request_bytes: self.request_bytes.min(MAX_MESSAGE_BYTES),
            reply_bytes: self.reply_bytes.min(MAX_MESSAGE_BYTES),
            cached_reply_bytes: cached_reply_bytes.min(MAX_CACHED_REPLY_BYTES),
            operations: self.operations.min(MAX_OPERATIONS),
            slots: self.slots.min(max_slots),
        })
    }

    /// The most memory that its slots can take.
    pub fn slots_bytes(self) -> usize {
        self.slots as usize * (size_of::<Slot>() + self.cached_reply_bytes as usize)
    }

    #[inline]
    pub fn reply_limit(self, cache_this: bool) -> (usize, Status) {
        match cache_this {
            true => (self.cached_reply_bytes as usize, Status::REP_TOO_BIG_TO_CACHE),
            false => (self.reply_bytes as usize, Status::REP_TOO_BIG),
        }
    }
}

impl Session {
    pub fn new(channel: Channel, shares: [Share; 2]) -> Session {
        let slots = vec![Slot::default(); channel.slots as usize].into();
        Session { channel, slots, _shares: shares.map(Share::used) }
    }

    /// A failure leaves the slot as it was.
    #[inline]
    pub fn begin(&mut self, call: Sequence) -> Result<Turn<'_>, Status> {
        let slot = self.slots.get_mut(call.slot as usize).ok_or(Status::BADSLOT)?;
        match (call.sequence.wrapping_sub(slot.sequence), slot.latest) {
            (0, Latest::Running) => Err(Status::DELAY),
            (0, Latest::Cached) => Ok(Turn::Cached(&slot.reply)),
            (0, Latest::Uncached) => Ok(Turn::Uncached),
            (1, Latest::None | Latest::Cached | Latest::Uncached) => {
                slot.sequence = call.sequence;
                slot.latest = if call.cache_this { Latest::Running } else { Latest::Uncached };
                Ok(Turn::New)
            }
            _ => Err(Status::SEQ_MISORDERED),
        }
    }

    /// Ends a new call that asked to be cached.
    #[inline]
    pub fn keep(&mut self, call: Sequence, results: &[u8]) {
        if let Some(slot) = self.slots.get_mut(call.slot as usize) {
            slot.reply.clear();
            slot.reply.reserve_exact(results.len());
            slot.reply.extend_from_slice(results);
            slot.latest = Latest::Cached;
        }
    }
}
