//! What a client needs under pNFS, where its owner is known at several servers.

use super::{Client, MOST_GROWTH_AT_DATA_SERVER, MOST_SESSION_SLOTS};
use crate::engine::nfs4::slots::Slots;
use crate::engine::nfs4::waiters::Waiters;
use crate::proto::nfs4::{Bitmap, ClientId, ClientRole, Dialect};

/// So long a data server that has no session yet holds up the others.
const INTRODUCTION_NS: u64 = 200_000_000;

const LEAST_SESSION_SLOTS: u32 = 64;
const MOST_SESSIONS: usize = 256;

impl Client {
    pub fn of_data_server(
        (owner, number): (&Client, u16),
        address: u16,
        connections: Vec<u16>,
        slots: u32,
        minor_version: u32,
    ) -> Client {
        let session_slots = slots.clamp(LEAST_SESSION_SLOTS, MOST_SESSION_SLOTS);
        Client {
            most_growth: MOST_GROWTH_AT_DATA_SERVER,
            slots: Slots::new(
                connections.len(),
                MOST_SESSIONS + 2 * connections.len(),
                session_slots,
            ),
            verifier: owner.verifier,
            role: ClientRole::OfDataServer,
            metadata_client: Some(number),
            dialect: Some(Dialect { minor_version, supported: Bitmap([0; 3]) }),
            ..Client::new(address, connections, owner.owner.clone(), slots, 0, owner.is_hard_mount)
        }
    }

    /// A data server may have another minor version than the `mounted` one.
    #[inline]
    pub fn dialect(&self, mounted: &Dialect) -> Dialect {
        *self.dialect.as_ref().unwrap_or(mounted)
    }

    pub fn first_connection(&self) -> usize {
        self.connections[0].into()
    }

    /// The server, and the id there.
    pub fn identity(&self) -> Option<(u64, ClientId)> {
        Some((self.server, self.id?))
    }

    pub fn shares_id_with(&self, other: &Client) -> bool {
        self.server == other.server && self.id.zip(other.id).is_some_and(|(a, b)| a.id == b.id)
    }

    /// The two may be at one server, where an EXCHANGE_ID ends an id that has had no session yet.
    pub fn awaits_session_of(&self, (other, number): (&Client, u16), now_ns: u64) -> bool {
        let is_under_way =
            (other.is_busy || other.id.is_some()) && now_ns < other.introduced_ns + INTRODUCTION_NS;
        !other.is_confirmed
            && (self.metadata_client == Some(number)
                || self.metadata_client == other.metadata_client && is_under_way)
    }

    #[inline]
    pub fn is_new_at_data_server(&self) -> bool {
        self.metadata_client.is_some() && self.id.is_none() && !self.is_leaving()
    }

    pub fn join_id(&mut self, id: ClientId) {
        (self.id, self.is_guest) = (Some(id), true);
    }

    pub fn take_sequence(&mut self, id: ClientId) {
        self.id = Some(id);
    }

    /// The metadata server's client has begun anew, and the stateids of its files with it.
    #[inline]
    pub fn follow_verifier(&mut self, verifier: u64, waiters: &mut Waiters) {
        if self.verifier != verifier && !self.is_busy && !self.is_leaving() {
            (self.verifier, self.has_state) = (verifier, self.has_state && !self.is_guest);
            self.forget(waiters);
        }
    }
}
