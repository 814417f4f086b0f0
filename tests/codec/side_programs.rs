//! RPC headers, MOUNT and the portmapper.

use nfs3_types::mount as their_mount;
use nfs3_types::rpc::{self as their, accept_stat_data as accept, msg_body, reply_body};
use wbgen::proto::rpc::{self, CallHeader, Caller, Credential, Program, Refusal, Request};
use wbgen::proto::xdr::Reader;
use wbgen::proto::{mount, nfs3, portmap};

use crate::spec::SPEC;
use crate::{SEEDS, independently};

#[test]
fn constants_are_as_defined() {
    for (name, ours) in [
        ("NFS_PROGRAM", nfs3::PROGRAM.number),
        ("NFS_V3", nfs3::PROGRAM.version),
        ("MAX_HANDLE_BYTES", nfs3::MAX_HANDLE_BYTES as u32),
        ("MOUNT_PROGRAM", mount::PROGRAM.number),
        ("MOUNT_V3", mount::PROGRAM.version),
        ("MOUNT_MNT", mount::MNT),
        ("MOUNT_DUMP", mount::DUMP),
        ("MOUNT_UMNT", mount::UMNT),
        ("MOUNT_UMNTALL", mount::UMNTALL),
        ("MOUNT_EXPORT", mount::EXPORT),
        ("MAX_PATH_BYTES", mount::MAX_PATH_BYTES as u32),
        ("PORTMAP_PROGRAM", portmap::PORTMAP.number),
        ("PORTMAP_V2", portmap::PORTMAP.version),
        ("RPCBIND_V3", portmap::RPCBIND.version),
        ("PORTMAP_GETPORT", portmap::LOOKUP_PROCEDURE),
        ("RPCBIND_GETADDR", portmap::LOOKUP_PROCEDURE),
        ("PROTOCOL_TCP", portmap::PROTOCOL_TCP),
        ("PROTOCOL_UDP", portmap::PROTOCOL_UDP),
        ("AUTH_NONE", rpc::AUTH_NONE),
        ("AUTH_SYS", rpc::AUTH_SYS),
        ("MAX_AUTH_BYTES", rpc::MAX_AUTH_BYTES as u32),
    ] {
        assert_eq!(SPEC.constants[name], ours, "{name}");
    }
}

#[test]
fn a_credential_of_any_size_stays_within_the_protocols_limits() {
    for (name_bytes, groups) in [(0, 0), (1, 1), (6, 16), (255, 17), (300, 1000)] {
        let (machine_name, groups) = (vec![b'h'; name_bytes], (0..groups).collect::<Vec<u32>>());
        let kept_groups = groups[..groups.len().min(16)].to_vec();
        let mut bytes = Vec::new();
        CallHeader::new(nfs3::PROGRAM, &Credential::Sys { machine_name, uid: 3, gid: 4, groups })
            .put(&mut bytes, 77, 9);

        let fields = SPEC.types["message_header"].walk(&bytes);
        let names = [".xid", ".rpc_version", ".program_number", ".program_version", ".procedure"];
        assert_eq!(names.map(|name| fields.number(name)), [77, 2, 100_003, 3, 9]);
        let body = SPEC.types["auth_sys"].walk(fields.strings(".credential.body")[0]);
        assert_eq!((body.number(".uid"), body.number(".gid")), (3, 4));

        let msg_body::CALL(call) = independently::<their::rpc_msg>(&bytes).body else { panic!() };
        let unix: their::auth_unix = independently(&call.cred.body);
        assert_eq!((call.proc, unix.uid, unix.gid, unix.gids), (9, 3, 4, kept_groups));
        assert_eq!(unix.machinename.len(), name_bytes.min(255));

        let request = Request::read(&mut Reader::new(&bytes)).unwrap();
        assert_eq!((request.xid, request.program, request.procedure), (77, nfs3::PROGRAM, 9));
        assert_eq!(request.caller(), Ok(Caller { uid: 3, gid: 4 }));
    }
}

fn their_refusal(message: &[u8]) -> Option<Refusal> {
    let msg_body::REPLY(reply) = independently::<their::rpc_msg>(message).body else { panic!() };
    Some(match reply {
        reply_body::MSG_DENIED(their::rejected_reply::AUTH_ERROR(why)) => Refusal::Auth(why as u32),
        reply_body::MSG_DENIED(_) => Refusal::RpcMismatch,
        reply_body::MSG_ACCEPTED(accepted) => match accepted.reply_data {
            accept::SUCCESS => return None,
            accept::PROG_UNAVAIL => Refusal::ProgramUnavailable,
            accept::PROG_MISMATCH { low, high } => Refusal::ProgramMismatch { low, high },
            accept::PROC_UNAVAIL => Refusal::ProcedureUnavailable,
            accept::GARBAGE_ARGS => Refusal::GarbageArguments,
            accept::SYSTEM_ERR => Refusal::SystemError,
        },
    })
}

