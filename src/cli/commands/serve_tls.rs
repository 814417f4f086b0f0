//! The flags with which `wbgen serve` offers TLS.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use tempfile::NamedTempFile;

use crate::data::Failure;
use crate::net::tls::TlsServer;
use crate::report::origin::shell_word;

#[derive(Debug, clap::Args)]
pub struct TlsFlags {
    /// Offer TLS too, after RFC 9289's probe or at once
    #[arg(long)]
    tls: bool,
    /// The server's certificate, in PEM [default: a new, self-signed one]
    #[arg(long, value_name = "FILE", requires = "tls", hide_short_help = true)]
    tls_cert: Option<String>,
    /// Its private key [default: in the same file]
    #[arg(long, value_name = "FILE", requires = "tls_cert", hide_short_help = true)]
    tls_key: Option<String>,
    /// Under TLS, demand a client certificate that one of these has signed
    #[arg(long, value_name = "FILE", requires = "tls", hide_short_help = true)]
    tls_ca: Option<String>,
}

pub struct Offer {
    pub server: TlsServer,
    /// Holds a self-signed certificate for clients, while the server runs.
    published: Option<NamedTempFile>,
}

impl TlsFlags {
    /// For a server that listens on these addresses.
    pub fn offer(&self, addresses: impl Iterator<Item = IpAddr>) -> Result<Option<Offer>, Failure> {
        let clients = self.tls_ca.as_deref();
        Ok(match &self.tls_cert {
            _ if !self.tls => None,
            Some(path) => {
                let server = TlsServer::from_files(path, self.tls_key.as_deref(), clients)?;
                Some(Offer { server, published: None })
            }
            None => {
                let server = TlsServer::self_signed(own_names(addresses), clients)?;
                Some(Offer { published: Some(publish(server.certificate_pem())?), server })
            }
        })
    }
}

fn own_names(addresses: impl Iterator<Item = IpAddr>) -> Vec<String> {
    let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    let addresses = addresses.filter(|it| !it.is_unspecified() && !loopback.contains(it));
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let hosts = [host, "localhost".into()].into_iter().filter(|name| name.is_ascii());
    hosts.chain(addresses.chain(loopback).map(|address| address.to_string())).collect()
}

fn publish(pem: &str) -> Result<NamedTempFile, Failure> {
    let file = tempfile::Builder::new().prefix("wbgen-").suffix(".pem").tempfile();
    file.and_then(|mut file| file.write_all(pem.as_bytes()).map(|()| file)).map_err(|error| {
        let remedy = "Set TMPDIR to a writable folder, or give --tls-cert.";
        Failure::new(format!("cannot write the server's certificate: {error}"), remedy)
    })
}

impl Offer {
    /// A line of the greeting.
    pub fn advice(&self) -> String {
        let path = self.published.as_ref().map(|file| shell_word(&file.path().to_string_lossy()));
        format!(
            "for TLS add: --tls{}\n",
            path.map_or(String::new(), |it| format!(" --tls-ca {it}"))
        )
    }
}
