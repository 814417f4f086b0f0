//! The client ids and sessions at the data servers of version 4, and the order of leaving.
//!
//! Each has the owner and the verifier of the metadata server's client, so that its stateids are
//! known there. Two addresses of one server then give one and the same id. The later client is a
//! *guest* on it, and leaves it to the earlier to end it.

use std::net::SocketAddr;

use super::devices::Path;
use super::returns::Surroundings;
use crate::engine::caller::Way;
use crate::engine::nfs4::Nfs4State;
use crate::engine::nfs4::client::Client;

/// A data server begins with this part of the slots, and opens more if they run short.
const SLOTS_PART: u32 = 4;
const LEAST_SLOTS: u32 = 8;

impl Nfs4State {
    #[inline]
    pub(in super::super) fn reach_data_servers(
        &mut self,
        reach: &mut dyn FnMut(SocketAddr) -> Way,
    ) {
        let Some(devices) = self.pnfs.as_deref_mut().map(|it| &mut it.devices) else { return };
        while let Some(server) = devices.servers.get_mut(devices.reached) {
            for &address in &server.id.addresses {
                let Way { address, connections } = reach(address);
                let client = server.id.minor_version.map(|minor_version| {
                    let is_there = |it: &Client| {
                        it.address == address && it.metadata_client == Some(server.owner)
                    };
                    self.clients.iter().position(is_there).unwrap_or_else(|| {
                        self.own_connections
                            .resize(self.own_connections.len().max(connections.end.into()), 0);
                        connections
                            .clone()
                            .zip(0..)
                            .for_each(|(at, own)| self.own_connections[usize::from(at)] = own);
                        let slots = (self.options.slots / SLOTS_PART).max(LEAST_SLOTS);
                        let owner = (&self.clients[usize::from(server.owner)], server.owner);
                        self.clients.push(Client::of_data_server(
                            owner,
                            address,
                            connections.collect(),
                            slots,
                            minor_version,
                        ));
                        self.clients.len() - 1
                    }) as u16
                });
                server.paths.push(Path { address, client, rests_until_ns: 0 });
            }
            devices.reached += 1;
        }
    }

    /// Call it before the clients are asked for their session operations.
    #[inline]
    pub(in super::super) fn tend_pnfs(&mut self, now_ns: u64) {
        let Some(pnfs) = self.pnfs.as_deref_mut() else { return };
        let (clients, waiters) = (&mut self.clients[..], &mut self.waiters);
        if pnfs.is_leaving
            && pnfs.draining.is_empty()
            && clients.iter().all(|it| it.files.count == 0 || it.has_left())
        {
            pnfs.return_all(|_| true);
        }
        if !pnfs.draining.is_empty() {
            pnfs.go_on_returning(&mut Surroundings { clients, waiters, now_ns });
        }
        for at in pnfs.mds_write_verifiers.len()..clients.len() {
            let verifier =
                clients[at].metadata_client.map_or(0, |it| clients[usize::from(it)].verifier);
            clients[at].follow_verifier(verifier, waiters);
        }
        if pnfs.is_leaving {
            let is_in_use = pnfs.layouts.all.count() + pnfs.errands.count() > 0;
            for at in 0..clients.len() {
                let (is_of_mds, own) = (clients[at].metadata_client.is_none(), &clients[at]);
                let needs_it = |other: &Client| {
                    !other.has_left()
                        && (other.metadata_client == Some(at as u16)
                            || other.is_guest && !own.is_guest && other.shares_id_with(own))
                };
                clients[at].is_kept = is_in_use || clients.iter().any(needs_it);
                if !is_of_mds && !is_in_use {
                    clients[at].leave();
                }
            }
        }
    }

    pub(in super::super) fn leave_pnfs(&mut self) {
        self.pnfs.iter_mut().for_each(|pnfs| pnfs.is_leaving = true);
    }

    /// Those who share an id must take turns with the sequence numbers of CREATE_SESSION.
    #[inline]
    pub(in super::super) fn must_let_other_go_first(&self, at: usize, now_ns: u64) -> bool {
        let (own, mut all) = (&self.clients[at], self.clients.iter());
        match own.is_new_at_data_server() {
            true => all.zip(0..).any(|other| own.awaits_session_of(other, now_ns)),
            false => {
                own.is_shared && all.any(|it| it.is_creating_session && it.shares_id_with(own))
            }
        }
    }

    /// Call it when one of the client's session operations has ended.
    #[cold]
    pub(in super::super) fn share_id(&mut self, at: usize, is_new: bool) {
        let Some(own) = self.pnfs.as_ref().and(self.clients[at].identity()) else { return };
        for other in (0..self.clients.len()).filter(|&other| other != at) {
            let Some(theirs) =
                self.clients[other].identity().filter(|it| (it.0, it.1.id) == (own.0, own.1.id))
            else {
                continue;
            };
            (self.clients[at].is_shared, self.clients[other].is_shared) = (true, true);
            match is_new {
                true if self.clients[at].metadata_client.is_some() => {
                    self.clients[at].join_id(theirs.1)
                }
                true => self.clients[other].join_id(own.1),
                false => self.clients[other].take_sequence(own.1),
            }
        }
    }
}
