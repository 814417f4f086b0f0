//! Asking a server's portmapper for ports.

use std::net::{IpAddr, SocketAddr};

use super::blocking_rpc::{RpcClient, RpcError};
use crate::data::Transport;
use crate::proto::portmap;
use crate::proto::rpc::{CallHeader, Credential, Program};
use crate::rig::interrupt::Interrupt;

pub fn with_port(mut address: SocketAddr, port: u16) -> SocketAddr {
    address.set_port(port);
    address
}

/// Asks over TCP, where a closed port shows at once, and then over UDP if the user wants that.
pub fn tcp_first<T>(
    wanted: Transport,
    ask: impl Fn(Transport) -> Result<T, RpcError>,
) -> Result<T, RpcError> {
    match ask(Transport::UNIVERSAL) {
        Err(error @ (RpcError::Io(_) | RpcError::HungUp)) if !wanted.is_reliable() => {
            ask(wanted).or(Err(error))
        }
        answer => answer,
    }
}

pub struct Portmapper<'a> {
    pub host: SocketAddr,
    pub sources: &'a [IpAddr],
    pub interrupt: &'a Interrupt,
}

impl Portmapper<'_> {
    /// The port of `program` over `transport`; `None` if it is not registered.
    pub fn port_of(&self, program: Program, transport: Transport) -> Result<Option<u16>, RpcError> {
        if self.host.is_ipv6() {
            // Only rpcbind knows IPv6, and it answers for the transport that it is asked over.
            let args = portmap::getaddr_args(program, transport.netid(true));
            let mut client = self.client(portmap::RPCBIND, transport);
            return client.ask(portmap::LOOKUP_PROCEDURE, &args, portmap::getaddr_result);
        }
        let args = portmap::getport_args(program, transport.ip_protocol());
        tcp_first(transport, |over| {
            let mut client = self.client(portmap::PORTMAP, over);
            client.ask(portmap::LOOKUP_PROCEDURE, &args, portmap::getport_result)
        })
    }

    fn client(&self, program: Program, transport: Transport) -> RpcClient {
        let (server, header) =
            (with_port(self.host, portmap::PORT), CallHeader::new(program, &Credential::None));
        RpcClient::new(server, transport, header, self.interrupt.clone()).leaving_from(self.sources)
    }
}
