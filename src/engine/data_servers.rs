//! The connections that a worker adds for pNFS, and the pieces of calls that go over them.
//!
//! A call that is split stays in the in-flight table, with its due time and its timeout. Its pieces
//! are added calls. A data server's address is numbered after those that were mounted.

use std::net::SocketAddr;

use super::caller::{Way, Whole};
use super::inflight::Flight;
use super::recording::batch::EndedCalls;
use super::{Caller, Connection, Engine};
use crate::data::Op;
use crate::net::{Link, Outbox};
use crate::proto::record::RecordReader;

/// So long a call waits for a connection that is down, before it is sent another way.
const DOWN_PATIENCE_NS: u64 = 1_000_000_000;
/// Of one worker. Beyond these, each further data server gets one.
const MOST_CONNECTIONS: usize = 1024;

#[derive(Debug)]
struct DataServer {
    server: SocketAddr,
    way: Way,
    /// The connection that it used last, and the turn in which it did.
    last_use: (usize, u64),
}

#[derive(Debug)]
pub(super) struct DataServers {
    all: Vec<DataServer>,
    /// The count of the mounted addresses.
    pub first_address: u16,
    /// As many as each of those has.
    pub connections_each: usize,
    /// Since this was last taken.
    pub ended_pieces: usize,
}

impl DataServers {
    pub fn none(connections: usize) -> DataServers {
        DataServers {
            all: Vec::new(),
            first_address: 1,
            connections_each: connections,
            ended_pieces: 0,
        }
    }

    #[inline]
    pub fn has(&self, address: u16) -> bool {
        address >= self.first_address
    }
}

impl<C: Caller> Engine<C> {
    /// Takes over those that an earlier engine has added to the link.
    pub fn with_data_servers_of(mut self, link: &dyn Link) -> Self {
        for own in link.added_connections().chunk_by(|a, b| a.0 == b.0) {
            self.add_data_server(own[0].0, own.iter().map(|&(_, is_up)| (!is_up).then_some(0)));
        }
        self
    }

    #[inline]
    pub(super) fn reach_data_servers(&mut self, link: &mut dyn Link, now_ns: u64) {
        let (known, first_address) = (self.data_servers.all.len(), self.data_servers.first_address);
        let (mut new, mut next) = (Vec::<(SocketAddr, Way)>::new(), self.connections.len());
        self.caller.reach_data_servers(&mut |server| {
            let old = self.data_servers.all.iter().map(|it| (it.server, &it.way));
            let mut all = old.chain(new.iter().map(|(server, way)| (*server, way)));
            all.find(|it| it.0 == server).map(|it| it.1.clone()).unwrap_or_else(|| {
                let room = MOST_CONNECTIONS.saturating_sub(next - link.connections());
                let first = next as u16;
                next += self.data_servers.connections_each.min(room).max(1);
                let address = first_address + (known + new.len()) as u16;
                new.push_mut((server, Way { address, connections: first..next as u16 })).1.clone()
            })
        });
        for (server, way) in new {
            way.connections.clone().for_each(|_| link.add_connection(server));
            self.add_data_server(server, way.connections.map(|_| Some(now_ns)));
        }
    }

    /// Takes, for each connection, since when it is down.
    #[cold]
    fn add_data_server(&mut self, server: SocketAddr, downs: impl Iterator<Item = Option<u64>>) {
        let first = self.connections.len();
        for down_since_ns in downs {
            let next = self.connections.len() as u16 + 1;
            self.connections.push(Connection { next, down_since_ns, ..Connection::default() });
            self.readers.push(RecordReader::new(self.reply_head_bytes));
            self.reply_heads.stock(1);
        }
        let end = self.connections.len();
        self.connections[end - 1].next = first as u16;
        let address = self.data_servers.first_address + self.data_servers.all.len() as u16;
        let way = Way { address, connections: first as u16..end as u16 };
        self.data_servers.all.push(DataServer { server, way, last_use: (first, u64::MAX) });
        self.waiting.spread_over(usize::from(address) + 1);
    }

    /// The calls of one turn keep to one connection, and leave in one batch.
    pub(super) fn data_connection(&mut self, address: u16, now_ns: u64) -> Option<usize> {
        let number = address.checked_sub(self.data_servers.first_address)?;
        let (connection, used_ns) = &mut self.data_servers.all[usize::from(number)].last_use;
        if std::mem::replace(used_ns, now_ns) != now_ns {
            *connection = self.connections[*connection].next.into();
        }
        Some(*connection)
    }

    #[inline(never)]
    pub(super) fn send_pieces(&mut self, outbox: &mut Outbox<'_>, whole: &C::Ticket, now_ns: u64) {
        while let Some(piece) = self.caller.next_piece(whole) {
            self.add_and_send(outbox, piece, now_ns);
        }
    }

    /// It has half the timeout, so that its call can still go another way.
    pub(super) fn is_overdue_at_data_server(
        &self,
        flight: &Flight<C::Ticket>,
        now_ns: u64,
    ) -> bool {
        let down_since_ns = self.connections[usize::from(flight.connection)].down_since_ns;
        now_ns - flight.sent_ns >= self.timeout_ns / 2
            || down_since_ns.is_some_and(|since_ns| now_ns - since_ns >= DOWN_PATIENCE_NS)
    }

    /// Records an added call. If it was the last piece of a call, that ends too.
    #[inline(never)]
    pub(super) fn added_ended(
        &mut self,
        flight: &Flight<C::Ticket>,
        ended: &EndedCalls,
        now_ns: u64,
    ) {
        let whole = self.caller.whole_of(&flight.ticket);
        let is_transfer = matches!(flight.op, Op::Read | Op::Write);
        let is_piece = is_transfer || flight.op == Op::Commit && whole.is_some();
        self.waiting.added_calls -= 1;
        self.data_servers.ended_pieces += usize::from(is_piece);
        if flight.due_ns < self.end_ns {
            if !is_piece {
                self.recorder.added_ended(flight.due_ns, ended);
            }
            if let Some(number) = flight.place.address.checked_sub(self.data_servers.first_address)
                && flight.op != Op::Session
            {
                let server = self.data_servers.all[usize::from(number)].server;
                self.recorder.piece_ended(flight.due_ns, number.into(), server, ended);
            }
        }
        let Some(Whole { xid, is_complete }) = whole else { return };
        if let Some(whole) = self.in_flight.get_mut(xid).filter(|_| flight.standing.was_put_off()) {
            whole.standing = whole.standing.put_off();
        }
        if is_complete && let Some(&(mut whole)) = self.in_flight.remove(xid) {
            whole.lag_ns = (whole.lag_ns + flight.lag_ns).min(now_ns - whole.due_ns);
            let answered = self.caller.join(&mut whole.ticket, now_ns);
            self.conclude(&whole, answered, now_ns);
        }
    }
}
