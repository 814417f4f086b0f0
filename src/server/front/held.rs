//! Replies that wait for their service time and the delay to pass.

use std::collections::BTreeMap;

use super::Options;
use crate::sys::datagrams::Route;

/// Beyond these, further calls wait in the sockets, where they go with a client that gives up.
const MAX_WAITING_CALLS: usize = 1024;
const MAX_DELAYED_CALLS: f64 = 1e6;
const MAX_BYTES: usize = 256 << 20;

#[derive(Clone, Copy)]
pub enum Destination {
    Connection { slot: usize, serial: u64 },
    Datagram(Route),
}

pub struct Held {
    /// By due time, then by order of arrival.
    replies: BTreeMap<(u64, u64), (Destination, Vec<u8>)>,
    arrivals: u64,
    bytes: usize,
    max_calls: usize,
}

impl Held {
    pub fn new(options: &Options) -> Held {
        let time = options.service_time;
        let servers = time.map_or(0, |time| time.servers.get().into());
        let delayed = match time {
            Some(time) => time.calls_per_s() * options.delay.as_secs_f64(),
            None => MAX_DELAYED_CALLS,
        };
        // Calls that a client has given up must not use up the windows of its next trial.
        let delayed =
            options.quota.filter(|quota| !quota.refuses_excess).map_or(delayed, |quota| {
                f64::from(quota.calls.get()) + quota.calls_per_s() * options.delay.as_secs_f64()
            });
        let max_calls = servers + MAX_WAITING_CALLS + delayed.min(MAX_DELAYED_CALLS) as usize;
        Held { replies: BTreeMap::new(), arrivals: 0, bytes: 0, max_calls }
    }

    pub fn is_full(&self) -> bool {
        self.replies.len() >= self.max_calls || self.bytes >= MAX_BYTES
    }

    pub fn push(&mut self, due_ns: u64, destination: Destination, reply: Vec<u8>) {
        self.arrivals += 1;
        self.bytes += reply.len();
        self.replies.insert((due_ns, self.arrivals), (destination, reply));
    }

    pub fn next_due_ns(&self) -> Option<u64> {
        self.replies.first_key_value().map(|(&(due_ns, _), _)| due_ns)
    }

    /// The next reply, if it is due and goes to the connection with this serial number.
    pub fn pop_due_for(&mut self, connection: u64, now_ns: u64) -> Option<Vec<u8>> {
        let (_, (next, _)) = self.replies.first_key_value()?;
        let is_for_it =
            matches!(*next, Destination::Connection { serial, .. } if serial == connection);
        is_for_it.then(|| self.pop_due(now_ns))?.map(|(_, reply)| reply)
    }

    pub fn pop_due(&mut self, now_ns: u64) -> Option<(Destination, Vec<u8>)> {
        let (destination, reply) =
            self.replies.first_entry().filter(|e| e.key().0 <= now_ns)?.remove();
        self.bytes -= reply.len();
        Some((destination, reply))
    }
}
