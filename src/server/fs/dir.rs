//! One directory's names.
//!
//! A name keeps its slot for life, so a slot's number serves as a cookie whatever else comes and
//! goes. The index is a linear hash table: it grows by one bucket at a time and never pauses.

use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::NodeId;

const NONE: u32 = u32::MAX;
const INLINE_NAME_BYTES: usize = 22;
/// What a slot costs, with its bucket.
pub const SLOT_BYTES: u64 = (size_of::<Slot>() + size_of::<u32>()) as u64;

#[derive(Clone)]
enum Name {
    Vacant,
    Inline(u8, [u8; INLINE_NAME_BYTES]),
    Boxed(Box<[u8]>),
}

impl Name {
    fn new(name: &[u8]) -> Name {
        let mut inline = [0; INLINE_NAME_BYTES];
        match inline.get_mut(..name.len()) {
            Some(room) => room.copy_from_slice(name),
            None => return Name::Boxed(name.into()),
        }
        Name::Inline(name.len() as u8, inline)
    }

    fn get(&self) -> Option<&[u8]> {
        match self {
            Name::Vacant => None,
            Name::Inline(bytes, inline) => Some(&inline[..usize::from(*bytes)]),
            Name::Boxed(name) => Some(name),
        }
    }
}

fn boxed_bytes(name: &[u8]) -> u64 {
    if name.len() > INLINE_NAME_BYTES { name.len() as u64 } else { 0 }
}

#[derive(Clone)]
struct Slot {
    name: Name,
    node: NodeId,
    hash: u32,
    /// The next slot in the bucket, or the next vacant one.
    next: u32,
}

#[derive(Clone)]
pub struct Dir {
    pub parent: NodeId,
    slots: Vec<Slot>,
    buckets: Vec<u32>,
    first_vacant: u32,
    names: u32,
    boxed_bytes: u64,
}

fn hash(name: &[u8]) -> u32 {
    let mut hasher = FxHasher::default();
    hasher.write(name);
    hasher.finish() as u32
}

impl Dir {
    pub fn new(parent: NodeId) -> Dir {
        let (slots, buckets) = (Vec::new(), Vec::new());
        Dir { parent, slots, buckets, first_vacant: NONE, names: 0, boxed_bytes: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.names == 0
    }

    /// The memory that the names take, vacant slots included.
    pub fn held_bytes(&self) -> u64 {
        self.slots.len() as u64 * SLOT_BYTES + self.boxed_bytes
    }

    /// What inserting `name` would add to `held_bytes`.
    pub fn cost_bytes(&self, name: &[u8]) -> u64 {
        boxed_bytes(name) + if self.first_vacant == NONE { SLOT_BYTES } else { 0 }
    }

    /// There must be a bucket.
    fn bucket_of(&self, hash: u32) -> usize {
        let span = self.buckets.len().next_power_of_two();
        let bucket = hash as usize & (span - 1);
        if bucket < self.buckets.len() { bucket } else { bucket - span / 2 }
    }

    /// The slot before the name's in its bucket, and the name's own.
    #[inline]
    fn find(&self, name: &[u8]) -> Option<(u32, u32)> {
        if self.is_empty() {
            return None;
        }
        let hash = hash(name);
        let (mut previous, mut at) = (NONE, self.buckets[self.bucket_of(hash)]);
        loop {
            let slot = self.slots.get(at as usize)?;
            if slot.hash == hash && slot.name.get() == Some(name) {
                return Some((previous, at));
            }
            (previous, at) = (at, slot.next);
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<NodeId> {
        self.find(name).map(|(_, at)| self.slots[at as usize].node)
    }

    /// The name must be absent.
    pub fn insert(&mut self, name: &[u8], node: NodeId) {
        let slot = Slot { name: Name::new(name), node, hash: hash(name), next: NONE };
        let mut at = self.first_vacant;
        if let Some(vacant) = self.slots.get_mut(at as usize) {
            self.first_vacant = std::mem::replace(vacant, slot).next;
        } else {
            at = self.slots.len() as u32;
            self.slots.push(slot);
            self.split_a_bucket();
        }
        self.chain(at);
        self.names += 1;
        self.boxed_bytes += boxed_bytes(name);
    }

    fn chain(&mut self, at: u32) {
        let bucket = self.bucket_of(self.slots[at as usize].hash);
        self.slots[at as usize].next = std::mem::replace(&mut self.buckets[bucket], at);
    }

    fn split_a_bucket(&mut self) {
        let new = self.buckets.len();
        self.buckets.push(NONE);
        let Some(top_bit) = new.checked_ilog2() else { return };
        let mut at = std::mem::replace(&mut self.buckets[new - (1 << top_bit)], NONE);
        while let Some(next) = self.slots.get(at as usize).map(|slot| slot.next) {
            self.chain(at);
            at = next;
        }
    }

    pub fn remove(&mut self, name: &[u8]) {
        let Some((previous, at)) = self.find(name) else { return };
        self.names -= 1;
        if self.is_empty() {
            *self = Dir::new(self.parent);
            return;
        }
        self.boxed_bytes -= boxed_bytes(name);
        let slot = &mut self.slots[at as usize];
        slot.name = Name::Vacant;
        let (hash, next) = (slot.hash, std::mem::replace(&mut slot.next, self.first_vacant));
        self.first_vacant = at;
        let bucket = self.bucket_of(hash);
        match self.slots.get_mut(previous as usize) {
            Some(previous) => previous.next = next,
            None => self.buckets[bucket] = next,
        }
    }

    /// Each name from slot `first` on, with its slot's number.
    pub fn entries_from(&self, first: usize) -> impl Iterator<Item = (usize, &[u8], NodeId)> {
        let slots = self.slots.get(first..).unwrap_or_default().iter().enumerate();
        slots.filter_map(move |(n, slot)| Some((first + n, slot.name.get()?, slot.node)))
    }
}
