//! A mounted export: where it is, who wbgen is there, and how much one call may carry.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use super::call_count::CallCount;
use super::errors::unknown_user;
use super::mountd::MountEntry;
use super::names::resolve;
use super::nfs::NfsClient;
use super::portmap::with_port;
use super::protocol::{Protocol, program_of};
use super::pseudo_path::find_export;
use super::service_ports::ServicePorts;
use super::sources::first_alike;
use crate::data::units::printable;
use crate::data::{AuthFlavor, Failure, NfsVersion, Setup, Target, Transport};
use crate::engine::CALL_OVERHEAD_BYTES;
use crate::net::tls::TlsClient;
use crate::net::{self, Endpoint};
use crate::proto::rpc::Credential;
use crate::rig::interrupt::Interrupt;
use crate::workload::call::{ErrorKind, Request, Response, Space};
use crate::workload::fileset::Handle;
use crate::workload::traffic::Export;

const MAX_LISTING_BYTES: u32 = 64 << 10;
/// For a server that names no limit. Every one takes this much.
const SAFE_DATA_BYTES: u32 = 8 << 10;
/// Set-up waits at least this long for a reply, however short the load's timeout is.
const MIN_SET_UP_PATIENCE: Duration = Duration::from_secs(30);
/// For a server that has just failed to mount, and may not be there at all.
const SECOND_LOOK_PATIENCE: Duration = Duration::from_secs(1);

const TRY_VERSION_4: &str = "The server also speaks version 4: --nfs-version 4.1 tries that.";

/// Every server knows this user.
const NOBODY: u32 = 65534;

