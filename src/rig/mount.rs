//! Getting an export's root handle from the MOUNT service, or learning why not.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use super::Interrupt;
use super::discover::{FIRST_CONTACT_PATIENCE, Portmapper, with_port};
use super::explain::PORT_REMEDY;
use super::rpc_client::{RpcClient, RpcError};
use crate::proto::mount;
use crate::proto::nfs3::{self, Status};
use crate::proto::rpc::{AUTH_NONE, AUTH_SYS, CallHeader, Credential, Refusal};
use crate::trial::units::printable;
use crate::trial::{AuthFlavor, Failure, Setup, Transport};
use crate::workload::fileset::Handle;

const NFS_PORT: u16 = 2049;
/// MOUNT may have to look names up, or wake a file system.
const MOUNT_PATIENCE: Duration = Duration::from_secs(15);
const UNMOUNT_PATIENCE: Duration = Duration::from_secs(1);
const MAX_NAMES_SHOWN: usize = 8;
const PORT_FLAGS: &str = "--nfs-port and --mount-port";

/// A mounted export. Dropping it tells the server.
pub struct Mount {
    pub root: Handle,
    pub nfs_port: u16,
    flavors: Vec<u32>,
    client: RpcClient,
    path: String,
}

pub struct Mounter<'a> {
    pub host: SocketAddr,
    pub path: &'a str,
    pub setup: &'a Setup,
    pub credential: &'a Credential,
    pub interrupt: &'a Interrupt,
}

