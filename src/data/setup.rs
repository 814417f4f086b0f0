//! Which server to load, and with what on the client's side.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::units::printable;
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

/// The user's choices. `None` leaves the choice to wbgen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    /// `None`: the built-in server. Of several, the first.
    pub target: Option<Target>,
    /// All that share the load, if there are several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<TargetArg>,
    pub nfs_port: Option<u16>,
    pub mount_port: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub auth: Option<AuthFlavor>,
    /// `None`: version 3, or 4.1 from a server without it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nfs_version: Option<NfsVersion>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stateid: Option<StateidUse>,
    /// That a worker keeps open when no call needs them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open_files: Option<u32>,
    pub transport: Transport,
    pub io: Option<IoBackend>,
    pub interface: Option<String>,
    pub threads: Option<usize>,
    pub cpus: Option<Vec<usize>>,
    pub connections: Option<usize>,
    /// Local addresses to connect from. With none, the route decides.
    #[serde(default)]
    pub sources: Vec<IpAddr>,
    /// How long a call waits for its reply in all, from its first transmission.
    pub timeout_s: f64,
    /// How often a UDP call is sent again within that time.
    pub retries: u8,
    /// wbgen's folder, relative to the export.
    pub dir: String,
    pub files: Option<u64>,
    pub fill: Option<Fill>,
    /// A tree to load in place of wbgen's own files, relative to the export.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub existing: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub verify: bool,
    /// They have the uids from `uid` on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub users: Option<u32>,
}

impl Setup {
    pub const MAX_THREADS: usize = 1024;
    pub const MAX_CONNECTIONS: usize = 4096;
    /// Calls in flight on one worker, and so the deepest closed loop.
    pub const MAX_IN_FLIGHT: u32 = 1 << 20;
    pub const MAX_FILES: u64 = 1_000_000_000;
    pub const MAX_RETRIES: u8 = 16;
    pub const MAX_TIMEOUT_S: f64 = 3600.0;
    pub const MAX_TARGETS: usize = 256;
    pub const MAX_USERS: u32 = 1_000_000;
    pub const USUAL_OPEN_FILES: u32 = 1024;
    pub const MAX_OPEN_FILES: u32 = 1_000_000;

    /// Each export's own set-up, with its name if there are several.
    pub fn by_export(&self) -> Vec<(Setup, Option<String>)> {
        let own = |arg: &TargetArg| Setup {
            target: Some(arg.target.clone()),
            targets: Vec::new(),
            nfs_port: arg.nfs_port.or(self.nfs_port),
            mount_port: arg.mount_port.or(self.mount_port),
            uid: arg.uid.or(self.uid),
            gid: arg.gid.or(self.gid),
            ..self.clone()
        };
        if self.targets.is_empty() {
            return vec![(self.clone(), None)];
        }
        let name = |arg: &TargetArg| printable(arg.to_string().as_bytes());
        self.targets.iter().map(|arg| (own(arg), Some(name(arg)))).collect()
    }
}

impl Default for Setup {
    fn default() -> Setup {
        Setup {
            target: None,
            targets: Vec::new(),
            nfs_port: None,
            mount_port: None,
            uid: None,
            gid: None,
            auth: None,
            nfs_version: None,
            stateid: None,
            open_files: None,
            transport: Transport::UNIVERSAL,
            io: None,
            interface: None,
            threads: None,
            cpus: None,
            connections: None,
            sources: Vec::new(),
            timeout_s: 10.0,
            retries: 3,
            dir: "wbgen".into(),
            files: None,
            fill: None,
            existing: None,
            verify: false,
            users: None,
        }
    }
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
