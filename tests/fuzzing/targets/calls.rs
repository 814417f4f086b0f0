//! A series of calls to one built-in server. Each reply must decode, under its call's xid.
//!
//! Those of version 4 come over TCP, and find a session and an open file waiting for them.

use std::net::Ipv4Addr;

use wbgen::data::{Op, PerOpcode, Transport};
use wbgen::proto::nfs3::{self, Entry, Page, Reply, ReplyError};
use wbgen::proto::nfs4::{
    self, Bitmap, Call, ClientRole, Dialect, Done, Limits, LoneCall, NewObject, Opener, Sequence,
    SetAttrs,
};
use wbgen::proto::rpc::{self, CallHeader, Credential, Request};
use wbgen::proto::xdr::Reader;
use wbgen::server::{Core, Peer};

use super::inputs::{answer, conversation, joined, pieces, small_server};

/// The server takes no umask, which is in the third word.
const DIALECT: Dialect = Dialect { minor_version: 2, supported: Bitmap([!0, !0, 0]) };
const LIMITS: Limits = Limits {
    call_bytes: 65_000,
    reply_bytes: 65_000,
    cached_reply_bytes: 1024,
    operations: 32,
    slots: 64,
};

pub fn seeds() -> Vec<Vec<u8>> {
    let calls: Vec<_> = conversation().into_iter().map(|(call, _)| call).collect();
    let after_a_create = calls.iter().map(|call| joined(&[&calls[4], call]));
    let compounds = open_a_session(&small_server());
    let each_compound = compounds.iter().map(|call| joined(&[call, call]));
    after_a_create.chain(each_compound).chain([joined(&calls), joined(&compounds)]).collect()
}

fn over_tcp(server: &Core, call: &[u8]) -> Option<Vec<u8>> {
    let peer = Peer { address: (Ipv4Addr::LOCALHOST, 700).into(), transport: Transport::Tcp };
    let mut reply = Vec::new();
    server.answer(0, peer, call, &mut reply).then_some(reply)
}

fn compound(put_args: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut call = Vec::new();
    CallHeader::new(nfs4::PROGRAM, &Credential::None).put(&mut call, 0, nfs4::COMPOUND);
    put_args(&mut call);
    call
}

fn read(reply: &[u8]) -> nfs4::Reply<'_> {
    nfs4::Reply::read(Reader::new(&reply[8..]), &mut PerOpcode::default())
}

/// Returns a COMPOUND of every kind. Each has a slot of its own, so any order will do.
fn open_a_session(server: &Core) -> Vec<Vec<u8>> {
    let ask = |call: &[u8]| over_tcp(server, call).unwrap();
    let lone = |call: LoneCall<'_>| compound(|args| call.put(args, DIALECT));
    let reply = ask(&lone(LoneCall::ExchangeId {
        role: ClientRole::WithoutPnfs,
        owner: b"o",
        verifier: 1,
    }));
    let Some(Done::ExchangeId(client, _)) = read(&reply).result else { panic!("no client id") };
    let reply = ask(&lone(LoneCall::CreateSession {
        role: ClientRole::WithoutPnfs,
        client,
        limits: LIMITS,
    }));
    let Some(Done::CreateSession(session, _)) = read(&reply).result else { panic!("no session") };
    let mut slot = 0;
    let mut in_session = |call: Call<'_>| {
        slot += 1;
        let sequence = Sequence { session, number: 1, slot, highest_slot: slot };
        compound(|args| call.put(args, DIALECT, sequence, |_| {}))
    };
    let (dir, opener) =
        (&server.root_handle()[..], Opener { client_id: client.id, owner: 0, writes: true });
    let entry = |name: &'static str| Entry { dir, name: name.as_bytes() };
    let attrs = SetAttrs { size_bytes: Some(9), mode: Some(0o600), touches: true };
    ask(&in_session(Call::ReclaimComplete));
    let reply = ask(&in_session(Call::OpenNew { entry: entry("a"), opener, guarded: true, attrs }));
    let nfs4::Reply { result: Some(Done::Open(stateid)), handle: Some(file), .. } = read(&reply)
    else {
        panic!("no open file: {:?}", read(&reply).error)
    };
    let calls = [
        Call::Renew,
        Call::Walk { path: b"/a/b" },
        Call::Getattr { object: file, attrs: Bitmap::FULL },
        Call::Getattr { object: dir, attrs: Bitmap::FSINFO },
        Call::Setattr { object: file, attrs },
        Call::Lookup(entry("a")),
        Call::Access { object: file, rights: 63 },
        Call::Readlink(file),
        Call::Write { file, stateid, offset: 0, bytes: 9, stable: false },
        Call::Read { file, stateid, offset: 0, bytes: 9 },
        Call::Commit(file),
        Call::OpenNew { entry: entry("g"), opener, guarded: false, attrs },
        Call::Open { file, opener },
        Call::Close { file, stateid },
        Call::Create { entry: entry("h"), object: NewObject::Directory, attrs },
        Call::Create { entry: entry("i"), object: NewObject::Symlink { target: b"a" }, attrs },
        Call::Link { file, entry: entry("j") },
        Call::Rename { from: entry("a"), to: entry("k") },
        Call::Readdir { dir, page: Page { max_bytes: 2048, ..Page::default() }, plus: true },
        Call::Remove(entry("j")),
    ];
    let lone_calls = [
        LoneCall::ExchangeId { role: ClientRole::WithoutPnfs, owner: b"o", verifier: 2 },
        LoneCall::CreateSession { role: ClientRole::WithoutPnfs, client, limits: LIMITS },
        LoneCall::DestroySession(session),
        LoneCall::DestroyClientid(client.id),
    ];
    calls.map(in_session).into_iter().chain(lone_calls.map(lone)).collect()
}

pub fn check(input: &[u8]) {
    let server = small_server();
    let is_compound =
        |call| Request::read(&mut Reader::new(call)).is_ok_and(|it| it.program == nfs4::PROGRAM);
    if pieces(input).any(is_compound) {
        open_a_session(&server);
    }
    for call in pieces(input) {
        let Ok(request) = Request::read(&mut Reader::new(call)) else {
            assert_eq!(answer(&server, call), None);
            continue;
        };
        let (reply, max_bytes) = match request.program {
            // The input may make a session with wider limits than the first.
            nfs4::PROGRAM => (over_tcp(&server, call).unwrap(), 2 << 20),
            _ => (answer(&server, call).unwrap(), 65_507),
        };
        assert!(reply.len().is_multiple_of(4) && reply.len() <= max_bytes, "{} bytes", reply.len());
        let mut reply = Reader::new(&reply);
        assert_eq!(rpc::reply_xid(&mut reply), Ok(request.xid));
        // The client's codec cannot step over operations that wbgen never sends, so it may fail.
        if request.program == nfs4::PROGRAM {
            let error = nfs4::Reply::read(reply, &mut PerOpcode::default()).error;
            assert_ne!(error, Some(nfs4::ReplyError::Nfs(nfs4::Status::SERVERFAULT)));
        }
        if let Some(op) = Op::from_procedure(request.procedure)
            && request.program == nfs3::PROGRAM
        {
            assert_ne!(Reply::read(op, reply), Err(ReplyError::Malformed));
        }
    }
    let held = server.census().now;
    assert!(held.clients > 0 || held.sessions + held.opens == 0, "{held:?}");
    assert!(server.walk().iter().all(|name| name.links > 0));
}
