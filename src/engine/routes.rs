//! Where calls wait for an address that is slow.
//!
//! They leave the schedule and wait in that address's own queue, so they hold up no others. A hard
//! mount has a queue for each kind of call too, since a grace period holds up only some.

use std::collections::VecDeque;

use super::addresses::Place;
use super::farm::Farm;
use super::recording::batch::Obstacle;
use super::send::{BATCH_BYTES, Step};
use super::spread::Spread;
use super::{Addresses, Caller, Due, Engine};
use crate::data::{CallKind, Op};
use crate::net::Outbox;
use crate::workload::call::CallError;

/// Popular files make some addresses busier than the rest, so no queue is shorter than this.
const MIN_QUEUED_CALLS: usize = 4096;
/// In all queues of a hard mount. Later calls wait in the schedule, which takes no memory.
const HARD_MOUNT_QUEUED_CALLS: usize = 1 << 19;

/// The connection that an address used last, and the turn in which it did.
#[derive(Clone, Copy, Debug)]
struct LastUse {
    connection: usize,
    sent_ns: u64,
}

/// The way to one address, for all calls or for one kind.
#[derive(Debug)]
struct Route<T> {
    address: usize,
    in_flight: usize,
    /// Each call has the time at which it was queued, and the lag that it had by then.
    queue: VecDeque<(Due<T>, u64)>,
    /// Since when the address has been holding the first of them back, if it is.
    blocked_since_ns: Option<u64>,
    /// How much of that call's time in the queue is the server's doing.
    excused_ns: u64,
}

/// Empty for a worker with one route, whose calls wait in the schedule itself.
#[derive(Debug)]
pub(super) struct Routes<T> {
    all: Vec<Route<T>>,
    by_address: Vec<LastUse>,
    are_by_kind: bool,
    /// Routes to one address share its buffers, so they take turns at being the first.
    first: usize,
    pub queued_calls: usize,
    /// Room in the in-flight table that the other routes leave to each one.
    reserved_calls: usize,
}

impl<T> Routes<T> {
    pub fn none() -> Routes<T> {
        let (all, by_address) = Default::default();
        Routes { all, by_address, are_by_kind: false, first: 0, queued_calls: 0, reserved_calls: 0 }
    }

    #[inline]
    pub fn are_several(&self) -> bool {
        !self.all.is_empty()
    }

    #[inline]
    pub fn number_of(&self, place: Place, op: Op) -> usize {
        let address = usize::from(place.address);
        if self.are_by_kind { address * CallKind::COUNT + op.kind() as usize } else { address }
    }

    /// The connection that the address used last.
    #[inline]
    pub fn connection_to(&self, address: u16) -> Option<usize> {
        self.by_address.get(usize::from(address)).map(|last| last.connection)
    }

    #[inline]
    pub fn call_began(&mut self, place: Place, op: Op) {
        if self.are_several() {
            let route = self.number_of(place, op);
            self.all[route].in_flight += 1;
        }
    }

    #[inline]
    pub fn call_ended(&mut self, place: Place, op: Op) {
        if self.are_several() {
            let route = self.number_of(place, op);
            self.all[route].in_flight -= 1;
        }
    }

    /// The call that has waited longest in each queue.
    pub fn oldest_calls(&self) -> impl Iterator<Item = &Due<T>> {
        self.all.iter().filter_map(|route| Some(&route.queue.front()?.0))
    }
}

impl<C: Caller> Engine<C> {
    /// Keeps each call on one address. Without this, a call takes any connection that has room.
    pub fn across(mut self, addresses: &Addresses) -> Self {
        (self.spread, self.farm) = (Spread::over(addresses), Farm::of(addresses));
        self.data_servers.first_address = addresses.count() as u16;
        self.data_servers.connections_each = addresses.connections().div_ceil(addresses.count());
        let kinds = if self.is_hard_mount { CallKind::COUNT } else { 1 };
        let routes = addresses.count() * kinds;
        if routes == 1 {
            return self;
        }
        self.waiting.spread_over(addresses.count());
        let mut queued_calls = self.max_in_flight;
        if self.is_hard_mount {
            self.waiting.pace(routes);
            (self.routes.are_by_kind, queued_calls) = (true, HARD_MOUNT_QUEUED_CALLS);
        }
        for address in 0..addresses.count() {
            let own = addresses.connections_to(address);
            for (&connection, &next) in own.iter().zip(own.iter().cycle().skip(1)) {
                self.connections[connection].next = next as u16;
            }
            self.routes.by_address.push(LastUse { connection: own[0], sent_ns: u64::MAX });
            self.routes.all.extend((0..kinds).map(|_| Route {
                address,
                in_flight: 0,
                queue: VecDeque::with_capacity((queued_calls / routes).max(MIN_QUEUED_CALLS)),
                blocked_since_ns: None,
                excused_ns: 0,
            }));
        }
        self.routes.reserved_calls = self.max_in_flight / (2 * routes);
        self
    }

