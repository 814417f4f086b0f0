//! The arguments of every NFS procedure, in both directions.

use nfs3_types::nfs3 as their;
use nfs3_types::nfs3::Nfs3Option;
use wbgen::data::Op;
use wbgen::proto::nfs3::{Call, CreateHow, Entry, FileType, Page, SetAttrs, SetTime, Stability};
use wbgen::proto::xdr::{Malformed, Reader, Writer};

use crate::{every_op_and_seed, independently, spec};

pub fn option<T>(value: &Nfs3Option<T>) -> Option<&T>
where
    T: nfs3_types::xdr_codec::Pack + nfs3_types::xdr_codec::Unpack,
{
    match value {
        Nfs3Option::Some(value) => Some(value),
        Nfs3Option::None => None,
    }
}

pub fn time(time: &their::nfstime3) -> u64 {
    u64::from(time.seconds) << 32 | u64::from(time.nseconds)
}

fn entry<'a>(args: &'a their::diropargs3) -> Entry<'a> {
    Entry { dir: &args.dir.data, name: args.name.as_ref() }
}

fn attrs(attrs: &their::sattr3) -> SetAttrs {
    SetAttrs {
        mode: option(&attrs.mode).copied(),
        uid: option(&attrs.uid).copied(),
        gid: option(&attrs.gid).copied(),
        size_bytes: option(&attrs.size).copied(),
        atime: match &attrs.atime {
            their::set_atime::DONT_CHANGE => SetTime::Keep,
            their::set_atime::SET_TO_SERVER_TIME => SetTime::ServerNow,
            their::set_atime::SET_TO_CLIENT_TIME(to) => SetTime::To(time(to)),
        },
        mtime: match &attrs.mtime {
            their::set_mtime::DONT_CHANGE => SetTime::Keep,
            their::set_mtime::SET_TO_SERVER_TIME => SetTime::ServerNow,
            their::set_mtime::SET_TO_CLIENT_TIME(to) => SetTime::To(time(to)),
        },
    }
}

fn how(how: &their::createhow3) -> CreateHow {
    match how {
        their::createhow3::UNCHECKED(set) => CreateHow::Unchecked(attrs(set)),
        their::createhow3::GUARDED(set) => CreateHow::Guarded(attrs(set)),
        their::createhow3::EXCLUSIVE(v) => {
            CreateHow::Exclusive { verifier: u64::from_be_bytes(v.0) }
        }
    }
}

/// The independent codec does not say which type a node without attributes had.
fn mknod<'a>(args: &'a their::MKNOD3args, bare_type: FileType) -> Call<'a> {
    let device = |file_type, d: &their::devicedata3| {
        let numbers = u64::from(d.spec.specdata1) << 32 | u64::from(d.spec.specdata2);
        (file_type, attrs(&d.dev_attributes), numbers)
    };
    let (file_type, attrs, device) = match &args.what {
        their::mknoddata3::NF3CHR(data) => device(FileType::Character, data),
        their::mknoddata3::NF3BLK(data) => device(FileType::Block, data),
        their::mknoddata3::NF3SOCK(set) => (FileType::Socket, attrs(set), 0),
        their::mknoddata3::NF3FIFO(set) => (FileType::Fifo, attrs(set), 0),
        their::mknoddata3::default => (bare_type, SetAttrs::default(), 0),
    };
    Call::Mknod { entry: entry(&args.where_), file_type, attrs, device }
}

fn page(cookie: u64, verifier: &their::cookieverf3, max_bytes: u32) -> Page {
    Page { cookie, verifier: u64::from_be_bytes(verifier.0), max_bytes }
}

