//! The results of every NFS procedure, in both directions.

use nfs3_types::nfs3::{self as their, Nfs3Result};
use nfs3_types::xdr_codec::Pack;
use wbgen::data::{Op, Transport};
use wbgen::proto::nfs3::{
    self, Attrs, Call, CreateHow, Entry, FileType, FsInfo, FsStat, Listed, Page, Reply, ReplyError,
    SetAttrs, Stability, Status, put_failure,
};
use wbgen::proto::rpc::{self, CallHeader, Credential};
use wbgen::proto::xdr::Reader;
use wbgen::server::{Core, CoreOptions, Peer};

use crate::calls::{option, time};
use crate::spec::{self, Fields, SPEC, Type};
use crate::{every_op_and_seed, independently, read_reply, with_success_header};

fn attrs(a: &their::fattr3) -> Attrs {
    Attrs {
        file_type: (a.type_ as u32).to_be_bytes(),
        mode: a.mode.to_be_bytes(),
        nlink: a.nlink.to_be_bytes(),
        uid: a.uid.to_be_bytes(),
        gid: a.gid.to_be_bytes(),
        size: a.size.to_be_bytes(),
        used: a.used.to_be_bytes(),
        rdev: (u64::from(a.rdev.specdata1) << 32 | u64::from(a.rdev.specdata2)).to_be_bytes(),
        fsid: a.fsid.to_be_bytes(),
        fileid: a.fileid.to_be_bytes(),
        atime: time(&a.atime).to_be_bytes(),
        mtime: time(&a.mtime).to_be_bytes(),
        ctime: time(&a.ctime).to_be_bytes(),
    }
}

fn post_op(value: &their::post_op_attr) -> Option<Attrs> {
    option(value).map(attrs)
}

fn handle(value: &their::post_op_fh3) -> Option<&[u8]> {
    option(value).map(|handle| &handle.data[..])
}

/// A name, its cookie, its attributes and its handle.
type TheirEntry<'a> = (&'a [u8], u64, Option<Attrs>, Option<&'a [u8]>);

/// Returns `reply` if it is a listing of these entries.
fn listing<'a>(
    reply: Result<Reply<'a>, ReplyError>,
    entries: &[TheirEntry],
    verifier: &their::cookieverf3,
    at_end: bool,
) -> Reply<'a> {
    let Ok(Reply::Listing(listing)) = reply else { panic!("{reply:?}") };
    let expected = entries.iter().map(|(name, cookie, attrs, handle)| Listed {
        name,
        cookie: *cookie,
        attrs: attrs.as_ref(),
        handle: *handle,
    });
    assert_eq!(listing.entries().collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    let verifier = u64::from_be_bytes(verifier.0);
    let next = entries.last().map(|last| Page { cookie: last.1, verifier, max_bytes: 0 });
    assert_eq!(listing.at_end, at_end);
    assert_eq!(listing.next_page(Page::default()), next.filter(|_| !at_end));
    Reply::Listing(listing)
}

