//! Finding a host's MOUNT and NFS services, or learning why they cannot be found.

use std::io::ErrorKind;
use std::net::SocketAddr;

use super::blocking_rpc::{RpcClient, RpcError};
use super::errors::no_nfs_service;
use super::portmap::{Portmapper, tcp_first, with_port};
use crate::data::{Failure, Setup, Transport};
use crate::proto::rpc::{CallHeader, Credential, Refusal};
use crate::proto::{mount, nfs3};
use crate::rig::interrupt::Interrupt;

const NFS_PORT: u16 = Transport::UNIVERSAL.usual_port();
const PORT_FLAGS: &str = "--nfs-port and --mount-port";

pub struct ServicePorts<'a> {
    pub host: SocketAddr,
    pub setup: &'a Setup,
    pub credential: &'a Credential,
    pub interrupt: &'a Interrupt,
}

impl ServicePorts<'_> {
    /// A client of the MOUNT service, and the port of NFS.
    pub fn find(&self) -> Result<(RpcClient, u16), Failure> {
        let Setup { nfs_port, mount_port, transport, .. } = *self.setup;
        if !transport.uses_sockets() {
            // With a port for NFS, the portmapper is asked only for that of MOUNT.
            let (side, usual) = (transport.on_sockets(), Some(NFS_PORT));
            let setup = &Setup { transport: side, nfs_port: usual, ..self.setup.clone() };
            let (client, _) = ServicePorts { setup, ..*self }.find()?;
            return Ok((client, nfs_port.unwrap_or(transport.usual_port())));
        }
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
                return Err(no_nfs_service(with_port(self.host, port), transport, error));
            }
            None => nfs_port.map_or_else(|| self.registered_nfs_port(), Ok),
        };
        match nfs_port.and_then(|nfs_port| Ok((self.registered_mount_service()?, nfs_port))) {
            Err(Lookup::NoPortmapper(error))
                if is_refused(&error)
                    && self.setup.nfs_port.is_none_or(|port| port == NFS_PORT) =>
            {
                let client = self.contact_over(NFS_PORT, Transport::UNIVERSAL);
                client
                    .map(|client| (client, NFS_PORT))
                    .map_err(|_| self.missing(Lookup::NoPortmapper(error)))
            }
            found => found.map_err(|lookup| self.missing(lookup)),
        }
    }

    fn portmapper(&self) -> Portmapper<'_> {
        Portmapper { host: self.host, sources: &self.setup.sources, interrupt: self.interrupt }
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

    fn contact(&self, port: u16) -> Result<RpcClient, RpcError> {
        tcp_first(self.setup.transport, |over| self.contact_over(port, over))
    }

    fn contact_over(&self, port: u16, transport: Transport) -> Result<RpcClient, RpcError> {
        let (server, header) =
            (with_port(self.host, port), CallHeader::new(mount::PROGRAM, self.credential));
        let mut client = RpcClient::new(server, transport, header, self.interrupt.clone())
            .leaving_from(&self.setup.sources);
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

    pub fn no_mount_service(&self, port: u16, error: RpcError) -> Failure {
        match error {
            RpcError::Interrupted => Failure::Interrupted,
            error => Failure::new(
                format!("no MOUNT v3 service at {}: {error}", with_port(self.host, port)),
                "Check the host, --mount-port and any firewall; `rpcinfo -p HOST` lists the ports.",
            ),
        }
    }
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
