//! Where a server and its export are.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use serde::{Deserialize, Serialize, Serializer};

use super::NfsVersion;
use super::units::printable;

/// An export's path. To a server it is bytes, which need not be UTF-8.
///
/// It is saved as a string if it is UTF-8, and as an array of its bytes otherwise.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(from = "SavedPath")]
pub struct ExportPath(Vec<u8>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "an export's path is a string, or an array of bytes")]
enum SavedPath {
    Text(String),
    Bytes(Vec<u8>),
}

impl ExportPath {
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// `None` unless it is UTF-8.
    pub fn as_str(&self) -> Option<&str> {
        str::from_utf8(&self.0).ok()
    }
}

impl From<&[u8]> for ExportPath {
    fn from(bytes: &[u8]) -> ExportPath {
        ExportPath(bytes.into())
    }
}

impl From<&str> for ExportPath {
    fn from(text: &str) -> ExportPath {
        text.as_bytes().into()
    }
}

impl From<SavedPath> for ExportPath {
    fn from(saved: SavedPath) -> ExportPath {
        match saved {
            SavedPath::Text(text) => ExportPath(text.into()),
            SavedPath::Bytes(bytes) => ExportPath(bytes),
        }
    }
}

impl Serialize for ExportPath {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.as_str() {
            Some(text) => out.serialize_str(text),
            None => self.0.serialize(out),
        }
    }
}

/// For people to read: a byte that is not UTF-8 is shown like `\xe9`.
impl fmt::Display for ExportPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_str() {
            Some(text) => out.write_str(text),
            None => out.write_str(&printable(&self.0)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    /// Names or addresses of one filer; never empty. IPv6 addresses have no brackets.
    pub hosts: Vec<String>,
    pub export: ExportPath,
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
    /// Of a mount line. They become options of the plan, and are saved as such.
    #[serde(skip)]
    pub mount_options: Vec<MountOption>,
}

/// An option of a mount that bears on its calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MountOption {
    /// As the line has it.
    pub text: String,
    /// wbgen's option that does the same, with its value.
    pub setting: Option<(&'static str, String)>,
}

impl From<Target> for TargetArg {
    fn from(target: Target) -> TargetArg {
        let (nfs_port, mount_port, uid, gid, nfs_version, mount_options) = Default::default();
        TargetArg { target, nfs_port, mount_port, uid, gid, nfs_version, mount_options }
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

impl TargetArg {
    /// Text that is read as this very target: a URL, unless `host:/export` says it all.
    pub fn as_typed(&self) -> String {
        const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?');
        let TargetArg { target, nfs_port, mount_port, uid, gid, nfs_version, .. } = self;
        let [nfs_port, mount_port] = [nfs_port, mount_port].map(|port| port.map(u32::from));
        let keys = [("nfsport", nfs_port), ("mountport", mount_port), ("uid", *uid), ("gid", *gid)];
        let mut query: Vec<_> =
            keys.iter().filter_map(|(key, n)| Some(format!("{key}={}", (*n)?))).collect();
        query.extend(nfs_version.map(|version| format!("version={version}")));
        let options = self.mount_options.iter().map(|option| option.text.clone());
        query.extend(options.filter(|text| text.starts_with("xprtsec=")));
        if query.is_empty() && target.export.as_str().is_some() {
            return target.to_string();
        }
        let hosts = target.bracketed_hosts().replace('%', "%25");
        let path = percent_encode(target.export.as_bytes(), ESCAPED);
        let mark = if query.is_empty() { "" } else { "?" };
        format!("nfs://{hosts}{path}{mark}{}", query.join("&"))
    }
}
