//! The calls in flight: a fixed array that one thread owns, indexed by the low bits of the xid.
//!
//! Xids rise by one, so none recurs within 2³² calls: a server's duplicate request cache never
//! takes a new call for an old one, and the high bits tell a late reply from a fresh one.
//!
//! The array has room for seconds of calls, but new ones go round a lap at its start that is only
//! as long as the calls in flight need. So it stays in the cache, and a scan is soon over.

use super::addresses::Place;
use crate::data::Op;
use crate::sys::memory::huge_vec;

const SHORTEST_LAP_SLOTS: usize = 1024;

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
    pub standing: Standing,
}

/// Whether a call is on the wire or waits, whether it is of the schedule or was added to it,
/// whether the server has put it off, and how often it has paused. One byte, so that a flight fits a cache line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing(u8);

impl Standing {
    pub const SCHEDULED: Standing = Standing(0);
    pub const ADDED: Standing = Standing(2);
    const PUT_OFF: u8 = 4;
    const ONE_PAUSE: u8 = 8;

    #[inline]
    pub fn waiting(self, is_waiting: bool) -> Standing {
        Standing(self.0 & !1 | u8::from(is_waiting))
    }

    #[inline]
    pub fn is_waiting(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    pub fn is_added(self) -> bool {
        self.0 & Standing::ADDED.0 != 0
    }

    pub fn put_off(self) -> Standing {
        Standing(self.0 | Standing::PUT_OFF)
    }

    #[inline]
    pub fn was_put_off(self) -> bool {
        self.0 & Standing::PUT_OFF != 0
    }

    pub fn pauses(self) -> u8 {
        self.0 / Standing::ONE_PAUSE
    }

    pub fn after_pause(self) -> Standing {
        Standing(self.0.checked_add(Standing::ONE_PAUSE).unwrap_or(self.0))
    }
}

#[derive(Debug)]
pub struct InFlight<T> {
    slots: Vec<Option<Flight<T>>>,
    /// One bit for each slot. A slot keeps its last call, which saves writing to it again.
    occupied: Vec<u64>,
    /// A power of two, as is the next.
    lap_slots: usize,
    /// No call lies beyond. Those of a longer lap stay where they are.
    used_slots: usize,
    count: usize,
    next_xid: u32,
}

impl<T: Copy> InFlight<T> {
    /// Has room for at least `calls`, and some to spare so that a free slot is always near.
    pub fn new(calls: usize, first_xid: u32) -> Self {
        let size = (calls + calls / 8 + 64).next_power_of_two();
        let mut slots = huge_vec(size);
        slots.resize(size, None);
        let (occupied, lap_slots) = (vec![0; size / 64], size.min(SHORTEST_LAP_SLOTS));
        InFlight {
            slots,
            occupied,
            lap_slots,
            used_slots: lap_slots,
            count: 0,
            next_xid: first_xid,
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    fn slot_in_lap(&self, xid: u32) -> usize {
        xid as usize & (self.lap_slots - 1)
    }

    #[inline]
    fn holds(&self, slot: usize, xid: u32) -> bool {
        self.occupied[slot / 64] & 1 << (slot % 64) != 0
            && self.slots[slot].as_ref().is_some_and(|flight| flight.xid == xid)
    }

    #[inline]
    fn find(&self, xid: u32) -> Option<usize> {
        let slot = self.slot_in_lap(xid);
        if self.holds(slot, xid) { Some(slot) } else { self.find_in_other_laps(xid) }
    }

    #[cold]
    fn find_in_other_laps(&self, xid: u32) -> Option<usize> {
        let bits = SHORTEST_LAP_SLOTS.ilog2()..=self.used_slots.ilog2();
        bits.map(|bits| xid as usize & ((1 << bits) - 1)).find(|&slot| self.holds(slot, xid))
    }

    /// The next xid whose slot is free. It skips those of stragglers from an earlier lap.
    #[inline]
    pub fn free_xid(&mut self) -> u32 {
        if self.count * 2 > self.lap_slots {
            assert!(self.count < self.slots.len(), "more calls are in flight than were planned");
            self.lap_slots = (self.lap_slots * 2).min(self.slots.len());
            self.used_slots = self.used_slots.max(self.lap_slots);
        }
        loop {
            let slot = self.slot_in_lap(self.next_xid);
            match (self.occupied[slot / 64] >> (slot % 64)).trailing_ones() {
                0 => return self.next_xid,
                taken => self.next_xid = self.next_xid.wrapping_add(taken),
            }
        }
    }

    /// `flight` carries the xid that [`InFlight::free_xid`] gave.
    #[inline]
    pub fn insert(&mut self, flight: Flight<T>) {
        let slot = self.slot_in_lap(flight.xid);
        assert!(self.occupied[slot / 64] & 1 << (slot % 64) == 0, "two calls have one slot");
        self.slots[slot] = Some(flight);
        self.occupied[slot / 64] |= 1 << (slot % 64);
        self.count += 1;
        self.next_xid = flight.xid.wrapping_add(1);
    }

    /// The xid that the next call gets, unless its slot is taken.
    pub fn next_xid(&self) -> u32 {
        self.next_xid
    }

    pub fn get_mut(&mut self, xid: u32) -> Option<&mut Flight<T>> {
        self.find(xid).and_then(|slot| self.slots[slot].as_mut())
    }

    #[inline]
    pub fn remove(&mut self, xid: u32) -> Option<&Flight<T>> {
        let slot = self.find(xid)?;
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        self.count -= 1;
        self.slots[slot].as_ref()
    }

    /// For a reply, which cannot be that of a call that has not been written under this xid.
    #[inline(always)]
    pub fn take_sent(&mut self, xid: u32) -> Option<&Flight<T>> {
        let slot = self.find(xid)?;
        let flight = self.slots[slot].as_ref().filter(|flight| !flight.standing.is_waiting())?;
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        self.count -= 1;
        Some(flight)
    }

    /// Shortens the lap once a pile of calls has gone.
    pub fn shrink(&mut self) {
        debug_assert_eq!(
            self.occupied[..self.used_slots / 64]
                .iter()
                .map(|it| it.count_ones() as usize)
                .sum::<usize>(),
            self.count,
            "a call lies where no scan finds it"
        );
        while self.count * 8 < self.lap_slots && self.lap_slots > SHORTEST_LAP_SLOTS {
            self.lap_slots /= 2;
        }
        while self.used_slots > self.lap_slots
            && self.occupied[self.used_slots / 128..self.used_slots / 64].iter().all(|&it| it == 0)
        {
            self.used_slots /= 2;
        }
    }

    /// The next call from `cursor` on, looking at no more than 4,096 slots. The cursor moves on.
    pub fn scan(&self, cursor: &mut usize) -> Option<Flight<T>> {
        for _ in 0..64 {
            let later_bits =
                self.occupied[..self.used_slots / 64].get(*cursor / 64)? >> (*cursor % 64);
            if later_bits != 0 {
                *cursor += later_bits.trailing_zeros() as usize + 1;
                return self.slots[*cursor - 1];
            }
            *cursor = (*cursor / 64 + 1) * 64;
        }
        None
    }

    pub fn is_past_end(&self, cursor: usize) -> bool {
        cursor >= self.used_slots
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
            standing: Standing::SCHEDULED,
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

    fn scanned(table: &InFlight<u32>) -> Vec<u32> {
        let (mut cursor, mut tickets) = (0, Vec::new());
        while !table.is_past_end(cursor) {
            tickets.extend(table.scan(&mut cursor).map(|flight| flight.ticket));
        }
        tickets.sort_unstable();
        tickets
    }

    #[test]
    fn calls_are_found_whatever_the_lap_was_and_the_lap_follows_their_number() {
        let mut table = InFlight::new(100_000, u32::MAX - 20_000);
        let xids: Vec<u32> = (0..100_000).map(|ticket| launch(&mut table, ticket)).collect();
        assert_eq!(scanned(&table), Vec::from_iter(0..100_000));
        let (stragglers, rest): (Vec<u32>, _) = (0..100_000).partition(|it| it % 1000 == 0);
        let answer = |table: &mut InFlight<u32>, tickets: &[u32]| {
            for &ticket in tickets {
                assert_eq!(table.remove(xids[ticket as usize]).unwrap().ticket, ticket);
                assert!(table.remove(xids[ticket as usize]).is_none());
            }
            table.shrink();
        };
        answer(&mut table, &rest);
        assert_eq!(table.lap_slots, SHORTEST_LAP_SLOTS);
        for _ in 0..5000 {
            let xid = launch(&mut table, u32::MAX);
            assert_eq!(table.remove(xid).unwrap().ticket, u32::MAX);
        }
        assert_eq!(scanned(&table), stragglers);
        answer(&mut table, &stragglers);
        assert!(table.is_past_end(SHORTEST_LAP_SLOTS));
    }
}