/// Asserts that our decoder and the independent one find the same in `results`.
fn assert_read_alike(op: Op, results: &[u8]) {
    let message = with_success_header(results);
    let reply = read_reply(op, Reader::new(&message));
    macro_rules! same {
        ($ok:tt: $type:ident => $expected:expr) => {{
            let theirs: their::$type = independently(results);
            let mut repacked = Vec::new();
            theirs.pack(&mut repacked).unwrap();
            assert_eq!(repacked, results, "{op}");
            match theirs {
                Nfs3Result::Ok($ok) => assert_eq!(reply, Ok($expected), "{op}"),
                Nfs3Result::Err((status, _)) => {
                    assert_eq!(reply, Err(ReplyError::Nfs(Status(status as u32))));
                    assert_eq!(reply.unwrap_err().name(), status.to_string());
                }
            }
        }};
    }
    macro_rules! made {
        ($type:ident) => {
            same!(r: $type => Reply::Object {
                handle: handle(&r.obj), attrs: post_op(&r.obj_attributes).as_ref(),
            })
        };
    }
    match op {
        Op::Open | Op::Close | Op::Session => unreachable!("version 3 has no {op}"),
        Op::Layoutget | Op::Getdeviceinfo | Op::Layoutcommit | Op::Layoutreturn => unreachable!(),
        Op::Null => assert_eq!((reply, results.len()), (Ok(Reply::Done), 0)),
        Op::Getattr => same!(r: GETATTR3res => Reply::Attrs(Some(&attrs(&r.obj_attributes)))),
        Op::Setattr => same!(r: SETATTR3res => Reply::Attrs(post_op(&r.obj_wcc.after).as_ref())),
        Op::Lookup => same!(r: LOOKUP3res => Reply::Object {
            handle: Some(&r.object.data), attrs: post_op(&r.obj_attributes).as_ref(),
        }),
        Op::Access => same!(r: ACCESS3res => Reply::Access { rights: r.access }),
        Op::Readlink => same!(r: READLINK3res => Reply::Readlink { target: r.data.as_ref() }),
        Op::Read => same!(r: READ3res => Reply::Read { bytes: r.data.len() as u32 }),
        Op::Write => same!(r: WRITE3res => Reply::Write {
            bytes: r.count,
            stable: matches!(r.committed, their::stable_how::FILE_SYNC),
            verifier: u64::from_be_bytes(r.verf.0),
        }),
        Op::Create => made!(CREATE3res),
        Op::Mkdir => made!(MKDIR3res),
        Op::Symlink => made!(SYMLINK3res),
        Op::Mknod => made!(MKNOD3res),
        Op::Remove => same!(_: REMOVE3res => Reply::Done),
        Op::Rmdir => same!(_: RMDIR3res => Reply::Done),
        Op::Rename => same!(_: RENAME3res => Reply::Done),
        Op::Link => same!(_: LINK3res => Reply::Done),
        Op::Readdir => same!(r: READDIR3res => {
            let entries = r.reply.entries.0.iter().map(|e| (e.name.as_ref(), e.cookie, None, None));
            listing(reply, &entries.collect::<Vec<_>>(), &r.cookieverf, r.reply.eof)
        }),
        Op::Readdirplus => same!(r: READDIRPLUS3res => {
            let entries = r.reply.entries.0.iter().map(|e| {
                (e.name.as_ref(), e.cookie, post_op(&e.name_attributes), handle(&e.name_handle))
            });
            listing(reply, &entries.collect::<Vec<_>>(), &r.cookieverf, r.reply.eof)
        }),
        Op::Fsstat => same!(r: FSSTAT3res => Reply::Fsstat(FsStat {
            total_bytes: r.tbytes,
            available_bytes: r.abytes,
            total_files: r.tfiles,
            available_files: r.afiles,
        })),
        Op::Fsinfo => same!(r: FSINFO3res => Reply::Fsinfo(FsInfo {
            max_read_bytes: r.rtmax, max_write_bytes: r.wtmax, max_file_bytes: r.maxfilesize,
        })),
        Op::Pathconf => same!(_: PATHCONF3res => Reply::Done),
        Op::Commit => {
            same!(r: COMMIT3res => Reply::Commit { verifier: u64::from_be_bytes(r.verf.0) })
        }
    }
}

/// Fields of one width could change places in `xdr/` unseen, but for their names.
fn assert_named_alike(reply: Reply<'_>, fields: &Fields) {
    let named: Vec<(&str, u64)> = match reply {
        Reply::Attrs(Some(attrs)) => vec![(".size", attrs.size_bytes()), (".fsid", attrs.fsid())],
        Reply::Write { bytes, verifier, .. } => {
            vec![(".bytes", bytes.into()), (".verifier", verifier)]
        }
        Reply::Fsstat(stat) => vec![
            (".total_bytes", stat.total_bytes),
            (".available_bytes", stat.available_bytes),
            (".total_files", stat.total_files),
            (".available_files", stat.available_files),
        ],
        Reply::Fsinfo(info) => vec![
            (".max_read_bytes", info.max_read_bytes.into()),
            (".max_write_bytes", info.max_write_bytes.into()),
            (".max_file_bytes", info.max_file_bytes),
        ],
        Reply::Listing(listing) => {
            let cookies: Vec<_> = listing.entries().map(|entry| entry.cookie).collect();
            assert_eq!(cookies, fields.numbers(".cookie"));
            vec![(".at_end", listing.at_end.into())]
        }
        _ => vec![],
    };
    named.iter().for_each(|&(name, value)| assert_eq!(fields.number(name), value, "{name}"));
}

#[test]
fn every_defined_reply_is_read_as_the_independent_codec_reads_it() {
    for (op, seed) in every_op_and_seed() {
        let results = spec::nfs(op).results.random(seed);
        assert_read_alike(op, &results);
        if let Ok(reply) = read_reply(op, Reader::new(&with_success_header(&results))) {
            assert_named_alike(reply, &spec::nfs(op).results.walk(&results));
        }
    }
}

#[test]
fn a_success_that_is_cut_short_is_malformed() {
    for (op, seed) in every_op_and_seed().filter(|(_, seed)| seed % 4 == 0) {
        let whole = with_success_header(&spec::nfs(op).results.random(seed));
        // The data of a READ is not looked at, and neither is its padding.
        let unread_bytes = if op == Op::Read { 3 } else { 0 };
        if read_reply(op, Reader::new(&whole)).is_ok() {
            for bytes in 0..whole.len() - unread_bytes {
                assert_eq!(
                    read_reply(op, Reader::new(&whole[..bytes])),
                    Err(ReplyError::Malformed)
                );
            }
        }
    }
}