pub struct Mount {
    /// Of the NFS service; never empty.
    pub addresses: Vec<SocketAddr>,
    pub path: String,
    pub export: Export,
    pub auth: AuthFlavor,
    pub gid: u32,
    pub client: NfsClient,
    /// How often the lock makes a call between its beats. A server may end its grace period only
    /// once every client has come back, so the lock's must not be late.
    pub touch_gap: Option<Duration>,
    /// Version 4 has none.
    entry: Option<MountEntry>,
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
fn mount_first<T>(
    resolved: &[Vec<SocketAddr>],
    mount: impl Fn(SocketAddr) -> Result<T, Failure>,
) -> Result<(T, Vec<SocketAddr>), Failure> {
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
    for of_host in resolved {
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

/// What all clients of one mount have in common.
struct Mounter<'a> {
    setup: &'a Setup,
    interrupt: &'a Interrupt,
    calls: CallCount,
    /// The addresses of each of the target's hosts.
    resolved: &'a [Vec<SocketAddr>],
    tls: Option<&'a TlsClient>,
}

impl Mounter<'_> {
    fn client(&self, address: SocketAddr, version: NfsVersion, user: &Credential) -> NfsClient {
        let (setup, protocol) = (self.setup, Protocol::new(version, user, self.setup));
        let (source, uid) = (first_alike(&setup.sources, address), system_credential(setup).1);
        let endpoint = Endpoint::new(address, source, setup.transport);
        let tls = self.tls.map(|tls| tls.asking_for(program_of(version)));
        NfsClient::new(endpoint, tls, protocol, uid, self.calls.clone(), self.interrupt.clone())
    }

    fn nfs_port(&self) -> u16 {
        self.setup.nfs_port.unwrap_or(self.setup.transport.usual_port())
    }

    fn at_nfs_port(&self, host: SocketAddr, version: NfsVersion, user: &Credential) -> NfsClient {
        self.client(with_port(host, self.nfs_port()), version, user)
    }

    /// Whether the first host speaks the version over TCP. `None` if it does not answer.
    fn speaks(&self, version: NfsVersion) -> Option<bool> {
        self.major_and_minor(version).map(|(_, has_minor)| has_minor)
    }

    /// For a server with no later minor version.
    fn has_version_4_0(&self) -> bool {
        self.major_and_minor(NfsVersion::V4_1).is_some_and(|(has_major, _)| has_major)
    }

    fn major_and_minor(&self, version: NfsVersion) -> Option<(bool, bool)> {
        let nfs_port = self.setup.nfs_port.filter(|_| self.setup.transport.uses_sockets());
        let setup = &Setup { transport: Transport::UNIVERSAL, nfs_port, ..self.setup.clone() };
        let over_tcp = Mounter { setup, calls: self.calls.clone(), ..*self };
        let ask = |host| {
            let mut client = over_tcp.at_nfs_port(host, version, &system_credential(setup).0);
            client.patience = SECOND_LOOK_PATIENCE;
            let lacks = [ErrorKind::WrongVersion, ErrorKind::WrongService];
            let has_major = client
                .ask(Request::Null, "", |it| Ok(!it.is_err_and(|it| lacks.contains(&it.kind))))?;
            // Only a session shows the minor version.
            if has_major && version != NfsVersion::V3 {
                _ = client.session_limits("");
            }
            Ok((has_major, has_major && client.last_error != Some(ErrorKind::WrongVersion)))
        };
        mount_first(self.resolved, ask).ok().map(|(speaks, _)| speaks)
    }

    fn mount(&self, target: &Target, version: NfsVersion) -> Result<Mount, Failure> {
        let (setup, interrupt, path) = (self.setup, self.interrupt, &target.export.to_string());
        if version != NfsVersion::V3 && !setup.transport.carries_version_4() {
            return Err(Failure::new(
                "NFS version 4 runs over TCP only",
                "Leave out --transport udp and --io xdp.",
            ));
        }
        let (credential, uid, gid) = system_credential(setup);
        let (entry, hosts) = mount_first(self.resolved, |host| match version {
            NfsVersion::V3 => {
                let ports = ServicePorts { host, setup, credential: &credential, interrupt };
                MountEntry::new(&ports, target.export.as_bytes()).map(Some)
            }
            _ => {
                self.at_nfs_port(host, version, &credential).ask(Request::Null, path, |_| Ok(None))
            }
        })?;
        let port = entry.as_ref().map_or(self.nfs_port(), |it| it.nfs_port);
        let addresses: Vec<_> = hosts.iter().map(|&host| with_port(host, port)).collect();
        let auth = match &entry {
            Some(entry) => entry.flavor(setup.auth)?,
            None => setup.auth.unwrap_or(AuthFlavor::Sys),
        };
        let credential = if auth == AuthFlavor::Sys { credential } else { Credential::None };

        let patience = MIN_SET_UP_PATIENCE.max(Duration::from_secs_f64(setup.timeout_s));
        let root = entry.as_ref().map(|entry| entry.root);
        let mut client = self.client(addresses[0], version, &credential);
        let mut export =
            limits(&mut client, root, target.export.as_bytes(), patience).map_err(|failure| {
                let (nobody, ..) = system_credential(&Setup {
                    uid: Some(NOBODY),
                    gid: Some(NOBODY),
                    ..setup.clone()
                });
                let mut other = self.client(addresses[0], version, &nobody);
                let is_the_user = client.last_error == Some(ErrorKind::BadCredentials)
                    && auth == AuthFlavor::Sys
                    && limits(&mut other, root, target.export.as_bytes(), patience).is_ok();
                if is_the_user { unknown_user(uid, failure) } else { failure }
            })?;
        for &address in &addresses[1..] {
            let path = format!("{path} at {}", address.ip());
            let mut client = self.client(address, version, &credential);
            let other = limits(&mut client, Some(export.root), path.as_bytes(), patience)?;
            export.max_read_bytes = export.max_read_bytes.min(other.max_read_bytes);
            export.max_write_bytes = export.max_write_bytes.min(other.max_write_bytes);
        }
        export.max_read_bytes = export.max_read_bytes.min(setup.rsize.unwrap_or(u32::MAX));
        export.max_write_bytes = export.max_write_bytes.min(setup.wsize.unwrap_or(u32::MAX));
        Ok(Mount {
            addresses,
            path: path.clone(),
            export,
            auth,
            gid,
            client,
            touch_gap: None,
            entry,
        })
    }
}

impl Mount {
    /// Where no version was chosen, a server without version 3 gets 4.1.
    pub fn open(target: &Target, setup: &Setup, interrupt: &Interrupt) -> Result<Mount, Failure> {
        if setup.transport == Transport::Rdma {
            net::rdma::devices()?;
        }
        let (wanted, calls) = (setup.chosen_version().unwrap_or_default(), CallCount::default());
        let mut tls = TlsClient::of(setup, program_of(wanted), calls.probes.clone())?;
        let resolved: &Vec<_> =
            &target.hosts.iter().map(|it| resolve(it)).collect::<Result<_, _>>()?;
        if let Some(tls) = &mut tls {
            for (host, addresses) in target.hosts.iter().zip(resolved) {
                addresses.iter().for_each(|address| tls.expect_name(address.ip(), host));
            }
        }
        let mounter = Mounter { setup, interrupt, calls, resolved, tls: tls.as_ref() };
        let (cause, remedy) = match mounter.mount(target, wanted) {
            Err(Failure::Cannot { cause, remedy }) => (cause, remedy),
            mounted => return mounted,
        };
        let Some(has_wanted) = mounter.speaks(wanted) else {
            return Err(Failure::new(cause, remedy));
        };
        let (is_chosen, may_use_4) =
            (setup.chosen_version().is_some(), setup.transport.carries_version_4());
        let mut others = [NfsVersion::V4_1, NfsVersion::V4_2, NfsVersion::V3]
            .into_iter()
            .filter(|&other| other != wanted && !(has_wanted && is_chosen));
        let other = others.find(|&other| mounter.speaks(other) == Some(true));
        let lacking = format!("{} does not offer NFS version {wanted}", target.hosts[0]);
        Err(match other {
            Some(NfsVersion::V4_1) if has_wanted && may_use_4 => {
                Failure::new(cause, format!("{remedy}\n{TRY_VERSION_4}"))
            }
            _ if has_wanted => Failure::new(cause, remedy),
            Some(other) if other != NfsVersion::V3 && !may_use_4 => Failure::new(
                "the server has no NFS version 3, and version 4 runs over TCP only",
                "Turn version 3 on there, or leave out --transport udp and --io xdp.",
            ),
            Some(NfsVersion::V4_1) if !is_chosen => return mounter.mount(target, NfsVersion::V4_1),
            Some(NfsVersion::V3) if setup.pnfs => {
                Failure::new(lacking, "Turn that on at the server, or leave out --pnfs.")
            }
            Some(other) => Failure::new(
                lacking,
                format!("Turn that on at the server, or give --nfs-version {other}."),
            ),
            // No NFS at all is behind that port, and the mount knows best what is.
            None if !mounter.has_version_4_0() => Failure::new(cause, remedy),
            None => Failure::new(
                format!(
                    "{} offers only NFS version 4.0, which wbgen does not speak",
                    target.hosts[0]
                ),
                "Turn on version 3 or 4.1 at the server.",
            ),
        })
    }

