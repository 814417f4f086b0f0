//! Matching replies to calls, and following what happens to the connections.

use super::caller::Answered;
use super::catch_up::Intake;
use super::inflight::Flight;
use super::recording::batch::{Fate, Obstacle};
use super::{Caller, Engine, LinkFault};
use crate::data::{Occurrence, Op};
use crate::net::{Event, Link, ReadPlan};
use crate::proto::record::{MARK_BYTES, RecordReader, whole_record};
use crate::proto::rpc;
use crate::proto::xdr::Reader;
use crate::workload::call::CallError;

/// A turn of this length may have left the server idle.
const ABSENCE_NS: u64 = 2_000_000;
/// A turn with nothing to do is far shorter than this, unless the worker loses its core.
const IDLE_ABSENCE_NS: u64 = 100_000;
/// Enough for the head of a long reply, and little more.
const HEAD_READ_BYTES: usize = 2 << 10;

/// The data of large READs stays in the kernel, which drops it.
#[inline]
fn read_plan(reader: &RecordReader) -> ReadPlan {
    match reader.skippable_bytes() {
        0 if reader.is_among_long_fragments() => ReadPlan::AtMost { bytes: HEAD_READ_BYTES },
        0 => ReadPlan::Plenty,
        bytes => ReadPlan::Skip { bytes },
    }
}

/// About how long a reply lay unread that came during an absence of the worker. That of a call which
/// had only just left came early in it, and that of an old call at any time.
#[cold]
fn unread_ns(absence_ns: u64, service_ns: u64) -> u64 {
    let watched_ns = service_ns.saturating_sub(absence_ns);
    absence_ns.min(service_ns) - watched_ns.min(absence_ns) / 2
}

impl<C: Caller> Engine<C> {
    /// Takes in what the link has gathered. `now_ns` was read after the link was polled, so no
    /// reply is timed before it came. Says whether there was anything.
    pub fn receive(&mut self, link: &mut dyn Link, now_ns: u64) -> bool {
        let last_turn_ns = now_ns - std::mem::replace(&mut self.turn_started_ns, now_ns);
        let least_ns = if self.turn_was_useful { ABSENCE_NS } else { IDLE_ABSENCE_NS };
        self.absence_ns = if last_turn_ns >= least_ns { last_turn_ns } else { 0 };
        if last_turn_ns >= ABSENCE_NS {
            self.recorder.was_absent(now_ns - last_turn_ns, now_ns.min(self.end_ns));
        }
        self.recorder.tick(now_ns, self.end_ns);
        // The readers stand apart while they lend out their bytes.
        let mut readers = std::mem::take(&mut self.readers);
        let (mut found, mut garbled) = (false, None);
        let (awaited, mut intake) = (self.in_flight.count(), Intake::default());
        let first_connections = link.connections();
        self.data_servers.ended_pieces = 0;
        link.drain(&mut |connection, event| {
            found = true;
            match (event, readers.get_mut(connection)) {
                (Event::Received(bytes), Some(reader)) => {
                    self.reply_heads.supply(reader.room());
                    intake.add(bytes.len(), read_plan(reader));
                    let mut is_sound = true;
                    let fed = reader.feed(bytes, |reply| {
                        is_sound &= self.take_reply(connection, reply, now_ns)
                    });
                    if fed.is_err() || !is_sound {
                        garbled = Some(connection);
                    }
                }
                (Event::Skipped { bytes }, Some(reader)) => {
                    intake.add(bytes, read_plan(reader));
                    reader.skip(bytes, |reply| {
                        if !self.take_lone_reply(connection, reply, now_ns) {
                            garbled = Some(connection);
                        }
                    });
                }
                (Event::Skipped { .. }, None) | (Event::SentPart, _) => {}
                (Event::Received(bytes), None) => {
                    intake.add(bytes.len(), ReadPlan::Plenty);
                    _ = self.take_lone_reply(connection, Reader::new(bytes), now_ns)
                }
                (Event::NotSent { bytes, written, os_error }, _) => {
                    self.not_sent(bytes, written, os_error, now_ns)
                }
                (Event::Closed { os_error }, reader) => {
                    reader.into_iter().for_each(|reader| reader.reset());
                    self.connections[connection].epoch =
                        self.connections[connection].epoch.wrapping_add(1);
                    self.connections[connection].down_since_ns = Some(now_ns);
                    self.farm.connection_closed(connection);
                    self.caller.may_have_lost_writes();
                    self.contact.connection_closed(os_error);
                    self.recorder.happened(now_ns, Occurrence::ConnectionLost { os_error });
                    garbled = garbled.filter(|&garbled| garbled != connection);
                }
                (Event::Opened, _) => {
                    let own = &mut self.connections[connection];
                    (own.last_heard_ns, own.down_since_ns) = (now_ns, None);
                    self.contact.connection_opened();
                    // A data server's connection opens for the first time here.
                    if own.epoch > 0 || connection < first_connections {
                        self.recorder.happened(now_ns, Occurrence::Reconnected);
                    }
                }
            }
            if let Some(room) = readers.get_mut(connection).map(RecordReader::room)
                && room.is_empty()
            {
                self.reply_heads.take_back(room);
            }
        });
        if found {
            link.plan_reads(&|connection| read_plan(&readers[connection]));
        }
        self.readers = readers;
        // Any other garbled connection shows itself again with its next bytes.
        if let Some(connection) = garbled {
            link.outbox().reset(connection);
            self.contact.fault = Some(LinkFault::Garbled);
        }
        if std::mem::replace(&mut self.turn_was_useful, found) || found {
            self.recorder.was_busy(last_turn_ns);
        }
        self.contact.has_answered |= awaited > self.in_flight.count();
        intake.replies = (awaited - self.in_flight.count() - self.data_servers.ended_pieces) as u64;
        self.recorder.was_behind(self.catch_up.turn(last_turn_ns, intake));
        found
    }

