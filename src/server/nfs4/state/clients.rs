//! The table of clients. Each has a lock of its own, so threads that serve different ones never meet.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::gauge::{Gauge, Share};
use super::layouts::Layouts;
use super::opens::Opens;
use super::session::Session;
use crate::proto::nfs4::Status;
use crate::server::fs::FileSystem;
use crate::server::nfs4::args::{Channel, SessionId};
use crate::server::nfs4::terms::Terms;

const MAX_CLIENTS: usize = 131_072;
/// For all sessions, if every slot held the longest reply that it may.
const MAX_SLOTS_BYTES: usize = 512 << 20;
const SWEEP_EVERY_NS: u64 = 10_000_000_000;

/// Aligned, so that no two share a cache line.
#[repr(align(64))]
pub struct Client {
    pub sessions: BTreeMap<u64, Session>,
    pub opens: Opens,
    pub layouts: Layouts,
    pub renewed_ns: u64,
    pub has_reclaimed: bool,
    /// Its sessions have outlived a restart, and its open files have not.
    pub has_lost_opens: bool,
    lease_ns: u64,
    owner: Arc<[u8]>,
    verifier: u64,
    is_confirmed: bool,
    /// That of the latest CREATE_SESSION, and its answer.
    sequence: u32,
    answer: Result<(SessionId, Channel), Status>,
    _share: Share,
}

impl Client {
    #[inline]
    pub fn has_lapsed(&self, now_ns: u64) -> bool {
        now_ns.saturating_sub(self.renewed_ns) > self.lease_ns
    }
}

pub struct Identity {
    pub client: u64,
    /// For the next CREATE_SESSION.
    pub sequence: u32,
    pub is_confirmed: bool,
}

#[derive(Default)]
pub struct Clients {
    /// Tells this server from others.
    pub instance: u64,
    pub(super) by_id: FxHashMap<u64, Mutex<Client>>,
    /// An owner that has restarted has a confirmed id and, for a while, an unconfirmed one.
    by_owner: BTreeMap<(Arc<[u8]>, bool), u64>,
    /// Ids count up from the instance, which is a time, so no earlier server has given them out.
    pub(super) ids_given: u64,
    swept_ns: u64,
    pub(super) clients: Arc<Gauge>,
    pub(super) sessions: Arc<Gauge>,
    pub(super) opens: Arc<Gauge>,
    slots_bytes: Arc<Gauge>,
    #[cfg(feature = "internals")]
    pub(super) tally: Tally,
}

#[cfg(feature = "internals")]
#[derive(Default)]
pub(super) struct Tally {
    pub operations: crate::data::PerOpcode<std::sync::atomic::AtomicU64>,
    pub bad_stateids: [std::sync::atomic::AtomicU64; 3],
    pub sessions_lost: usize,
}

fn owned(client: &mut Mutex<Client>) -> &mut Client {
    client.get_mut().unwrap_or_else(PoisonError::into_inner)
}

impl Clients {
    pub fn new(instance: u64) -> Clients {
        Clients { instance, ..Clients::default() }
    }

    #[inline]
    pub fn lock(&self, id: u64) -> Option<MutexGuard<'_, Client>> {
        Some(self.by_id.get(&id)?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn room_for_an_open(&self, terms: &Terms<'_>) -> Result<Share, Status> {
        self.opens.take(1, terms.max_opens.0).ok_or(terms.max_opens.1)
    }

    #[inline]
    pub fn is_due_for_a_sweep(&self, now_ns: u64) -> bool {
        now_ns.abs_diff(self.swept_ns) >= SWEEP_EVERY_NS
    }

    /// Frees what no call can reach any more.
    pub fn sweep(&mut self, fs: &FileSystem, now_ns: u64) {
        self.swept_ns = now_ns;
        self.retain(|client| {
            client.opens.forget_removed(fs);
            client.layouts.forget_removed(fs);
            !client.has_lapsed(now_ns)
        });
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&mut Client) -> bool) {
        self.by_id.retain(|_, client| keep(owned(client)));
        self.by_owner.retain(|_, id| self.by_id.contains_key(id));
    }

    fn remove(&mut self, id: u64) {
        if let Some(client) = self.by_id.remove(&id).as_mut().map(owned) {
            self.by_owner.remove(&(client.owner.clone(), client.is_confirmed));
        }
    }

    fn live(&mut self, id: u64, now_ns: u64) -> Result<&mut Client, Status> {
        if self.lock(id).is_some_and(|client| client.has_lapsed(now_ns)) {
            self.remove(id);
        }
        self.by_id.get_mut(&id).map(owned).ok_or(Status::STALE_CLIENTID)
    }

