//! Each misbehaving mode really misbehaves, so that no test that leans on one passes idly.

use std::io::Write;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use wbgen::data::{Op, Transport};
use wbgen::proto::nfs3::{
    self, Call, CreateHow, Page, Reply, ReplyError, SetAttrs, Stability, Status,
};
use wbgen::proto::rpc::{AUTH_NONE, Credential, Refusal};
use wbgen::proto::{mount, portmap};
use wbgen::server::CoreOptions;
use wbgen::testing::faulty_server::{Delivery, ErrorRule, Faults, FaultyCore, FaultyServer};

use crate::client::*;

fn with(set: impl FnOnce(&mut Faults)) -> Faults {
    let mut faults = Faults::default();
    set(&mut faults);
    faults
}

fn mounted(set: impl FnOnce(&mut Faults)) -> (FaultyServer, Client, Handle) {
    let server = FaultyServer::start(with(set)).unwrap();
    let mut client = Client::over(Transport::Tcp, server.address());
    let root = client.mount("/export").unwrap();
    (server, client, root)
}

fn null(xid: u32) -> Vec<u8> {
    encode(xid, &Credential::None, Call::Null)
}

fn write(file: &[u8], bytes: u32) -> Call<'_> {
    Call::Write { file, offset: 0, bytes, stability: Stability::Unstable }
}

#[test]
fn ports_users_and_flavours_are_checked() {
    let (server, mut client, root) = mounted(|f| f.exports = Some(vec![b"/export".to_vec()]));
    assert_eq!(client.mount("/other"), Err(2));
    let mut results = client.rpc(mount::PROGRAM, mount::EXPORT, &[]).unwrap();
    assert_eq!(mount::export_result(&mut results).unwrap()[0].path, b"/export");

    server.lock().faults = with(|f| f.reserved_ports_only = true);
    assert_eq!((client.mount("/"), client.attrs(&root)), (Err(13), nfs(Status::PERM)));

    server.lock().faults = with(|f| (f.squash_root, f.writable_only_by) = (true, Some(65_534)));
    assert_eq!(client.create(&root, "f"), nfs(Status::ACCES));
    client.credential = Credential::Sys { machine_name: vec![], uid: 0, gid: 0, groups: vec![] };
    client.create(&root, "f").unwrap();
    assert_eq!(server.core().walk()[0].uid, 65_534);

    server.lock().faults = with(|f| f.auth_flavors = Some(vec![AUTH_NONE]));
    assert_eq!(client.attrs(&root), Err(ReplyError::Refused(Refusal::Auth(5))));
    client.credential = Credential::None;
    client.attrs(&root).unwrap();

    server.lock().faults = with(|f| f.refuse_nfs = Some(Refusal::Auth(2)));
    assert_eq!(client.mount("/"), Ok(root.clone()));
    assert_eq!(client.attrs(&root), Err(ReplyError::Refused(Refusal::Auth(2))));
}

#[test]
fn services_go_missing() {
    let (server, mut client, _) = mounted(|f| f.nfs_only_over = Some(Transport::Tcp));
    let mut port = |protocol| {
        let args = portmap::getport_args(nfs3::PROGRAM, protocol);
        client.rpc(portmap::PORTMAP, 3, &args).map(|mut r| portmap::getport_result(&mut r).unwrap())
    };
    assert_eq!((port(6), port(17)), (Ok(Some(server.address().port())), Ok(None)));
    assert!(Client::over(Transport::Udp, server.address()).call(Call::Null).is_err());
    server.lock().faults = with(|f| f.no_portmapper = true);
    assert_eq!(port(6), Err(Refusal::ProgramUnavailable));
    server.lock().faults = with(|f| f.no_rpcbind = true);
    assert_eq!(
        client.rpc(portmap::RPCBIND, 0, &[]),
        Err(Refusal::ProgramMismatch { low: 2, high: 2 })
    );
}

