//! From what went wrong on the export to a cause and a remedy.

use std::net::SocketAddr;

use super::rpc::RpcError;
use crate::data::units::printable;
use crate::data::{Failure, Transport};
use crate::workload::call::{CallError, ErrorKind};
use crate::workload::provision::{TaskError, TaskFailure};

pub const PORT_REMEDY: &str = "wbgen could not bind a source port below 1024, which most servers \
    demand: run it as root, give it CAP_NET_BIND_SERVICE, or add the export option `insecure`.";
pub const SHRINK_REMEDY: &str = "Shrink the set with --files, --file-size or a lower rate, write no \
    data with --fill sparse, or free space; `wbgen clean` removes earlier sets.";

const OUTAGE_REMEDY: &str = "Check the server and the network, and run again: wbgen carries on \
    where it stopped. For a slow server raise --timeout.";
const RIGHTS_REMEDY: &str =
    "Give --uid and --gid of a user who may write there, or name a writable place with --dir.";
const CREDENTIAL_REMEDY: &str = "It let this client mount, but rejects its credentials. Allow the \
    client with sec=sys in the export's rules, or try --auth.";

/// Who wbgen is to the server.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    pub uid: u32,
    pub has_reserved_port: bool,
}

pub fn no_nfs_service(server: SocketAddr, transport: Transport, error: RpcError) -> Failure {
    let remedy = match (&error, transport) {
        (RpcError::Interrupted, _) => return Failure::Interrupted,
        (_, Transport::Tcp) => {
            "Check that the server runs, the port (--nfs-port) and any firewall."
        }
        (_, Transport::Udp) => {
            "UDP is often turned off: try --transport tcp. Else check the port (--nfs-port) and any firewall."
        }
    };
    Failure::new(format!("no NFS service at {server} over {transport}: {error}"), remedy)
}

pub fn stopped_answering(server: SocketAddr, error: RpcError) -> Failure {
    match error {
        RpcError::Interrupted => Failure::Interrupted,
        _ => Failure::new(
            format!("the server at {server} stopped answering: {error}"),
            OUTAGE_REMEDY,
        ),
    }
}

impl Identity {
    pub fn explain(self, TaskFailure { op, path, error }: TaskFailure) -> Failure {
        let (what, remedy) = match error {
            TaskError::Call(CallError { kind: ErrorKind::NoReply, .. }) => {
                ("the server stopped answering".into(), OUTAGE_REMEDY.into())
            }
            TaskError::Call(error) => {
                (format!("the server answered {}", error.name), self.remedy(error.kind))
            }
            TaskError::Foreign => (
                "it has one of wbgen's names, but is not what wbgen made".into(),
                "Move it away, or choose another folder with --dir.".into(),
            ),
            TaskError::NoProgress => (
                "the server answers with success, but does not get on".into(),
                "Look at the server's log and its free space.".into(),
            ),
        };
        let (op, path) = (op.name().to_uppercase(), printable(path.as_bytes()));
        Failure::new(format!("{op} of {path} failed: {what}"), remedy)
    }

    fn remedy(self, error: ErrorKind) -> String {
        let denial = match error {
            ErrorKind::Denied => match self.uid {
                0 => format!("Servers treat root as user 65534 by default. {RIGHTS_REMEDY}"),
                uid => format!("User {uid} may not do that. {RIGHTS_REMEDY}"),
            },
            ErrorKind::BadCredentials => CREDENTIAL_REMEDY.into(),
            _ => return remedy_for_anyone(error).into(),
        };
        // A call from an unreserved port gets PERM from Linux, and AUTH_TOOWEAK from others.
        if self.has_reserved_port { denial } else { format!("{denial} Or: {PORT_REMEDY}") }
    }
}

fn remedy_for_anyone(error: ErrorKind) -> &'static str {
    match error {
        ErrorKind::WrongVersion => {
            "It does not offer NFS version 3, the only one that wbgen speaks. Turn that on."
        }
        ErrorKind::WrongService => {
            "That port does not serve NFS over this transport. Check --nfs-port and --transport."
        }
        ErrorKind::ReadOnly => {
            "Export it read-write: wbgen must build its files there. Only --mix null needs none."
        }
        ErrorKind::NoSpace => SHRINK_REMEDY,
        ErrorKind::FileTooLarge => "Choose smaller files with --file-size.",
        ErrorKind::NameTooLong => "Choose a shorter --dir.",
        ErrorKind::Unsupported => {
            "The server lacks this operation. Take it and its objects out of the workload."
        }
        ErrorKind::TryLater => {
            "It has asked for two minutes to try later. Run again when it is less busy."
        }
        ErrorKind::StaleHandle | ErrorKind::NotFound => {
            "The export or wbgen's folder changed meanwhile. Run again."
        }
        _ => "Look at the server's log.",
    }
}
