//! RPC-over-TLS (RFC 9289). rustls makes the handshake and hands over the keys, since it would
//! allocate for each record.

mod client;
mod exchange;
mod files;
mod key;
pub mod probe;
mod refusal;
mod server;
mod session;
mod verifier;

pub use client::{Probing, Securing, TlsClient};
#[cfg(feature = "internals")]
pub use key::Key;
pub use key::{CONTENT_BYTES, FULL_RECORD_BYTES, HANDSHAKE};
pub use refusal::Refusal;
pub use server::{Accepting, TlsServer};
#[cfg(feature = "internals")]
pub use session::{Ending, Rekey};
pub use session::{Session, sealed_bytes};

/// RFC 9289's name in ALPN. A peer may select none, as Linux's tlshd 1.0 does.
const PROTOCOL_NAME: &[u8] = b"sunrpc";

const ONLY_VERSION: &[&rustls::SupportedProtocolVersion] = &[&rustls::version::TLS13];

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it cross-builds simply")]
fn provider() -> std::sync::Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
