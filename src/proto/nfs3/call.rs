//! The arguments of every NFSv3 procedure.

use super::{FileType, SetAttrs};
use crate::data::Op;
use crate::proto::xdr::Put;

/// A name in a directory: `diropargs3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub dir: &'a [u8],
    pub name: &'a [u8],
}

/// Where a listing goes on, and how long its reply may be. The default is the first page.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Page {
    pub cookie: u64,
    pub verifier: u64,
    pub max_bytes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u32)]
pub enum Stability {
    Unstable,
    DataSync,
    FileSync,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CreateHow {
    Unchecked(SetAttrs),
    Guarded(SetAttrs),
    Exclusive { verifier: u64 },
}

/// One call. The byte slices that are not names or link targets are file handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call<'a> {
    Null,
    Getattr(&'a [u8]),
    Setattr {
        object: &'a [u8],
        attrs: SetAttrs,
        if_ctime: Option<u64>,
    },
    Lookup(Entry<'a>),
    Access {
        object: &'a [u8],
        rights: u32,
    },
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
        stability: Stability,
    },
    Create {
        entry: Entry<'a>,
        how: CreateHow,
    },
    Mkdir {
        entry: Entry<'a>,
        attrs: SetAttrs,
    },
    Symlink {
        entry: Entry<'a>,
        attrs: SetAttrs,
        target: &'a [u8],
    },
    /// `device` holds the major number in its high half, and counts only for device files.
    Mknod {
        entry: Entry<'a>,
        file_type: FileType,
        attrs: SetAttrs,
        device: u64,
    },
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
    Readdir {
        dir: &'a [u8],
        page: Page,
    },
    Readdirplus {
        dir: &'a [u8],
        page: Page,
    },
    Fsstat(&'a [u8]),
    Fsinfo(&'a [u8]),
    Pathconf(&'a [u8]),
    Commit {
        file: &'a [u8],
        offset: u64,
        bytes: u32,
    },
}

impl Entry<'_> {
    #[inline(always)]
    fn put(self, out: &mut impl Put) {
        out.opaque(self.dir);
        out.opaque(self.name);
    }
}

impl Call<'_> {
    #[inline]
    pub fn op(&self) -> Op {
        match self {
            Call::Null => Op::Null,
            Call::Getattr(_) => Op::Getattr,
            Call::Setattr { .. } => Op::Setattr,
            Call::Lookup(_) => Op::Lookup,
            Call::Access { .. } => Op::Access,
            Call::Readlink(_) => Op::Readlink,
            Call::Read { .. } => Op::Read,
            Call::Write { .. } => Op::Write,
            Call::Create { .. } => Op::Create,
            Call::Mkdir { .. } => Op::Mkdir,
            Call::Symlink { .. } => Op::Symlink,
            Call::Mknod { .. } => Op::Mknod,
            Call::Remove(_) => Op::Remove,
            Call::Rmdir(_) => Op::Rmdir,
            Call::Rename { .. } => Op::Rename,
            Call::Link { .. } => Op::Link,
            Call::Readdir { .. } => Op::Readdir,
            Call::Readdirplus { .. } => Op::Readdirplus,
            Call::Fsstat(_) => Op::Fsstat,
            Call::Fsinfo(_) => Op::Fsinfo,
            Call::Pathconf(_) => Op::Pathconf,
            Call::Commit { .. } => Op::Commit,
        }
    }

    /// Encodes the arguments. For a WRITE, `fill` gets the room for the data.
    /// Inlined with its helpers, so that neither the call nor the writer has to be in memory.
    #[inline(always)]
    pub fn put<P: Put>(&self, out: &mut P, fill: impl FnOnce(&mut [u8])) {
        match *self {
            Call::Null => {}
            Call::Getattr(object)
            | Call::Readlink(object)
            | Call::Fsstat(object)
            | Call::Fsinfo(object)
            | Call::Pathconf(object) => out.opaque(object),
            Call::Setattr { object, attrs, if_ctime } => {
                out.opaque(object);
                attrs.put(out);
                out.optional(if_ctime, P::u64);
            }
            Call::Lookup(entry) | Call::Remove(entry) | Call::Rmdir(entry) => entry.put(out),
            Call::Access { object, rights } => {
                out.opaque(object);
                out.u32(rights);
            }
            Call::Read { file, offset, bytes } | Call::Commit { file, offset, bytes } => {
                put_range(out, file, offset, bytes);
            }
            Call::Write { file, offset, bytes, stability } => {
                put_range(out, file, offset, bytes);
                out.u32(stability as u32);
                fill(out.opaque_room(bytes as usize));
            }
            Call::Create { entry, how } => {
                entry.put(out);
                put_create_how(out, how);
            }
            Call::Mkdir { entry, attrs } => {
                entry.put(out);
                attrs.put(out);
            }
            Call::Symlink { entry, attrs, target } => {
                entry.put(out);
                attrs.put(out);
                out.opaque(target);
            }
            Call::Mknod { entry, file_type, attrs, device } => {
                entry.put(out);
                put_node(out, file_type, attrs, device);
            }
            Call::Rename { from, to } => {
                from.put(out);
                to.put(out);
            }
            Call::Link { file, entry } => {
                out.opaque(file);
                entry.put(out);
            }
            Call::Readdir { dir, page } => put_page(out, dir, page),
            Call::Readdirplus { dir, page } => {
                // The limit on the names alone, then the one on the whole reply.
                put_page(out, dir, page);
                out.u32(page.max_bytes);
            }
        }
    }
}

#[inline(always)]
fn put_range(out: &mut impl Put, file: &[u8], offset: u64, bytes: u32) {
    out.opaque(file);
    out.u64(offset);
    out.u32(bytes);
}

#[inline(always)]
fn put_page(out: &mut impl Put, dir: &[u8], page: Page) {
    out.opaque(dir);
    out.u64(page.cookie);
    out.u64(page.verifier);
    out.u32(page.max_bytes);
}

#[inline(always)]
fn put_create_how(out: &mut impl Put, how: CreateHow) {
    match how {
        CreateHow::Unchecked(attrs) | CreateHow::Guarded(attrs) => {
            out.bool(matches!(how, CreateHow::Guarded(_)));
            attrs.put(out);
        }
        CreateHow::Exclusive { verifier } => {
            out.u32(2);
            out.u64(verifier);
        }
    }
}

#[inline(always)]
fn put_node(out: &mut impl Put, file_type: FileType, attrs: SetAttrs, device: u64) {
    out.u32(file_type as u32);
    match file_type {
        FileType::Block | FileType::Character => {
            attrs.put(out);
            out.u64(device);
        }
        FileType::Socket | FileType::Fifo => attrs.put(out),
        FileType::Regular | FileType::Directory | FileType::Symlink => {}
    }
}
