//! The NULL call that asks a server for TLS, and its reply (RFC 9289, 4.1).

use crate::proto::record::{MARK_BYTES, mark};
use crate::proto::rpc::{self, AUTH_NONE, CallHeader, Credential, MAX_AUTH_BYTES, Program};
use crate::proto::xdr::{Malformed, Put, Reader};

const AUTH_TLS: u32 = 7;
const CONSENT: &[u8] = b"STARTTLS";
/// With its record mark.
pub const CALL_BYTES: usize = MARK_BYTES + 40;
const XID: std::ops::Range<usize> = MARK_BYTES..MARK_BYTES + 4;
const PROGRAM: std::ops::Range<usize> = MARK_BYTES + 12..MARK_BYTES + 20;
const FLAVOR: std::ops::Range<usize> = MARK_BYTES + 24..MARK_BYTES + 28;

pub fn call(xid: u32, program: Program) -> Vec<u8> {
    let mut call = mark(CALL_BYTES - MARK_BYTES).to_vec();
    CallHeader::new(program, &Credential::None).put(&mut call, xid, 0);
    call[FLAVOR].copy_from_slice(&AUTH_TLS.to_be_bytes());
    call
}

/// Whether a stream that starts so may yet turn out to start with a probe.
pub fn may_begin_call(start: &[u8]) -> bool {
    let model = call(0, Program { number: 0, version: 0 });
    let is_free = |at| XID.contains(&at) || PROGRAM.contains(&at);
    start.iter().zip(model).enumerate().all(|(at, (&byte, model))| byte == model || is_free(at))
}

/// The ordinary NULL call that a probe is to the rest of a server, without its mark.
pub fn as_null_call(mut call: [u8; CALL_BYTES]) -> Vec<u8> {
    call[FLAVOR].copy_from_slice(&AUTH_NONE.to_be_bytes());
    call[MARK_BYTES..].to_vec()
}

/// The reply that agrees, with its mark.
pub fn consent(call: &[u8; CALL_BYTES]) -> Vec<u8> {
    let (mut reply, [is_reply, accepted, success]) = (call[XID].to_vec(), [1, 0, 0]);
    [is_reply, accepted, AUTH_NONE].into_iter().for_each(|word| reply.u32(word));
    reply.opaque(CONSENT);
    reply.u32(success);
    [&mark(reply.len())[..], &reply].concat()
}

/// Only the verifier counts: a server may agree although it lacks the program.
pub fn agrees(xid: u32, mut reply: Reader<'_>) -> Result<bool, Malformed> {
    if rpc::reply_xid(&mut reply)? != xid {
        return Err(Malformed);
    }
    let is_denied = reply.bool()?;
    Ok(!is_denied && reply.u32()? == AUTH_NONE && reply.opaque(MAX_AUTH_BYTES)? == CONSENT)
}