#[test]
fn every_failure_is_written_as_defined() {
    let Type::Enum(statuses) = &SPEC.types["nfs_status"] else { panic!() };
    let known = (1..20_000).filter(|&number| Status(number).name().starts_with("NFS3ERR_"));
    assert_eq!(
        known.map(|number| (Status(number).name(), number)).collect::<Vec<_>>(),
        statuses[1..]
    );
    for &op in &Op::NFS3[1..] {
        for &(_, number) in &statuses[1..] {
            let mut results = Vec::new();
            put_failure(&mut results, op, Status(number));
            assert_eq!(spec::nfs(op).results.walk(&results).number(".status"), u64::from(number));
            assert_read_alike(op, &results);
        }
    }
}

/// Has the server run `call`, checks the results against both references, and returns them.
fn served(core: &Core, call: Call<'_>) -> Fields {
    let (op, mut message, mut reply) = (call.op(), Vec::new(), Vec::new());
    CallHeader::new(nfs3::PROGRAM, &Credential::None).put(&mut message, 1, op as u32);
    call.put(&mut message, |_| {});
    let peer = Peer { address: ([127, 0, 0, 1], 1).into(), transport: Transport::Tcp };
    core.answer(5_000_000_006, peer, &message, &mut reply);
    let results = &reply[rpc::SUCCESS_BYTES..];
    assert_read_alike(op, results);
    let fields = spec::nfs(op).results.walk(results);
    assert!(op == Op::Null || fields.number(".status") == 0, "{op}: {fields:?}");
    fields
}

#[test]
fn every_success_of_the_server_is_written_as_defined() {
    let core = &Core::new(CoreOptions::default());
    let (root, attrs) = (&core.root_handle()[..], SetAttrs::with_mode(0o600));
    let at = |name: &'static str| Entry { dir: root, name: name.as_bytes() };
    let made = served(core, Call::Create { entry: at("f"), how: CreateHow::Guarded(attrs) });
    let symlink = served(core, Call::Symlink { entry: at("s"), attrs, target: b"there" });
    let (file, link) = (made.strings(".object")[0], symlink.strings(".object")[0]);
    let (page, stability) = (Page { max_bytes: 4096, ..Page::default() }, Stability::DataSync);
    let (size, fifo) = (SetAttrs::with_size(13), FileType::Fifo);
    let expectations: [(Call, &[(&str, u64)]); 20] = [
        (Call::Null, &[]),
        (Call::Getattr(file), &[(".mode", 0o600), (".uid", 65_534), (".mtime", 5 << 32 | 6)]),
        (
            Call::Setattr { object: file, attrs: size, if_ctime: None },
            &[(".old_size", 0), (".size", 13)],
        ),
        (Call::Lookup(at("f")), &[(".attrs.type", 1), (".dir.type", 2)]),
        (Call::Access { object: file, rights: 0xff }, &[(".rights", 0x3f)]),
        (Call::Readlink(link), &[(".size", 5)]),
        (Call::Read { file, offset: 4, bytes: 99 }, &[(".data_bytes", 9), (".at_end", 1)]),
        (
            Call::Write { file, offset: 20, bytes: 3, stability },
            &[(".size", 23), (".committed", 1)],
        ),
        (Call::Mkdir { entry: at("d"), attrs }, &[(".attrs.nlink", 2), (".after.nlink", 3)]),
        (Call::Mknod { entry: at("p"), file_type: fifo, attrs, device: 0 }, &[(".attrs.type", 7)]),
        (Call::Link { file, entry: at("g") }, &[(".attrs.nlink", 2)]),
        (Call::Rename { from: at("g"), to: at("h") }, &[(".to_dir.after.fileid", 1)]),
        (Call::Readdir { dir: root, page }, &[(".at_end", 1)]),
        (Call::Readdirplus { dir: root, page }, &[(".at_end", 1)]),
        (Call::Remove(at("h")), &[(".after.type", 2)]),
        (Call::Rmdir(at("d")), &[(".after.nlink", 2)]),
        (Call::Fsstat(root), &[(".available_files", (1 << 24) - 3)]),
        (Call::Fsinfo(root), &[(".max_write_bytes", 1 << 20), (".time_step", 1)]),
        (
            Call::Pathconf(root),
            &[(".max_name_bytes", 255), (".ignores_case", 0), (".keeps_case", 1)],
        ),
        (Call::Commit { file, offset: 0, bytes: 0 }, &[(".verifier", 1)]),
    ];
    for (call, expected) in expectations {
        let fields = served(core, call);
        for &(name, value) in expected {
            assert_eq!(fields.number(name), value, "{name} of {call:?}");
        }
    }
    assert!(Op::NFS3.iter().all(|op| core.calls()[*op] == 1));
}
