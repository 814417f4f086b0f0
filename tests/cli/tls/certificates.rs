//! Authorities, and the certificates that they sign, as PEM.
#![allow(dead_code, reason = "two test programs share it, and each uses a part")]

use base64::Engine;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// The first and the last year in which a certificate is valid.
pub const VALID: [i32; 2] = [2001, 3000];
pub const EXPIRED: [i32; 2] = [2001, 2002];

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

fn pem(label: &str, der: &[u8]) -> String {
    let line = |bytes| base64::prelude::BASE64_STANDARD.encode(bytes) + "\n";
    let lines: String = der.chunks(48).map(line).collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

fn params(name: &str, years: [i32; 2]) -> CertificateParams {
    let mut params = CertificateParams::new([name.to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    [params.not_before, params.not_after] = years.map(|year| rcgen::date_time_ymd(year, 1, 1));
    params
}

impl Authority {
    pub fn new(name: &str, years: [i32; 2]) -> Authority {
        let mut params = params(name, years);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Authority(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn certificate(&self) -> String {
        pem("CERTIFICATE", self.0.der())
    }

    pub fn key(&self) -> String {
        pem("PRIVATE KEY", &self.0.key().serialize_der())
    }

    /// A certificate, and its key.
    pub fn sign(&self, name: &str, years: [i32; 2]) -> [String; 2] {
        let key = KeyPair::generate().unwrap();
        let certificate = params(name, years).signed_by(&key, &self.0).unwrap();
        [pem("CERTIFICATE", certificate.der()), pem("PRIVATE KEY", &key.serialize_der())]
    }
}
