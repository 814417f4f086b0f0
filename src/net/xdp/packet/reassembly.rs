//! Joins IP fragments, in fixed memory and bounded time.

use std::net::Ipv4Addr;
use std::ops::Range;

use super::{MAX_MESSAGE_BYTES, Packet, UDP_BYTES, UNIT_BYTES};

const MAX_PAYLOAD_BYTES: usize = UDP_BYTES + MAX_MESSAGE_BYTES;
const WORDS: usize = MAX_PAYLOAD_BYTES.div_ceil(UNIT_BYTES * 64);

type Key = (Ipv4Addr, Ipv4Addr, u16);

pub struct Reassembler {
    /// The first `open` are in use. The next is the one that was completed last, so that traffic
    /// in order keeps to one buffer, which stays in the cache.
    slots: Vec<Slot>,
    open: usize,
    evicted: u64,
}

struct Slot {
    key: Key,
    started_ns: u64,
    held_bytes: usize,
    /// Where the furthest fragment so far ends.
    reach_bytes: usize,
    has_last: bool,
    /// A bit for each unit that is held.
    held: Box<[u64; WORDS]>,
    payload: Box<[u8]>,
}

impl Reassembler {
    /// Fragments leave their sender back to back, and a busy one reuses an id within a second.
    pub const LIFETIME_NS: u64 = 250_000_000;

    /// Holds up to `datagrams` unfinished ones, and at least one.
    pub fn new(datagrams: usize) -> Reassembler {
        let slots = (0..datagrams.max(1)).map(|_| Slot::new()).collect();
        Reassembler { slots, open: 0, evicted: 0 }
    }

    /// Unfinished datagrams that had to make room before their time was up.
    pub fn evicted(&self) -> u64 {
        self.evicted
    }

    /// Returns the whole packet if `fragment` completes it.
    pub fn add(&mut self, fragment: &Packet<'_>, now_ns: u64) -> Option<Packet<'_>> {
        let length = fragment.payload.len();
        let is_ragged = fragment.more_follow && !length.is_multiple_of(UNIT_BYTES);
        if length == 0 || is_ragged || fragment.offset_bytes + length > MAX_PAYLOAD_BYTES {
            return None;
        }
        let key = (fragment.source, fragment.destination, fragment.id);
        let index = self.slot_for(key, now_ns);
        let slot = &mut self.slots[index];
        // A contradiction means that the id has come round again: the newcomer is the live one.
        if slot.has_expired(now_ns) || !slot.take(fragment) {
            slot.restart(key, now_ns);
            slot.take(fragment);
        }
        if !slot.has_last || slot.held_bytes < slot.reach_bytes {
            return None;
        }
        self.open -= 1;
        self.slots.swap(index, self.open);
        let slot = &self.slots[self.open];
        let payload = &slot.payload[..slot.reach_bytes];
        Some(Packet { offset_bytes: 0, more_follow: false, payload, ..*fragment })
    }

    fn slot_for(&mut self, key: Key, now_ns: u64) -> usize {
        if let Some(index) = self.slots[..self.open].iter().rposition(|slot| slot.key == key) {
            return index;
        }
        let mut index = self.open;
        if index < self.slots.len() {
            self.open += 1;
        } else {
            index = (0..self.open).min_by_key(|&i| self.slots[i].started_ns).unwrap_or(0);
            self.evicted += u64::from(!self.slots[index].has_expired(now_ns));
        }
        self.slots[index].restart(key, now_ns);
        index
    }
}

impl Slot {
    fn new() -> Slot {
        Slot {
            key: (Ipv4Addr::UNSPECIFIED, Ipv4Addr::UNSPECIFIED, 0),
            started_ns: 0,
            held_bytes: 0,
            reach_bytes: 0,
            has_last: false,
            held: Box::new([0; WORDS]),
            payload: vec![0; MAX_PAYLOAD_BYTES].into(),
        }
    }

    fn has_expired(&self, now_ns: u64) -> bool {
        now_ns.saturating_sub(self.started_ns) > Reassembler::LIFETIME_NS
    }

    fn restart(&mut self, key: Key, now_ns: u64) {
        self.held[..self.reach_bytes.div_ceil(UNIT_BYTES * 64)].fill(0);
        (self.key, self.started_ns) = (key, now_ns);
        (self.held_bytes, self.reach_bytes, self.has_last) = (0, 0, false);
    }

    /// False if the fragment contradicts what is held, or overlaps it in part.
    fn take(&mut self, fragment: &Packet<'_>) -> bool {
        let bytes = fragment.offset_bytes..fragment.offset_bytes + fragment.payload.len();
        let is_last = !fragment.more_follow;
        if (self.has_last && bytes.end > self.reach_bytes)
            || (is_last && bytes.end < self.reach_bytes)
        {
            return false;
        }
        if masks(&bytes).any(|(word, mask)| self.held[word] & mask != 0) {
            return is_last <= self.has_last
                && masks(&bytes).all(|(word, mask)| self.held[word] & mask == mask)
                && self.payload[bytes] == *fragment.payload;
        }
        masks(&bytes).for_each(|(word, mask)| self.held[word] |= mask);
        self.held_bytes += bytes.len();
        self.reach_bytes = self.reach_bytes.max(bytes.end);
        self.has_last |= is_last;
        self.payload[bytes].copy_from_slice(fragment.payload);
        true
    }
}

/// The bits for a range of bytes that is not empty, word by word.
fn masks(bytes: &Range<usize>) -> impl Iterator<Item = (usize, u64)> + use<> {
    let (first, last) = (bytes.start / UNIT_BYTES, (bytes.end - 1) / UNIT_BYTES);
    (first / 64..=last / 64).map(move |word| {
        let (low, high) = (first.max(word * 64) % 64, last.min(word * 64 + 63) % 64);
        (word, (u64::MAX << low) & (u64::MAX >> (63 - high)))
    })
}
