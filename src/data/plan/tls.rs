//! The rules of the options for TLS. A plan holds the names of their files, and never a key.

use rustls::pki_types::ServerName;

use super::{Group, Plan, PlanOption, flag};
use crate::data::Transport;

pub fn switch() -> PlanOption {
    flag("tls", "", Group::Server).refused_if(
        |Plan { setup, .. }| setup.tls && setup.transport != Transport::UNIVERSAL,
        "--tls and xprtsec run over TCP only; leave out --transport and --io xdp",
    )
}

pub fn detail(name: &'static str, value_name: &'static str) -> PlanOption {
    flag(name, value_name, Group::Server).needs(
        |plan| plan.setup.tls,
        "--tls-ca, --tls-cert, --tls-key, --tls-name and --tls-at-once apply to TLS only; add --tls",
    )
}

pub fn of_target(name: &'static str, value_name: &'static str) -> PlanOption {
    detail(name, value_name).needs(
        |plan| plan.setup.target.is_some(),
        "--tls-ca, --tls-cert and --tls-name need a TARGET; the built-in server has its own certificate",
    )
}

pub fn certificate() -> PlanOption {
    of_target("tls-cert", "FILE").refused_if(
        |Plan { setup, .. }| setup.tls && setup.needs_client_certificate && setup.tls_cert.is_none(),
        "the target asks for xprtsec=mtls; give the client's certificate with --tls-cert and --tls-key",
    )
}

pub fn key() -> PlanOption {
    detail("tls-key", "FILE")
        .needs(|plan| plan.setup.tls_cert.is_some(), "--tls-key is the key of --tls-cert; add that")
}

pub fn path(text: &str) -> Result<String, String> {
    // A key that was pasted in its place would be saved with the result.
    let is_path = !text.is_empty() && !text.contains('\n') && !text.contains("-----BEGIN");
    is_path.then(|| text.into()).ok_or("give the name of a PEM file".into())
}

pub fn name(text: &str) -> Result<String, String> {
    let name = text.trim().trim_matches(['[', ']']);
    let advice = "give a host's name or address, without a port or a wildcard";
    ServerName::try_from(name).map(|_| name.into()).map_err(|_| advice.into())
}
