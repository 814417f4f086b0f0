//! Why a connection got no TLS, as a cause and a remedy.

use std::io::{self, ErrorKind};
use std::time::{Duration, SystemTime};

use rustls::pki_types::UnixTime;
use rustls::{AlertDescription as Alert, CertificateError, Error};

use crate::data::units::printable;

const MAX_NAMES_SHOWN: usize = 8;
/// The last second of the year 9999.
const LAST_DATE_S: u64 = 253_402_300_799;
const AT_ONCE: &str =
    "A proxy that starts TLS without a probe, such as stunnel, needs --tls-at-once.";
const SEE_LOG: &str = "Look at the server's log; on Linux, see that tlshd runs.";
const NOT_AT_ONCE: &str = "An NFS server wants RFC 9289's probe first: leave out --tls-at-once. \
    Else check the port (--nfs-port).";

/// It travels inside an [`io::Error`].
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Refusal {
    pub cause: String,
    pub remedy: String,
    /// Another attempt would end alike.
    pub is_final: bool,
}

fn refusal(cause: impl Into<String>, remedy: impl Into<String>, is_final: bool) -> io::Error {
    io::Error::other(Refusal { cause: cause.into(), remedy: remedy.into(), is_final })
}

fn inside<E: std::error::Error + 'static>(error: &io::Error) -> Option<&E> {
    error.get_ref()?.downcast_ref()
}

impl Refusal {
    pub fn inside(error: &io::Error) -> Option<&Refusal> {
        inside(error)
    }

    pub fn is_lasting(error: &io::Error) -> bool {
        Refusal::inside(error).is_some_and(|refusal| refusal.is_final)
    }

    pub(super) fn not_offered() -> io::Error {
        let remedy = "Turn RPC-over-TLS on there (Linux 6.4 or later, with tlshd), or leave out \
                      --tls to send in the clear.";
        refusal("it does not offer TLS", remedy, true)
    }

    pub(super) fn of_probe(error: &io::Error) -> io::Error {
        let cause = match error.kind() {
            ErrorKind::InvalidData => "what answers the probe for TLS does not speak RPC",
            _ => "it closed the connection at the probe for TLS",
        };
        refusal(cause, format!("{AT_ONCE} Else check the port (--nfs-port)."), false)
    }

    pub(super) fn of_handshake(error: &io::Error, is_at_once: bool) -> io::Error {
        let unclear = if is_at_once { NOT_AT_ONCE } else { SEE_LOG };
        match inside(error) {
            Some(Error::InvalidCertificate(flaw)) => of_certificate(flaw),
            Some(
                Error::PeerIncompatible(_)
                | Error::AlertReceived(Alert::ProtocolVersion | Alert::InsufficientSecurity),
            ) => refusal(
                "it shares no version or cipher of TLS with wbgen",
                "Allow TLS 1.3 there, with AES-GCM or ChaCha20-Poly1305. RFC 9289 forbids older ones.",
                true,
            ),
            Some(Error::AlertReceived(alert)) => {
                refusal(format!("it ended the handshake with the alert {alert:?}"), SEE_LOG, false)
            }
            Some(error) => refusal(format!("the handshake failed: {error}"), unclear, false),
            None if error.kind() == ErrorKind::TimedOut => {
                refusal("it did not finish the handshake", unclear, false)
            }
            None => refusal("it closed the connection during the handshake", unclear, false),
        }
    }
}

fn date(time: &UnixTime) -> impl std::fmt::Display {
    let since_epoch = Duration::from_secs(time.as_secs().min(LAST_DATE_S));
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + since_epoch)
}

/// rustls gives each name like `DnsName("filer")` or `IpAddress(192.0.2.1)`.
fn names(presented: &[String]) -> String {
    let bare = |name: &String| {
        let inner = name.split_once('(').map_or(&**name, |(_, inner)| inner);
        printable(inner.trim_matches(['"', ')']).as_bytes())
    };
    let names = Vec::from_iter(presented.iter().take(MAX_NAMES_SHOWN).map(bare));
    if names.is_empty() { "nothing in its subjectAltName".into() } else { names.join(", ") }
}

fn of_certificate(flaw: &CertificateError) -> io::Error {
    const RENEW: &str = "Give the server a valid one, or set this machine's clock right.";
    const TRUST: &str = "Give --tls-ca the certificate of the authority that signed it, or the \
                         server's own if that is self-signed.";
    let (flaw, remedy) = match flaw {
        CertificateError::ExpiredContext { not_after, .. } => {
            (format!("expired at {}", date(not_after)), RENEW)
        }
        CertificateError::Expired => ("has expired".into(), RENEW),
        CertificateError::NotValidYetContext { not_before, .. } => {
            (format!("is not valid before {}", date(not_before)), RENEW)
        }
        CertificateError::NotValidForNameContext { expected, presented } => (
            format!("is not for {}: it names {}", expected.to_str(), names(presented)),
            "Write the target with a name that it has, or give that with --tls-name.",
        ),
        CertificateError::UnknownIssuer => ("is signed by an unknown authority".into(), TRUST),
        CertificateError::BadSignature => {
            ("bears the name of a trusted authority, but not its signature".into(), TRUST)
        }
        flaw => (
            format!("cannot be used: {}", printable(flaw.to_string().as_bytes())),
            "Give the server an X.509 version 3 certificate that is meant for a server.",
        ),
    };
    refusal(format!("its certificate {flaw}"), remedy, true)
}
