//! A mounted export: where it is, who wbgen is there, and how much one call may carry.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use super::errors::unknown_user;
use super::mountd::MountEntry;
use super::names::resolve;
use super::nfs::{CallCount, NfsClient};
use super::portmap::with_port;
use super::rpc::RpcClient;
use super::service_ports::ServicePorts;
use crate::data::{AuthFlavor, Failure, Setup, Target, Transport};
use crate::proto::nfs3::{self, Call, FsStat, Reply};
use crate::proto::rpc::{CallHeader, Credential};
use crate::rig::interrupt::Interrupt;
use crate::workload::traffic::Export;

const MAX_TCP_DATA_BYTES: u32 = 1 << 20;
/// Linux's own limit. A larger datagram is lost whenever one of its many fragments is.
const MAX_UDP_DATA_BYTES: u32 = 32 << 10;
const MAX_LISTING_BYTES: u32 = 64 << 10;
/// For a server that names no limit. Every one takes this much.
const SAFE_DATA_BYTES: u32 = 8 << 10;
/// Set-up waits at least this long for a reply, however short the load's timeout is.
const MIN_SET_UP_PATIENCE: Duration = Duration::from_secs(30);

/// Every server knows this user.
const NOBODY: u32 = 65534;

pub struct Mount {
    /// Of the NFS service; never empty.
    pub addresses: Vec<SocketAddr>,
    pub path: String,
    pub export: Export,
    pub header: CallHeader,
    pub auth: AuthFlavor,
    pub gid: u32,
    pub client: NfsClient,
    _entry: MountEntry,
}

fn system_credential(setup: &Setup) -> (Credential, u32, u32) {
    let uid = setup.uid.unwrap_or_else(|| rustix::process::geteuid().as_raw());
    let gid = setup.gid.unwrap_or_else(|| rustix::process::getegid().as_raw());
    let is_caller = setup.uid.is_none() && setup.gid.is_none();
    let groups = rustix::process::getgroups().ok().filter(|_| is_caller).unwrap_or_default();
    let groups = groups.iter().map(|group| group.as_raw()).collect();
    let machine_name = rustix::system::uname().nodename().to_bytes().to_vec();
    (Credential::Sys { machine_name, uid, gid, groups }, uid, gid)
}

/// Mounts through the first host, and returns the addresses of all, with port 0.
fn mount_first(
    target: &Target,
    mount: impl Fn(SocketAddr) -> Result<MountEntry, Failure>,
) -> Result<(MountEntry, Vec<SocketAddr>), Failure> {
    let resolved = target.hosts.iter().map(|host| resolve(host)).collect::<Result<Vec<_>, _>>()?;
    let mut first = resolved[0][0];
    // A name often has an IPv6 address on which the server does not listen, or the reverse.
    let other_family = resolved[0].iter().find(|address| address.is_ipv4() != first.is_ipv4());
    let mounted = match (mount(first), other_family) {
        (Err(failure @ Failure::Cannot { .. }), Some(&other)) => {
            first = other;
            mount(other).or(Err(failure))?
        }
        (mounted, _) => mounted?,
    };
    let mut addresses = Vec::new();
    for of_host in &resolved {
        let is_alike = |address: &SocketAddr| address.is_ipv4() == first.is_ipv4();
        let has_alike = of_host.iter().any(is_alike);
        // A name's answers come in any order, and all ranks must count the addresses alike.
        let sorted: BTreeSet<_> = of_host.iter().filter(|it| is_alike(it) == has_alike).collect();
        for address in sorted {
            if !addresses.contains(address) {
                addresses.push(*address);
            }
        }
    }
    Ok((mounted, addresses))
}

