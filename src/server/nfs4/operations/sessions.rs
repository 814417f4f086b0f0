//! The operations that make and use client ids and sessions.

use super::{Compound, Retry};
use crate::proto::nfs4::Status;
use crate::proto::xdr::Put;
use crate::server::nfs4::args::{Channel, Sequence, SessionId};
use crate::server::nfs4::state::Turn;

/// The flags of EXCHANGE_ID.
const USE_NON_PNFS: u32 = 0x1_0000;
const USE_PNFS_MDS_AND_DS: u32 = 0x6_0000;
const UPDATE_CONFIRMED: u32 = 0x4000_0000;
const CONFIRMED: u32 = 0x8000_0000;
const FLAGS_OF_A_CALL: u32 = UPDATE_CONFIRMED | 0x7_0107;
/// The directions of BIND_CONN_TO_SESSION.
const FORE: u32 = 1;
const BOTH: u32 = 3;
const FORE_OR_BOTH: u32 = 3;
const CONN_BACK_CHAN: u32 = 2;
const RESTART_RECLAIM_NEEDED: u32 = 0x100;
const SEQUENCE_RESULT_BYTES: usize = 36;

fn put_session(out: &mut Vec<u8>, id: SessionId, words: &[u32]) {
    out.u64(id.client);
    out.u64(id.serial);
    words.iter().for_each(|&word| out.u32(word));
}

fn put_channel(out: &mut Vec<u8>, channel: Channel) {
    let Channel { request_bytes, reply_bytes, cached_reply_bytes, operations, slots } = channel;
    // No padding of headers, and no RDMA.
    for word in [0, request_bytes, reply_bytes, cached_reply_bytes, operations, slots, 0] {
        out.u32(word);
    }
}

impl Compound<'_> {
    pub(super) fn exchange_id(
        &mut self,
        owner: &[u8],
        verifier: u64,
        flags: u32,
    ) -> Result<(), Status> {
        if flags & !FLAGS_OF_A_CALL != 0 {
            return Err(Status::INVAL);
        }
        let roles =
            if self.store.get().pnfs.is_some() { USE_PNFS_MDS_AND_DS } else { USE_NON_PNFS };
        // Linux spreads its calls over all addresses that give one name, so each data server has
        // a name and clients of its own. Other nodes share both.
        let node = if roles == USE_NON_PNFS { 0 } else { self.at.node };
        let owner = &[&node.to_be_bytes(), owner].concat();
        let (clients, only_update) =
            (&mut self.store.get_mut()?.clients, flags & UPDATE_CONFIRMED != 0);
        let identity =
            clients.identify(owner, verifier, only_update, self.at.terms, self.at.now_ns)?;
        let (protection, minor_id, implementations) = (0, 0, 0);
        let name = format!("wbgen-{:x}", clients.instance);
        self.out.u64(identity.client);
        self.out.u32(identity.sequence);
        self.out.u32(roles | if identity.is_confirmed { CONFIRMED } else { 0 });
        self.out.u32(protection);
        self.out.u64(minor_id);
        self.out.opaque(format!("{name}-{node}").as_bytes());
        self.out.opaque(name.as_bytes());
        self.out.u32(implementations);
        Ok(())
    }

    pub(super) fn create_session(
        &mut self,
        client: u64,
        (sequence, flags): (u32, u32),
        fore: Channel,
        back: Channel,
    ) -> Result<(), Status> {
        let clients = &mut self.store.get_mut()?.clients;
        let (id, fore) =
            clients.create_session(client, sequence, fore, self.at.terms, self.at.now_ns)?;
        // It is not persistent, and only layouts need a back channel.
        let flags = if self.store.get().pnfs.is_some() { flags & CONN_BACK_CHAN } else { 0 };
        put_session(self.out, id, &[sequence, flags]);
        put_channel(self.out, fore);
        put_channel(self.out, back);
        Ok(())
    }

    /// Every connection serves every session, so there is nothing to note.
    pub(super) fn bind_connection(&mut self, id: SessionId, direction: u32) -> Result<(), Status> {
        let client = self.store.get().clients.lock(id.client).ok_or(Status::BADSESSION)?;
        if client.has_lapsed(self.at.now_ns) || !client.sessions.contains_key(&id.serial) {
            return Err(Status::BADSESSION);
        }
        if !matches!(direction, FORE | FORE_OR_BOTH) {
            return Err(Status::INVAL);
        }
        let uses_rdma = 0;
        let has_both = direction == FORE_OR_BOTH && self.store.get().pnfs.is_some();
        put_session(self.out, id, &[if has_both { BOTH } else { FORE }, uses_rdma]);
        Ok(())
    }

    #[inline]
    pub(super) fn sequence(&mut self, call: Sequence) -> Result<(), Status> {
        let reply_bytes = self.reply_bytes() + SEQUENCE_RESULT_BYTES;
        let client = &mut *self.store.client(Some(call))?;
        if client.has_lapsed(self.at.now_ns) {
            return Err(Status::BADSESSION);
        }
        let must_reclaim = client.has_lost_opens && !client.has_reclaimed;
        let status_flags = if must_reclaim { RESTART_RECLAIM_NEEDED } else { 0 };
        let session = client.sessions.get_mut(&call.session.serial).ok_or(Status::BADSESSION)?;
        let (channel, limit) = (session.channel, session.channel.reply_limit(call.cache_this));
        if self.operations > channel.operations {
            return Err(Status::TOO_MANY_OPS);
        }
        if self.at.call_bytes > channel.request_bytes as usize {
            return Err(Status::REQ_TOO_BIG);
        }
        if reply_bytes > limit.0 {
            return Err(limit.1);
        }
        let turn = session.begin(call)?;
        client.renewed_ns = self.at.now_ns;
        match turn {
            Turn::New => (self.sequence, self.reply_limit) = (Some(call), limit),
            Turn::Uncached => self.retry = Retry::Uncached,
            Turn::Cached(results) => {
                self.out.truncate(self.start);
                self.out.raw(results);
                self.retry = Retry::Cached;
                return Ok(());
            }
        }
        let target = self.at.terms.target_slots.min(channel.slots).saturating_sub(1);
        let highest = channel.slots.saturating_sub(1);
        put_session(
            self.out,
            call.session,
            &[call.sequence, call.slot, highest, target, status_flags],
        );
        Ok(())
    }

    #[inline]
    pub(super) fn cache_the_reply(&mut self) {
        // The COMPOUND may have destroyed its own session.
        if let Some(call) = self.sequence.filter(|call| call.cache_this)
            && let Ok(mut client) = self.store.client(self.sequence)
            && let Some(session) = client.sessions.get_mut(&call.session.serial)
        {
            session.keep(call, &self.out[self.start..]);
        }
    }

    pub(super) fn reclaim_complete(&mut self, one_fs: bool) -> Result<(), Status> {
        if one_fs {
            return self.object().map(drop);
        }
        let mut client = self.store.client(self.sequence)?;
        match std::mem::replace(&mut client.has_reclaimed, true) {
            true => Err(Status::COMPLETE_ALREADY),
            false => Ok(()),
        }
    }
}