impl Mounter<'_> {
    pub fn mount(&self) -> Result<Mount, Failure> {
        if self.path.len() > mount::MAX_PATH_BYTES {
            return Err(Failure::new(
                "the export's path is longer than 1,024 bytes",
                "Check the target.",
            ));
        }
        let (mut client, nfs_port) = self.find_services()?;
        client.patience = MOUNT_PATIENCE;
        let mounted = client.ask(mount::MNT, &mount::path_args(self.path), |results| {
            Ok(mount::mnt_result(results)?
                .map(|mounted| (Handle::new(mounted.root), mounted.auth_flavors)))
        });
        match mounted {
            Ok(Ok((root, flavors))) => {
                Ok(Mount { root, nfs_port, flavors, client, path: self.path.into() })
            }
            Ok(Err(status)) => Err(self.refusal(&mut client, Status(status))),
            Err(RpcError::Refused(Refusal::Auth(_))) => {
                Err(self.refusal(&mut client, Status::ACCES))
            }
            Err(error) => Err(self.no_mount_service(client.server.port(), error)),
        }
    }

    /// A client of the MOUNT service, and the port of NFS.
    fn find_services(&self) -> Result<(RpcClient, u16), Failure> {
        let Setup { nfs_port, mount_port, transport, .. } = *self.setup;
        if let Some(port) = mount_port {
            let client = self.contact(port).map_err(|error| self.no_mount_service(port, error))?;
            let nfs_port = match nfs_port.map_or_else(|| self.registered_nfs_port(), Ok) {
                Err(Lookup::NoPortmapper(_)) => NFS_PORT,
                port => port.map_err(|lookup| self.missing(lookup))?,
            };
            return Ok((client, nfs_port));
        }
        // A server on a port of its own, such as `wbgen serve`, has both services there.
        let own_port =
            nfs_port.filter(|&port| port != NFS_PORT).map(|port| (self.contact(port), port));
        let nfs_port = match own_port {
            Some((Ok(client), port)) => return Ok((client, port)),
            Some((Err(RpcError::Refused(_)), port)) => Ok(port),
            Some((Err(RpcError::Interrupted), _)) => return Err(Failure::Interrupted),
            Some((Err(error), port)) => {
                return Err(super::explain::no_nfs_service(
                    with_port(self.host, port),
                    transport,
                    error,
                ));
            }
            None => nfs_port.map_or_else(|| self.registered_nfs_port(), Ok),
        };
        match nfs_port.and_then(|nfs_port| Ok((self.registered_mount_service()?, nfs_port))) {
            Err(Lookup::NoPortmapper(error))
                if is_refused(&error)
                    && self.setup.nfs_port.is_none_or(|port| port == NFS_PORT) =>
            {
                let client = self.contact_over(NFS_PORT, Transport::Tcp);
                client
                    .map(|client| (client, NFS_PORT))
                    .map_err(|_| self.missing(Lookup::NoPortmapper(error)))
            }
            found => found.map_err(|lookup| self.missing(lookup)),
        }
    }

    fn portmapper(&self) -> Portmapper<'_> {
        Portmapper { host: self.host, interrupt: self.interrupt }
    }

    fn registered_nfs_port(&self) -> Result<u16, Lookup> {
        let port_over = |transport| self.portmapper().port_of(nfs3::PROGRAM, transport);
        let wanted = self.setup.transport;
        port_over(wanted).map_err(Lookup::NoPortmapper)?.ok_or_else(|| {
            let has_other = matches!(port_over(wanted.other()), Ok(Some(_)));
            Lookup::NoNfs { has_other }
        })
    }

    fn registered_mount_service(&self) -> Result<RpcClient, Lookup> {
        let wanted = self.setup.transport;
        let mut lookup = Lookup::NoMount;
        for transport in [wanted, wanted.other()] {
            match self.portmapper().port_of(mount::PROGRAM, transport) {
                Ok(Some(port)) => match self.contact_over(port, transport) {
                    Ok(client) => return Ok(client),
                    Err(error) => lookup = Lookup::MountSilent(port, error),
                },
                Err(error) if transport == wanted => return Err(Lookup::NoPortmapper(error)),
                Ok(None) | Err(_) => {}
            }
        }
        Err(lookup)
    }

    /// Over TCP first, since a closed port shows at once there.
    fn contact(&self, port: u16) -> Result<RpcClient, RpcError> {
        match self.contact_over(port, Transport::Tcp) {
            Err(error @ RpcError::Io(_)) if self.setup.transport == Transport::Udp => {
                self.contact_over(port, Transport::Udp).or(Err(error))
            }
            client => client,
        }
    }

    fn contact_over(&self, port: u16, transport: Transport) -> Result<RpcClient, RpcError> {
        let (server, header) =
            (with_port(self.host, port), CallHeader::new(mount::PROGRAM, self.credential));
        let mut client = RpcClient::new(
            server,
            transport,
            header,
            FIRST_CONTACT_PATIENCE,
            self.interrupt.clone(),
        );
        match client.ask(0, &[], |_| Ok(())) {
            // The service is there, and MNT will tell more.
            Ok(()) | Err(RpcError::Refused(Refusal::Auth(_))) => Ok(client),
            Err(error) => Err(error),
        }
    }

    fn missing(&self, lookup: Lookup) -> Failure {
        let (host, transport) = (self.host.ip(), self.setup.transport);
        match lookup {
            Lookup::NoPortmapper(RpcError::Interrupted) => Failure::Interrupted,
            Lookup::NoPortmapper(RpcError::Refused(refusal)) => Failure::new(
                format!("the portmapper of {host} answered {}", refusal.name()),
                format!("Let it answer this client (IPv6 needs rpcbind v3), or give {PORT_FLAGS}."),
            ),
            Lookup::NoPortmapper(error) if is_refused(&error) => Failure::new(
                format!("{host} has no portmapper on port 111: {error}"),
                format!(
                    "Check the host and that NFSv3 is on, start rpcbind there, or give {PORT_FLAGS}."
                ),
            ),
            Lookup::NoPortmapper(error) => Failure::new(
                format!("cannot reach the portmapper of {host} on port 111: {error}"),
                format!(
                    "Check the address, the route and any firewall. If only port 111 is shut, give {PORT_FLAGS}."
                ),
            ),
            Lookup::NoNfs { has_other: true } => Failure::new(
                format!("{host} offers NFSv3 over {}, but not over {transport}", transport.other()),
                format!(
                    "Give --transport {}, or turn {transport} on at the server.",
                    transport.other().to_string().to_lowercase()
                ),
            ),
            Lookup::NoNfs { has_other: false } => Failure::new(
                format!("the portmapper of {host} knows no NFSv3 service"),
                format!("Turn NFS version 3 on at the server, or give {PORT_FLAGS}."),
            ),
            Lookup::NoMount => Failure::new(
                format!("the portmapper of {host} knows no MOUNT service, which NFSv3 needs"),
                "Turn NFS version 3 on at the server and start its mountd, or give --mount-port.",
            ),
            Lookup::MountSilent(port, error) => self.no_mount_service(port, error),
        }
    }

    fn no_mount_service(&self, port: u16, error: RpcError) -> Failure {
        match error {
            RpcError::Interrupted => Failure::Interrupted,
            error => Failure::new(
                format!("no MOUNT v3 service at {}: {error}", with_port(self.host, port)),
                "Check the host, --mount-port and any firewall; `rpcinfo -p HOST` lists the ports.",
            ),
        }
    }

    /// Servers answer alike for a wrong path and a wrong client, so their list of exports decides.
    fn refusal(&self, client: &mut RpcClient, status: Status) -> Failure {
        let (host, path) = (self.host.ip(), printable(self.path.as_bytes()));
        let error = status.name().replace("NFS3", "MNT3");
        if matches!(status, Status::IO | Status::SERVERFAULT | Status::JUKEBOX) {
            let cause = format!("{host} failed to mount {path} ({error})");
            return Failure::new(cause, "Look at the server's log, and run again.");
        }
        client.patience = FIRST_CONTACT_PATIENCE;
        let exports = client.ask(mount::EXPORT, &[], |results| {
            let describe = |export: &mount::Export<'_>| {
                (printable(export.path), listed(export.groups.iter().map(|name| printable(name))))
            };
            Ok(mount::export_result(results)?.iter().map(describe).collect::<Vec<_>>())
        });
        let exports = exports.unwrap_or_default();
        let holds_path =
            |export: &&(String, String)| std::path::Path::new(&path).starts_with(&export.0);
        let holder = exports.iter().rfind(holds_path);
        let is_denied = matches!(status, Status::ACCES | Status::PERM);
        if !is_denied || (holder.is_none() && !exports.is_empty()) {
            let mut paths: Vec<&str> = exports.iter().map(|export| export.0.as_str()).collect();
            paths.sort_by_cached_key(|export| strsim::levenshtein(export, &path));
            let remedy = match paths.is_empty() {
                true => "Check the path; `showmount -e HOST` lists the exports.".into(),
                false => format!(
                    "Check the path. It exports: {}",
                    listed(paths.into_iter().map(String::from))
                ),
            };
            return Failure::new(format!("{host} does not export {path} ({error})"), remedy);
        }
        let allowed = holder.filter(|export| !export.1.is_empty());
        let allowed =
            allowed.map_or(String::new(), |export| format!(" It is exported to: {}", export.1));
        let rule = format!("Check the path, and allow this client in the export's rules.{allowed}");
        Failure::new(
            format!("{host} does not let this client mount {path} ({error})"),
            if client.has_reserved_port {
                rule
            } else {
                format!("{PORT_REMEDY} Otherwise: {rule}")
            },
        )
    }
}

