//! The values of a `Setup`'s options, and what they came to once the server had answered.

use std::fmt;
use std::net::SocketAddr;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::{ExistingFacts, Transport};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    /// Names or addresses of one filer; never empty. IPv6 addresses have no brackets.
    pub hosts: Vec<String>,
    pub export: String,
}

impl Target {
    fn bracketed_hosts(&self) -> String {
        let bracketed =
            |host: &String| if host.contains(':') { format!("[{host}]") } else { host.clone() };
        self.hosts.iter().map(bracketed).collect::<Vec<_>>().join(",")
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.bracketed_hosts(), self.export)
    }
}

/// A target, with what its URL says beside the place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TargetArg {
    #[serde(flatten)]
    pub target: Target,
    pub nfs_port: Option<u16>,
    pub mount_port: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nfs_version: Option<NfsVersion>,
}

impl From<Target> for TargetArg {
    fn from(target: Target) -> TargetArg {
        let (nfs_port, mount_port, uid, gid, nfs_version) = Default::default();
        TargetArg { target, nfs_port, mount_port, uid, gid, nfs_version }
    }
}

/// Tells it from the other exports of a load, which may differ in the port alone.
impl fmt::Display for TargetArg {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let target = &self.target;
        match self.nfs_port {
            Some(port) => write!(out, "nfs://{}:{port}{}", target.bracketed_hosts(), target.export),
            None => target.fmt(out),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum IoBackend {
    Uring,
    Epoll,
    Xdp,
}

/// Whether new files get their contents, or only their sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Fill {
    Data,
    Sparse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum AuthFlavor {
    Sys,
    None,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display)]
pub enum NfsVersion {
    #[default]
    #[serde(rename = "3")]
    #[strum(serialize = "3")]
    V3,
    #[serde(rename = "4.1")]
    #[strum(serialize = "4.1")]
    V4_1,
    #[serde(rename = "4.2")]
    #[strum(serialize = "4.2")]
    V4_2,
}

impl NfsVersion {
    /// `None` for version 3.
    pub fn minor(self) -> Option<u32> {
        match self {
            NfsVersion::V3 => None,
            NfsVersion::V4_1 => Some(1),
            NfsVersion::V4_2 => Some(2),
        }
    }
}

impl std::str::FromStr for NfsVersion {
    type Err = String;

    fn from_str(text: &str) -> Result<NfsVersion, String> {
        match text.trim().trim_start_matches(['v', 'V']) {
            "3" => Ok(NfsVersion::V3),
            "4.1" => Ok(NfsVersion::V4_1),
            "4.2" => Ok(NfsVersion::V4_2),
            "4" => Err("give 4.1 or 4.2; wbgen does not speak NFS 4.0".into()),
            "4.0" => Err("wbgen does not speak NFS 4.0; give version 3, 4.1 or 4.2".into()),
            _ => Err("give version 3, 4.1 or 4.2".into()),
        }
    }
}

/// What READ and WRITE carry under version 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum StateidUse {
    /// That of an OPEN.
    Open,
    Anonymous,
}

/// What the choices came to, once the server had answered. Of several exports it has all the
/// addresses and the lowest limits, and the rest is the first one's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SetupFacts {
    pub built_in: bool,
    pub addresses: Vec<SocketAddr>,
    pub export: String,
    #[serde(default)]
    pub nfs_version: NfsVersion,
    pub transport: Transport,
    pub io: IoBackend,
    pub auth: AuthFlavor,
    pub uid: u32,
    pub gid: u32,
    pub reserved_ports: bool,
    pub fill: Fill,
    /// The most that one call carries: the server's limit, clamped.
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    #[serde(default)]
    pub existing: Option<ExistingFacts>,
}