/// Asserts that the independent codec finds `call` in `bytes`.
fn assert_means(bytes: &[u8], call: Call<'_>) {
    macro_rules! same {
        ($args:ident: $type:ident => $expected:expr) => {{
            let $args: their::$type = independently(bytes);
            assert_eq!(call, $expected);
        }};
    }
    match call {
        Call::Null => assert!(bytes.is_empty()),
        Call::Getattr(_) => same!(a: GETATTR3args => Call::Getattr(&a.object.data)),
        Call::Setattr { .. } => same!(a: SETATTR3args => Call::Setattr {
            object: &a.object.data,
            attrs: attrs(&a.new_attributes),
            if_ctime: option(&a.guard).map(time),
        }),
        Call::Lookup(_) => same!(a: LOOKUP3args => Call::Lookup(entry(&a.what))),
        Call::Access { .. } => {
            same!(a: ACCESS3args => Call::Access { object: &a.object.data, rights: a.access })
        }
        Call::Readlink(_) => same!(a: READLINK3args => Call::Readlink(&a.symlink.data)),
        Call::Read { .. } => same!(a: READ3args => Call::Read {
            file: &a.file.data, offset: a.offset, bytes: a.count,
        }),
        Call::Write { .. } => same!(a: WRITE3args => Call::Write {
            file: &a.file.data,
            offset: a.offset,
            bytes: a.count,
            stability: match a.stable {
                their::stable_how::UNSTABLE => Stability::Unstable,
                their::stable_how::DATA_SYNC => Stability::DataSync,
                their::stable_how::FILE_SYNC => Stability::FileSync,
            },
        }),
        Call::Create { .. } => {
            same!(a: CREATE3args => Call::Create { entry: entry(&a.where_), how: how(&a.how) })
        }
        Call::Mkdir { .. } => same!(a: MKDIR3args => Call::Mkdir {
            entry: entry(&a.where_), attrs: attrs(&a.attributes),
        }),
        Call::Symlink { .. } => same!(a: SYMLINK3args => Call::Symlink {
            entry: entry(&a.where_),
            attrs: attrs(&a.symlink.symlink_attributes),
            target: a.symlink.symlink_data.as_ref(),
        }),
        Call::Mknod { file_type, .. } => same!(a: MKNOD3args => mknod(&a, file_type)),
        Call::Remove(_) => same!(a: REMOVE3args => Call::Remove(entry(&a.object))),
        Call::Rmdir(_) => same!(a: RMDIR3args => Call::Rmdir(entry(&a.object))),
        Call::Rename { .. } => {
            same!(a: RENAME3args => Call::Rename { from: entry(&a.from), to: entry(&a.to) })
        }
        Call::Link { .. } => {
            same!(a: LINK3args => Call::Link { file: &a.file.data, entry: entry(&a.link) })
        }
        Call::Readdir { .. } => same!(a: READDIR3args => Call::Readdir {
            dir: &a.dir.data, page: page(a.cookie, &a.cookieverf, a.count),
        }),
        Call::Readdirplus { .. } => same!(a: READDIRPLUS3args => Call::Readdirplus {
            dir: &a.dir.data, page: page(a.cookie, &a.cookieverf, a.maxcount),
        }),
        Call::Fsstat(_) => same!(a: FSSTAT3args => Call::Fsstat(&a.fsroot.data)),
        Call::Fsinfo(_) => same!(a: FSINFO3args => Call::Fsinfo(&a.fsroot.data)),
        Call::Pathconf(_) => same!(a: PATHCONF3args => Call::Pathconf(&a.object.data)),
        Call::Commit { .. } => same!(a: COMMIT3args => Call::Commit {
            file: &a.file.data, offset: a.offset, bytes: a.count,
        }),
    }
}

#[test]
fn procedures_have_the_same_numbers_everywhere() {
    for &op in Op::NFS3 {
        let theirs = their::NFS_PROGRAM::try_from(op as u32).unwrap().to_string();
        assert_eq!(theirs, format!("NFSPROC3_{}", op.name().to_uppercase()));
        assert_eq!(spec::nfs(op).number, op as u32);
    }
}

#[test]
fn every_call_is_read_and_written_as_defined() {
    for (op, seed) in every_op_and_seed() {
        let mut defined = spec::nfs(op).args.random(seed);
        let fields = spec::nfs(op).args.walk(&defined);
        let call = Call::read(op, &mut Reader::new(&defined)).unwrap();
        assert_eq!(call.op(), op);
        assert_means(&defined, call);

        // Room that is not zeroed shows any padding that is left unwritten.
        let mut written = vec![0xaa; defined.len()];
        let fill = |data: &mut [u8]| data.copy_from_slice(fields.strings(".data")[0]);
        call.put(&mut Writer::new(&mut written), fill);
        if op == Op::Readdirplus {
            // wbgen gives one figure for both limits.
            let end = defined.len();
            defined.copy_within(end - 4.., end - 8);
        }
        assert_eq!(written, defined, "{op}, seed {seed}");
    }
}

#[test]
fn a_call_that_is_cut_short_is_malformed() {
    for (op, seed) in every_op_and_seed() {
        let whole = spec::nfs(op).args.random(seed);
        // The data of a WRITE is not looked at, and neither is its padding.
        let unread_bytes = if op == Op::Write { 3 } else { 0 };
        for bytes in 0..whole.len() - unread_bytes {
            assert_eq!(Call::read(op, &mut Reader::new(&whole[..bytes])), Err(Malformed));
        }
    }
}