fn listed(names: impl ExactSizeIterator<Item = String>) -> String {
    let more = names.len().saturating_sub(MAX_NAMES_SHOWN);
    let shown = names.take(MAX_NAMES_SHOWN).collect::<Vec<_>>().join(", ");
    if more == 0 { shown } else { format!("{shown} and {more} more") }
}

/// Why the portmapper led to no service.
enum Lookup {
    NoPortmapper(RpcError),
    NoNfs { has_other: bool },
    NoMount,
    MountSilent(u16, RpcError),
}

fn is_refused(error: &RpcError) -> bool {
    matches!(error, RpcError::Io(error) if error.kind() == ErrorKind::ConnectionRefused)
}

impl Mount {
    /// The user's choice, or the better of the flavours that the export offers.
    pub fn flavor(&self, chosen: Option<AuthFlavor>) -> Result<AuthFlavor, Failure> {
        match chosen {
            Some(flavor) => Ok(flavor),
            None if self.flavors.is_empty() || self.flavors.contains(&AUTH_SYS) => {
                Ok(AuthFlavor::Sys)
            }
            None if self.flavors.contains(&AUTH_NONE) => Ok(AuthFlavor::None),
            None => Err(Failure::new(
                format!(
                    "{} takes only Kerberos or other strong credentials",
                    printable(self.path.as_bytes())
                ),
                "wbgen speaks AUTH_SYS and AUTH_NONE. Export it with sec=sys for this client.",
            )),
        }
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // The server's list of mounts is only advisory, so a failure here does no harm.
        (self.client.patience, self.client.interrupt) = (UNMOUNT_PATIENCE, Interrupt::default());
        _ = self.client.exchange(mount::UMNT, &mount::path_args(&self.path));
    }
}
