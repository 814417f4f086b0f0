//! Sends what is due, and keeps count of whose fault it is when it cannot.

use super::addresses::Place;
use super::caller::{Admission, Transfer};
use super::inflight::{Flight, Standing};
use super::recording::batch::{EndedCalls, Fate, Obstacle};
use super::{Caller, Due, Engine, Held};
use crate::data::Op;
use crate::net::{self, Link, Outbox};
use crate::proto::record::{self, MARK_BYTES};
use crate::workload::Next;
use crate::workload::call::CallError;

/// Dropped calls are recorded in groups that span at most this part of their wait.
const DROP_GROUPS: u64 = 256;
pub(super) const BATCH_BYTES: u64 = net::BATCH_BYTES as u64;

pub(super) enum Step {
    Sent,
    /// The call left the schedule without being sent.
    Passed,
    /// Replies, or the server's reading, must come first.
    Blocked,
    Idle,
}

impl<C: Caller> Engine<C> {
    /// Writes the calls that are due into the link, up to a batch, and sees to the overdue ones.
    #[inline]
    pub fn send(&mut self, link: &mut dyn Link, now_ns: u64) {
        if C::HAS_STATE {
            self.reach_data_servers(link, now_ns);
        }
        let outbox = &mut link.outbox();
        if C::HAS_STATE && !self.callback_replies.is_empty() {
            self.answer_callbacks(outbox);
        }
        if let Some(since_ns) = self.blocked_since_ns.take() {
            self.excused_ns += now_ns - since_ns;
        }
        self.scan_for_timeouts(outbox, now_ns);
        if (C::HAS_STATE || self.waiting.has_calls()) && self.send_waiting(outbox, now_ns) {
            // Later calls stay in the schedule, where their wait counts as lag.
            return self.catch_up.left_calls();
        }
        if self.routes.queued_calls > 0 {
            self.send_queued(outbox, now_ns);
        }
        let (mut sent, full_bytes) = (0, self.written_bytes + BATCH_BYTES);
        for _ in 0..self.calls_per_turn {
            match self.step(outbox, now_ns) {
                Step::Sent if self.written_bytes >= full_bytes => {
                    sent = self.calls_per_turn;
                    break;
                }
                Step::Sent => sent += 1,
                Step::Passed => {}
                // After a call has gone, a full buffer says only that the batch is big enough.
                Step::Blocked if sent == 0 => {
                    self.blocked_since_ns = Some(now_ns);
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
            if !self.farm.is_on {
                self.next_connection = self.connection_after(self.next_connection);
            }
        }
    }

    #[inline]
    pub(super) fn connection_after(&self, connection: usize) -> usize {
        self.connections[connection].next.into()
    }

    #[inline(always)]
    fn step(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) -> Step {
        let due_ns = self.schedule.as_ref().map_or(now_ns, |schedule| schedule.due_ns());
        self.excused_ns = self.excused_ns.min(now_ns.saturating_sub(due_ns));
        if due_ns > now_ns || due_ns >= self.end_ns {
            return Step::Idle;
        }
        // Queued calls are a part of a closed loop's depth, but must not hold a schedule up.
        if self.unended_calls() >= self.max_in_flight
            && (self.schedule.is_none() || self.calls_in_flight() >= self.max_in_flight)
        {
            return Step::Blocked;
        }
        if self.held.is_some() {
            return self.offer_held(outbox, due_ns, now_ns);
        }
        match self.caller.next(now_ns) {
            Next::Call { ticket, op } => {
                // The ticket goes straight to its place: a copy of one just written would stall.
                let (place, lag_ns) = (Place::default(), now_ns - due_ns - self.excused_ns);
                let mut call = Due { ticket, op, place, due_ns, lag_ns };
                let home = self.routes.are_several().then(|| self.caller.home(&call.ticket));
                call.place = self.spread.place(self.caller.last_stream(), home.flatten(), 1);
                self.offer(outbox, &mut call, now_ns, now_ns)
            }
            Next::Wait => Step::Blocked,
            Next::Starved(op) => {
                self.pass(due_ns);
                let place = self.spread.place(self.caller.last_stream(), None, 1);
                let call = self.unsent(op, place, due_ns, now_ns);
                self.record_unsent(&call, Obstacle::NoTarget, 1, now_ns);
                Step::Passed
            }
            Next::Done => {
                self.end_ns = now_ns;
                Step::Idle
            }
        }
    }

    /// Apart from a fresh call's way, which then has its ticket from one source and copies it less.
    #[inline(never)]
    fn offer_held(&mut self, outbox: &mut Outbox<'_>, due_ns: u64, now_ns: u64) -> Step {
        let Some(Held { ticket, op, place, since_ns }) = self.held.take() else {
            return Step::Idle;
        };
        let lag_ns = now_ns - due_ns - self.excused_ns;
        self.offer(outbox, &mut Due { ticket, op, place, due_ns, lag_ns }, since_ns, now_ns)
    }

    /// The call was chosen at `since_ns`.
    #[inline(always)]
    fn offer(
        &mut self,
        outbox: &mut Outbox<'_>,
        call: &mut Due<C::Ticket>,
        since_ns: u64,
        now_ns: u64,
    ) -> Step {
        let Due { op, place, due_ns, .. } = *call;
        let step = if self.routes.are_several() {
            self.route(outbox, call, now_ns)
        } else if let Some(connection) = self.launch(outbox, self.next_connection, call, now_ns) {
            self.next_connection =
                if self.farm.is_on { self.connection_after(connection) } else { connection };
            Step::Sent
        } else if self.is_blocked_by_server() {
            Step::Blocked
        } else {
            Step::Idle
        };
        match step {
            Step::Sent | Step::Passed => self.pass(due_ns),
            Step::Blocked | Step::Idle => {
                self.held = Some(Held { ticket: call.ticket, op, place, since_ns })
            }
        }
        step
    }

    /// Puts a call in flight, and returns its connection. Inlined, so that the ticket is not copied.
    #[inline(always)]
    pub(super) fn launch(
        &mut self,
        outbox: &mut Outbox<'_>,
        first: usize,
        call: &mut Due<C::Ticket>,
        now_ns: u64,
    ) -> Option<usize> {
        let (Due { op, place, .. }, xid) = (*call, self.in_flight.free_xid());
        let admission = match C::HAS_STATE {
            true => self.admit(&mut call.ticket, op, (place, first), xid, now_ns),
            false => Admission::Go,
        };
        if C::HAS_STATE {
            self.is_at_own_limit = matches!(admission, Admission::Hold { is_own_limit: true });
        }
        if !matches!(admission, Admission::Go) {
            return self.set_aside(outbox, call, (first, xid), admission, now_ns);
        }
        let Some(connection) = self.transmit(outbox, first, &mut call.ticket, op, xid) else {
            return self.set_aside(outbox, call, (first, xid), Admission::Go, now_ns);
        };
        self.routes.call_began(place, op);
        self.in_flight.insert(self.flight_of(call, connection, xid, now_ns));
        Some(connection)
    }

    /// That of a call which has just been written.
    #[inline(always)]
    fn flight_of(
        &self,
        call: &Due<C::Ticket>,
        connection: usize,
        xid: u32,
        now_ns: u64,
    ) -> Flight<C::Ticket> {
        Flight {
            ticket: call.ticket,
            due_ns: call.due_ns,
            sent_ns: now_ns,
            lag_ns: call.lag_ns,
            xid,
            place: call.place,
            connection: connection as u16,
            epoch: self.connections[connection].epoch,
            op: call.op,
            transmissions: 1,
            retries: 0,
            standing: Standing::SCHEDULED,
        }
    }

    /// The rest of [`Engine::launch`], for a call that was not written. With [`Admission::Go`], it
    /// has found no room.
    #[inline(never)]
    fn set_aside(
        &mut self,
        outbox: &mut Outbox<'_>,
        call: &mut Due<C::Ticket>,
        (connection, xid): (usize, u32),
        admission: Admission,
        now_ns: u64,
    ) -> Option<usize> {
        match admission {
            Admission::Go if self.farm.is_on && self.caller.lets_wait(&mut call.ticket) => {
                self.line_up(call.place, xid);
            }
            Admission::Go | Admission::Hold { .. } => return None,
            Admission::Wait | Admission::Split | Admission::Pause | Admission::Failed(_) => {}
        }
        let flight = Flight {
            transmissions: u8::from(matches!(admission, Admission::Split)),
            standing: Standing::SCHEDULED.waiting(true),
            ..self.flight_of(call, connection, xid, now_ns)
        };
        self.routes.call_began(call.place, call.op);
        match admission {
            Admission::Failed(error) => self.record_failure(&flight, error, now_ns),
            Admission::Pause => self.pause(flight, now_ns),
            _ => self.in_flight.insert(flight),
        }
        if matches!(admission, Admission::Split) {
            self.send_pieces(outbox, &call.ticket, now_ns);
        }
        Some(connection)
    }

    /// For a call that could not be launched.
    #[inline]
    pub(super) fn is_blocked_by_server(&self) -> bool {
        self.transport.is_reliable() && !(C::HAS_STATE && self.is_at_own_limit)
    }

    /// Takes the call that is due off the schedule.
    #[inline]
    fn pass(&mut self, due_ns: u64) {
        self.recorder.scheduled(due_ns, 1);
        if let Some(schedule) = &mut self.schedule {
            schedule.advance();
        }
    }

    /// Writes a call on the first of its address's connections that has room, and returns that one.
    /// In a farm it tries only the first.
    #[inline(always)]
    pub(super) fn transmit(
        &mut self,
        outbox: &mut Outbox<'_>,
        first: usize,
        ticket: &mut C::Ticket,
        op: Op,
        xid: u32,
    ) -> Option<usize> {
        let mut connection = first;
        while !self.write_on(outbox, connection, ticket, xid) {
            connection = self.connection_after(connection);
            if connection == first || self.farm.is_on {
                return None;
            }
        }
        self.calls[op] += 1;
        Some(connection)
    }

    /// Whether there was room. Inside the loop above, the encoder would spill what it could keep.
    #[inline(never)]
    fn write_on(
        &mut self,
        outbox: &mut Outbox<'_>,
        connection: usize,
        ticket: &mut C::Ticket,
        xid: u32,
    ) -> bool {
        let mark_bytes = if self.transport.is_stream() { MARK_BYTES } else { 0 };
        let mut mark: &mut [u8] = &mut [];
        let written = self.caller.write(ticket, xid, connection, |max_bytes| {
            let room;
            (mark, room) =
                outbox.reserve(connection, mark_bytes + max_bytes)?.split_at_mut(mark_bytes);
            Some(room)
        });
        let Some(bytes) = written else { return false };
        if let Some(mark) = mark.first_chunk_mut() {
            *mark = record::mark(bytes);
        }
        outbox.commit(connection, mark_bytes + bytes);
        self.written_bytes += bytes as u64;
        true
    }

    /// Stands for calls that end where they are, in the schedule.
    fn unsent(&self, op: Op, place: Place, due_ns: u64, now_ns: u64) -> Due<()> {
        let lag_ns = (now_ns - due_ns).saturating_sub(self.excused_ns);
        Due { ticket: (), op, place, due_ns, lag_ns }
    }

    pub(super) fn record_unsent(
        &mut self,
        call: &Due<()>,
        obstacle: Obstacle,
        calls: u64,
        now_ns: u64,
    ) {
        let ended = EndedCalls {
            op: call.op,
            place: call.place,
            fate: Fate::Unsent(obstacle),
            calls,
            latency_ns: now_ns - call.due_ns,
            service_ns: 0,
            lag_ns: call.lag_ns,
            transfer: Transfer::NONE,
            was_put_off: false,
            retransmissions: 0,
        };
        self.recorder.ended(call.due_ns, &ended);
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
                    let place = self.spread.place_undrawn(calls);
                    let call = self.unsent(op, place, due_ns, now_ns);
                    self.record_unsent(&call, Obstacle::Backlog, calls, now_ns);
                }
            }
        }
    }

    /// In a closed loop, gives up on a call that has found no connection for a whole timeout.
    pub(super) fn drop_held(&mut self, now_ns: u64) {
        if self.schedule.is_none()
            && let Some(Held { since_ns, .. }) = self.held
            && let Some(cause) = (self.overdue_while_waiting(since_ns, since_ns, now_ns))
                .or((now_ns >= self.end_ns).then_some(CallError::NO_REPLY))
            && let Some(held) = self.held.take()
        {
            self.caller.abandon(&held.ticket, cause, now_ns);
            if self.transport.is_reliable() {
                self.excused_ns = now_ns - held.since_ns;
            }
            self.recorder.scheduled(held.since_ns, 1);
            let call = self.unsent(held.op, held.place, held.since_ns, now_ns);
            self.record_unsent(&call, Obstacle::Backlog, 1, now_ns);
        }
    }
}
