//! Each procedure's answers and errors.

use wbgen::data::Op;
use wbgen::proto::nfs3::{
    self, Call, CreateHow, FileType, Page, Reply, SetAttrs, Stability, Status,
};
use wbgen::proto::rpc::{Program, Refusal};
use wbgen::proto::{mount, portmap};

use crate::client::{Client, UID, at, nfs};

#[test]
fn reads_and_writes_follow_the_size() {
    let (mut client, core, root) = Client::of_core(10);
    let file = &client.create(&root, "f").unwrap();
    let write = |offset, bytes| Call::Write { file, offset, bytes, stability: Stability::Unstable };
    let written = client.call(write(1000, 24));
    assert_eq!(written, Ok(Reply::Write { bytes: 24, stable: false, verifier: 1 }));
    client.call(write(5000, 0)).unwrap();
    assert_eq!(client.call(write(u64::MAX - 1, 8)), nfs(Status::FBIG));
    for (offset, bytes) in [(0, 100), (1001, 23), (1024, 0), (u64::MAX, 0)] {
        assert_eq!(client.call(Call::Read { file, offset, bytes: 100 }), Ok(Reply::Read { bytes }));
    }
    assert_eq!((core.walk()[0].size_bytes, core.walk()[0].uid), (1024, UID));
    let grow =
        |if_ctime| Call::Setattr { object: file, attrs: SetAttrs::with_size(1 << 40), if_ctime };
    assert_eq!(client.call(grow(Some(0))), nfs(Status::NOT_SYNC));
    let ctime = u64::from_be_bytes(client.attrs(file).unwrap().ctime);
    client.call(grow(Some(ctime))).unwrap();
    let huge = client.call(Call::Read { file, offset: 0, bytes: u32::MAX });
    assert_eq!(huge, Ok(Reply::Read { bytes: 1 << 20 }));
    assert_eq!(client.call(Call::Read { file: &root, offset: 0, bytes: 1 }), nfs(Status::ISDIR));
    core.restart(None);
    assert_eq!(
        client.call(Call::Commit { file, offset: 0, bytes: 0 }),
        Ok(Reply::Commit { verifier: 2 })
    );
    assert_eq!(core.calls()[Op::Read], 6);
}

#[test]
fn the_three_ways_to_create_differ_on_an_existing_name() {
    let (mut client, _, root) = Client::of_core(10);
    let create = |how| Call::Create { entry: at(&root, "f"), how };
    let exclusive = |verifier| create(CreateHow::Exclusive { verifier });
    let file = client.handle(exclusive(u64::MAX - 5)).unwrap();
    assert_eq!(client.handle(exclusive(u64::MAX - 5)), Ok(file.clone()));
    assert_eq!(client.handle(exclusive(6)), nfs(Status::EXIST));
    assert_eq!(client.create(&root, "f"), nfs(Status::EXIST));
    assert_eq!(
        client.handle(create(CreateHow::Unchecked(SetAttrs::with_size(9)))),
        Ok(file.clone())
    );
    assert_eq!(client.attrs(&file).unwrap().size_bytes(), 9);
}

#[test]
fn links_and_special_files_keep_what_they_were_given() {
    let (mut client, _, root) = Client::of_core(10);
    let (entry, attrs) = (at(&root, "l"), SetAttrs::default());
    let link = client.handle(Call::Symlink { entry, attrs, target: b"../x" }).unwrap();
    assert_eq!(client.call(Call::Readlink(&link)), Ok(Reply::Readlink { target: b"../x" }));
    assert_eq!(client.call(Call::Readlink(&root)), nfs(Status::INVAL));
    assert_eq!(client.call(Call::Lookup(at(&link, "x"))), nfs(Status::NOTDIR));
    let mknod = |file_type| Call::Mknod { entry: at(&root, "n"), file_type, attrs, device: 77 };
    assert_eq!(client.call(mknod(FileType::Directory)), nfs(Status::BADTYPE));
    let device = client.handle(mknod(FileType::Block)).unwrap();
    let attrs = client.attrs(&device).unwrap();
    assert_eq!((attrs.file_type(), attrs.size_bytes()), (Some(FileType::Block), 0));
    assert_eq!(attrs.rdev, 77u64.to_be_bytes());
}

#[test]
fn bad_names_and_handles_are_refused() {
    let (mut client, _, root) = Client::of_core(10);
    for (name, status) in [("", Status::ACCES), ("a/b", Status::ACCES), ("..", Status::EXIST)] {
        assert_eq!(client.create(&root, name), nfs(status), "{name}");
    }
    assert_eq!(client.create(&root, &"n".repeat(256)), nfs(Status::NAMETOOLONG));
    let file = client.create(&root, &"n".repeat(255)).unwrap();
    assert_eq!(file.len(), 32);
    assert_eq!(client.attrs(&file[..31]), nfs(Status::BADHANDLE));
    assert_eq!(client.attrs(&[0; 32]), nfs(Status::STALE));
    let dir = client.mkdir(&root, "d").unwrap();
    assert_eq!(client.call(Call::Rmdir(at(&dir, "."))), nfs(Status::INVAL));
    assert_eq!(client.handle(Call::Lookup(at(&dir, ".."))), Ok(root));
}