    /// Sends a call that comes off the schedule, or queues it for its address.
    #[inline]
    pub(super) fn route(
        &mut self,
        outbox: &mut Outbox<'_>,
        call: &Due<C::Ticket>,
        now_ns: u64,
    ) -> Step {
        let number = self.routes.number_of(call.place, call.op);
        if self.routes.all[number].queue.is_empty() {
            if self.launch_on_route(outbox, call, now_ns) {
                return Step::Sent;
            }
            if !self.is_held_back(number, now_ns) {
                return Step::Idle;
            }
            let route = &mut self.routes.all[number];
            (route.blocked_since_ns, route.excused_ns) = (Some(now_ns), 0);
        }
        let queue = &self.routes.all[number].queue;
        if queue.len() == queue.capacity() {
            if self.schedule.is_none() || self.is_hard_mount {
                return Step::Blocked;
            }
            self.drop_first_queued(number, now_ns);
        }
        self.routes.all[number].queue.push_back((*call, now_ns));
        self.routes.queued_calls += 1;
        Step::Passed
    }

    /// Whether the route has taken all the room in the in-flight table that it may.
    #[inline]
    fn has_its_fill(&self, number: usize) -> bool {
        let Routes { all, reserved_calls, .. } = &self.routes;
        // A closed loop never has more calls than its depth, and must be able to send them all.
        self.schedule.is_some()
            && all[number].in_flight >= *reserved_calls
            && self.calls_in_flight() + reserved_calls * (all.len() - 1) >= self.max_in_flight
    }

    /// Whether it is the server's doing that a call could not go. After another has gone in this
    /// turn, a full buffer says only that the batch is big enough.
    fn is_held_back(&self, number: usize, now_ns: u64) -> bool {
        let last = self.routes.by_address[self.routes.all[number].address];
        self.has_its_fill(number) || self.is_blocked_by_server() && last.sent_ns != now_ns
    }

    #[inline]
    fn launch_on_route(
        &mut self,
        outbox: &mut Outbox<'_>,
        call: &Due<C::Ticket>,
        now_ns: u64,
    ) -> bool {
        let number = self.routes.number_of(call.place, call.op);
        if self.has_its_fill(number) || self.calls_in_flight() >= self.max_in_flight {
            return false;
        }
        let address = usize::from(call.place.address);
        let LastUse { connection, sent_ns } = self.routes.by_address[address];
        let stays = sent_ns == now_ns && !self.farm.is_on;
        let first = if stays { connection } else { self.connection_after(connection) };
        let Some(connection) = self.launch(outbox, first, &mut { *call }, now_ns) else {
            return false;
        };
        self.routes.by_address[address] = LastUse { connection, sent_ns: now_ns };
        true
    }

    /// The first call in a route's queue, with the lag that it has by now.
    fn first_queued(&mut self, number: usize, now_ns: u64) -> Option<Due<C::Ticket>> {
        let route = &mut self.routes.all[number];
        let &(call, queued_ns) = route.queue.front()?;
        route.excused_ns = route.excused_ns.min(now_ns - queued_ns);
        Some(Due { lag_ns: call.lag_ns + (now_ns - queued_ns - route.excused_ns), ..call })
    }

    fn dequeue(&mut self, number: usize) {
        self.routes.all[number].queue.pop_front();
        self.routes.queued_calls -= 1;
    }

    fn drop_first_queued(&mut self, number: usize, now_ns: u64) {
        if let Some(call) = self.first_queued(number, now_ns) {
            self.dequeue(number);
            self.caller.abandon(&call.ticket, CallError::NO_REPLY, now_ns);
            self.record_unsent(&call.without_ticket(), Obstacle::Backlog, 1, now_ns);
        }
    }

    /// Sends a batch from each queue that can go on, and gives up on the calls that are overdue.
    pub(super) fn send_queued(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) {
        let overdue_before_ns = self.overdue_before_ns(now_ns);
        let (first, count) = (self.routes.first, self.routes.all.len());
        self.routes.first = (first + usize::from(self.routes.are_by_kind)) % count;
        for number in (first..count).chain(0..first) {
            let route = &mut self.routes.all[number];
            route.excused_ns +=
                route.blocked_since_ns.take().map_or(0, |since_ns| now_ns - since_ns);
            let full_bytes = self.written_bytes + BATCH_BYTES;
            for _ in 0..self.calls_per_turn {
                let first = self.first_queued(number, now_ns);
                let Some(call) = first.filter(|_| self.written_bytes < full_bytes) else { break };
                if call.due_ns < overdue_before_ns {
                    self.drop_first_queued(number, now_ns);
                } else if self.launch_on_route(outbox, &call, now_ns) {
                    self.dequeue(number);
                    self.turn_was_useful = true;
                } else {
                    break;
                }
            }
            if self.is_held_back(number, now_ns) {
                self.routes.all[number].blocked_since_ns = Some(now_ns);
            } else if !self.routes.all[number].queue.is_empty() {
                self.catch_up.left_calls();
            }
        }
    }
}
