//! The calls that are not written when they are due: those that wait for another call or for a
//! pause, and those that the caller adds.
//!
//! They stand in the in-flight table meanwhile, so they time out and are counted like any other.

use std::collections::VecDeque;

use super::addresses::Place;
use super::backoff::Pauses;
use super::caller::{Added, Admission};
use super::inflight::{Flight, Standing};
use super::send::BATCH_BYTES;
use super::{Caller, Engine};
use crate::data::Op;
use crate::net::Outbox;
use crate::workload::call::{CallError, ErrorKind};

/// In a farm, so many calls that cannot go may step back in one turn, for those of other clients.
const MOST_PASSED_OVER: usize = 64;

#[derive(Debug)]
pub(super) struct Waiting {
    /// For each address, the xids of the calls that may go now.
    ready: Vec<VecDeque<u32>>,
    /// So many at the front of each are urgent.
    urgent: Vec<usize>,
    /// Those whose replies have just asked for them anew.
    answered_again: VecDeque<u32>,
    /// One for all calls, or under a hard mount one for each route.
    pauses: Vec<Pauses>,
    /// In the in-flight table.
    pub added_calls: usize,
    /// Calls are added also after the load's end.
    pub tends_state: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Going {
    /// It has been sent, has stepped aside or has ended.
    Gone,
    /// The caller lacks something for it.
    Held,
    LinkIsFull,
}

impl Waiting {
    pub fn new(most_calls: usize) -> Waiting {
        let ready = vec![VecDeque::with_capacity(most_calls)];
        let answered_again = VecDeque::with_capacity(most_calls);
        let pauses = vec![Pauses::new(most_calls, false)];
        Waiting {
            ready,
            urgent: vec![0],
            answered_again,
            pauses,
            added_calls: 0,
            tends_state: false,
        }
    }

    #[inline]
    pub fn has_calls(&self) -> bool {
        !(self.answered_again.is_empty()
            && self.pauses.iter().all(Pauses::is_empty)
            && self.ready.iter().all(VecDeque::is_empty))
    }

    pub fn spread_over(&mut self, addresses: usize) {
        let most_calls = self.ready[0].capacity();
        self.urgent.resize(addresses, 0);
        self.ready.resize_with(addresses, || VecDeque::with_capacity(most_calls));
    }

    pub fn pace(&mut self, routes: usize) {
        let most_calls = self.ready[0].capacity();
        self.pauses = (0..routes).map(|_| Pauses::new(most_calls, true)).collect();
    }

    /// One that finds the queue full of calls that have timed out will time out too.
    fn queue(&mut self, place: Place, xid: u32, is_urgent: bool) {
        let queue = &mut self.ready[usize::from(place.address)];
        if queue.len() == queue.capacity() {
            queue.pop_back();
        }
        if is_urgent {
            queue.push_front(xid)
        } else {
            queue.push_back(xid)
        }
        let urgent = &mut self.urgent[usize::from(place.address)];
        *urgent = queue.len().min(*urgent + usize::from(is_urgent));
    }

    fn pass_over_first(&mut self, address: usize) {
        self.ready[address].rotate_left(1);
        self.urgent[address] = self.urgent[address].saturating_sub(1);
    }

    /// Says whether the next call of the address may be tried, now that its first has had its turn.
    #[inline]
    fn move_up(&mut self, address: usize, first: Going) -> bool {
        let (queue, urgent) = (&mut self.ready[address], &mut self.urgent[address]);
        match first {
            Going::Gone => _ = queue.pop_front(),
            // What it lacks may have to come from an urgent call behind it.
            Going::Held if *urgent > 1 => queue.swap(0, *urgent - 1),
            Going::Held | Going::LinkIsFull => return false,
        }
        *urgent = urgent.saturating_sub(1);
        true
    }
}

impl<C: Caller> Engine<C> {
    /// From now on it makes no call but those that the caller adds, with this timeout.
    pub fn settle_state(&mut self, timeout_ns: u64) {
        (self.schedule, self.end_ns, self.is_hard_mount) = (None, 0, false);
        (self.timeout_ns, self.busy_patience_ns, self.give_up_ns) = (timeout_ns, None, u64::MAX);
        (self.waiting.tends_state, self.turn_was_useful) = (true, true);
    }

    pub fn has_settled(&self, now_ns: u64) -> bool {
        self.in_flight.count() == 0 && (self.caller.is_settled() || now_ns >= self.give_up_ns)
    }