    /// Ends the session, or unmounts.
    pub fn leave(&mut self) {
        self.client.leave();
        self.entry = None;
    }

    pub fn protocol(&self) -> &Protocol {
        &self.client.protocol
    }

    /// For another thread.
    pub fn another_client(&self, interrupt: Interrupt) -> NfsClient {
        let mut client = self.client_at(self.client.endpoint.server, interrupt);
        client.share_lines_of(&self.client);
        client
    }

    /// A client with a connection of its own, at any of the export's addresses.
    pub fn client_at(&self, server: SocketAddr, interrupt: Interrupt) -> NfsClient {
        let NfsClient { endpoint, ref protocol, uid, ref calls, patience, .. } = self.client;
        let source = endpoint.source.filter(|source| source.is_ipv4() == server.is_ipv4());
        let endpoint = Endpoint { server, source, ..endpoint };
        let tls = self.client.tls.clone();
        let mut client =
            NfsClient::new(endpoint, tls, protocol.clone(), uid, calls.clone(), interrupt);
        client.patience = patience;
        client
    }

    /// Returns once every address has accepted the connections that have been made to it. Some
    /// servers crash on one that is reset before then, and they accept in turn.
    pub fn await_accepts(&self) -> Result<(), Failure> {
        self.addresses.iter().try_for_each(|&address| {
            let mut client = self.client_at(address, self.client.interrupt.clone());
            client.ask(Request::Null, &self.path, |_| Ok(()))
        })
    }

    /// The room on the file system that holds `dir`. `None` if the server does not tell.
    pub fn space(&mut self, dir: &[u8]) -> Result<Option<Space>, Failure> {
        self.client.ask(Request::Fsstat(dir), &self.path, |outcome| match outcome {
            Ok(Response::Space(space)) => Ok(Some(space)),
            _ => Ok(None),
        })
    }
}

/// Makes a client's first calls, and gives it its patience. Without a `root`, it finds the export.
fn limits(
    client: &mut NfsClient,
    root: Option<Handle>,
    path_bytes: &[u8],
    patience: Duration,
) -> Result<Export, Failure> {
    let path = &printable(path_bytes);
    // No connection shows that anything listens, and UDP is often off. NULL waits for no disk.
    if !client.endpoint.transport.is_reliable() {
        client.ask(Request::Null, path, |_| Ok(()))?;
    }
    client.patience = patience;
    let root = root.map_or_else(|| find_export(client, path_bytes), Ok)?;
    let info = client.demand(Request::Fsinfo(&root), path, |response| match response {
        Response::Limits(limits) => Some(limits),
        _ => None,
    })?;
    let keeps_files_open = client.protocol.terms.is_some();
    let mut ours = client.endpoint.transport.max_transfer_bytes();
    if keeps_files_open {
        let session = client.session_limits(path)?;
        let overhead = CALL_OVERHEAD_BYTES as u32;
        let kibs = session.call_bytes.min(session.reply_bytes) / overhead;
        ours = ours.min((kibs.max(2) - 1) * overhead);
    }
    let clamped = |theirs: u32| if theirs == 0 { SAFE_DATA_BYTES } else { theirs }.min(ours);
    Ok(Export {
        root,
        max_read_bytes: clamped(info.max_read_bytes),
        max_write_bytes: clamped(info.max_write_bytes),
        max_listing_bytes: MAX_LISTING_BYTES.min(ours),
        keeps_files_open,
    })
}
