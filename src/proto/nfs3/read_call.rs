//! The arguments of every NFSv3 procedure, as a server reads them.

use super::{Call, CreateHow, Entry, FileType, MAX_HANDLE_BYTES, Page, SetAttrs, Stability};
use crate::data::Op;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

impl<'a> Call<'a> {
    /// Reads in place. The data of a WRITE need not have been kept.
    #[inline]
    pub fn read(op: Op, r: &mut Reader<'a>) -> Result<Call<'a>, Malformed> {
        Ok(match op {
            Op::Open
            | Op::Close
            | Op::Session
            | Op::Layoutget
            | Op::Getdeviceinfo
            | Op::Layoutcommit
            | Op::Layoutreturn => return Err(Malformed),
            Op::Null => Call::Null,
            Op::Getattr => Call::Getattr(handle(r)?),
            Op::Setattr => Call::Setattr {
                object: handle(r)?,
                attrs: SetAttrs::read(r)?,
                if_ctime: r.optional(Reader::u64)?,
            },
            Op::Lookup => Call::Lookup(entry(r)?),
            Op::Access => Call::Access { object: handle(r)?, rights: r.u32()? },
            Op::Readlink => Call::Readlink(handle(r)?),
            Op::Read => Call::Read { file: handle(r)?, offset: r.u64()?, bytes: r.u32()? },
            Op::Write => write(r)?,
            Op::Create => Call::Create { entry: entry(r)?, how: create_how(r)? },
            Op::Mkdir => Call::Mkdir { entry: entry(r)?, attrs: SetAttrs::read(r)? },
            Op::Symlink => Call::Symlink {
                entry: entry(r)?,
                attrs: SetAttrs::read(r)?,
                target: r.opaque(ANY_LENGTH)?,
            },
            Op::Mknod => mknod(r)?,
            Op::Remove => Call::Remove(entry(r)?),
            Op::Rmdir => Call::Rmdir(entry(r)?),
            Op::Rename => Call::Rename { from: entry(r)?, to: entry(r)? },
            Op::Link => Call::Link { file: handle(r)?, entry: entry(r)? },
            Op::Readdir => Call::Readdir { dir: handle(r)?, page: page(r)? },
            Op::Readdirplus => {
                // The limit on the names alone is a hint; the one on the whole reply binds.
                let (dir, names_page, max_bytes) = (handle(r)?, page(r)?, r.u32()?);
                Call::Readdirplus { dir, page: Page { max_bytes, ..names_page } }
            }
            Op::Fsstat => Call::Fsstat(handle(r)?),
            Op::Fsinfo => Call::Fsinfo(handle(r)?),
            Op::Pathconf => Call::Pathconf(handle(r)?),
            Op::Commit => Call::Commit { file: handle(r)?, offset: r.u64()?, bytes: r.u32()? },
        })
    }
}

#[inline]
fn handle<'a>(r: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    r.opaque(MAX_HANDLE_BYTES)
}

#[inline]
fn entry<'a>(r: &mut Reader<'a>) -> Result<Entry<'a>, Malformed> {
    Ok(Entry { dir: handle(r)?, name: r.opaque(ANY_LENGTH)? })
}

fn page(r: &mut Reader<'_>) -> Result<Page, Malformed> {
    Ok(Page { cookie: r.u64()?, verifier: r.u64()?, max_bytes: r.u32()? })
}

fn write<'a>(r: &mut Reader<'a>) -> Result<Call<'a>, Malformed> {
    let (file, offset, bytes) = (handle(r)?, r.u64()?, r.u32()?);
    let stability = Stability::from_repr(r.u32()?).ok_or(Malformed)?;
    if r.trailing_opaque_bytes()? != bytes {
        return Err(Malformed);
    }
    Ok(Call::Write { file, offset, bytes, stability })
}

fn create_how(r: &mut Reader<'_>) -> Result<CreateHow, Malformed> {
    match r.u32()? {
        0 => SetAttrs::read(r).map(CreateHow::Unchecked),
        1 => SetAttrs::read(r).map(CreateHow::Guarded),
        2 => Ok(CreateHow::Exclusive { verifier: r.u64()? }),
        _ => Err(Malformed),
    }
}

fn mknod<'a>(r: &mut Reader<'a>) -> Result<Call<'a>, Malformed> {
    let entry = entry(r)?;
    let file_type = FileType::from_repr(r.u32()?).ok_or(Malformed)?;
    let (attrs, device) = match file_type {
        FileType::Block | FileType::Character => (SetAttrs::read(r)?, r.u64()?),
        FileType::Socket | FileType::Fifo => (SetAttrs::read(r)?, 0),
        FileType::Regular | FileType::Directory | FileType::Symlink => Default::default(),
    };
    Ok(Call::Mknod { entry, file_type, attrs, device })
}