#[test]
fn handles_vary_in_length_even_in_fragments() {
    let (_server, mut client, root) =
        mounted(|f| (f.varied_handles, f.fragment_bytes) = (true, Some(37)));
    let files: Vec<_> = (0..60).map(|n| client.create(&root, &n.to_string()).unwrap()).collect();
    let lengths = || files.iter().map(Vec::len);
    assert_eq!((root.len(), lengths().min(), lengths().max()), (1, Some(8), Some(64)));
    for file in &files {
        client.attrs(file).unwrap();
        assert_eq!(client.attrs(&file[..file.len() - 1]), nfs(Status::BADHANDLE));
    }
    assert_eq!(client.list(&root, true).len(), 62);
}

#[test]
fn optional_parts_are_left_out() {
    let (_server, mut client, root) =
        mounted(|f| (f.no_new_handles, f.no_listed_handles, f.no_attributes) = (true, true, true));
    let (entry, how) = (at(&root, "f"), CreateHow::Guarded(SetAttrs::default()));
    assert_eq!(
        client.call(Call::Create { entry, how }),
        Ok(Reply::Object { handle: None, attrs: None })
    );
    let file = client.handle(Call::Lookup(entry)).unwrap();
    let page = Page { max_bytes: 4096, ..Page::default() };
    let Ok(Reply::Listing(listing)) = client.call(Call::Readdirplus { dir: &root, page }) else {
        panic!()
    };
    assert_eq!(listing.entries().filter(|e| e.handle.is_none() && e.attrs.is_none()).count(), 3);
    for call in
        [write(&file, 5), Call::Read { file: &file, offset: 0, bytes: 5 }, Call::Remove(entry)]
    {
        client.call(call).unwrap();
        assert!(client.reply_bytes() < 84, "{call:?}");
    }
}

#[test]
fn transfers_are_short_and_limits_are_odd() {
    let (server, mut client, root) = mounted(|f| {
        (f.short_transfer_bytes, f.zero_fsstat) = (Some(10), true);
        f.advertised_transfer_bytes = Some(64 << 20);
    });
    let file = client.create(&root, "f").unwrap();
    assert!(matches!(client.call(write(&file, 99)), Ok(Reply::Write { bytes: 10, .. })));
    assert_eq!(server.core().walk()[0].size_bytes, 10);
    assert!(matches!(client.call(Call::Fsstat(&root)), Ok(Reply::Fsstat(s)) if s.total_bytes == 0));
    let info = client.call(Call::Fsinfo(&root));
    assert!(matches!(info, Ok(Reply::Fsinfo(info)) if info.max_read_bytes == 64 << 20));
}

#[test]
fn cookies_need_their_verifier_and_rules_fail_calls_unrun() {
    let (server, mut client, root) = mounted(|f| f.cookie_verifier = Some(9));
    (0..100).for_each(|n| drop(client.create(&root, &n.to_string())));
    assert_eq!(client.list(&root, false).len(), 102);
    let page = Page { cookie: 5, verifier: 0, max_bytes: 1000 };
    assert_eq!(client.page(&root, page, false), nfs(Status::BAD_COOKIE));
    for (rule, status, reads) in [
        (ErrorRule::out_of_space(), Status::NOSPC, true),
        (ErrorRule::read_only(), Status::ROFS, true),
        (ErrorRule::any_call(Status::JUKEBOX, 1.0), Status::JUKEBOX, false),
    ] {
        server.lock().faults.errors = vec![rule];
        assert_eq!((client.create(&root, "f"), client.attrs(&root).is_ok()), (nfs(status), reads));
    }
    assert_eq!((server.core().walk().len(), server.lock().calls()[Op::Create]), (100, 103));
}

#[test]
fn a_reused_xid_is_answered_without_the_work() {
    let (server, mut client, root) = mounted(|f| f.replay_by_xid = true);
    let first = client.create(&root, "a");
    client.xid -= 1;
    assert_eq!((client.create(&root, "b"), server.core().walk().len()), (first, 1));
}

#[test]
fn strangers_files_snapshots_and_other_file_systems_can_be_planted() {
    let (server, mut client, root) = mounted(|_| {});
    server.lock().plant_snapshot("w");
    server.lock().plant_symlink("wider", "w");
    server.lock().move_to_other_file_system("w");
    let found = server.core().walk();
    let paths: Vec<_> = found.iter().map(|found| &found.path).collect();
    assert_eq!(
        paths,
        ["w", "w/.snapshot", "w/.snapshot/hourly.0", "w/.snapshot/hourly.0/file", "wider"]
    );
    let home = client.attrs(&root).unwrap().fsid();
    let at_home: Vec<_> =
        found.iter().map(|f| client.attrs(&f.handle).unwrap().fsid() == home).collect();
    assert_eq!(at_home, [false, false, false, false, true]);
}

