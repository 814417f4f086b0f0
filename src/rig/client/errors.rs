//! From what went wrong on the export to a cause and a remedy.

use std::net::SocketAddr;

use super::blocking_rpc::RpcError;
use super::tls_advice::{self, may_be_for_want_of_tls};
use crate::data::units::printable;
use crate::data::{Failure, NfsVersion, Op, Transport, advice};
use crate::engine::nfs4::SessionFailure;
use crate::workload::call::{CallError, ErrorKind};
use crate::workload::provision::{TaskError, TaskFailure};

pub const PORT_REMEDY: &str = "wbgen could not bind a source port below 1024, which most servers \
    demand: run it as root, give it CAP_NET_BIND_SERVICE, or add the export option `insecure`.";
pub const SHRINK_REMEDY: &str = "Shrink the set with --files, --file-size or a lower rate, write no \
    data with --fill sparse, or free space; `wbgen clean` removes earlier sets.";

const OUTAGE_REMEDY: &str = "Check the server and the network, and run again: wbgen carries on \
    where it stopped. For a slow server raise --timeout.";
const RIGHTS_REMEDY: &str = "Give --uid and --gid of a user who may write there, or name a new \
    folder inside a writable one, as in --dir pub/wbgen.";
const DATAGRAM_REMEDY: &str = "Some servers take less over UDP than they advertise: try --io-size \
    8KiB, or --transport tcp.";
const CREDENTIAL_REMEDY: &str = "It let this client mount, but rejects its credentials. Allow the \
    client with sec=sys in the export's rules, or try --auth.";

/// Who wbgen is to the server.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    pub uid: u32,
    pub has_reserved_port: bool,
    pub transport: Transport,
    pub version: NfsVersion,
    /// For a refusal that may be about TLS.
    pub tls_advice: Option<&'static str>,
}

pub fn no_nfs_service(server: SocketAddr, transport: Transport, error: RpcError) -> Failure {
    if let Some(failure) = tls_advice::of_dialling(server, &error) {
        return failure;
    }
    let remedy = match (&error, transport.is_reliable()) {
        (RpcError::Interrupted, _) => return Failure::Interrupted,
        _ if transport == Transport::Rdma => {
            "See that the server listens for RDMA (Linux: rdma=y in /etc/nfs.conf), and that this \
             address is on its RDMA network. Else check --nfs-port, or give --transport tcp."
        }
        (_, true) => "Check that the server runs, the port (--nfs-port) and any firewall.",
        (_, false) => {
            "UDP is often turned off: try --transport tcp. Else check the port (--nfs-port) and any firewall."
        }
    };
    Failure::new(format!("no NFS service at {server} over {transport}: {error}"), remedy)
}

pub fn stopped_answering(server: SocketAddr, error: RpcError) -> Failure {
    match error {
        RpcError::Interrupted => Failure::Interrupted,
        _ if let Some(failure) = tls_advice::of_dialling(server, &error) => failure,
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
                let hint = self.datagram_hint(op).map_or(String::new(), |hint| format!(" {hint}"));
                ("the server stopped answering".into(), format!("{OUTAGE_REMEDY}{hint}"))
            }
            TaskError::Call(error) => {
                (format!("the server answered {}", error.name), self.remedy(op, error))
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

    /// For a call that was to make a session.
    pub fn explain_session_failure(self, server: SocketAddr, failure: SessionFailure) -> Failure {
        let SessionFailure { name, error } = failure;
        let remedy = match (error.kind, error.name) {
            (ErrorKind::NoReply, _) => return stopped_answering(server, RpcError::Silence),
            (ErrorKind::NoSpace | ErrorKind::NoResource, _) | (_, "NFS4ERR_TOOSMALL") => {
                "It has no room for another session. Give fewer --threads, or raise its limits on \
                 sessions and their slots."
                    .into()
            }
            _ => self.remedy(Op::Session, error),
        };
        let cause = format!("{name} at {server} failed: the server answered {}", error.name);
        Failure::new(cause, remedy)
    }

    fn datagram_hint(self, op: Op) -> Option<&'static str> {
        (op == Op::Write && !self.transport.is_reliable()).then_some(DATAGRAM_REMEDY)
    }

    fn remedy(self, op: Op, error: CallError) -> String {
        let usual = self.remedy_beside_tls(op, error);
        match self.tls_advice.filter(|_| may_be_for_want_of_tls(op, error.name)) {
            Some(advice) => format!("{advice}\nOtherwise: {usual}"),
            None => usual,
        }
    }

    fn remedy_beside_tls(self, op: Op, CallError { kind, name }: CallError) -> String {
        use ErrorKind::{BadCredentials, Denied, Other, UnknownOperation, Unsupported};
        let denial = match (op, kind) {
            // The set's files have been made by then, so it is not for want of rights.
            (Op::Symlink, Denied | Unsupported | UnknownOperation | Other) => {
                let flags = advice::flags_without(&[Op::Readlink, Op::Symlink]);
                return format!("The export takes no symlinks. Add {flags}");
            }
            (Op::Setattr, Unsupported | UnknownOperation) => {
                return "wbgen must set the sizes of files. Try --fill data, in a new --dir."
                    .into();
            }
            (_, Other) if let Some(hint) = self.datagram_hint(op) => return hint.into(),
            (_, Denied) => match self.uid {
                0 => format!("Servers treat root as user 65534 by default. {RIGHTS_REMEDY}"),
                uid => format!("User {uid} may not do that. {RIGHTS_REMEDY}"),
            },
            (_, BadCredentials) if name == "NFS4ERR_WRONGSEC" => {
                return "The export takes other credentials than these, such as Kerberos, which \
                        wbgen does not speak. Export it with sec=sys for this client, or try --auth."
                    .into();
            }
            (_, BadCredentials) => CREDENTIAL_REMEDY.into(),
            (_, ErrorKind::ReadOnly) if self.version != NfsVersion::V3 => {
                let above = "Version 4 also shows the folders above an export, read-only, so see that the path is whole.";
                return format!("{} {above}", remedy_for_anyone(kind));
            }
            _ => return remedy_for_anyone(kind).into(),
        };
        // A call from an unreserved port gets PERM from Linux, and AUTH_TOOWEAK from others.
        // FSINFO is the first, so a server that minds the port refuses that one.
        match (self.has_reserved_port, op, name) {
            (true, ..) => denial,
            (false, Op::Fsinfo, "NFS3ERR_PERM" | "AUTH_TOOWEAK")
            | (false, Op::Fsinfo | Op::Lookup | Op::Session, "NFS4ERR_PERM" | "AUTH_TOOWEAK") => {
                format!("{PORT_REMEDY} Otherwise: {denial}")
            }
            (false, ..) => format!("{denial} Or: {PORT_REMEDY}"),
        }
    }
}

