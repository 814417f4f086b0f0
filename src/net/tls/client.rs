//! The client's side: whom it trusts, and how it takes a new connection to TLS.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, ErrorKind, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustls::ClientConfig;
use rustls::client::{Resumption, UnbufferedClientConnection, WebPkiServerVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use socket2::Socket;

use super::exchange::{Exchange, moved_bytes};
use super::refusal::Refusal;
use super::session::{KEY_LIMIT_RECORDS, Session};
use super::verifier::Verifier;
use super::{ONLY_VERSION, PROTOCOL_NAME, files, probe, provider};
use crate::data::{Failure, Setup};
use crate::proto::record::RecordReader;
use crate::proto::rpc::Program;

const PROBE_REPLY_BYTES: usize = 512;

#[derive(Clone)]
pub struct TlsClient {
    config: Arc<ClientConfig>,
    pub has_certificate: bool,
    is_at_once: bool,
    given_name: Option<ServerName<'static>>,
    /// Any other server must have its address in its certificate.
    names: Arc<BTreeMap<IpAddr, ServerName<'static>>>,
    program: Program,
    /// A probe is a NULL call, and servers count it.
    probes: Arc<AtomicU64>,
    /// A connection sends no more once one of its keys has had so many.
    pub most_records: u64,
}

/// Shows no key.
impl fmt::Debug for TlsClient {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("TlsClient")
    }
}

fn config(setup: &Setup) -> Result<ClientConfig, Failure> {
    let trusted = match (&setup.tls_ca, &setup.built_in_certificate) {
        (Some(path), _) => files::certificates("--tls-ca", path)?,
        (None, Some(pem)) => CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().collect(),
        (None, None) => rustls_native_certs::load_native_certs().certs,
    };
    let roots = files::roots(&trusted)?;
    let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
        .build()
        .expect("there are roots");
    let verifier = Arc::new(Verifier { usual, trusted });
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(ONLY_VERSION)
        .expect("ring has its ciphers")
        .dangerous()
        .with_custom_certificate_verifier(verifier);
    let mut config = match &setup.tls_cert {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let (chain, key) = files::identity(path, setup.tls_key.as_deref())?;
            builder.with_client_auth_cert(chain, key).map_err(files::unusable_identity)?
        }
    };
    config.alpn_protocols = vec![PROTOCOL_NAME.into()];
    (config.enable_secret_extraction, config.resumption) = (true, Resumption::disabled());
    Ok(config)
}

/// It leaves room for the replies that are still to come.
fn most_records() -> u64 {
    let of_tests = cfg!(feature = "internals").then(|| std::env::var("WBGEN_TEST_KEY_RECORDS"));
    of_tests.and_then(|text| text.ok()?.parse().ok()).unwrap_or(KEY_LIMIT_RECORDS / 8 * 7)
}

impl TlsClient {
    /// Reads the files that `setup` names. `None` without `--tls`.
    pub fn of(
        setup: &Setup,
        program: Program,
        probes: Arc<AtomicU64>,
    ) -> Result<Option<TlsClient>, Failure> {
        if !setup.tls {
            return Ok(None);
        }
        let name = setup.tls_name.clone().map(ServerName::try_from).transpose();
        Ok(Some(TlsClient {
            config: config(setup)?.into(),
            has_certificate: setup.tls_cert.is_some(),
            is_at_once: setup.tls_at_once,
            given_name: name.map_err(|_| {
                Failure::new("--tls-name is no name", "Give a host's name or address.")
            })?,
            names: Arc::default(),
            program,
            probes,
            most_records: most_records(),
        }))
    }

    /// The same, with probes that name another program or version.
    pub fn asking_for(&self, program: Program) -> TlsClient {
        TlsClient { program, ..self.clone() }
    }

    /// The server at `address` was found under the name `host`, which its certificate must have.
    pub fn expect_name(&mut self, address: IpAddr, host: &str) {
        if let Ok(name) = ServerName::try_from(host.to_owned()) {
            Arc::make_mut(&mut self.names).entry(address).or_insert(name);
        }
    }

