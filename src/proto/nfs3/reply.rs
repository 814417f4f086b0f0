//! The results of every NFSv3 procedure, read in place.

use super::{Attrs, Page, Status, read_handle};
use crate::data::{Op, ReadData};
use crate::proto::rpc::{self, Refusal};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

/// A successful reply. All of it is checked, but only what wbgen acts on is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply<'a> {
    /// NULL, REMOVE, RMDIR, RENAME, LINK and PATHCONF.
    Done,
    /// GETATTR and SETATTR.
    Attrs(Option<&'a Attrs>),
    /// LOOKUP, which always has the handle, and CREATE, MKDIR, SYMLINK and MKNOD.
    Object {
        handle: Option<&'a [u8]>,
        attrs: Option<&'a Attrs>,
    },
    Access {
        rights: u32,
    },
    Readlink {
        target: &'a [u8],
    },
    Read {
        bytes: u32,
    },
    Write {
        bytes: u32,
        stable: bool,
        verifier: u64,
    },
    Listing(Listing<'a>),
    Fsstat(FsStat),
    Fsinfo(FsInfo),
    Commit {
        verifier: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyError {
    Nfs(Status),
    Refused(Refusal),
    Malformed,
}

impl From<Malformed> for ReplyError {
    fn from(_: Malformed) -> ReplyError {
        ReplyError::Malformed
    }
}

impl ReplyError {
    pub fn name(self) -> &'static str {
        match self {
            ReplyError::Nfs(status) => status.name(),
            ReplyError::Refused(refusal) => refusal.name(),
            ReplyError::Malformed => "a malformed reply",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FsStat {
    pub total_bytes: u64,
    /// What the caller may still use.
    pub available_bytes: u64,
    pub total_files: u64,
    pub available_files: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FsInfo {
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    pub max_file_bytes: u64,
}

/// One page of a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listing<'a> {
    entries: Reader<'a>,
    plus: bool,
    verifier: u64,
    last_cookie: Option<u64>,
    pub at_end: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed<'a> {
    pub name: &'a [u8],
    pub cookie: u64,
    pub attrs: Option<&'a Attrs>,
    pub handle: Option<&'a [u8]>,
}

impl<'a> Listing<'a> {
    fn read(reader: &mut Reader<'a>, plus: bool) -> Result<Listing<'a>, Malformed> {
        let verifier = reader.u64()?;
        let entries = *reader;
        let mut last_cookie = None;
        while let Some(entry) = next_listed(reader, plus)? {
            last_cookie = Some(entry.cookie);
        }
        Ok(Listing { entries, plus, verifier, last_cookie, at_end: reader.bool()? })
    }

    pub fn entries(&self) -> impl Iterator<Item = Listed<'a>> + use<'a> {
        let (mut reader, plus) = (self.entries, self.plus);
        std::iter::from_fn(move || next_listed(&mut reader, plus).ok().flatten()).fuse()
    }

    /// The page after `this` one. `None` at the end, and where asking on would lead nowhere.
    pub fn next_page(&self, this: Page) -> Option<Page> {
        let cookie = self.last_cookie.filter(|&cookie| !self.at_end && cookie != this.cookie)?;
        Some(Page { cookie, verifier: self.verifier, ..this })
    }
}

#[inline(always)]
fn next_listed<'a>(reader: &mut Reader<'a>, plus: bool) -> Result<Option<Listed<'a>>, Malformed> {
    if !reader.bool()? {
        return Ok(None);
    }
    let _fileid = reader.u64()?;
    let (name, cookie) = (reader.opaque(ANY_LENGTH)?, reader.u64()?);
    let (attrs, handle) =
        if plus { (post_op(reader)?, reader.optional(read_handle)?) } else { (None, None) };
    Ok(Some(Listed { name, cookie, attrs, handle }))
}

#[inline(always)]
fn post_op<'a>(reader: &mut Reader<'a>) -> Result<Option<&'a Attrs>, Malformed> {
    reader.optional(Attrs::read)
}

/// Reads `wcc_data`, and returns the attributes after the change.
#[inline]
fn wcc<'a>(reader: &mut Reader<'a>) -> Result<Option<&'a Attrs>, Malformed> {
    reader.optional(Reader::array::<24>)?;
    post_op(reader)
}

