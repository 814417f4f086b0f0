//! Starts TLS at once, as stunnel does. rustls makes its records, so they are not wbgen's own.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use rustix::event::{PollFd, PollFlags, poll};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, SupportedCipherSuite};

#[derive(Clone, Copy, PartialEq)]
pub enum Quirk {
    /// After each twentieth write, asking for one in return.
    KeyUpdates,
    /// Of its hundredth write on a connection.
    Damage,
}

pub struct Proxy {
    pub port: u16,
    /// How often it has shown its quirk.
    pub quirks: Arc<AtomicU64>,
}

/// It sends session tickets, in records so short that each ticket spans several.
pub fn start(pem: &str, suite: SupportedCipherSuite, quirk: Quirk, server: SocketAddr) -> Proxy {
    #[allow(deprecated, reason = "it is the provider that wbgen has")]
    let provider = CryptoProvider { cipher_suites: vec![suite], ..ring::default_provider() };
    let chain = vec![CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()];
    let builder = ServerConfig::builder_with_provider(provider.into());
    let mut config = (builder.with_safe_default_protocol_versions().unwrap())
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(pem.as_bytes()).unwrap())
        .unwrap();
    config.max_fragment_size = Some(64);
    let (config, listener) = (Arc::new(config), TcpListener::bind("127.0.0.1:0").unwrap());
    let proxy = Proxy { port: listener.local_addr().unwrap().port(), quirks: Arc::default() };
    let quirks = proxy.quirks.clone();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (tls, quirks) = (ServerConnection::new(config.clone()).unwrap(), quirks.clone());
            thread::spawn(move || relay(tls, client, TcpStream::connect(server)?, quirk, &quirks));
        }
    });
    proxy
}

fn relay(
    mut tls: ServerConnection,
    mut client: TcpStream,
    mut server: TcpStream,
    quirk: Quirk,
    quirks: &AtomicU64,
) -> io::Result<()> {
    tls.set_buffer_limit(None);
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut piece, mut writes) = (vec![0; 1 << 16], 0);
    loop {
        let mut both = [&client, &server].map(|socket| PollFd::new(socket, PollFlags::IN));
        _ = poll(&mut both, None);
        let [has_calls, has_replies] = both.map(|it| !it.revents().is_empty());
        if has_calls {
            if tls.read_tls(&mut client)? == 0 {
                return Ok(());
            }
            let state = tls.process_new_packets().map_err(io::Error::other)?;
            let calls = &mut piece[..state.plaintext_bytes_to_read()];
            tls.reader().read_exact(calls)?;
            server.write_all(calls)?;
        }
        if has_replies {
            writes += 1;
            if quirk == Quirk::KeyUpdates && writes % 20 == 0 {
                tls.refresh_traffic_keys().map_err(io::Error::other)?;
                quirks.fetch_add(1, Relaxed);
            }
            match server.read(&mut piece)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                bytes => tls.writer().write_all(&piece[..bytes])?,
            }
        }
        let mut records = Vec::new();
        while tls.wants_write() {
            tls.write_tls(&mut records)?;
        }
        if has_replies && quirk == Quirk::Damage && writes == 100 {
            *records.last_mut().unwrap() ^= 1;
            quirks.fetch_add(1, Relaxed);
        }
        client.write_all(&records)?;
    }
}