    /// The same, for the servers of `other` too.
    pub fn and(mut self, other: TlsClient) -> TlsClient {
        let names = Arc::make_mut(&mut self.names);
        for (&address, name) in &*other.names {
            names.entry(address).or_insert_with(|| name.clone());
        }
        self
    }

    /// For a socket that has just connected to `server`.
    pub fn begin(&self, socket: &Socket, server: IpAddr) -> io::Result<Securing> {
        let name = self.given_name.as_ref().or(self.names.get(&server));
        let name = name.cloned().unwrap_or(server.to_canonical().into());
        let side =
            UnbufferedClientConnection::new(self.config.clone(), name).map_err(io::Error::other)?;
        let probing =
            (!self.is_at_once).then(|| Probing::begin(socket, self.program, &self.probes));
        Ok(Securing {
            probing: probing.transpose()?,
            exchange: Exchange::new(side, Vec::new()),
            is_at_once: self.is_at_once,
        })
    }
}

/// A probe that awaits its reply.
pub struct Probing {
    xid: u32,
    reply: RecordReader,
}

impl Probing {
    /// Adds one to `probes`.
    pub fn begin(socket: &Socket, program: Program, probes: &AtomicU64) -> io::Result<Probing> {
        let xid = rand::random();
        // It is far smaller than a new socket's buffer.
        NoSignal(socket).write_all(&probe::call(xid, program))?;
        probes.fetch_add(1, Relaxed);
        Ok(Probing { xid, reply: RecordReader::new(PROBE_REPLY_BYTES) })
    }

    /// Whether the server offers TLS, once it has answered.
    pub fn advance(&mut self, mut socket: &Socket) -> io::Result<Option<bool>> {
        let (mut piece, mut answer) = ([0; PROBE_REPLY_BYTES], None);
        let Some(bytes) = moved_bytes(socket.read(&mut piece))? else { return Ok(None) };
        (self.reply.feed(&piece[..bytes], |reply| answer = Some(probe::agrees(self.xid, reply))))
            .map_err(|_| ErrorKind::InvalidData)?;
        Ok(answer.transpose().map_err(|_| ErrorKind::InvalidData)?)
    }
}

/// A connection on its way to TLS. Its errors hold a [`Refusal`].
pub struct Securing {
    probing: Option<Probing>,
    exchange: Exchange<UnbufferedClientConnection>,
    is_at_once: bool,
}

impl fmt::Debug for Securing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Securing")
    }
}

impl Securing {
    pub fn is_past_probe(&self) -> bool {
        self.probing.is_none()
    }

    pub fn wants_to_write(&self) -> bool {
        self.exchange.wants_to_write()
    }

    /// Never blocks. Says whether the handshake is over.
    pub fn advance(&mut self, socket: &Socket) -> io::Result<bool> {
        if let Some(probing) = &mut self.probing {
            match probing.advance(socket).map_err(|error| Refusal::of_probe(&error))? {
                None => return Ok(false),
                Some(false) => return Err(Refusal::not_offered()),
                Some(true) => self.probing = None,
            }
        }
        (self.exchange.advance(&mut NoSignal(socket)))
            .map_err(|error| Refusal::of_handshake(&error, self.is_at_once))
    }

    /// For one that has taken too long.
    pub fn give_up(self) -> io::Error {
        let silence = ErrorKind::TimedOut.into();
        if self.is_past_probe() {
            Refusal::of_handshake(&silence, self.is_at_once)
        } else {
            silence
        }
    }

    pub fn into_session(self) -> io::Result<Session> {
        self.exchange.into_session()
    }
}

/// Its writes raise no SIGPIPE.
struct NoSignal<'a>(&'a Socket);

impl Read for NoSignal<'_> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.0.read(room)
    }
}

impl Write for NoSignal<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send_with_flags(bytes, libc::MSG_NOSIGNAL)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