    /// For a call that is not in the table yet.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        ticket: &mut C::Ticket,
        op: Op,
        (place, connection): (Place, usize),
        xid: u32,
        now_ns: u64,
    ) -> Admission {
        // A closed loop has no schedule to keep a held call's due time, so the call waits in line.
        let has_line = self.schedule.is_none() && !self.routes.are_several();
        let is_behind_others = has_line && !self.waiting.ready[0].is_empty() && !self.farm.is_on;
        if !(is_behind_others && self.caller.lets_wait(ticket)) {
            let admission = self.caller.admit(ticket, op, connection, xid, now_ns);
            let is_held = matches!(admission, Admission::Hold { is_own_limit: false });
            if !(is_held && (has_line || self.farm.is_on) && self.caller.lets_wait(ticket)) {
                return admission;
            }
        }
        self.line_up(place, xid);
        Admission::Wait
    }

    pub(super) fn line_up(&mut self, place: Place, xid: u32) {
        self.waiting.queue(place, xid, false);
    }

    /// Says whether pieces of calls were left only because the batch is big enough.
    pub(super) fn send_waiting(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) -> bool {
        while let Some(xid) = self
            .waiting
            .answered_again
            .pop_front()
            .or_else(|| self.waiting.pauses.iter_mut().find_map(|it| it.next_ended(now_ns)))
        {
            self.resume(outbox, xid, true, now_ns);
        }
        if C::HAS_STATE {
            self.heed_caller(outbox, now_ns);
        }
        let mut has_left_pieces = false;
        for address in 0..self.waiting.ready.len() {
            let full_bytes = self.written_bytes + BATCH_BYTES;
            let most_passes = if self.farm.is_on { MOST_PASSED_OVER } else { 0 };
            let mut passes = most_passes.min(self.waiting.ready[address].len());
            while let Some(&xid) = self.waiting.ready[address].front()
                && self.written_bytes < full_bytes
            {
                let going = self.go_on(outbox, xid, now_ns);
                if going != Going::Gone && passes > 0 {
                    passes -= 1;
                    self.waiting.pass_over_first(address);
                } else if self.waiting.move_up(address, going) {
                    self.turn_was_useful = true;
                } else {
                    break;
                }
            }
            has_left_pieces |= self.written_bytes >= full_bytes
                && self.data_servers.has(address as u16)
                && !self.waiting.ready[address].is_empty();
        }
        has_left_pieces
    }

    fn heed_caller(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) {
        while let Some(xid) = self.caller.resumed() {
            self.resume(outbox, xid, false, now_ns);
        }
        // Added calls may need others, but those to a silent server must not keep each other going.
        let grace_ns = if self.waiting.added_calls > 0 { self.timeout_ns } else { 0 };
        let is_needed = now_ns < self.end_ns.saturating_add(grace_ns) || self.unended_calls() > 0;
        while (is_needed || self.waiting.tends_state)
            && now_ns < self.give_up_ns
            && let Some(added) = self.caller.added(now_ns)
        {
            let xid = self.add(added, now_ns);
            self.waiting.queue(added.place, xid, added.is_urgent);
        }
        if let Some(loss) = self.caller.take_loss() {
            self.recorder.happened(now_ns, loss.into());
        }
    }

    /// A call that has been sent before may still have the slot for which the queue is waiting,
    /// so it must not stand in line.
    fn resume(&mut self, outbox: &mut Outbox<'_>, xid: u32, was_sent: bool, now_ns: u64) {
        let Some(&mut Flight { place, transmissions, .. }) = self.in_flight.get_mut(xid) else {
            return;
        };
        match if was_sent || transmissions > 0 {
            self.go_on(outbox, xid, now_ns)
        } else {
            Going::Held
        } {
            Going::Gone => self.turn_was_useful = true,
            going => self.waiting.queue(place, xid, going == Going::LinkIsFull),
        }
    }

    /// It goes at once, unless others are in line for its address.
    #[inline]
    pub(super) fn add_and_send(
        &mut self,
        outbox: &mut Outbox<'_>,
        added: Added<C::Ticket>,
        now_ns: u64,
    ) {
        let xid = self.add(added, now_ns);
        let is_first = self.waiting.ready[usize::from(added.place.address)].is_empty();
        if !(is_first && self.go_on(outbox, xid, now_ns) == Going::Gone) {
            self.waiting.queue(added.place, xid, false);
        }
    }

    /// Puts it into the table, and returns its xid.
    #[inline]
    fn add(&mut self, added: Added<C::Ticket>, now_ns: u64) -> u32 {
        let Added { ticket, op, place, connection, .. } = added;
        let to_data_server = self.data_connection(place.address, now_ns);
        let connection = connection.or(to_data_server.map(|it| it as u16));
        let xid = self.in_flight.free_xid();
        self.in_flight.insert(Flight {
            ticket,
            due_ns: now_ns,
            sent_ns: now_ns,
            lag_ns: 0,
            xid,
            place,
            connection: connection.unwrap_or(0),
            epoch: 0,
            op,
            transmissions: 0,
            retries: 0,
            standing: Standing::ADDED.waiting(true),
        });
        self.waiting.added_calls += 1;
        xid
    }

