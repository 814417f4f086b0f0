//! The round over the calls in flight that retransmits, cancels, and finds the oldest.
//!
//! It goes a few calls at a time, so that no turn is long however many are in flight.

use super::addresses::Place;
use super::backoff::LONGEST_PAUSE_NS;
use super::inflight::Flight;
use super::recording::batch::{Fate, Obstacle, WorkerStatus};
use super::{Caller, Engine, TimeoutScan};
use crate::data::Op;
use crate::net::Outbox;
use crate::workload::call::CallError;

const PAUSE_NS: u64 = 5_000_000;
const CALLS_PER_TURN: usize = 16;
/// Calls that were due before the end may still be sent for this long after it.
const GRACE_NS: u64 = 500_000_000;
/// A connection on which calls time out is dropped after at least this long without a reply.
/// The server may have lost it without a word.
const DEAD_AFTER_NS: u64 = 10_000_000_000;
/// After so many, the server may be closing that connection for good, and another one will do.
const COPIES_ON_OWN_CONNECTION: u8 = 3;
/// A hard mount takes a call for dropped after so many, while the server answers others.
const TIMEOUTS_UNTIL_DROPPED: u64 = 6;
/// No call without data is longer.
const SMALL_CALL_BYTES: usize = 1024;

/// When a datagram goes out again for the `retry`-th time of `retries`, from its first sending.
/// The gaps double and fill the timeout, but do not start absurdly short.
fn retry_after_ns(timeout_ns: u64, retry: u8, retries: u8) -> u64 {
    let doubling = u128::from(timeout_ns) * ((1 << retry) - 1) / ((2 << retries) - 1);
    (doubling as u64).max(timeout_ns / (8 * (u64::from(retries) + 1)) * u64::from(retry))
}

impl<C: Caller> Engine<C> {
    #[inline]
    pub(super) fn scan_for_timeouts(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) {
        if now_ns >= self.scan.next_round_ns {
            self.continue_scan(outbox, now_ns);
        }
    }

    fn continue_scan(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) {
        let mut cursor = self.scan.cursor.unwrap_or_else(|| self.start_round(now_ns));
        for _ in 0..CALLS_PER_TURN {
            let Some(mut flight) = self.in_flight.scan(&mut cursor) else { break };
            if self.look_after(outbox, &mut flight, now_ns) {
                self.scan.oldest_due_ns = self.scan.oldest_due_ns.min(flight.due_ns);
                if !flight.standing.is_added() {
                    self.recorder.is_waiting(flight.place, flight.op, flight.due_ns, now_ns);
                }
            }
        }
        self.scan.cursor = Some(cursor);
        if self.in_flight.is_past_end(cursor) || self.in_flight.count() == 0 {
            self.end_round(now_ns);
        }
    }

    /// Calls that were due before this time are not sent any more.
    pub(super) fn overdue_before_ns(&self, now_ns: u64) -> u64 {
        if self.waits_for_ever(now_ns) {
            return 0;
        }
        let is_over = now_ns
            >= self.end_ns.saturating_add(GRACE_NS.min(self.timeout_ns)).min(self.give_up_ns);
        if is_over { now_ns } else { now_ns.saturating_sub(self.timeout_ns) }
    }

    fn start_round(&mut self, now_ns: u64) -> usize {
        self.drop_backlog(self.overdue_before_ns(now_ns), now_ns);
        self.drop_held(now_ns);
        // Calls sent during the round may escape it, but are due no earlier than this.
        let waiting_ns = match self.schedule {
            Some(_) => self.next_due_ns(),
            None => self.held.map(|held| held.since_ns),
        };
        // With every connection down, calls wait without any being in flight.
        if let Some(due_ns) = waiting_ns.filter(|_| !self.routes.are_several()) {
            let held = self.held.map(|held| (held.place, held.op));
            let (place, op) = held.unwrap_or((Place::default(), Op::Null));
            self.recorder.is_waiting(place, op, due_ns, now_ns);
        }
        for call in self.routes.oldest_calls() {
            self.recorder.is_waiting(call.place, call.op, call.due_ns, now_ns);
        }
        let unsent_ns = self.routes.oldest_calls().map(|call| call.due_ns).chain(waiting_ns);
        self.scan.oldest_due_ns = unsent_ns.fold(self.turn_started_ns, u64::min);
        self.scan.started_ns = self.turn_started_ns;
        0
    }

    fn end_round(&mut self, now_ns: u64) {
        let TimeoutScan { oldest_due_ns, started_ns, .. } = self.scan;
        let last_due_ns = now_ns.min(self.end_ns.saturating_sub(1));
        let backlog = self.schedule.as_ref().map_or(0, |schedule| schedule.backlog(last_due_ns));
        self.recorder.stand(WorkerStatus {
            settled_ns: oldest_due_ns,
            outstanding: self.unended_calls() as u64 + backlog,
            oldest_wait_ns: started_ns - oldest_due_ns,
        });
        self.in_flight.shrink();
        self.scan.cursor = None;
        self.scan.next_round_ns = now_ns + PAUSE_NS.min(self.timeout_ns / 32);
    }

