//! The faults of version 4. They reach the core as the terms on which it runs each COMPOUND.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::ops::Range;

use rand::{Rng, RngExt};

use super::outline::Outline;
use super::referee::{ClientFaults, Referee};
use super::{Chance, Faults};
use crate::data::Opcode;
use crate::proto::nfs4::Status;
use crate::server::{Core, Terms};

/// What one server remembers between COMPOUNDs.
#[derive(Default)]
pub struct Compounds {
    pub referee: Referee,
    reboots_seen: u64,
    grace_ns: Range<u64>,
    node_by_peer: HashMap<SocketAddr, usize>,
}

/// Takes out the times that have come, and says whether there were any.
fn has_come(times_ns: &mut Vec<u64>, now_ns: u64) -> bool {
    times_ns.extract_if(.., |at_ns| *at_ns <= now_ns).count() > 0
}

impl Compounds {
    /// Does what is due before a COMPOUND that comes at `now_ns`.
    pub fn catch_up(&mut self, core: &Core, faults: &mut Faults, now_ns: u64) {
        if has_come(&mut faults.kill_sessions_at_ns, now_ns) {
            core.kill_sessions();
        }
        if has_come(&mut faults.expire_leases_at_ns, now_ns) {
            core.expire_leases();
        }
        if has_come(&mut faults.restart_keeping_sessions_at_ns, now_ns) {
            core.restart_keeping_sessions();
        }
        if has_come(&mut faults.revoke_layouts_at_ns, now_ns) {
            core.revoke_layouts();
        }
        if std::mem::replace(&mut self.reboots_seen, core.reboots()) != self.reboots_seen {
            self.grace_ns = now_ns..now_ns.saturating_add(faults.grace.as_nanos() as u64);
        }
        if !self.grace_ns.contains(&now_ns) {
            self.grace_ns = 0..0;
        }
    }

    /// Strikes at the session. Returns the failure that the call is to have for that.
    pub fn strike(
        &mut self,
        core: &Core,
        faults: &Faults,
        (peer, outline): (SocketAddr, &Outline),
        now_ns: u64,
        random: &mut impl Rng,
    ) -> Option<(Opcode, Status)> {
        if faults.two_nodes {
            let connections = self.node_by_peer.len();
            if *self.node_by_peer.entry(peer).or_insert(connections % 2) == 1 {
                return Some(match outline.turn {
                    Some(_) => (Opcode::Sequence, Status::BADSESSION),
                    None => (Opcode::CreateSession, Status::STALE_CLIENTID),
                });
            }
        }
        let turn = outline.turn?;
        let mut strikes = |chance: Chance| chance > 0.0 && random.random_bool(chance);
        if strikes(faults.kill_session) {
            core.kill_session(turn.session);
        }
        let is_running =
            faults.drop_copies_of_running_calls && self.referee.is_running(turn, now_ns);
        (is_running || strikes(faults.delay_sequence)).then_some((Opcode::Sequence, Status::DELAY))
    }

    pub fn terms<'a>(&self, faults: &'a Faults, now_ns: u64) -> Terms<'a> {
        let usual = Terms::USUAL;
        let advertised_transfer_bytes =
            faults.advertised_transfer_bytes.unwrap_or(usual.advertised_transfer_bytes);
        let short_transfer_bytes = faults.short_transfer_bytes.unwrap_or(usual.max_transfer_bytes);
        let target = faults.target_slots.filter(|_| now_ns >= faults.target_slots_from_ns);
        let pseudo_path = faults.pseudo_path.as_ref().map(std::slice::from_ref);
        Terms {
            newest_minor_version: faults.newest_minor_version.unwrap_or(usual.newest_minor_version),
            lease_s: faults.lease_s.unwrap_or(usual.lease_s),
            max_slots: faults.slots_per_session.unwrap_or(usual.max_slots),
            target_slots: target.unwrap_or(u32::MAX),
            max_sessions: faults.max_sessions.unwrap_or(usual.max_sessions),
            advertised_transfer_bytes,
            max_transfer_bytes: short_transfer_bytes.min(advertised_transfer_bytes),
            leaves_writes_unstable: faults.leaves_writes_unstable,
            takes_anonymous_stateid: !faults.no_anonymous_stateid,
            opens_by_handle: !faults.no_open_by_handle,
            max_opens: faults.max_opens.unwrap_or(usual.max_opens),
            second_session: if faults.one_session_per_id {
                Err(Status::STALE_CLIENTID)
            } else {
                Ok(())
            },
            in_grace: self.grace_ns.contains(&now_ns),
            paths: pseudo_path.or(faults.exports.as_deref()),
            failure: None,
        }
    }

    pub fn client_faults(&self, core: &Core) -> ClientFaults {
        let census = core.census();
        let bad_closes = if census.sessions_lost == 0 { census.bad_stateids.closed } else { 0 };
        ClientFaults { bad_stateids: census.bad_stateids.used, bad_closes, ..self.referee.faults }
    }
}
