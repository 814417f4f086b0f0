//! What is to be done to which object, whatever the protocol version.

use crate::data::Op;
use crate::workload::fileset::Entry;

/// Read, modify, extend and execute: what a client asks when it opens a file.
pub const FILE_RIGHTS: u32 = 0x2d;
/// Read, look up, modify, extend and delete.
pub const DIR_RIGHTS: u32 = 0x1f;
/// The directory's first file: no symlink of wbgen's points out of the set.
pub const SYMLINK_TARGET: &[u8] = b"f00000000";

/// Where a listing goes on, and how long its reply may be. The default is the first page.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Page {
    pub cookie: u64,
    pub verifier: u64,
    pub max_bytes: u32,
}

/// The byte slices are file handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    Null,
    /// Finds the object at a path from the server's root. Version 3 has MOUNT for that.
    Walk(&'a [u8]),
    Getattr(&'a [u8]),
    /// Sets the mode that the file was made with, and both times to the server's present.
    Touch(&'a [u8]),
    Resize {
        file: &'a [u8],
        size_bytes: u64,
    },
    Lookup(Entry<'a>),
    /// Asks for [`FILE_RIGHTS`].
    Access(&'a [u8]),
    /// Asks for [`DIR_RIGHTS`].
    AccessDir(&'a [u8]),
    Readlink(&'a [u8]),
    Read {
        file: &'a [u8],
        offset: u64,
        bytes: u32,
    },
    Write {
        file: &'a [u8],
        offset: u64,
        bytes: u32,
        stable: bool,
    },
    /// Of the whole file.
    Commit(&'a [u8]),
    /// Version 4 alone has these two. The second closes any open file that no call needs, and
    /// the one that it names only if there is none.
    Open(&'a [u8]),
    Close(&'a [u8]),
    /// If `guarded`, it fails where the name is taken.
    Create {
        entry: Entry<'a>,
        guarded: bool,
        size_bytes: Option<u64>,
    },
    Mkdir(Entry<'a>),
    /// To [`SYMLINK_TARGET`].
    Symlink(Entry<'a>),
    /// A named pipe is the one special file that needs no privilege.
    Mkfifo(Entry<'a>),
    Remove(Entry<'a>),
    Rmdir(Entry<'a>),
    Rename {
        from: Entry<'a>,
        to: Entry<'a>,
    },
    Link {
        file: &'a [u8],
        entry: Entry<'a>,
    },
    /// With `plus`, it asks for each entry's handle and attributes too.
    List {
        dir: &'a [u8],
        page: Page,
        plus: bool,
    },
    Fsstat(&'a [u8]),
    Fsinfo(&'a [u8]),
    Pathconf(&'a [u8]),
}

impl<'a> Request<'a> {
    /// As [`Op::specialised`].
    #[inline(always)]
    pub fn specialised<R>(self, work: impl FnOnce(Request<'a>) -> R) -> R {
        match self {
            Request::Getattr(object) => work(Request::Getattr(object)),
            Request::Read { file, offset, bytes } => work(Request::Read { file, offset, bytes }),
            other => work(other),
        }
    }

    /// The handle of a request that needs its file open, and an empty one for any other.
    #[inline(always)]
    pub fn file(&self) -> &'a [u8] {
        match *self {
            Request::Read { file, .. } | Request::Write { file, .. } | Request::Close(file) => file,
            _ => &[],
        }
    }

    /// The most that its names take in a call, of those that wbgen has not made and that may be long.
    #[inline(always)]
    pub fn name_bytes(&self) -> usize {
        match self {
            Request::Lookup(entry) | Request::Mkdir(entry) | Request::Rmdir(entry) => {
                entry.name.len()
            }
            // A name of one letter takes two bytes of the path, and a LOOKUP of twelve.
            Request::Walk(path) => 6 * (path.len() + 1),
            _ => 0,
        }
    }

    /// The offset and the length of the data that it carries.
    #[inline(always)]
    pub fn written_extent(&self) -> (u64, usize) {
        match *self {
            Request::Write { offset, bytes, .. } => (offset, bytes as usize),
            _ => (0, 0),
        }
    }

    /// The operation that it is counted as.
    pub fn op(&self) -> Op {
        match self {
            Request::Null => Op::Null,
            Request::Getattr(_) => Op::Getattr,
            Request::Touch(_) | Request::Resize { .. } => Op::Setattr,
            Request::Lookup(_) | Request::Walk(_) => Op::Lookup,
            Request::Access(_) | Request::AccessDir(_) => Op::Access,
            Request::Open(_) => Op::Open,
            Request::Close(_) => Op::Close,
            Request::Readlink(_) => Op::Readlink,
            Request::Read { .. } => Op::Read,
            Request::Write { .. } => Op::Write,
            Request::Commit(_) => Op::Commit,
            Request::Create { .. } => Op::Create,
            Request::Mkdir(_) => Op::Mkdir,
            Request::Symlink(_) => Op::Symlink,
            Request::Mkfifo(_) => Op::Mknod,
            Request::Remove(_) => Op::Remove,
            Request::Rmdir(_) => Op::Rmdir,
            Request::Rename { .. } => Op::Rename,
            Request::Link { .. } => Op::Link,
            Request::List { plus: false, .. } => Op::Readdir,
            Request::List { plus: true, .. } => Op::Readdirplus,
            Request::Fsstat(_) => Op::Fsstat,
            Request::Fsinfo(_) => Op::Fsinfo,
            Request::Pathconf(_) => Op::Pathconf,
        }
    }
}