    /// A server knows a copy only by its port, and fails one of these calls if it runs it twice.
    fn awaits_own_connection(
        &self,
        outbox: &mut Outbox<'_>,
        flight: &Flight<C::Ticket>,
        waited_ns: u64,
    ) -> bool {
        !C::HAS_STATE
            && self.transport.is_reliable()
            && flight.op.changes_names()
            && (1..=COPIES_ON_OWN_CONNECTION).contains(&flight.transmissions)
            && waited_ns < self.timeout_ns / 2
            && outbox.reserve(flight.connection.into(), SMALL_CALL_BYTES).is_none()
    }

    /// Why a call that is not on the wire must end now, if it must. Outside a load it waits for as
    /// long as the server is heard to put calls off, since it may be waiting for one of those.
    pub(super) fn overdue_while_waiting(
        &self,
        due_ns: u64,
        sent_ns: u64,
        now_ns: u64,
    ) -> Option<CallError> {
        match (self.busy_patience_ns, self.contact.last_put_off) {
            (Some(patience_ns), Some((at_ns, cause)))
                if at_ns >= due_ns && now_ns - at_ns < self.timeout_ns + LONGEST_PAUSE_NS =>
            {
                (now_ns - due_ns >= patience_ns).then_some(cause)
            }
            _ => (now_ns - sent_ns >= self.timeout_ns).then_some(CallError::NO_REPLY),
        }
    }

    /// The retransmissions that a call skips, since the server has answered it after this long.
    pub(super) fn retries_past(&self, waited_ns: u64) -> u8 {
        let is_past = |&retry: &u8| {
            self.transport.is_reliable()
                || waited_ns >= retry_after_ns(self.timeout_ns, retry, self.retries)
        };
        (1..=self.retries).take_while(is_past).count() as u8
    }

    /// Says whether the call is still in flight afterwards.
    fn look_after(
        &mut self,
        outbox: &mut Outbox<'_>,
        flight: &mut Flight<C::Ticket>,
        now_ns: u64,
    ) -> bool {
        let (waited_ns, own) = (now_ns - flight.sent_ns, usize::from(flight.connection));
        let was_cut_off = self.connections[own].epoch != flight.epoch;
        let overdue = match flight.standing.is_waiting() {
            _ if self.data_servers.has(flight.place.address) => {
                self.is_overdue_at_data_server(flight, now_ns).then_some(CallError::NO_REPLY)
            }
            is_waiting if self.waits_for_ever(now_ns) => {
                let is_silent = now_ns - self.connections[own].last_heard_ns >= self.timeout_ns;
                let timeouts = if is_silent { 1 } else { TIMEOUTS_UNTIL_DROPPED };
                // Only on a new connection may the call be sent again.
                if !is_waiting && !was_cut_off && waited_ns >= timeouts * self.timeout_ns {
                    outbox.reset(own);
                }
                None
            }
            true => self.overdue_while_waiting(flight.due_ns, flight.sent_ns, now_ns),
            false => (waited_ns >= self.timeout_ns).then_some(CallError::NO_REPLY),
        };
        if let Some(cause) = overdue.or((now_ns >= self.give_up_ns).then_some(CallError::NO_REPLY))
        {
            let never_left = flight.transmissions == 0;
            let fate = if never_left { Fate::Unsent(Obstacle::Backlog) } else { Fate::TimedOut };
            // A caller with state knows best whether a call that was put off may still be running.
            let is_put_off = !C::HAS_STATE && flight.standing.is_waiting() && !never_left;
            let refusal = self.contact.last_put_off.filter(|_| is_put_off);
            self.give_up(flight.xid, fate, refusal.map_or(cause, |(_, error)| error), now_ns);
            let silence_ns = now_ns - self.connections[own].last_heard_ns;
            if self.transport.is_reliable()
                && !(was_cut_off || flight.standing.is_waiting())
                && silence_ns >= DEAD_AFTER_NS.max(self.timeout_ns)
            {
                self.connections[own].last_heard_ns = now_ns;
                outbox.reset(own);
            }
            return false;
        }
        if flight.standing.is_waiting() {
            return true;
        }
        // On a stream, only a call that was sent again after its connection closed. Linux drops
        // that copy while it still runs the first, whose reply has nowhere to go. A session
        // answers every copy, and forbids a second on one connection (RFC 8881, 2.9.2).
        let is_retry = !C::HAS_STATE
            && flight.retries < self.retries
            && (!self.transport.is_reliable() || flight.transmissions > 1)
            && waited_ns >= retry_after_ns(self.timeout_ns, flight.retries + 1, self.retries);
        let begins_anew = was_cut_off && self.waits_for_ever(now_ns);
        if (was_cut_off || is_retry)
            && !self.awaits_own_connection(outbox, flight, waited_ns)
            && let Some(connection) =
                self.transmit(outbox, own, &mut flight.ticket, flight.op, flight.xid)
            && let Some(flight) = self.in_flight.get_mut(flight.xid)
        {
            (flight.connection, flight.epoch) =
                (connection as u16, self.connections[connection].epoch);
            flight.transmissions = flight.transmissions.saturating_add(1);
            flight.retries += u8::from(is_retry);
            if begins_anew {
                (flight.sent_ns, flight.retries) = (now_ns, 0);
            }
            self.caller.repeated(&flight.ticket);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::retry_after_ns;

    #[test]
    fn retransmissions_double_their_gaps_inside_the_timeout() {
        assert_eq!([1, 2, 3].map(|retry| retry_after_ns(1500, retry, 3)), [100, 300, 700]);
        assert_eq!([1, 16].map(|retry| retry_after_ns(136_000, retry, 16)), [1000, 67_999]);
    }
}
