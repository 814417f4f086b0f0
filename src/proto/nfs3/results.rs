//! The results of every NFSv3 procedure, as a server writes them.

use super::{Attrs, FsInfo, FsStat, Listed, Stability, Status};
use crate::data::Op;
use crate::proto::xdr::{Put, padded};

/// `wcc_attr`: an object just before a call changed it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Before {
    pub size_bytes: u64,
    pub mtime: u64,
    pub ctime: u64,
}

/// `wcc_data`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wcc<'a> {
    pub before: Option<Before>,
    pub after: PostOp<'a>,
}

type PostOp<'a> = Option<&'a Attrs>;

/// What a procedure returns when it succeeds. Listings have [`ListingWriter`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Results<'a> {
    Getattr(&'a Attrs),
    /// SETATTR, REMOVE and RMDIR.
    Changed(Wcc<'a>),
    Lookup {
        handle: &'a [u8],
        attrs: PostOp<'a>,
        dir: PostOp<'a>,
    },
    Access {
        attrs: PostOp<'a>,
        rights: u32,
    },
    Readlink {
        attrs: PostOp<'a>,
        target: &'a [u8],
    },
    /// The data is all zeros.
    Read {
        attrs: PostOp<'a>,
        bytes: u32,
        at_end: bool,
    },
    Write {
        file: Wcc<'a>,
        bytes: u32,
        committed: Stability,
        verifier: u64,
    },
    /// CREATE, MKDIR, SYMLINK and MKNOD.
    Made {
        handle: Option<&'a [u8]>,
        attrs: PostOp<'a>,
        dir: Wcc<'a>,
    },
    Rename {
        from_dir: Wcc<'a>,
        to_dir: Wcc<'a>,
    },
    Link {
        attrs: PostOp<'a>,
        dir: Wcc<'a>,
    },
    Fsstat {
        attrs: PostOp<'a>,
        stat: FsStat,
    },
    Fsinfo {
        attrs: PostOp<'a>,
        info: FsInfo,
    },
    Pathconf {
        attrs: PostOp<'a>,
        max_links: u32,
        max_name_bytes: u32,
    },
    Commit {
        file: Wcc<'a>,
        verifier: u64,
    },
}

impl Results<'_> {
    /// Writes the status and the results. Inlined, so that the match costs a caller nothing.
    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>) {
        out.u32(0);
        match self {
            Results::Getattr(attrs) => out.raw(bytemuck::bytes_of(attrs)),
            Results::Changed(object) => object.put(out),
            Results::Lookup { handle, attrs, dir } => {
                out.opaque(handle);
                put_post_op(out, attrs);
                put_post_op(out, dir);
            }
            Results::Access { attrs, rights } => {
                put_post_op(out, attrs);
                out.u32(rights);
            }
            Results::Readlink { attrs, target } => {
                put_post_op(out, attrs);
                out.opaque(target);
            }
            Results::Read { attrs, bytes, at_end } => {
                put_post_op(out, attrs);
                out.u32(bytes);
                out.bool(at_end);
                // A `Vec` hands out zeroed room.
                out.opaque_room(bytes as usize);
            }
            Results::Write { file, bytes, committed, verifier } => {
                file.put(out);
                out.u32(bytes);
                out.u32(committed as u32);
                out.u64(verifier);
            }
            Results::Made { handle, attrs, dir } => {
                out.optional(handle, Put::opaque);
                put_post_op(out, attrs);
                dir.put(out);
            }
            Results::Rename { from_dir, to_dir } => {
                from_dir.put(out);
                to_dir.put(out);
            }
            Results::Link { attrs, dir } => {
                put_post_op(out, attrs);
                dir.put(out);
            }
            Results::Fsstat { attrs, stat } => put_fsstat(out, attrs, stat),
            Results::Fsinfo { attrs, info } => put_fsinfo(out, attrs, info),
            Results::Pathconf { attrs, max_links, max_name_bytes } => {
                put_post_op(out, attrs);
                out.u32(max_links);
                out.u32(max_name_bytes);
                // Long names are refused, anyone may chown, case matters and is kept.
                [true, false, false, true].into_iter().for_each(|flag| out.bool(flag));
            }
            Results::Commit { file, verifier } => {
                file.put(out);
                out.u64(verifier);
            }
        }
    }
}

