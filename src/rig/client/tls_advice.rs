//! Telling when a server's refusal is about TLS, and what to do then.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use rustix::event::PollFlags;

use super::blocking_rpc::{FIRST_CONTACT_PATIENCE, RpcError};
use crate::data::{Failure, Op, Transport};
use crate::net::tls::{Probing, Refusal};
use crate::net::{Endpoint, dial};
use crate::proto::rpc::Program;

pub const TRY_TLS: &str = "The server offers TLS, and the export may demand it (xprtsec): give \
    --tls, with --tls-ca if the server's authority is your own.";
pub const TRY_CERTIFICATE: &str = "The export may demand a client certificate (xprtsec=mtls): \
    give --tls-cert and --tls-key.";
pub const TRY_OTHER_CERTIFICATE: &str = "If the export demands a client certificate \
    (xprtsec=mtls), see that the server trusts the authority of --tls-cert.";

/// Linux answers so over a transport that is too weak for the export. FSINFO needs no rights.
pub fn may_be_for_want_of_tls(op: Op, error_name: &str) -> bool {
    matches!((op, error_name), (_, "NFS4ERR_WRONGSEC") | (Op::Fsinfo, "NFS3ERR_ACCES"))
}

/// Sends the probe on a connection of its own, and hangs up. Adds it to `probes`.
pub fn offers_tls(endpoint: Endpoint, program: Program, probes: &AtomicU64) -> io::Result<bool> {
    let dialler = dial(Endpoint { transport: Transport::UNIVERSAL, ..endpoint });
    let channel = dialler.wait(FIRST_CONTACT_PATIENCE, &|_| true, &|| false)?;
    let mut probing = Probing::begin(&channel.socket, program, probes)?;
    let deadline = Instant::now() + FIRST_CONTACT_PATIENCE;
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        channel.is_ready(PollFlags::IN, left)?;
        if let Some(offers) = probing.advance(&channel.socket)? {
            return Ok(offers);
        }
    }
    Ok(false)
}

fn no_tls(server: SocketAddr, cause: &str, remedy: &str) -> Failure {
    Failure::new(format!("no TLS with {server}: {cause}"), remedy)
}

/// `None` unless the error is that of a probe or a handshake.
pub fn of_dialling(server: SocketAddr, error: &RpcError) -> Option<Failure> {
    let RpcError::Io(error) = error else { return None };
    Refusal::inside(error).map(|refusal| no_tls(server, &refusal.cause, &refusal.remedy))
}

/// For a connection that ended before its first reply. In TLS 1.3 a server judges the client's
/// certificate only after the client has finished its handshake.
pub fn of_early_end(
    server: SocketAddr,
    error: &RpcError,
    has_certificate: bool,
) -> Option<Failure> {
    let os_error = match error {
        RpcError::HungUp => 0,
        RpcError::Io(error) => error.raw_os_error()?,
        _ => return None,
    };
    let cause = match os_error {
        libc::ENOKEY => "it demands a client certificate",
        libc::EKEYEXPIRED => "it finds the client certificate expired",
        libc::EKEYREJECTED | libc::EKEYREVOKED => "it rejects the client certificate",
        0 | libc::ECONNRESET | libc::EPIPE | libc::EPROTO => {
            "it hung up after the handshake, as over a client certificate that it lacks or rejects"
        }
        libc::EBADMSG => {
            let remedy = "Look for a middlebox or a faulty offload on the way.";
            return Some(no_tls(server, "its records arrive damaged", remedy));
        }
        _ => return None,
    };
    let remedy = match has_certificate {
        true => {
            "Give --tls-cert a valid one, from an authority that the server trusts, and see its log."
        }
        false => "Give --tls-cert and --tls-key, from an authority that the server trusts.",
    };
    Some(no_tls(server, cause, remedy))
}
