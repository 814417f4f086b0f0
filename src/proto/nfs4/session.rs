//! The arguments and results of the operations that make, use and end a session.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::Bitmap;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Put, Reader};

/// CREATE_SESSION4_FLAG_CONN_BACK_CHAN.
const WITH_BACK_CHANNEL: u32 = 2;
/// Servers check these even where there is no back channel.
const CALLBACK_PROGRAM: u32 = 0x4000_0000;
const BACK_CHANNEL: Limits =
    Limits { call_bytes: 4096, reply_bytes: 4096, cached_reply_bytes: 0, operations: 2, slots: 1 };
/// SEQ4_STATUS_EXPIRED_ALL_, EXPIRED_SOME_ and ADMIN_STATE_REVOKED.
const STATE_REVOKED: u32 = 0x08 | 0x10 | 0x20;
const RESTART_RECLAIM_NEEDED: u32 = 0x100;
const RECALLABLE_STATE_REVOKED: u32 = 0x40;
/// SEQ4_STATUS_CB_PATH_DOWN and CB_PATH_DOWN_SESSION.
const BACK_CHANNEL_DOWN: u32 = 0x01 | 0x200;

/// What a client id is for. The discriminant is its flag in EXCHANGE_ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientRole {
    WithoutPnfs = 0x1_0000,
    /// It gets layouts, and so has a back channel on which they can be recalled.
    OfMetadataServer = 0x2_0000,
    OfDataServer = 0x4_0000,
}

pub type SessionId = [u8; 16];

/// The part of a stateid that names the state. Its sequence number goes out as 0, "the latest".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stateid(pub [u8; 12]);

impl Stateid {
    pub const ANONYMOUS: Stateid = Stateid([0; 12]);

    #[inline(always)]
    pub(super) fn put(self, out: &mut impl Put) {
        out.u32(0);
        out.raw(&self.0);
    }

    #[inline]
    pub(super) fn read(r: &mut Reader<'_>) -> Result<Stateid, Malformed> {
        let (_sequence, other) = (r.u32()?, r.array()?);
        Ok(Stateid(*other))
    }
}

/// The arguments of SEQUENCE, but for whether to cache the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    pub session: SessionId,
    pub number: u32,
    pub slot: u32,
    pub highest_slot: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequenced<'a> {
    pub session: &'a SessionId,
    pub number: u32,
    pub slot: u32,
    /// The server has forgotten those above.
    pub highest_slot: u32,
    /// It would like those above to rest.
    pub target_highest_slot: u32,
    pub flags: u32,
}

impl<'a> Sequenced<'a> {
    #[inline]
    pub fn has_revoked_state(&self) -> bool {
        self.flags & STATE_REVOKED != 0
    }

    pub fn has_revoked_layouts(&self) -> bool {
        self.flags & RECALLABLE_STATE_REVOKED != 0
    }

    pub fn lacks_back_channel(&self) -> bool {
        self.flags & BACK_CHANNEL_DOWN != 0
    }

    /// The server has restarted and kept the session, but not the open files (RFC 8881, 18.46.3).
    #[inline]
    pub fn needs_reclaim(&self) -> bool {
        self.flags & RESTART_RECLAIM_NEEDED != 0
    }

    #[inline(always)]
    pub(super) fn read(r: &mut Reader<'a>) -> Result<Sequenced<'a>, Malformed> {
        let mut r = Reader::new(r.array::<36>()?);
        Ok(Sequenced {
            session: r.array()?,
            number: r.u32()?,
            slot: r.u32()?,
            highest_slot: r.u32()?,
            target_highest_slot: r.u32()?,
            flags: r.u32()?,
        })
    }
}

/// Of one channel of a session. The sizes count the RPC header too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub call_bytes: u32,
    pub reply_bytes: u32,
    pub cached_reply_bytes: u32,
    pub operations: u32,
    pub slots: u32,
}

impl Limits {
    fn put(self, out: &mut impl Put) {
        let Limits { call_bytes, reply_bytes, cached_reply_bytes, operations, slots } = self;
        let (padding, rdma_depths) = (0, 0);
        out.u32s([
            padding,
            call_bytes,
            reply_bytes,
            cached_reply_bytes,
            operations,
            slots,
            rdma_depths,
        ]);
    }

    fn read(r: &mut Reader<'_>) -> Result<Limits, Malformed> {
        let _padding = r.u32()?;
        let limits = Limits {
            call_bytes: r.u32()?,
            reply_bytes: r.u32()?,
            cached_reply_bytes: r.u32()?,
            operations: r.u32()?,
            slots: r.u32()?,
        };
        let _rdma_depth = r.optional(Reader::u32)?;
        Ok(limits)
    }
}

/// What EXCHANGE_ID gives, and CREATE_SESSION takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientId {
    pub id: u64,
    /// For its next CREATE_SESSION.
    pub sequence: u32,
}

pub(super) fn put_exchange_id(out: &mut impl Put, owner: &[u8], verifier: u64, role: ClientRole) {
    out.u64(verifier);
    out.opaque(owner);
    out.u32(role as u32);
    // SP4_NONE, and no name for the implementation.
    out.u64(0);
}

/// With a digest of the server's owner and scope, which is equal at all addresses of one server.
pub(super) fn read_exchange_id(r: &mut Reader<'_>) -> Result<(ClientId, u64), Malformed> {
    let (client, _flags) = (ClientId { id: r.u64()?, sequence: r.u32()? }, r.u32()?);
    match r.u32()? {
        0 => {}
        1 => _ = (Bitmap::read(r)?, Bitmap::read(r)?),
        // SP4_SSV is only given to one who asks for it.
        _ => return Err(Malformed),
    }
    let (_minor_id, major_id, scope) = (r.u64()?, r.opaque(ANY_LENGTH)?, r.opaque(ANY_LENGTH)?);
    r.optional(|r| Ok((r.opaque(ANY_LENGTH)?, r.opaque(ANY_LENGTH)?, r.array::<12>()?)))?;
    Ok((client, FxBuildHasher.hash_one((major_id, scope))))
}

pub(super) fn put_create_session(
    out: &mut impl Put,
    client: ClientId,
    limits: Limits,
    role: ClientRole,
) {
    out.u64(client.id);
    out.u32(client.sequence);
    out.u32(if role == ClientRole::OfMetadataServer { WITH_BACK_CHANNEL } else { 0 });
    limits.put(out);
    BACK_CHANNEL.put(out);
    out.u32(CALLBACK_PROGRAM);
    // One flavour for callbacks, AUTH_NONE.
    out.u32(1);
    out.u32(0);
}

pub(super) fn read_create_session(r: &mut Reader<'_>) -> Result<(SessionId, Limits), Malformed> {
    let (session, _sequence, _flags) = (*r.array()?, r.u32()?, r.u32()?);
    let (limits, _back_channel) = (Limits::read(r)?, Limits::read(r)?);
    Ok((session, limits))
}
