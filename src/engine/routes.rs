//! Where calls wait for an address that is slow.
//!
//! They leave the schedule and wait in that address's own queue, so they hold up no others.

use std::collections::VecDeque;

use super::recording::batch::Obstacle;
use super::send::{BATCH_BYTES, Step};
use super::spread::Spread;
use super::{Addresses, Caller, Due, Engine};
use crate::net::Outbox;
use crate::workload::call::CallError;

/// Popular files make some addresses busier than the rest, so no queue is shorter than this.
const MIN_QUEUED_CALLS: usize = 4096;

/// The way to one address.
#[derive(Debug)]
struct Route<T> {
    /// The one that it used last.
    connection: usize,
    /// The turn in which it did.
    sent_ns: u64,
    in_flight: usize,
    /// Each call has the time at which it was queued, and the lag that it had by then.
    queue: VecDeque<(Due<T>, u64)>,
    /// Since when the address has been holding the first of them back, if it is.
    blocked_since_ns: Option<u64>,
    /// How much of that call's time in the queue is the server's doing.
    excused_ns: u64,
}

/// Empty for a worker with one address, whose calls wait in the schedule itself.
#[derive(Debug)]
pub(super) struct Routes<T> {
    all: Vec<Route<T>>,
    pub queued_calls: usize,
    /// Room in the in-flight table that the other addresses leave to each one.
    reserved_calls: usize,
}

impl<T> Routes<T> {
    pub fn none() -> Routes<T> {
        Routes { all: Vec::new(), queued_calls: 0, reserved_calls: 0 }
    }

    #[inline]
    pub fn are_several(&self) -> bool {
        !self.all.is_empty()
    }

    /// The connection that the address used last.
    #[inline]
    pub fn connection_to(&self, address: u16) -> Option<usize> {
        self.all.get(usize::from(address)).map(|route| route.connection)
    }

    #[inline]
    pub fn call_began(&mut self, address: u16) {
        if let Some(route) = self.all.get_mut(usize::from(address)) {
            route.in_flight += 1;
        }
    }

    #[inline]
    pub fn call_ended(&mut self, address: u16) {
        if let Some(route) = self.all.get_mut(usize::from(address)) {
            route.in_flight -= 1;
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
        self.spread = Spread::over(addresses);
        let count = addresses.count();
        if count == 1 {
            return self;
        }
        self.waiting.spread_over(count);
        for address in 0..count {
            let own = addresses.connections_to(address);
            for (&connection, &next) in own.iter().zip(own.iter().cycle().skip(1)) {
                self.connections[connection].next = next as u16;
            }
            self.routes.all.push(Route {
                connection: own[0],
                sent_ns: u64::MAX,
                in_flight: 0,
                queue: VecDeque::with_capacity((self.max_in_flight / count).max(MIN_QUEUED_CALLS)),
                blocked_since_ns: None,
                excused_ns: 0,
            });
        }
        self.routes.reserved_calls = self.max_in_flight / (2 * count);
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
        let address = usize::from(call.place.address);
        if self.routes.all[address].queue.is_empty() {
            if self.launch_on_route(outbox, call, now_ns) {
                return Step::Sent;
            }
            if !self.is_held_back(address, now_ns) {
                return Step::Idle;
            }
            let route = &mut self.routes.all[address];
            (route.blocked_since_ns, route.excused_ns) = (Some(now_ns), 0);
        }
        let queue = &self.routes.all[address].queue;
        if queue.len() == queue.capacity() {
            if self.schedule.is_none() {
                return Step::Blocked;
            }
            self.drop_first_queued(address, now_ns);
        }
        self.routes.all[address].queue.push_back((*call, now_ns));
        self.routes.queued_calls += 1;
        Step::Passed
    }

    /// Whether the address has taken all the room in the in-flight table that it may.
    #[inline]
    fn has_its_fill(&self, address: usize) -> bool {
        let Routes { all, reserved_calls, .. } = &self.routes;
        // A closed loop never has more calls than its depth, and must be able to send them all.
        self.schedule.is_some()
            && all[address].in_flight >= *reserved_calls
            && self.calls_in_flight() + reserved_calls * (all.len() - 1) >= self.max_in_flight
    }

    /// Whether it is the server's doing that a call could not go. After another has gone in this
    /// turn, a full buffer says only that the batch is big enough.
    fn is_held_back(&self, address: usize, now_ns: u64) -> bool {
        self.has_its_fill(address)
            || self.is_blocked_by_server() && self.routes.all[address].sent_ns != now_ns
    }

    #[inline]
    fn launch_on_route(
        &mut self,
        outbox: &mut Outbox<'_>,
        call: &Due<C::Ticket>,
        now_ns: u64,
    ) -> bool {
        let address = usize::from(call.place.address);
        if self.has_its_fill(address) || self.calls_in_flight() >= self.max_in_flight {
            return false;
        }
        let Route { connection, sent_ns, .. } = self.routes.all[address];
        let first = if sent_ns == now_ns { connection } else { self.connection_after(connection) };
        let Some(connection) = self.launch(outbox, first, &mut { *call }, now_ns) else {
            return false;
        };
        let route = &mut self.routes.all[address];
        (route.connection, route.sent_ns) = (connection, now_ns);
        true
    }

    /// The first call in an address's queue, with the lag that it has by now.
    fn first_queued(&mut self, address: usize, now_ns: u64) -> Option<Due<C::Ticket>> {
        let route = &mut self.routes.all[address];
        let &(call, queued_ns) = route.queue.front()?;
        route.excused_ns = route.excused_ns.min(now_ns - queued_ns);
        Some(Due { lag_ns: call.lag_ns + (now_ns - queued_ns - route.excused_ns), ..call })
    }

    fn dequeue(&mut self, address: usize) {
        self.routes.all[address].queue.pop_front();
        self.routes.queued_calls -= 1;
    }

    fn drop_first_queued(&mut self, address: usize, now_ns: u64) {
        if let Some(call) = self.first_queued(address, now_ns) {
            self.dequeue(address);
            self.caller.abandon(&call.ticket, CallError::NO_REPLY, now_ns);
            self.record_unsent(&call.without_ticket(), Obstacle::Backlog, 1, now_ns);
        }
    }

    /// Sends a batch from each queue that can go on, and gives up on the calls that are overdue.
    pub(super) fn send_queued(&mut self, outbox: &mut Outbox<'_>, now_ns: u64) {
        let overdue_before_ns = self.overdue_before_ns(now_ns);
        for address in 0..self.routes.all.len() {
            let route = &mut self.routes.all[address];
            route.excused_ns +=
                route.blocked_since_ns.take().map_or(0, |since_ns| now_ns - since_ns);
            let full_bytes = self.written_bytes + BATCH_BYTES;
            for _ in 0..self.calls_per_turn {
                let first = self.first_queued(address, now_ns);
                let Some(call) = first.filter(|_| self.written_bytes < full_bytes) else { break };
                if call.due_ns < overdue_before_ns {
                    self.drop_first_queued(address, now_ns);
                } else if self.launch_on_route(outbox, &call, now_ns) {
                    self.dequeue(address);
                    self.turn_was_useful = true;
                } else {
                    break;
                }
            }
            if self.is_held_back(address, now_ns) {
                self.routes.all[address].blocked_since_ns = Some(now_ns);
            } else if !self.routes.all[address].queue.is_empty() {
                self.catch_up.left_calls();
            }
        }
    }
}
