//! The calls in flight: a fixed array that one thread owns, indexed by the low bits of the xid.
//!
//! Xids rise by one, so none recurs within 2³² calls: a server's duplicate request cache never
//! takes a new call for an old one, and the high bits tell a late reply from a fresh one.

use super::addresses::Place;
use crate::data::Op;
use crate::sys::memory::huge_vec;

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Flight<T> {
    pub ticket: T,
    pub due_ns: u64,
    pub sent_ns: u64,
    pub lag_ns: u64,
    pub xid: u32,
    pub place: Place,
    pub connection: u16,
    /// How often that connection had closed when the call last went onto it.
    pub epoch: u16,
    pub op: Op,
    /// Copies handed to the link, less those that it gave back unsent.
    pub transmissions: u8,
    /// How many of the retransmission times have passed.
    pub retries: u8,
}

#[derive(Debug)]
pub struct InFlight<T> {
    slots: Vec<Option<Flight<T>>>,
    /// One bit for each slot. A slot keeps its last call, which saves writing to it again.
    occupied: Vec<u64>,
    count: usize,
    next_xid: u32,
}

impl<T: Copy> InFlight<T> {
    /// Has room for at least `calls`, and some to spare so that a free slot is always near.
    pub fn new(calls: usize, first_xid: u32) -> Self {
        let size = (calls + calls / 8 + 64).next_power_of_two();
        let mut slots = huge_vec(size);
        slots.resize(size, None);
        InFlight { slots, occupied: vec![0; size / 64], count: 0, next_xid: first_xid }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    fn slot_of(&self, xid: u32) -> usize {
        xid as usize & (self.slots.len() - 1)
    }

    #[inline]
    fn is_occupied(&self, slot: usize) -> bool {
        self.occupied[slot / 64] & 1 << (slot % 64) != 0
    }

    /// The next xid whose slot is free. It skips those of stragglers from an earlier lap.
    #[inline]
    pub fn free_xid(&mut self) -> u32 {
        while self.is_occupied(self.slot_of(self.next_xid)) {
            self.next_xid = self.next_xid.wrapping_add(1);
        }
        self.next_xid
    }

    /// `flight` carries the xid that [`InFlight::free_xid`] gave.
    #[inline]
    pub fn insert(&mut self, flight: Flight<T>) {
        let slot = self.slot_of(flight.xid);
        self.slots[slot] = Some(flight);
        self.occupied[slot / 64] |= 1 << (slot % 64);
        self.count += 1;
        self.next_xid = flight.xid.wrapping_add(1);
    }

    pub fn get_mut(&mut self, xid: u32) -> Option<&mut Flight<T>> {
        let slot = self.slot_of(xid);
        let is_occupied = self.is_occupied(slot);
        self.slots[slot].as_mut().filter(|flight| is_occupied && flight.xid == xid)
    }

    #[inline]
    pub fn remove(&mut self, xid: u32) -> Option<&Flight<T>> {
        let slot = self.slot_of(xid);
        let is_occupied = self.is_occupied(slot);
        let flight = self.slots[slot].as_ref().filter(|flight| is_occupied && flight.xid == xid)?;
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        self.count -= 1;
        Some(flight)
    }

    /// The next call from `cursor` on, looking at no more than 4,096 slots. The cursor moves on.
    pub fn scan(&self, cursor: &mut usize) -> Option<Flight<T>> {
        for _ in 0..64 {
            let later_bits = self.occupied.get(*cursor / 64)? >> (*cursor % 64);
            if later_bits != 0 {
                *cursor += later_bits.trailing_zeros() as usize + 1;
                return self.slots[*cursor - 1];
            }
            *cursor = (*cursor / 64 + 1) * 64;
        }
        None
    }

    pub fn is_past_end(&self, cursor: usize) -> bool {
        cursor >= self.slots.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(table: &mut InFlight<u32>, ticket: u32) -> u32 {
        let xid = table.free_xid();
        table.insert(Flight {
            ticket,
            due_ns: 0,
            sent_ns: 0,
            lag_ns: 0,
            xid,
            place: Place::default(),
            connection: 0,
            epoch: 0,
            op: Op::Null,
            transmissions: 1,
            retries: 0,
        });
        xid
    }

    #[test]
    fn a_straggler_keeps_its_slot_and_a_late_reply_matches_nothing_across_the_wrap() {
        let mut table = InFlight::new(4, u32::MAX - 500);
        let straggler = launch(&mut table, u32::MAX);
        let mut answered = Vec::new();
        for ticket in 0..1000 {
            let xid = launch(&mut table, ticket);
            assert!(answered.iter().all(|&late| table.remove(late).is_none()));
            assert_eq!(table.remove(xid).map(|flight| flight.ticket), Some(ticket));
            answered.push(xid);
        }
        let mut cursor = 0;
        assert_eq!(table.scan(&mut cursor).map(|flight| flight.xid), Some(straggler));
        assert!(table.scan(&mut cursor).is_none() && table.is_past_end(cursor));
    }
}
