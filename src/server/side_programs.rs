//! MOUNT and the portmapper. Any path mounts the one file system, and every program is here.

use std::net::SocketAddr;

use crate::proto::mount::{self, Export, Mounted};
use crate::proto::rpc::{AUTH_NONE, AUTH_SYS, Program, Refusal, Request};
use crate::proto::xdr::{Put, Reader};
use crate::proto::{nfs3, nfs4, portmap};

const NULL: u32 = 0;
/// Version 4 of rpcbind has the GETADDR of version 3.
const NEWEST_RPCBIND: u32 = 4;

pub fn require_version(request: &Request<'_>, low: u32, high: u32) -> Result<(), Refusal> {
    let served = (low..=high).contains(&request.program.version);
    if served { Ok(()) } else { Err(Refusal::ProgramMismatch { low, high }) }
}

pub fn mount(
    request: &Request<'_>,
    mut args: Reader<'_>,
    root: &[u8],
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    require_version(request, mount::PROGRAM.version, mount::PROGRAM.version)?;
    match request.procedure {
        NULL | mount::UMNTALL => {}
        mount::MNT => {
            mount::read_path_args(&mut args)?;
            Mounted { root, auth_flavors: vec![AUTH_SYS, AUTH_NONE] }.put(out);
        }
        // No list of mounts is kept.
        mount::DUMP => out.bool(false),
        mount::UMNT => _ = mount::read_path_args(&mut args)?,
        mount::EXPORT => mount::put_export_result(out, &[Export { path: b"/", groups: vec![] }]),
        _ => return Err(Refusal::ProcedureUnavailable),
    }
    Ok(())
}

pub fn portmap(
    request: &Request<'_>,
    mut args: Reader<'_>,
    address: SocketAddr,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    require_version(request, portmap::PORTMAP.version, NEWEST_RPCBIND)?;
    let is_here = |program: Program, over_tcp: bool| {
        [nfs3::PROGRAM, mount::PROGRAM].contains(&program)
            || program == nfs4::PROGRAM && over_tcp
            || program.number == portmap::PORTMAP.number
    };
    match request.procedure {
        NULL => {}
        portmap::LOOKUP_PROCEDURE if request.program == portmap::PORTMAP => {
            let (program, protocol) = portmap::read_getport_args(&mut args)?;
            let carried = matches!(protocol, portmap::PROTOCOL_TCP | portmap::PROTOCOL_UDP);
            let is_here = is_here(program, protocol == portmap::PROTOCOL_TCP);
            out.u32(if carried && is_here { address.port().into() } else { 0 });
        }
        portmap::LOOKUP_PROCEDURE => {
            let (program, netid) = portmap::read_getaddr_args(&mut args)?;
            let is_here = is_here(program, netid.starts_with(b"tcp"));
            portmap::put_getaddr_result(out, is_here.then_some(address));
        }
        _ => return Err(Refusal::ProcedureUnavailable),
    }
    Ok(())
}
