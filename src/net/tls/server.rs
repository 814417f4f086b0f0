//! The built-in server's side of the handshake.

use std::fmt;
use std::io;
use std::sync::Arc;

use base64::Engine;
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::server::{UnbufferedServerConnection, WebPkiClientVerifier};

use super::exchange::Exchange;
use super::files::{self, Chain, unusable_identity};
use super::{ONLY_VERSION, PROTOCOL_NAME, provider};
use crate::data::Failure;

const PEM_LINE_BYTES: usize = 48;

pub type Accepting = Exchange<UnbufferedServerConnection>;

#[derive(Clone)]
pub struct TlsServer {
    config: Arc<ServerConfig>,
    certificate_pem: String,
}

/// Shows no key.
impl fmt::Debug for TlsServer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("TlsServer")
    }
}

impl TlsServer {
    /// With `clients_path`, it demands a certificate that one of those in that file has signed.
    pub fn from_files(
        chain_path: &str,
        key_path: Option<&str>,
        clients_path: Option<&str>,
    ) -> Result<TlsServer, Failure> {
        let (chain, key) = files::identity(chain_path, key_path)?;
        TlsServer::new(chain, key, clients_path)
    }

    /// With a new key, which never leaves this process. `names` may hold addresses too.
    pub fn self_signed(
        names: Vec<String>,
        clients_path: Option<&str>,
    ) -> Result<TlsServer, Failure> {
        let made = rcgen::generate_simple_self_signed(names).map_err(|error| {
            let remedy = "Give `wbgen serve` one with --tls-cert.";
            Failure::new(format!("cannot make a certificate: {error}"), remedy)
        })?;
        let key = PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
        TlsServer::new(vec![made.cert.into()], key, clients_path)
    }

    fn new(
        chain: Chain,
        key: PrivateKeyDer<'static>,
        clients_path: Option<&str>,
    ) -> Result<TlsServer, Failure> {
        let clients = match clients_path {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let roots = files::roots(&files::certificates("--tls-ca", path)?)?;
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider())
                    .build()
                    .expect("there are roots")
            }
        };
        let line = |bytes| base64::prelude::BASE64_STANDARD.encode(bytes) + "\n";
        let lines: String = chain[0].chunks(PEM_LINE_BYTES).map(line).collect();
        let builder = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(ONLY_VERSION)
            .expect("ring has its ciphers")
            .with_client_cert_verifier(clients);
        let mut config = builder.with_single_cert(chain, key).map_err(unusable_identity)?;
        config.alpn_protocols = vec![PROTOCOL_NAME.into()];
        (config.enable_secret_extraction, config.send_tls13_tickets) = (true, 0);
        Ok(TlsServer {
            config: config.into(),
            certificate_pem: format!(
                "-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n"
            ),
        })
    }

    /// Its own, which is public.
    pub fn certificate_pem(&self) -> &str {
        &self.certificate_pem
    }

    /// `greeting` leaves first, in the clear.
    pub fn accept(&self, greeting: Vec<u8>) -> io::Result<Accepting> {
        let side =
            UnbufferedServerConnection::new(self.config.clone()).map_err(io::Error::other)?;
        Ok(Exchange::new(side, greeting))
    }
}
