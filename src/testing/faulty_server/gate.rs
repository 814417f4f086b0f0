//! Faults that keep a client out: of the portmapper, of MOUNT, and of NFS.

use super::Faults;
use crate::data::Op;
use crate::proto::mount::{self, Export, Mounted};
use crate::proto::nfs3::{self, Status};
use crate::proto::rpc::{AUTH_SYS, Caller, Refusal, Request};
use crate::proto::xdr::{Put, Reader};
use crate::proto::{nfs4, portmap};
use crate::server::Peer;
use crate::server::changes_something;

impl Faults {
    pub(super) fn refusal(&self, peer: Peer, request: &Request<'_>) -> Option<Refusal> {
        if request.program.number == portmap::PORTMAP.number {
            let too_new = self.no_rpcbind && request.program != portmap::PORTMAP;
            let absent = self.no_portmapper.then_some(Refusal::ProgramUnavailable);
            return absent.or(too_new.then_some(Refusal::ProgramMismatch { low: 2, high: 2 }));
        }
        let flavors = self.auth_flavors.as_ref();
        let is_nfs3 = request.program == nfs3::PROGRAM;
        if request.program.number != nfs3::PROGRAM.number {
            let is_off = self.no_nfs3 && request.program.number == mount::PROGRAM.number;
            is_off.then_some(Refusal::ProgramUnavailable)
        } else if let Some(refusal) = self.version_refusal(peer, request.program.version) {
            Some(refusal)
        } else if self.nfs_only_over.is_some_and(|only| only != peer.transport) {
            Some(Refusal::ProgramUnavailable)
        } else if flavors.is_some_and(|offered| !offered.contains(&request.auth_flavor))
            || request.caller().is_ok_and(|caller| !self.knows(caller))
        {
            Some(Refusal::Auth(5))
        } else if is_nfs3 && self.unavailable.iter().any(|&op| op as u32 == request.procedure) {
            Some(Refusal::ProcedureUnavailable)
        } else {
            self.refuse_nfs
        }
    }

    fn version_refusal(&self, peer: Peer, version: u32) -> Option<Refusal> {
        let low = if self.no_nfs3 { 4 } else { 3 };
        let high = if self.no_nfs4 || !peer.transport.carries_version_4() { 3 } else { 4 };
        if low > high {
            return Some(Refusal::ProgramUnavailable);
        }
        (!(low..=high).contains(&version)).then_some(Refusal::ProgramMismatch { low, high })
    }

    fn knows(&self, caller: Caller) -> bool {
        self.only_known_user.is_none_or(|uid| [uid, Caller::NOBODY.uid].contains(&caller.uid))
    }

    fn bars_port_of(&self, peer: Peer) -> bool {
        self.reserved_ports_only && peer.address.port() >= 1024
    }

    pub(super) fn squashed(&self, caller: Caller) -> Caller {
        if self.squash_root && caller.uid == 0 { Caller::NOBODY } else { caller }
    }

    pub(super) fn permission(&self, peer: Peer, caller: Caller, op: Op) -> Result<(), Status> {
        if self.bars_port_of(peer) {
            return Err(Status::PERM);
        }
        let is_stranger = self.writable_only_by.is_some_and(|uid| uid != caller.uid);
        if is_stranger && changes_something(op) { Err(Status::ACCES) } else { Ok(()) }
    }

    /// The results of a MOUNT or portmap call, where they are not the core's.
    pub(super) fn side_results(
        &self,
        peer: Peer,
        request: &Request<'_>,
        mut args: Reader<'_>,
        root: &[u8],
    ) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        match (request.program, request.procedure) {
            (mount::PROGRAM, mount::MNT) => {
                let path = mount::read_path_args(&mut args).ok()?;
                if self.bars_port_of(peer) {
                    out.u32(Status::ACCES.0);
                } else if self.exports.as_ref().is_some_and(|all| all.iter().all(|e| e != path)) {
                    out.u32(Status::NOENT.0);
                } else {
                    let auth_flavors = self.auth_flavors.clone().unwrap_or(vec![AUTH_SYS]);
                    Mounted { root, auth_flavors }.put(&mut out);
                }
            }
            (mount::PROGRAM, mount::EXPORT) => {
                let paths = self.exports.as_ref()?.iter();
                let exports: Vec<_> = paths.map(|path| Export { path, groups: vec![] }).collect();
                mount::put_export_result(&mut out, &exports);
            }
            // Port 0 and the empty address are the same word.
            _ if self.is_unregistered(request, args)? => out.u32(0),
            _ => return None,
        }
        Some(out)
    }

    fn is_unregistered(&self, request: &Request<'_>, mut args: Reader<'_>) -> Option<bool> {
        let (program, over_tcp) = match (request.program, request.procedure) {
            (portmap::PORTMAP, portmap::LOOKUP_PROCEDURE) => {
                let (program, protocol) = portmap::read_getport_args(&mut args).ok()?;
                (program, protocol == portmap::PROTOCOL_TCP)
            }
            (portmap::RPCBIND, portmap::LOOKUP_PROCEDURE) => {
                let (program, netid) = portmap::read_getaddr_args(&mut args).ok()?;
                (program, netid.starts_with(b"tcp"))
            }
            _ => return None,
        };
        let is_off = self.no_nfs3 && [nfs3::PROGRAM, mount::PROGRAM].contains(&program)
            || self.no_nfs4 && program == nfs4::PROGRAM;
        let is_elsewhere = self.nfs_only_over.is_some_and(|only| over_tcp != only.is_stream());
        Some(is_off || is_elsewhere && program.number == nfs3::PROGRAM.number)
    }
}