/// Writes the results of a call that failed, with every optional attribute left out.
pub fn put_failure(out: &mut impl Put, op: Op, status: Status) {
    out.u32(status.0);
    let absent_attributes = match op {
        Op::Open
        | Op::Close
        | Op::Session
        | Op::Layoutget
        | Op::Getdeviceinfo
        | Op::Layoutcommit
        | Op::Layoutreturn => 0,
        Op::Null | Op::Getattr => 0,
        Op::Lookup | Op::Access | Op::Readlink | Op::Read => 1,
        Op::Readdir | Op::Readdirplus | Op::Fsstat | Op::Fsinfo | Op::Pathconf => 1,
        Op::Setattr | Op::Write | Op::Commit | Op::Remove | Op::Rmdir => 2,
        Op::Create | Op::Mkdir | Op::Symlink | Op::Mknod => 2,
        Op::Link => 3,
        Op::Rename => 4,
    };
    (0..absent_attributes).for_each(|_| out.bool(false));
}

#[inline]
fn put_post_op(out: &mut Vec<u8>, attrs: PostOp<'_>) {
    out.optional(attrs, |out, attrs| out.raw(bytemuck::bytes_of(attrs)));
}

impl Wcc<'_> {
    #[inline]
    fn put(self, out: &mut Vec<u8>) {
        out.optional(self.before, |out, Before { size_bytes, mtime, ctime }| {
            out.raw([size_bytes, mtime, ctime].map(u64::to_be_bytes).as_flattened());
        });
        put_post_op(out, self.after);
    }
}

fn put_fsstat(out: &mut Vec<u8>, attrs: PostOp<'_>, stat: FsStat) {
    put_post_op(out, attrs);
    let bytes = [stat.total_bytes, stat.available_bytes, stat.available_bytes];
    let files = [stat.total_files, stat.available_files, stat.available_files];
    bytes.into_iter().chain(files).for_each(|figure| out.u64(figure));
    let unchanged_for_s = 0;
    out.u32(unchanged_for_s);
}

fn put_fsinfo(out: &mut Vec<u8>, attrs: PostOp<'_>, info: FsInfo) {
    const BLOCK_BYTES: u32 = 4096;
    const PREFERRED_LISTING_BYTES: u32 = 32 << 10;
    const TIME_STEP_NS: u64 = 1;
    /// Hard links, symbolic links, one PATHCONF for all objects, and times that can be set.
    const PROPERTIES: u32 = 0x1b;
    put_post_op(out, attrs);
    for most in [info.max_read_bytes, info.max_write_bytes] {
        [most, most, BLOCK_BYTES].into_iter().for_each(|bytes| out.u32(bytes));
    }
    out.u32(PREFERRED_LISTING_BYTES);
    out.u64(info.max_file_bytes);
    out.u64(TIME_STEP_NS);
    out.u32(PROPERTIES);
}

/// Writes the results of READDIR or READDIRPLUS, with as many entries as fit.
pub struct ListingWriter<'a> {
    out: &'a mut Vec<u8>,
    plus: bool,
    /// How long `out` may be after the last entry.
    limit_bytes: usize,
}

impl<'a> ListingWriter<'a> {
    pub fn new(
        out: &'a mut Vec<u8>,
        plus: bool,
        dir: PostOp<'_>,
        verifier: u64,
        max_bytes: u32,
    ) -> Self {
        const END_BYTES: usize = 8;
        out.u32(0);
        let limit_bytes = (out.len() + max_bytes as usize).saturating_sub(END_BYTES);
        put_post_op(out, dir);
        out.u64(verifier);
        ListingWriter { out, plus, limit_bytes }
    }

    /// Says whether the entry fitted.
    #[inline]
    pub fn push(&mut self, fileid: u64, entry: Listed<'_>) -> bool {
        let mut bytes = 24 + padded(entry.name.len());
        if self.plus {
            bytes += 8 + entry.attrs.map_or(0, size_of_val);
            bytes += entry.handle.map_or(0, |handle| 4 + padded(handle.len()));
        }
        if self.out.len() + bytes > self.limit_bytes {
            return false;
        }
        self.out.bool(true);
        self.out.u64(fileid);
        self.out.opaque(entry.name);
        self.out.u64(entry.cookie);
        if self.plus {
            put_post_op(self.out, entry.attrs);
            self.out.optional(entry.handle, Put::opaque);
        }
        true
    }

    pub fn finish(self, at_end: bool) {
        self.out.bool(false);
        self.out.bool(at_end);
    }
}