    /// For a reply that took a system call of its own, beside which a function call costs nothing.
    #[inline(never)]
    fn take_lone_reply(&mut self, connection: usize, reply: Reader<'_>, now_ns: u64) -> bool {
        self.take_reply(connection, reply, now_ns)
    }

    /// False if the message is no reply at all.
    #[inline(always)]
    fn take_reply(&mut self, connection: usize, mut reply: Reader<'_>, now_ns: u64) -> bool {
        // A copy of the whole reader would stall.
        let message = reply.rest();
        let xid = rpc::reply_xid(&mut reply);
        let Some(&(mut flight)) = xid.ok().and_then(|xid| self.in_flight.take_sent(xid)) else {
            if C::HAS_STATE && xid.is_err() && self.take_callback(connection, message) {
                return true;
            }
            self.stray_replies += 1;
            if xid.is_ok() {
                _ = C::HAS_STATE && self.caller.answered_late(connection, reply);
                self.connections[connection].last_heard_ns = now_ns;
            }
            return xid.is_ok();
        };
        self.connections[connection].last_heard_ns = now_ns;
        if self.absence_ns > 0 {
            let service_ns = now_ns - flight.sent_ns;
            let unread_ns = unread_ns(self.absence_ns, service_ns);
            flight.lag_ns = (flight.lag_ns + unread_ns).min(now_ns - flight.due_ns);
        }
        let answered =
            self.caller.answered(&mut flight.ticket, flight.op, connection, reply, now_ns);
        self.conclude(&flight, answered, now_ns);
        true
    }

    /// Takes a call that has left the table.
    #[inline(always)]
    pub(super) fn conclude(&mut self, flight: &Flight<C::Ticket>, answered: Answered, now_ns: u64) {
        match answered {
            Answered::Ok { transfer, new_verifier } => {
                if let Some(to) = new_verifier {
                    self.caller.may_have_lost_writes();
                    self.recorder.happened(now_ns, Occurrence::VerifierChanged { to });
                }
                if !(C::HAS_STATE && flight.standing.is_added()) {
                    self.recorder.arrived_ok(flight.place, flight.op, transfer.bytes(), now_ns);
                }
                if flight.standing.pauses() > 0 {
                    self.paused_call_succeeded(flight, now_ns);
                }
                self.record_end(flight, Fate::Ok, transfer, now_ns);
            }
            Answered::Failed(error) => {
                self.record_failure(flight, error, now_ns);
            }
            Answered::Again => self.again(*flight),
            Answered::Later(cause) => self.later(*flight, cause, now_ns),
        }
    }

    pub(super) fn take_back_unsent(&mut self, link: &mut dyn Link, now_ns: u64) {
        link.drain(&mut |_, event| {
            if let Event::NotSent { bytes, written, os_error } = event {
                self.not_sent(bytes, written, os_error, now_ns);
            }
        });
    }

    /// Takes the calls that never left off the count of those on the wire.
    fn not_sent(&mut self, mut bytes: &[u8], written: usize, os_error: i32, now_ns: u64) {
        if !self.transport.is_stream() {
            if let Some(xid) = self.uncount(bytes) {
                self.give_up(xid, Fate::Unsent(Obstacle::SendError), CallError::NO_REPLY, now_ns);
            }
            self.contact.fault = Some(LinkFault::Os { os_error });
            if std::mem::replace(&mut self.last_send_error, os_error) != os_error {
                self.recorder.happened(now_ns, Occurrence::SendRefused { os_error });
            }
            return;
        }
        let mut end = 0;
        while let Some((call, rest)) = whole_record(bytes) {
            end += MARK_BYTES + call.len();
            if end > written {
                self.uncount(call);
            }
            bytes = rest;
        }
    }

    /// Returns the call's xid if it is in flight and no other copy of it has left.
    fn uncount(&mut self, call: &[u8]) -> Option<u32> {
        let (xid, _) = rpc::identify_call(call).ok()?;
        let flight = self.in_flight.get_mut(xid);
        let op = flight.as_ref().map(|flight| flight.op).or_else(|| C::op_of(call))?;
        // The bytes of version 4 do not tell RMDIR from REMOVE.
        let op = if op == Op::Remove && self.calls[op] == 0 { Op::Rmdir } else { op };
        self.calls[op] = self.calls[op].saturating_sub(1);
        let flight = flight?;
        flight.transmissions = flight.transmissions.saturating_sub(1);
        (flight.transmissions == 0).then_some(xid)
    }
}