impl Mount {
    pub fn open(target: &Target, setup: &Setup, interrupt: &Interrupt) -> Result<Mount, Failure> {
        let (credential, uid, gid) = system_credential(setup);
        let (path, calls) = (&target.export, CallCount::default());
        let (mount, hosts) = mount_first(target, |host| {
            MountEntry::new(&ServicePorts { host, setup, credential: &credential, interrupt }, path)
        })?;
        let addresses: Vec<_> = hosts.iter().map(|&host| with_port(host, mount.nfs_port)).collect();
        let auth = mount.flavor(setup.auth)?;
        let credential = if auth == AuthFlavor::Sys { credential } else { Credential::None };
        let header = CallHeader::new(nfs3::PROGRAM, &credential);

        let client_of = |address, header: &CallHeader| {
            let rpc = RpcClient::new(address, setup.transport, header.clone(), interrupt.clone());
            NfsClient::new(rpc.leaving_from(&setup.sources), uid, calls.clone())
        };
        let patience = MIN_SET_UP_PATIENCE.max(Duration::from_secs_f64(setup.timeout_s));
        let mut client = client_of(addresses[0], &header);
        let mut export = limits(&mut client, &mount, path, patience).map_err(|failure| {
            let (nobody, ..) =
                system_credential(&Setup { uid: Some(NOBODY), gid: Some(NOBODY), ..setup.clone() });
            let mut other = client_of(addresses[0], &CallHeader::new(nfs3::PROGRAM, &nobody));
            let is_the_user = client.is_rejected
                && auth == AuthFlavor::Sys
                && limits(&mut other, &mount, path, patience).is_ok();
            if is_the_user { unknown_user(uid, failure) } else { failure }
        })?;
        for &address in &addresses[1..] {
            let path = format!("{path} at {}", address.ip());
            let other = limits(&mut client_of(address, &header), &mount, &path, patience)?;
            export.max_read_bytes = export.max_read_bytes.min(other.max_read_bytes);
            export.max_write_bytes = export.max_write_bytes.min(other.max_write_bytes);
        }
        Ok(Mount {
            addresses,
            path: path.clone(),
            export,
            header,
            auth,
            gid,
            client,
            _entry: mount,
        })
    }

    /// A client with a connection of its own, for another thread.
    pub fn another_client(&self, interrupt: Interrupt) -> NfsClient {
        self.client_at(self.client.rpc.server, interrupt)
    }

    /// The same, at any of the export's addresses.
    pub fn client_at(&self, server: SocketAddr, interrupt: Interrupt) -> NfsClient {
        let RpcClient { transport, patience, source, .. } = self.client.rpc;
        let mut rpc = RpcClient::new(server, transport, self.header.clone(), interrupt);
        rpc.patience = patience;
        rpc.source = source.filter(|source| source.is_ipv4() == server.is_ipv4());
        NfsClient::new(rpc, self.client.uid, self.client.calls.clone())
    }

    /// Returns once every address has accepted the connections that have been made to it. Some
    /// servers crash on one that is reset before then, and they accept in turn.
    pub fn await_accepts(&self) -> Result<(), Failure> {
        self.addresses.iter().try_for_each(|&address| {
            let mut client = self.another_client(self.client.rpc.interrupt.clone());
            client.rpc.server = address;
            client.rpc.source =
                client.rpc.source.filter(|source| source.is_ipv4() == address.is_ipv4());
            client.ask(Call::Null, &self.path, |_| Ok(()))
        })
    }

    /// The room on the file system that holds `dir`. `None` if the server does not tell.
    pub fn space(&mut self, dir: &[u8]) -> Result<Option<FsStat>, Failure> {
        self.client.ask(Call::Fsstat(dir), &self.path, |reply| match reply {
            Ok(Reply::Fsstat(space)) => Ok(Some(space)),
            _ => Ok(None),
        })
    }
}

/// Makes a client's first calls, and gives it its patience.
fn limits(
    client: &mut NfsClient,
    mount: &MountEntry,
    path: &str,
    patience: Duration,
) -> Result<Export, Failure> {
    // No connection shows that anything listens, and UDP is often off. NULL waits for no disk.
    if client.rpc.transport == Transport::Udp {
        client.ask(Call::Null, path, |_| Ok(()))?;
    }
    client.rpc.patience = patience;
    let info = client.demand(Call::Fsinfo(&mount.root), path, |reply| match reply {
        Reply::Fsinfo(info) => Some(info),
        _ => None,
    })?;
    let ours = match client.rpc.transport {
        Transport::Tcp => MAX_TCP_DATA_BYTES,
        Transport::Udp => MAX_UDP_DATA_BYTES,
    };
    let clamped = |theirs: u32| if theirs == 0 { SAFE_DATA_BYTES } else { theirs.min(ours) };
    Ok(Export {
        root: mount.root,
        max_read_bytes: clamped(info.max_read_bytes),
        max_write_bytes: clamped(info.max_write_bytes),
        max_listing_bytes: MAX_LISTING_BYTES.min(ours),
    })
}