#[test]
fn replies_are_lost_doubled_delayed_and_spoilt() {
    let answer = |set: fn(&mut Faults)| -> (Vec<Delivery>, u64) {
        let mut faulty = FaultyCore::new(CoreOptions::default(), with(set), 1);
        (faulty.answer(0, peer(Transport::Udp), &null(7)), faulty.core().calls()[Op::Null])
    };
    let good = answer(|_| {}).0.remove(0);
    assert_eq!(answer(|f| f.lose_call = 1.0), (vec![], 0));
    assert_eq!(answer(|f| f.lose_reply = 1.0), (vec![], 1));
    assert_eq!(answer(|f| f.duplicate_reply = 1.0).0, [good.clone(), good.clone()]);
    assert_ne!(xid_of(&answer(|f| f.unknown_reply = 1.0).0[0].message), 7);
    assert_eq!(answer(|f| (f.delay_reply, f.delay) = (1.0, PATIENCE)).0[0].delay, PATIENCE);
    for spoilt in [answer(|f| f.truncate_reply = 1.0), answer(|f| f.garbage_reply = 1.0)] {
        let message = &spoilt.0[0].message;
        assert_eq!((xid_of(message), decode(Op::Null, message)), (7, Err(ReplyError::Malformed)));
    }
}

#[test]
fn a_restart_keeps_the_files_and_changes_the_verifier() {
    let (mut server, mut client, root) = mounted(|_| {});
    let file = &client.create(&root, "f").unwrap();
    let commit = Call::Commit { file, offset: 0, bytes: 0 };
    assert_eq!(client.call(commit), Ok(Reply::Commit { verifier: 1 }));
    server.stop();
    assert_eq!(server.connections(), 0);
    server.restart().unwrap();
    let mut client = Client::over(Transport::Tcp, server.address());
    assert_eq!(client.call(commit), Ok(Reply::Commit { verifier: 2 }));
}

#[test]
fn connections_are_cut_refused_and_closed() {
    for (faults, calls) in [
        (with(|f| f.cut_connection = 1.0), marked(&null(1))),
        (with(|f| f.max_connections = Some(0)), vec![]),
        (with(|f| f.close_when_idle = Some(Duration::from_millis(20))), vec![]),
    ] {
        let server = FaultyServer::start(faults).unwrap();
        let mut stream = connect(server.address());
        stream.write_all(&calls).unwrap();
        assert_eq!(read_record(&mut stream).unwrap_err().kind(), std::io::ErrorKind::UnexpectedEof);
    }
}

#[test]
fn a_frozen_server_catches_up_within_its_limit_on_calls() {
    let delay = Duration::from_millis(30);
    let server = FaultyServer::start(with(|f| {
        (f.frozen, f.delay_reply, f.delay, f.max_calls_per_connection) =
            (true, 1.0, delay, Some(2));
    }))
    .unwrap();
    let mut stream = connect(server.address());
    stream.write_all(&(0..6).flat_map(|xid| marked(&null(xid))).collect::<Vec<_>>()).unwrap();
    std::thread::sleep(delay);
    assert_eq!(server.lock().calls()[Op::Null], 0);
    let thawed = Instant::now();
    server.lock().faults.frozen = false;
    (0..6).for_each(|xid| assert_eq!(xid_of(&read_record(&mut stream).unwrap()), xid));
    assert!(thawed.elapsed() >= 3 * delay);
}

#[test]
fn udp_replies_come_from_another_address() {
    let other = "127.0.0.2".parse().unwrap();
    let server = FaultyServer::start(with(|f| f.udp_replies_from = Some(other))).unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(&null(1), server.address()).unwrap();
    assert_eq!(socket.recv_from(&mut [0; 64]).unwrap().1, (other, server.address().port()).into());
}
