//! Sends what is due, and keeps count of whose fault it is when it cannot.

use super::inflight::Flight;
use super::recording::batch::{Obstacle, Outcome, Sample};
use super::{Caller, Engine, Held};
use crate::data::Op;
use crate::net::{Link, Reach};
use crate::proto::record::{self, MARK_BYTES};
use crate::workload::Next;

/// Dropped calls are recorded in groups that span at most this part of their wait.
const DROP_GROUPS: u64 = 256;

enum Step {
    Sent,
    /// The call ended without being sent.
    Passed,
    /// Replies, or the server's reading, must come first.
    Blocked,
    Idle,
}

impl<C: Caller> Engine<C> {
    /// Writes the calls that are due into the link, up to a batch, and sees to the overdue ones.
    #[inline]
    pub fn send(&mut self, link: &mut impl Link, now_ns: u64) {
        if let Some(since_ns) = self.blocked_since_ns.take() {
            self.excused_ns += now_ns - since_ns;
        }
        self.scan_for_timeouts(link, now_ns);
        let mut sent = 0;
        for _ in 0..self.calls_per_turn {
            match self.step(link, now_ns) {
                Step::Sent => sent += 1,
                Step::Passed => {}
                // After a call has gone, a full buffer says only that the batch is big enough.
                Step::Blocked if sent == 0 => {
                    self.blocked_since_ns = Some(now_ns);
                    // With every connection down, a silence begins without any call in flight.
                    self.silent_since_ns.get_or_insert(now_ns);
                    break;
                }
                Step::Blocked | Step::Idle => break,
            }
        }
        if sent > 0 {
            self.turn_was_useful = true;
            if sent == self.calls_per_turn || self.held.is_some() {
                self.catch_up.left_calls();
            }
            self.silent_since_ns.get_or_insert(now_ns);
            self.next_connection = self.connection_after(self.next_connection);
        }
    }

    #[inline]
    fn connection_after(&self, connection: usize) -> usize {
        if connection + 1 == self.connections.len() { 0 } else { connection + 1 }
    }

    #[inline]
    fn step(&mut self, link: &mut impl Link, now_ns: u64) -> Step {
        let due_ns = self.schedule.as_ref().map_or(now_ns, |schedule| schedule.due_ns());
        self.excused_ns = self.excused_ns.min(now_ns.saturating_sub(due_ns));
        if due_ns > now_ns || due_ns >= self.end_ns {
            return Step::Idle;
        }
        if self.in_flight.count() >= self.max_in_flight {
            return Step::Blocked;
        }
        let held = match self.held.take() {
            Some(held) => held,
            None => match self.caller.next(now_ns) {
                Next::Call { ticket, op } => Held { ticket, op, since_ns: now_ns },
                Next::Wait => return Step::Blocked,
                Next::Starved(op) => {
                    self.pass(due_ns);
                    self.record_unsent(op, Obstacle::NoTarget, 1, due_ns, now_ns);
                    return Step::Passed;
                }
                Next::Done => {
                    self.end_ns = now_ns;
                    return Step::Idle;
                }
            },
        };
        let xid = self.in_flight.free_xid();
        let Some(connection) =
            self.transmit(link, self.next_connection, &held.ticket, held.op, xid)
        else {
            self.held = Some(held);
            return if self.reach == Reach::Stream { Step::Blocked } else { Step::Idle };
        };
        self.next_connection = connection;
        self.in_flight.insert(Flight {
            ticket: held.ticket,
            due_ns,
            sent_ns: now_ns,
            lag_ns: now_ns - due_ns - self.excused_ns,
            xid,
            connection: connection as u16,
            epoch: self.connections[connection].epoch,
            op: held.op,
            transmissions: 1,
            retries: 0,
        });
        self.pass(due_ns);
        Step::Sent
    }

    /// Takes the call that is due off the schedule.
    #[inline]
    fn pass(&mut self, due_ns: u64) {
        self.recorder.scheduled(due_ns, 1);
        if let Some(schedule) = &mut self.schedule {
            schedule.advance();
        }
    }

    /// Writes a call on the first connection from `first` on that has room, and returns that one.
    #[inline]
    pub(super) fn transmit(
        &mut self,
        link: &mut impl Link,
        first: usize,
        ticket: &C::Ticket,
        op: Op,
        xid: u32,
    ) -> Option<usize> {
        let mark_bytes = if self.reach == Reach::Stream { MARK_BYTES } else { 0 };
        let mut connection = first;
        loop {
            let mut mark: &mut [u8] = &mut [];
            let written = self.caller.write(ticket, xid, |max_bytes| {
                let room;
                (mark, room) =
                    link.reserve(connection, mark_bytes + max_bytes)?.split_at_mut(mark_bytes);
                Some(room)
            });
            if let Some(bytes) = written {
                if let Some(mark) = mark.first_chunk_mut() {
                    *mark = record::mark(bytes);
                }
                link.commit(connection, mark_bytes + bytes);
                self.calls[op] += 1;
                return Some(connection);
            }
            connection = self.connection_after(connection);
            if connection == first {
                return None;
            }
        }
    }

    fn record_unsent(&mut self, op: Op, obstacle: Obstacle, calls: u64, due_ns: u64, now_ns: u64) {
        let latency_ns = now_ns - due_ns;
        let sample = Sample {
            op,
            outcome: Outcome::Unsent(obstacle),
            calls,
            latency_ns,
            service_ns: 0,
            lag_ns: latency_ns.saturating_sub(self.excused_ns),
            data_bytes: 0,
            retransmissions: 0,
        };
        self.recorder.ended(due_ns, &sample);
    }

    /// Gives up on the calls that were due before `before_ns` and are still not sent.
    pub(super) fn drop_backlog(&mut self, before_ns: u64, now_ns: u64) {
        while let Some(due_ns) = self.next_due_ns().filter(|&due_ns| due_ns < before_ns)
            && let Some(schedule) = &mut self.schedule
        {
            let group_end_ns = due_ns + 1 + (now_ns - due_ns) / DROP_GROUPS;
            let limits_ns = [before_ns, self.end_ns, self.recorder.interval_end_ns(due_ns)];
            let calls = schedule.skip_before(limits_ns.into_iter().fold(group_end_ns, u64::min));
            self.recorder.scheduled(due_ns, calls);
            for (op, calls) in self.quotas.split_exactly(calls) {
                if calls > 0 {
                    self.record_unsent(op, Obstacle::Backlog, calls, due_ns, now_ns);
                }
            }
        }
    }

    /// In a closed loop, gives up on a call that has found no connection for a whole timeout.
    pub(super) fn drop_held(&mut self, now_ns: u64) {
        let is_overdue =
            |held: &mut Held<_>| now_ns - held.since_ns >= self.timeout_ns || now_ns >= self.end_ns;
        if self.schedule.is_none()
            && let Some(held) = self.held.take_if(is_overdue)
        {
            self.caller.abandon(&held.ticket, now_ns);
            if self.reach == Reach::Stream {
                self.excused_ns = now_ns - held.since_ns;
            }
            self.recorder.scheduled(held.since_ns, 1);
            self.record_unsent(held.op, Obstacle::Backlog, 1, held.since_ns, now_ns);
        }
    }
}
