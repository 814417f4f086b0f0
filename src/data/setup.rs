//! The values of a `Setup`'s options, and what they came to once the server had answered.

use std::net::SocketAddr;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::{ExistingFacts, Transport};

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

/// How a pNFS server describes where a file's data is. The discriminant is its `layouttype4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum LayoutType {
    Files = 1,
    Flexfiles = 4,
}

impl LayoutType {
    /// `None` for one that wbgen does not know.
    pub fn numbered(number: u32) -> Option<LayoutType> {
        [LayoutType::Files, LayoutType::Flexfiles].into_iter().find(|&known| known as u32 == number)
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
    /// That of the layouts which the server offers under version 4, used or not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout_type: Option<LayoutType>,
    /// `None` in the clear.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls_cipher: Option<String>,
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

impl SetupFacts {
    /// What carries the calls. RDMA has its own, whatever `io` says.
    pub fn back_end(&self) -> String {
        if self.transport.uses_sockets() { self.io.to_string() } else { "RDMA verbs".into() }
    }
}