    /// Takes a call that has left the table with its reply, and is to be made anew.
    #[cold]
    pub(super) fn again(&mut self, flight: Flight<C::Ticket>) {
        let xid = self.in_flight.free_xid();
        self.in_flight.insert(Flight { xid, standing: flight.standing.waiting(true), ..flight });
        self.waiting.answered_again.push_back(xid);
    }

    /// Takes a call that has left the table with its reply, and is to be made anew after a pause.
    #[cold]
    pub(super) fn later(&mut self, mut flight: Flight<C::Ticket>, cause: CallError, now_ns: u64) {
        (self.contact.has_answered, self.contact.last_put_off) = (true, Some((now_ns, cause)));
        if self.busy_patience_ns.is_some() {
            // The next attempt then has its own timeout and retransmissions.
            (flight.transmissions, flight.retries) = (0, 0);
        } else {
            flight.retries = self.retries_past(now_ns - flight.sent_ns);
        }
        if cause.kind == ErrorKind::TryLater {
            flight.standing = flight.standing.put_off();
            self.note_put_off_open(&flight, now_ns, false);
        }
        self.pause(flight, now_ns);
    }

    /// Puts a call that is not in the table into it, for the length of its next pause.
    #[cold]
    pub(super) fn pause(&mut self, flight: Flight<C::Ticket>, now_ns: u64) {
        let xid = self.in_flight.free_xid();
        self.pauses_of(flight.place, flight.op).add(xid, flight.standing.pauses(), now_ns);
        let standing = flight.standing.after_pause().waiting(true);
        self.in_flight.insert(Flight { xid, standing, ..flight });
    }

    fn pauses_of(&mut self, place: Place, op: Op) -> &mut Pauses {
        let last = self.waiting.pauses.len() - 1;
        &mut self.waiting.pauses[self.routes.number_of(place, op).min(last)]
    }

    #[cold]
    pub(super) fn paused_call_succeeded(&mut self, flight: &Flight<C::Ticket>, now_ns: u64) {
        self.pauses_of(flight.place, flight.op).one_has_succeeded();
        self.note_put_off_open(flight, now_ns, true);
    }

    /// A grace period may let the transfers of reclaimed files through, and hold up all others.
    fn note_put_off_open(&mut self, flight: &Flight<C::Ticket>, now_ns: u64, is_served: bool) {
        let Flight { op, place, due_ns, standing, .. } = *flight;
        if self.is_hard_mount && op == Op::Open && standing.is_added() && standing.was_put_off() {
            self.recorder.added_was_put_off(place, op, due_ns, now_ns, is_served);
        }
    }

    fn go_on(&mut self, outbox: &mut Outbox<'_>, xid: u32, now_ns: u64) -> Going {
        let waits_for_ever = self.waits_for_ever(now_ns);
        let Some(flight) = self.in_flight.get_mut(xid) else { return Going::Gone };
        let Flight { op, place, connection, .. } = *flight;
        let begins_anew = flight.transmissions == 0 || waits_for_ever;
        match self.caller.admit(&mut flight.ticket, op, connection.into(), xid, now_ns) {
            Admission::Go => {}
            Admission::Wait => return Going::Gone,
            Admission::Split => {
                flight.sent_ns = if begins_anew { now_ns } else { flight.sent_ns };
                flight.transmissions = flight.transmissions.saturating_add(1);
                let whole = flight.ticket;
                self.send_pieces(outbox, &whole, now_ns);
                return Going::Gone;
            }
            Admission::Pause => {
                if let Some(&flight) = self.in_flight.remove(xid) {
                    self.pause(flight, now_ns);
                }
                return Going::Gone;
            }
            Admission::Hold { .. } => return Going::Held,
            Admission::Failed(error) => {
                if let Some(&flight) = self.in_flight.remove(xid) {
                    self.record_failure(&flight, error, now_ns);
                }
                return Going::Gone;
            }
        }
        let mut flight = *flight;
        let first = match op {
            _ if op == Op::Session || self.farm.is_on || self.data_servers.has(place.address) => {
                connection.into()
            }
            _ => self.routes.connection_to(place.address).unwrap_or(self.next_connection),
        };
        let Some(connection) = self.transmit(outbox, first, &mut flight.ticket, op, xid) else {
            return Going::LinkIsFull;
        };
        if let Some(kept) = self.in_flight.get_mut(xid) {
            *kept = Flight {
                sent_ns: if begins_anew { now_ns } else { flight.sent_ns },
                connection: connection as u16,
                epoch: self.connections[connection].epoch,
                transmissions: flight.transmissions.saturating_add(1),
                standing: flight.standing.waiting(false),
                ..flight
            };
        }
        Going::Gone
    }
}
