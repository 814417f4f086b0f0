//! Which server to load, and with what on the client's side.

use std::net::{IpAddr, SocketAddr};

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::Display;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    /// Names or addresses of one filer; never empty. IPv6 addresses have no brackets.
    pub hosts: Vec<String>,
    pub export: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "UPPERCASE")]
pub enum Transport {
    Tcp,
    Udp,
}

impl Transport {
    pub fn other(self) -> Transport {
        if self == Transport::Tcp { Transport::Udp } else { Transport::Tcp }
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

/// The user's choices. `None` leaves the choice to wbgen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    /// `None`: the built-in server.
    pub target: Option<Target>,
    pub nfs_port: Option<u16>,
    pub mount_port: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub auth: Option<AuthFlavor>,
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
}

impl Setup {
    pub const MAX_THREADS: usize = 1024;
    pub const MAX_CONNECTIONS: usize = 4096;
    /// Calls in flight on one worker, and so the deepest closed loop.
    pub const MAX_IN_FLIGHT: u32 = 1 << 20;
    pub const MAX_FILES: u64 = 1_000_000_000;
    pub const MAX_RETRIES: u8 = 16;
    pub const MAX_TIMEOUT_S: f64 = 3600.0;
}

impl Default for Setup {
    fn default() -> Setup {
        Setup {
            target: None,
            nfs_port: None,
            mount_port: None,
            uid: None,
            gid: None,
            auth: None,
            transport: Transport::Tcp,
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
        }
    }
}

/// What the choices came to, once the server had answered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SetupFacts {
    pub built_in: bool,
    pub addresses: Vec<SocketAddr>,
    pub export: String,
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
}