impl<'a> Reply<'a> {
    /// Reads the reply to a call of `op`, from where [`rpc::reply_xid`] left off.
    #[inline(always)]
    pub fn read(op: Op, mut message: Reader<'a>) -> Result<Reply<'a>, ReplyError> {
        if let Some(refusal) = rpc::reply_refusal(&mut message)? {
            return Err(ReplyError::Refused(refusal));
        }
        match if op == Op::Null { 0 } else { message.u32()? } {
            0 => Ok(Reply::read_success(op, &mut message)?),
            status => Err(ReplyError::Nfs(Status(status))),
        }
    }

    /// The data of a successful READ. `None` unless all of it was kept.
    pub fn read_data(mut message: Reader<'a>) -> Option<ReadData<'a>> {
        rpc::reply_refusal(&mut message).ok()?;
        let (_status, _file) = (message.u32().ok()?, post_op(&mut message).ok()?);
        let (_count, at_end) = (message.u32().ok()?, message.bool().ok()?);
        let bytes = message.u32().ok()?;
        Some(ReadData { bytes: message.rest().get(..bytes as usize)?, at_end })
    }

    #[inline(always)]
    fn read_success(op: Op, r: &mut Reader<'a>) -> Result<Reply<'a>, Malformed> {
        Ok(match op {
            Op::Open
            | Op::Close
            | Op::Session
            | Op::Layoutget
            | Op::Getdeviceinfo
            | Op::Layoutcommit
            | Op::Layoutreturn => return Err(Malformed),
            Op::Null => Reply::Done,
            Op::Getattr => Reply::Attrs(Some(Attrs::read(r)?)),
            Op::Setattr => Reply::Attrs(wcc(r)?),
            Op::Lookup => {
                let (handle, attrs, _dir) = (Some(read_handle(r)?), post_op(r)?, post_op(r)?);
                Reply::Object { handle, attrs }
            }
            Op::Access => Reply::Access { rights: post_op(r).and_then(|_| r.u32())? },
            Op::Readlink => {
                Reply::Readlink { target: post_op(r).and_then(|_| r.opaque(ANY_LENGTH))? }
            }
            Op::Read => {
                let (_file, bytes, _at_end) = (post_op(r)?, r.u32()?, r.bool()?);
                if r.trailing_opaque_bytes()? != bytes {
                    return Err(Malformed);
                }
                Reply::Read { bytes }
            }
            Op::Write => {
                let (_file, bytes, committed) = (wcc(r)?, r.u32()?, r.u32()?);
                Reply::Write {
                    bytes,
                    stable: committed == super::Stability::FileSync as u32,
                    verifier: r.u64()?,
                }
            }
            Op::Create | Op::Mkdir | Op::Symlink | Op::Mknod => {
                let (handle, attrs, _dir) = (r.optional(read_handle)?, post_op(r)?, wcc(r)?);
                Reply::Object { handle, attrs }
            }
            Op::Remove | Op::Rmdir => wcc(r).map(|_| Reply::Done)?,
            Op::Rename => wcc(r).and_then(|_| wcc(r)).map(|_| Reply::Done)?,
            Op::Link => post_op(r).and_then(|_| wcc(r)).map(|_| Reply::Done)?,
            Op::Readdir | Op::Readdirplus => {
                post_op(r)?;
                Reply::Listing(Listing::read(r, op == Op::Readdirplus)?)
            }
            Op::Fsstat => Reply::Fsstat(read_fsstat(r)?),
            Op::Fsinfo => Reply::Fsinfo(read_fsinfo(r)?),
            Op::Pathconf => post_op(r).and_then(|_| r.array::<24>()).map(|_| Reply::Done)?,
            Op::Commit => Reply::Commit { verifier: wcc(r).and_then(|_| r.u64())? },
        })
    }
}

fn read_fsstat(r: &mut Reader<'_>) -> Result<FsStat, Malformed> {
    post_op(r)?;
    let (total_bytes, _free_bytes, available_bytes) = (r.u64()?, r.u64()?, r.u64()?);
    let (total_files, _free_files, available_files) = (r.u64()?, r.u64()?, r.u64()?);
    let _unchanged_for_s = r.u32()?;
    Ok(FsStat { total_bytes, available_bytes, total_files, available_files })
}

fn read_fsinfo(r: &mut Reader<'_>) -> Result<FsInfo, Malformed> {
    post_op(r)?;
    let (max_read_bytes, _read_preferences) = (r.u32()?, r.array::<8>()?);
    let (max_write_bytes, _write_and_listing_preferences) = (r.u32()?, r.array::<12>()?);
    let (max_file_bytes, _time_step_and_properties) = (r.u64()?, r.array::<12>()?);
    Ok(FsInfo { max_read_bytes, max_write_bytes, max_file_bytes })
}
