//! The data servers that layouts name, by way of their devices.

use std::net::SocketAddr;

use rustc_hash::FxHashMap;

use crate::proto::nfs4::layout::{self, DeviceId, Multipath};
use crate::proto::xdr::Malformed;

/// Of one caller. A layout that names more is of no use.
const MOST_SERVERS: usize = 1024;
/// Of one data server's addresses, the first so many are used.
const MOST_PATHS: usize = 16;
/// A device that could not be looked up is asked for again after this long.
const RETRY_NS: u64 = 1_000_000_000;

/// A data server, as another worker or a later load can find it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataServerId {
    pub addresses: Vec<SocketAddr>,
    /// `None` for version 3.
    pub minor_version: Option<u32>,
}

#[derive(Debug)]
pub struct DataServer {
    pub id: DataServerId,
    /// The client of the metadata server that has named it.
    pub owner: u16,
    /// One for each address, once the engine has given the way there.
    pub paths: Vec<Path>,
    pub write_verifier: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// The worker's number.
    pub address: u16,
    /// The one that has its sessions. `None` under version 3.
    pub client: Option<u16>,
    /// It has failed to answer, and is passed over until then.
    pub rests_until_ns: u64,
}

#[derive(Debug)]
pub enum Device {
    Asked,
    Unusable {
        cause: &'static str,
        until_ns: u64,
    },
    /// For each stripe, its place among the device's servers, and that server.
    Files(Vec<(u32, u16)>),
    Flex(FlexDevice),
}

#[derive(Clone, Copy, Debug)]
pub struct FlexDevice {
    pub server: u16,
    /// The place of the version that is used, among the device's and so among a layout's handles.
    pub version_at: usize,
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    pub is_tightly_coupled: bool,
}

/// An id holds for one client id: that of this client, in this generation.
pub type DeviceKey = (u16, u32, DeviceId);

#[derive(Debug, Default)]
pub struct Devices {
    pub by_key: FxHashMap<DeviceKey, Device>,
    pub servers: Vec<DataServer>,
    /// So many of those have their paths.
    pub reached: usize,
}

impl Devices {
    pub fn add_server(&mut self, owner: u16, id: DataServerId) -> Result<u16, &'static str> {
        if let Some(known) = self.servers.iter().position(|it| it.owner == owner && it.id == id) {
            return Ok(known as u16);
        }
        if self.servers.len() >= MOST_SERVERS {
            return Err("too many data servers");
        }
        self.servers.push(DataServer { id, owner, paths: Vec::new(), write_verifier: None });
        Ok(self.servers.len() as u16 - 1)
    }

    /// Takes the result of GETDEVICEINFO, or why there is none.
    pub fn learn(
        &mut self,
        key: DeviceKey,
        result: Result<&[u8], &'static str>,
        minor_version: u32,
        now_ns: u64,
    ) {
        let device = result.and_then(|result| self.read(key.0, result, minor_version));
        let unusable = |cause| Device::Unusable { cause, until_ns: now_ns + RETRY_NS };
        self.by_key.insert(key, device.unwrap_or_else(unusable));
    }

    fn read(
        &mut self,
        owner: u16,
        result: &[u8],
        minor_version: u32,
    ) -> Result<Device, &'static str> {
        const MALFORMED: &str = "a malformed device";
        match layout::Device::read(result).map_err(|Malformed| MALFORMED)? {
            layout::Device::Files { stripes, servers } => {
                let stripe = |at: u32| {
                    let server = servers.iter().nth(at as usize).ok_or(MALFORMED)?;
                    Ok((at, self.add_server(owner, identify(&server, Some(minor_version))?)?))
                };
                stripes.iter().map(stripe).collect::<Result<_, _>>().map(Device::Files)
            }
            layout::Device::Flex { server, versions } => {
                let mut all = versions.iter().enumerate();
                let known = all.find(|(_, it)| matches!((it.major, it.minor), (3, _) | (4, 1..=2)));
                let (version_at, version) =
                    known.ok_or("a data server without version 3, 4.1 or 4.2")?;
                let id = identify(&server, (version.major == 4).then_some(version.minor))?;
                let or_any = |bytes| if bytes == 0 { u32::MAX } else { bytes };
                Ok(Device::Flex(FlexDevice {
                    server: self.add_server(owner, id)?,
                    version_at,
                    max_read_bytes: or_any(version.max_read_bytes),
                    max_write_bytes: or_any(version.max_write_bytes),
                    is_tightly_coupled: version.is_tightly_coupled,
                }))
            }
        }
    }
}

fn identify(
    server: &Multipath<'_>,
    minor_version: Option<u32>,
) -> Result<DataServerId, &'static str> {
    let is_host =
        |it: &SocketAddr| !it.ip().is_unspecified() && !it.ip().is_multicast() && it.port() > 0;
    let over_tcp = server.iter().filter(|(netid, _)| matches!(*netid, b"tcp" | b"tcp6"));
    let addresses = Vec::from_iter(over_tcp.filter_map(|it| it.1).filter(is_host).take(MOST_PATHS));
    let has_any = !addresses.is_empty();
    has_any
        .then_some(DataServerId { addresses, minor_version })
        .ok_or("a data server without a TCP address")
}

impl DataServer {
    /// Files with other numbers begin at other addresses.
    #[inline]
    pub fn path_for(&self, file: u32, now_ns: u64) -> Option<usize> {
        let is_rested = |&at: &usize| self.paths[at].rests_until_ns <= now_ns;
        match self.paths.len() {
            1 => Some(0).filter(is_rested),
            count => (0..count).map(|step| (file as usize + step) % count).find(is_rested),
        }
    }
}
