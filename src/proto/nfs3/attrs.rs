//! File attributes, as servers report them and as clients set them.

use bytemuck::{Pod, Zeroable};

use crate::proto::xdr::{Malformed, Put, Reader};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u32)]
pub enum FileType {
    Regular = 1,
    Directory,
    Block,
    Character,
    Symlink,
    Socket,
    Fifo,
}

/// A `fattr3` as it lies on the wire, so that only the fields in use are ever decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Attrs {
    pub file_type: [u8; 4],
    pub mode: [u8; 4],
    pub nlink: [u8; 4],
    pub uid: [u8; 4],
    pub gid: [u8; 4],
    pub size: [u8; 8],
    pub used: [u8; 8],
    pub rdev: [u8; 8],
    pub fsid: [u8; 8],
    pub fileid: [u8; 8],
    pub atime: [u8; 8],
    pub mtime: [u8; 8],
    pub ctime: [u8; 8],
}

impl Attrs {
    #[inline]
    pub fn read<'a>(reader: &mut Reader<'a>) -> Result<&'a Attrs, Malformed> {
        Ok(bytemuck::cast_ref(reader.array::<{ size_of::<Attrs>() }>()?))
    }

    pub fn file_type(&self) -> Option<FileType> {
        FileType::from_repr(u32::from_be_bytes(self.file_type))
    }

    pub fn size_bytes(&self) -> u64 {
        u64::from_be_bytes(self.size)
    }

    pub fn fsid(&self) -> u64 {
        u64::from_be_bytes(self.fsid)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SetTime {
    #[default]
    Keep,
    ServerNow,
    /// Seconds in the high half, and nanoseconds in the low one.
    To(u64),
}

/// A `sattr3`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SetAttrs {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size_bytes: Option<u64>,
    pub atime: SetTime,
    pub mtime: SetTime,
}

impl SetAttrs {
    pub fn with_mode(mode: u32) -> SetAttrs {
        SetAttrs { mode: Some(mode), ..SetAttrs::default() }
    }

    pub fn with_size(size_bytes: u64) -> SetAttrs {
        SetAttrs { size_bytes: Some(size_bytes), ..SetAttrs::default() }
    }

    #[inline(always)]
    pub fn put<P: Put>(self, out: &mut P) {
        for field in [self.mode, self.uid, self.gid] {
            out.optional(field, P::u32);
        }
        out.optional(self.size_bytes, P::u64);
        for time in [self.atime, self.mtime] {
            match time {
                SetTime::Keep => out.u32(0),
                SetTime::ServerNow => out.u32(1),
                SetTime::To(time) => {
                    out.u32(2);
                    out.u64(time);
                }
            }
        }
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<SetAttrs, Malformed> {
        let time = |reader: &mut Reader<'_>| match reader.u32()? {
            0 => Ok(SetTime::Keep),
            1 => Ok(SetTime::ServerNow),
            2 => reader.u64().map(SetTime::To),
            _ => Err(Malformed),
        };
        Ok(SetAttrs {
            mode: reader.optional(Reader::u32)?,
            uid: reader.optional(Reader::u32)?,
            gid: reader.optional(Reader::u32)?,
            size_bytes: reader.optional(Reader::u64)?,
            atime: time(reader)?,
            mtime: time(reader)?,
        })
    }
}