#[test]
fn every_reply_header_is_read_and_written_as_defined() {
    let mut kinds = std::collections::HashSet::new();
    for seed in 0..10 * SEEDS {
        let defined = SPEC.types["reply_header"].random(seed);
        let fields = SPEC.types["reply_header"].walk(&defined);
        let refusal = rpc::reply_refusal(&mut Reader::new(&defined)).unwrap();
        let name = refusal.map_or("SUCCESS", Refusal::name);
        let last_choice = fields.numbers(".why").pop().or(fields.numbers(".status").pop());
        assert_eq!(last_choice, Some(SPEC.constants[name].into()), "{name}");
        kinds.insert(name);

        let mut written = Vec::new();
        match refusal {
            Some(refusal) => refusal.put(&mut written, 5),
            None => rpc::put_success(&mut written, 5),
        }
        assert_eq!(SPEC.types["message_header"].walk(&written).number(".xid"), 5);
        assert_eq!(their_refusal(&written), refusal);
    }
    assert_eq!(kinds.len(), 12);
}

#[test]
fn mount_is_read_and_written_as_defined() {
    let (mnt, export) = (&SPEC.procedures["MOUNT_MNT"], &SPEC.procedures["MOUNT_EXPORT"]);
    let args = mount::path_args("/vol/ü".as_bytes());
    assert_eq!(mnt.args.walk(&args).strings(""), ["/vol/ü".as_bytes()]);
    assert_eq!(mount::read_path_args(&mut Reader::new(&args)), Ok("/vol/ü".as_bytes()));
    for seed in 0..SEEDS {
        let (defined, mut written) = (mnt.results.random(seed), Vec::new());
        match (mount::mnt_result(&mut Reader::new(&defined)).unwrap(), independently(&defined)) {
            (Ok(ours), their_mount::mountres3::Ok(theirs)) => {
                assert_eq!(
                    (ours.root, &ours.auth_flavors),
                    (&theirs.fhandle.0[..], &theirs.auth_flavors)
                );
                ours.put(&mut written);
                assert_eq!(written, defined);
            }
            (ours, their_mount::mountres3::Err(status)) => assert_eq!(ours, Err(status as u32)),
            (ours, _) => panic!("{ours:?}"),
        }

        let (defined, mut written) = (export.results.random(seed), Vec::new());
        let ours = mount::export_result(&mut Reader::new(&defined)).unwrap();
        let theirs: their_mount::exports = independently(&defined);
        let theirs = theirs.0.iter().map(|node| mount::Export {
            path: &node.ex_dir.0,
            groups: node.ex_groups.0.iter().map(|group| &group.0[..]).collect(),
        });
        assert_eq!(ours, theirs.collect::<Vec<_>>());
        mount::put_export_result(&mut written, &ours);
        assert_eq!(written, defined);
    }
}

#[test]
fn portmap_is_read_and_written_as_defined() {
    let program = Program { number: 11, version: 12 };
    let args = portmap::getport_args(program, 17);
    let fields = SPEC.procedures["PORTMAP_GETPORT"].args.walk(&args);
    let names = [".program_number", ".program_version", ".protocol"];
    assert_eq!(names.map(|name| fields.number(name)), [11, 12, 17]);
    let theirs: nfs3_types::portmap::mapping = independently(&args);
    assert_eq!((theirs.prog, theirs.vers, theirs.prot), (11, 12, 17));
    assert_eq!(portmap::read_getport_args(&mut Reader::new(&args)), Ok((program, 17)));

    let (getaddr, args) =
        (&SPEC.procedures["RPCBIND_GETADDR"], portmap::getaddr_args(program, "tcp6"));
    assert_eq!(getaddr.args.walk(&args).strings(".netid"), [b"tcp6"]);
    assert_eq!(portmap::read_getaddr_args(&mut Reader::new(&args)), Ok((program, &b"tcp6"[..])));
    for (address, text) in [("[::1]:2049", "::1.8.1"), ("10.0.0.1:111", "10.0.0.1.0.111"), ("", "")]
    {
        let (address, mut results) = (address.parse().ok(), Vec::new());
        portmap::put_getaddr_result(&mut results, address);
        assert_eq!(getaddr.results.walk(&results).strings(""), [text.as_bytes()]);
        assert_eq!(
            portmap::getaddr_result(&mut Reader::new(&results)),
            Ok(address.map(|a| a.port()))
        );
    }
}