#[test]
fn a_listing_shows_each_lasting_name_once_while_others_come_and_go() {
    for plus in [false, true] {
        let (mut client, _, root) = Client::of_core(10_000);
        for n in 0..1000 {
            client.create(&root, &format!("stays{n}")).unwrap();
            client.create(&root, &format!("goes{n}")).unwrap();
        }
        let (mut seen, mut round) = (Vec::new(), 0);
        let mut next = Some(Page { max_bytes: 1000, ..Page::default() });
        while let Some(page) = next {
            let (names, after) = client.page(&root, page, plus).unwrap();
            // The limit leaves out the RPC header and the status.
            assert!(client.reply_bytes() <= 1000 + 28);
            seen.extend(names.into_iter().filter(|name| name.starts_with("stays")));
            client.call(Call::Remove(at(&root, &format!("goes{}", round * 7 % 1000)))).unwrap();
            client
                .create(&root, &format!("a new name that is too long to be inline {round}"))
                .unwrap();
            (next, round) = (after, round + 1);
        }
        assert_eq!(seen, (0..1000).map(|n| format!("stays{n}")).collect::<Vec<_>>());
        let tiny = Page { max_bytes: 100, ..Page::default() };
        assert_eq!(client.page(&root, tiny, plus), nfs(Status::TOOSMALL));
        let far = Page { cookie: u64::MAX, max_bytes: 1000, verifier: 0 };
        assert_eq!(client.page(&root, far, plus), Ok((vec![], None)));
    }
}

#[test]
fn fsstat_says_how_many_files_fit_and_no_kind_of_object_gets_past_the_limit() {
    let (mut client, _, root) = Client::of_core(100);
    let room = |client: &mut Client| match client.call(Call::Fsstat(&root)) {
        Ok(Reply::Fsstat(stat)) => stat.available_files,
        other => panic!("{other:?}"),
    };
    let file = client.create(&root, "first").unwrap();
    assert_eq!(room(&mut client), 99);
    (0..99).for_each(|n| drop(client.create(&root, &n.to_string()).unwrap()));
    assert_eq!((room(&mut client), client.create(&root, "more")), (0, nfs(Status::NOSPC)));
    let refused = (0..1000).find_map(|n| {
        client.call(Call::Link { file: &file, entry: at(&root, &format!("l{n}")) }).err()
    });
    assert_eq!(refused, nfs::<()>(Status::NOSPC).err());
    for name in client.list(&root, false).split_off(2) {
        client.call(Call::Remove(at(&root, &name))).unwrap();
    }
    assert_eq!(room(&mut client), 100);
}

#[test]
fn a_retransmission_gets_the_first_reply_and_a_reused_xid_does_not() {
    let (mut client, core, root) = Client::of_core(100_000);
    let (xid, file) = (client.xid, client.create(&root, "f").unwrap());
    (0..60_000).for_each(|n| drop(client.create(&root, &n.to_string()).unwrap()));
    client.xid = xid;
    assert_eq!(client.create(&root, "f"), Ok(file.clone()));
    client.xid = xid;
    assert_ne!(client.create(&root, "g").unwrap(), file);
    client.xid = 1 << 20;
    (60_000..70_000).for_each(|n| drop(client.create(&root, &n.to_string()).unwrap()));
    client.xid = xid;
    assert_eq!(client.create(&root, "f"), nfs(Status::EXIST), "the cache is bounded");
    assert_eq!(core.walk().len(), 70_002);
}

#[test]
fn the_rpc_layer_refuses_what_is_not_served() {
    let (mut client, ..) = Client::of_core(0);
    let version_4 = Program { version: 4, ..nfs3::PROGRAM };
    for (program, procedure, refusal) in [
        (Program { version: 2, ..nfs3::PROGRAM }, 0, Refusal::ProgramMismatch { low: 3, high: 4 }),
        (Program { number: 100_021, version: 4 }, 0, Refusal::ProgramUnavailable),
        (version_4, 2, Refusal::ProcedureUnavailable),
        (nfs3::PROGRAM, 22, Refusal::ProcedureUnavailable),
        (nfs3::PROGRAM, 1, Refusal::GarbageArguments),
        (mount::PROGRAM, mount::MNT, Refusal::GarbageArguments),
    ] {
        assert_eq!(client.rpc(program, procedure, &[]), Err(refusal));
    }
    for (program, port) in [(nfs3::PROGRAM, Some(2049)), (version_4, None)] {
        let args = portmap::getport_args(program, portmap::PROTOCOL_UDP);
        let mut results = client.rpc(portmap::PORTMAP, 3, &args).unwrap();
        assert_eq!(portmap::getport_result(&mut results), Ok(port));
        let args = portmap::getaddr_args(program, "tcp");
        let mut results = client.rpc(portmap::RPCBIND, 3, &args).unwrap();
        assert_eq!(portmap::getaddr_result(&mut results), Ok(Some(2049)));
    }
}