    fn new_id(&mut self) -> u64 {
        self.ids_given += 1;
        self.instance.wrapping_add(self.ids_given)
    }

    /// EXCHANGE_ID, by the cases of RFC 8881, section 18.35.4. All callers are one principal.
    pub fn identify(
        &mut self,
        owner: &[u8],
        verifier: u64,
        only_update: bool,
        terms: &Terms<'_>,
        now_ns: u64,
    ) -> Result<Identity, Status> {
        let owner: Arc<[u8]> = owner.into();
        let confirmed = self.by_owner.get(&(owner.clone(), true)).copied();
        match confirmed.and_then(|id| Some((id, self.live(id, now_ns).ok()?))) {
            Some((client, known)) if known.verifier == verifier => {
                let sequence = known.sequence.wrapping_add(1);
                return Ok(Identity { client, sequence, is_confirmed: true });
            }
            Some(_) if only_update => return Err(Status::NOT_SAME),
            None if only_update => return Err(Status::NOENT),
            _ => {}
        }
        if let Some(&unconfirmed) = self.by_owner.get(&(owner.clone(), false)) {
            self.remove(unconfirmed);
        }
        let (share, id) = (self.clients.take(1, MAX_CLIENTS).ok_or(Status::DELAY)?, self.new_id());
        self.by_owner.insert((owner.clone(), false), id);
        let client = Client {
            sessions: BTreeMap::new(),
            opens: Opens::new(id),
            layouts: Layouts::new(id),
            renewed_ns: now_ns,
            has_reclaimed: false,
            has_lost_opens: false,
            lease_ns: u64::from(terms.lease_s) * 1_000_000_000,
            owner,
            verifier,
            is_confirmed: false,
            sequence: 0,
            answer: Err(Status::SEQ_MISORDERED),
            _share: share.used(),
        };
        self.by_id.insert(id, Mutex::new(client));
        Ok(Identity { client: id, sequence: 1, is_confirmed: false })
    }

    /// By section 18.36.4, where a refusal uses up its sequence number too.
    pub fn create_session(
        &mut self,
        id: u64,
        sequence: u32,
        asked: Channel,
        terms: &Terms<'_>,
        now_ns: u64,
    ) -> Result<(SessionId, Channel), Status> {
        let client = self.live(id, now_ns)?;
        match sequence.wrapping_sub(client.sequence) {
            0 => return client.answer,
            1 if client.is_confirmed => terms.second_session?,
            1 => {}
            _ => return Err(Status::SEQ_MISORDERED),
        }
        if !std::mem::replace(&mut client.is_confirmed, true) {
            let owner = client.owner.clone();
            self.by_owner.remove(&(owner.clone(), false));
            if let Some(before_its_restart) = self.by_owner.insert((owner, true), id) {
                self.by_id.remove(&before_its_restart);
            }
        }
        let (session, serial) = (self.new_session(asked, terms), self.new_id());
        let client = self.live(id, now_ns)?;
        (client.sequence, client.renewed_ns) = (sequence, now_ns);
        client.answer = session.map(|session| {
            let channel = session.channel;
            client.sessions.insert(serial, session);
            (SessionId { client: id, serial }, channel)
        });
        client.answer
    }

    fn new_session(&self, asked: Channel, terms: &Terms<'_>) -> Result<Session, Status> {
        let channel = asked.granted(terms.max_slots)?;
        let room = self.slots_bytes.take(channel.slots_bytes(), MAX_SLOTS_BYTES);
        let room = room.ok_or(Status::NOSPC)?;
        let place = self.sessions.take(1, terms.max_sessions).ok_or(Status::NOSPC)?;
        Ok(Session::new(channel, [room, place]))
    }

    pub fn destroy_session(&mut self, id: SessionId, now_ns: u64) -> Result<(), Status> {
        let client = self.live(id.client, now_ns).map_err(|_| Status::BADSESSION)?;
        client.sessions.remove(&id.serial).map(drop).ok_or(Status::BADSESSION)
    }

    pub fn destroy(&mut self, id: u64, fs: &FileSystem, now_ns: u64) -> Result<(), Status> {
        let client = self.live(id, now_ns)?;
        client.opens.forget_removed(fs);
        client.layouts.forget_removed(fs);
        if !client.sessions.is_empty() || !client.opens.is_empty() || client.layouts.count() > 0 {
            return Err(Status::CLIENTID_BUSY);
        }
        self.remove(id);
        Ok(())
    }
}
