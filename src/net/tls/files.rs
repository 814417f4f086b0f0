//! Certificates and keys from files. No message quotes what a file holds.

use std::io::Read;

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::data::units::printable;
use crate::data::{DecodedText, Failure};

/// Many times any system's bundle of roots.
const MAX_FILE_BYTES: u64 = 8 << 20;

pub type Chain = Vec<CertificateDer<'static>>;

fn unusable(flag: &str, path: &str, why: &str, remedy: &str) -> Failure {
    Failure::new(format!("cannot use {flag} {}: {why}", printable(path.as_bytes())), remedy)
}

fn read(flag: &str, path: &str) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    let remedy = "Name a PEM file that this user may read. With several hosts, each needs it.";
    (std::fs::File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)))
        .map_err(|error| unusable(flag, path, &error.to_string(), remedy))?;
    Ok(DecodedText::of(&bytes).text.into_owned().into())
}

pub fn certificates(flag: &str, path: &str) -> Result<Chain, Failure> {
    let found: Result<Chain, _> = CertificateDer::pem_slice_iter(&read(flag, path)?).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        let remedy = "Name a PEM file, which has BEGIN CERTIFICATE; `openssl x509 -inform der` \
                      converts a binary one.";
        unusable(flag, path, "it holds no certificate, or a damaged one", remedy)
    })
}

pub fn roots(trusted: &Chain) -> Result<RootCertStore, Failure> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    if roots.is_empty() {
        return Err(Failure::new(
            "there is no sound certificate to trust, in --tls-ca or else among this machine's roots",
            "Give --tls-ca the certificate of the authority that signed the other side's.",
        ));
    }
    Ok(roots)
}

/// Without a file of its own, the key lies beside the certificates.
pub fn identity(
    chain_path: &str,
    key_path: Option<&str>,
) -> Result<(Chain, PrivateKeyDer<'static>), Failure> {
    let chain = certificates("--tls-cert", chain_path)?;
    let (flag, path) = key_path.map_or(("--tls-cert", chain_path), |path| ("--tls-key", path));
    let key = PrivateKeyDer::from_pem_slice(&read(flag, path)?).map_err(|_| {
        let remedy = "Give --tls-key a PEM file without a passphrase; `openssl pkey` removes one.";
        unusable(flag, path, "it holds no private key that can be read", remedy)
    })?;
    Ok((chain, key))
}

pub fn unusable_identity(error: rustls::Error) -> Failure {
    let why = match error {
        rustls::Error::InconsistentKeys(_) => "the key belongs to another certificate".into(),
        error => error.to_string(),
    };
    Failure::new(
        format!("cannot use --tls-cert with its key: {why}"),
        "Give an X.509 version 3 certificate, first in its file, and its own key: RSA of 2048 \
         bits or more, P-256, P-384 or Ed25519.",
    )
}