/// For work in which no folder that the user may write to would help. `user` describes who may.
pub fn needing_user(user: &str, failure: Failure) -> Failure {
    let Failure::Cannot { cause, remedy } = failure else { return failure };
    Failure::new(
        cause,
        remedy.replace(RIGHTS_REMEDY, &format!("Give the --uid and --gid of {user}.")),
    )
}

/// For a server that refuses this user's calls, and takes another's.
pub fn unknown_user(uid: u32, refusal: Failure) -> Failure {
    let Failure::Cannot { cause, .. } = refusal else { return refusal };
    Failure::new(
        cause,
        format!(
            "Give the --uid of a user whom the server knows. It takes calls of user 65534, but not \
             of {uid}, as Ganesha does under Manage_Gids when it cannot look the user up."
        ),
    )
}

fn remedy_for_anyone(error: ErrorKind) -> &'static str {
    match error {
        ErrorKind::WrongVersion => "It does not offer this version of NFS. Turn that on.",
        ErrorKind::StateLost => {
            "It keeps forgetting wbgen's sessions. See that the address leads to one and the same \
             node, and look at the server's log."
        }
        ErrorKind::NotOpened => {
            "It was the OPEN of the file that failed. --stateid anonymous does without OPENs."
        }
        ErrorKind::NoResource => {
            "It may have too many open files. Raise its limit, or lower --open-files or --threads."
        }
        ErrorKind::ExpiredHandle => {
            "Its file handles expire, and wbgen needs lasting ones. Try --nfs-version 3."
        }
        ErrorKind::BadStateid => {
            "The server takes no READ or WRITE without an OPEN. Leave out --stateid anonymous."
        }
        ErrorKind::Moved => {
            "That file system is on another server, and wbgen follows no referral. Name that one."
        }
        ErrorKind::WrongService => {
            "That port does not serve NFS over this transport. Check --nfs-port and --transport."
        }
        ErrorKind::ReadOnly => {
            "Export it read-write, so that wbgen can build its files, or load those that are there \
             with --existing."
        }
        ErrorKind::NoSpace => SHRINK_REMEDY,
        ErrorKind::FileTooLarge => "Choose smaller files with --file-size.",
        ErrorKind::NameTooLong => "Choose a shorter --dir.",
        ErrorKind::Unsupported | ErrorKind::UnknownOperation => {
            "wbgen needs this procedure to keep its files. Only --mix null needs none."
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_comes_first_where_it_explains_a_refusal() {
        let advice = |has_reserved_port, op, kind, name| {
            let identity = Identity {
                uid: 7,
                has_reserved_port,
                transport: Transport::UNIVERSAL,
                version: NfsVersion::V3,
                tls_advice: None,
            };
            identity.remedy(op, CallError { kind, name })
        };
        let too_weak = |port| advice(port, Op::Fsinfo, ErrorKind::BadCredentials, "AUTH_TOOWEAK");
        assert!(too_weak(false).starts_with(PORT_REMEDY) && too_weak(false).contains("sec=sys"));
        assert_eq!(too_weak(true), CREDENTIAL_REMEDY);
        let denied = |op| advice(false, op, ErrorKind::Denied, "NFS3ERR_PERM");
        assert!(denied(Op::Fsinfo).starts_with(PORT_REMEDY));
        let under_4 = advice(false, Op::Fsinfo, ErrorKind::Denied, "NFS4ERR_PERM");
        assert!(under_4.starts_with(PORT_REMEDY));
        assert!(denied(Op::Mkdir).starts_with("User 7 may not"));
    }
}
