//! What the server grants and refuses. Only tests and outages depart from the usual terms.

use crate::data::Opcode;
use crate::proto::nfs4::Status;

#[derive(Clone, Copy, Debug)]
pub struct Terms<'a> {
    pub newest_minor_version: u32,
    pub lease_s: u32,
    /// For each session.
    pub max_slots: u32,
    /// How many of a session's slots SEQUENCE asks the client to use.
    pub target_slots: u32,
    /// Of all clients together.
    pub max_sessions: usize,
    /// The attributes `maxread` and `maxwrite`.
    pub advertised_transfer_bytes: u32,
    pub max_transfer_bytes: u32,
    /// Every WRITE is answered as UNSTABLE.
    pub leaves_writes_unstable: bool,
    pub takes_anonymous_stateid: bool,
    /// Otherwise CLAIM_FH gets NFS4ERR_INVAL.
    pub opens_by_handle: bool,
    /// Of all clients together, and what one more gets.
    pub max_opens: (usize, Status),
    /// What a client's second session gets.
    pub second_session: Result<(), Status>,
    /// READ, WRITE and an OPEN that reclaims nothing get NFS4ERR_GRACE.
    pub in_grace: bool,
    /// The paths that lead from PUTROOTFH to the root. With none, any does.
    pub paths: Option<&'a [Vec<u8>]>,
    /// This operation fails without being run.
    pub failure: Option<(Opcode, Status)>,
}

impl Terms<'_> {
    pub const USUAL: Terms<'static> = Terms {
        newest_minor_version: 2,
        lease_s: 90,
        max_slots: 64,
        target_slots: 64,
        max_sessions: 131_072,
        advertised_transfer_bytes: 1 << 20,
        max_transfer_bytes: 1 << 20,
        leaves_writes_unstable: false,
        takes_anonymous_stateid: true,
        opens_by_handle: true,
        max_opens: (1 << 20, Status::NOSPC),
        second_session: Ok(()),
        in_grace: false,
        paths: None,
        failure: None,
    };
}
