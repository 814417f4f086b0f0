//! Attributes by bitmap (RFC 8881, section 5): writing those asked for, and reading those to set.

use super::args::{Bitmap, Fattr};
use super::terms::Terms;
use crate::data::LayoutType;
use crate::proto::nfs3::{FileType, SetAttrs, SetTime};
use crate::proto::nfs4::Status;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Put, Reader};
use crate::server::fs::{
    FSID, FileSystem, MAX_FILE_BYTES, MAX_LINKS, MAX_NAME_BYTES, NodeId, Time,
};

macro_rules! attributes {
    ($($name:ident = $number:literal,)*) => {
        $(const $name: u32 = $number;)*
        const SUPPORTED: Bitmap = bits(&[$($name),*]);
    };
}

attributes! {
    SUPPORTED_ATTRS = 0, TYPE = 1, FH_EXPIRE_TYPE = 2, CHANGE = 3, SIZE = 4, LINK_SUPPORT = 5,
    SYMLINK_SUPPORT = 6, NAMED_ATTR = 7, FS_ID = 8, UNIQUE_HANDLES = 9, LEASE_TIME = 10,
    RDATTR_ERROR = 11, ACLSUPPORT = 13, CANSETTIME = 15, CASE_INSENSITIVE = 16,
    CASE_PRESERVING = 17, CHOWN_RESTRICTED = 18, FILEHANDLE = 19, FILEID = 20, FILES_AVAIL = 21,
    FILES_FREE = 22, FILES_TOTAL = 23, HOMOGENEOUS = 26, MAXFILESIZE = 27, MAXLINK = 28,
    MAXNAME = 29, MAXREAD = 30, MAXWRITE = 31, MODE = 33, NO_TRUNC = 34, NUMLINKS = 35, OWNER = 36,
    OWNER_GROUP = 37, RAWDEV = 41, SPACE_AVAIL = 42, SPACE_FREE = 43, SPACE_TOTAL = 44,
    SPACE_USED = 45, TIME_ACCESS = 47, TIME_ACCESS_SET = 48, TIME_DELTA = 51, TIME_METADATA = 52,
    TIME_MODIFY = 53, TIME_MODIFY_SET = 54, MOUNTED_ON_FILEID = 55, FS_LAYOUT_TYPES = 62,
    SUPPATTR_EXCLCREAT = 75,
}

pub const SIZE_ALONE: Bitmap = bits(&[SIZE]);
pub const WRITE_ONLY: Bitmap = bits(&[TIME_ACCESS_SET, TIME_MODIFY_SET]);
/// Where an exclusive OPEN leaves its verifier, which tells the client to set them afterwards.
pub const VERIFIER_TIMES: Bitmap = bits(&[TIME_ACCESS, TIME_MODIFY]);
const SETTABLE_BESIDE_A_VERIFIER: Bitmap = bits(&[SIZE, MODE, OWNER, OWNER_GROUP]);
const SETTABLE: Bitmap = SETTABLE_BESIDE_A_VERIFIER | WRITE_ONLY;

const fn bits(numbers: &[u32]) -> Bitmap {
    match numbers {
        [] => 0,
        [first, rest @ ..] => 1 << *first | bits(rest),
    }
}

#[inline]
pub fn put_bitmap(out: &mut Vec<u8>, bitmap: Bitmap) {
    let words = (Bitmap::BITS - bitmap.leading_zeros()).div_ceil(32);
    out.u32(words);
    (0..words).for_each(|index| out.u32((bitmap >> (32 * index)) as u32));
}

/// Writes a `fattr4` with as many of the `wanted` attributes as the server has.
#[inline]
pub fn put(
    out: &mut Vec<u8>,
    fs: &FileSystem,
    id: NodeId,
    wanted: Bitmap,
    (terms, layout_type): (&Terms<'_>, Option<LayoutType>),
) {
    let (node, given) = (&fs[id], wanted & SUPPORTED & !WRITE_ONLY);
    put_bitmap(out, given);
    out.u32(0);
    let (start, mut left) = (out.len(), given);
    while left != 0 {
        match left.trailing_zeros() {
            SUPPORTED_ATTRS => put_bitmap(out, SUPPORTED),
            TYPE => out.u32(node.file_type as u32),
            CHANGE => out.u64(node.ctime),
            SIZE | SPACE_USED => out.u64(node.size_bytes()),
            FS_ID => [FSID, 0].into_iter().for_each(|half| out.u64(half)),
            LEASE_TIME => out.u32(terms.lease_s),
            FILEHANDLE => out.opaque(&fs.handle(id)),
            FILEID | MOUNTED_ON_FILEID => out.u64(id.fileid()),
            FILES_AVAIL | FILES_FREE => out.u64(fs.stat().available_files),
            FILES_TOTAL => out.u64(fs.stat().total_files),
            MAXFILESIZE => out.u64(MAX_FILE_BYTES),
            MAXLINK => out.u32(MAX_LINKS),
            MAXNAME => out.u32(MAX_NAME_BYTES as u32),
            MAXREAD | MAXWRITE => out.u64(terms.advertised_transfer_bytes.into()),
            MODE => out.u32(node.mode.into()),
            NUMLINKS => out.u32(node.links),
            OWNER => put_decimal(out, node.owner.uid),
            OWNER_GROUP => put_decimal(out, node.owner.gid),
            RAWDEV => out.u64(match node.file_type {
                FileType::Block | FileType::Character => node.size_or_device,
                _ => 0,
            }),
            SPACE_AVAIL | SPACE_FREE => out.u64(fs.stat().available_bytes),
            SPACE_TOTAL => out.u64(fs.stat().total_bytes),
            TIME_ACCESS => put_time(out, node.atime),
            TIME_DELTA => put_time(out, 1),
            TIME_METADATA => put_time(out, node.ctime),
            TIME_MODIFY => put_time(out, node.mtime),
            FS_LAYOUT_TYPES => out.optional(layout_type, |out, it| out.u32(it as u32)),
            SUPPATTR_EXCLCREAT => put_bitmap(out, SETTABLE_BESIDE_A_VERIFIER),
            LINK_SUPPORT | SYMLINK_SUPPORT | UNIQUE_HANDLES | CANSETTIME | CASE_PRESERVING
            | HOMOGENEOUS | NO_TRUNC => out.bool(true),
            // Handles never expire, no error, and false or none for the others.
            _ => out.u32(0),
        }
        left &= left - 1;
    }
    let values_bytes = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&values_bytes.to_be_bytes());
}

/// The seconds have 64 bits on the wire, and 32 here.
#[inline]
fn put_time(out: &mut Vec<u8>, time: Time) {
    out.raw(&u128::from(time).to_be_bytes()[4..]);
}

/// With AUTH_SYS an owner may go by number.
#[inline]
fn put_decimal(out: &mut Vec<u8>, mut number: u32) {
    let digits = number.checked_ilog10().unwrap_or(0) + 1;
    for digit in out.opaque_room(digits as usize).iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
}

/// What a client asks to have set.
pub fn wishes(Fattr { bitmap, values }: Fattr<'_>) -> Result<SetAttrs, Status> {
    if bitmap & !SUPPORTED != 0 {
        return Err(Status::ATTRNOTSUPP);
    }
    if bitmap & !SETTABLE != 0 {
        return Err(Status::INVAL);
    }
    let (r, has) = (&mut Reader::new(values), |number: u32| bitmap >> number & 1 == 1);
    let wishes = SetAttrs {
        size_bytes: has(SIZE).then(|| r.u64()).transpose().map_err(bad_xdr)?,
        mode: has(MODE).then(|| r.u32()).transpose().map_err(bad_xdr)?,
        uid: has(OWNER).then(|| owner(r)).transpose()?,
        gid: has(OWNER_GROUP).then(|| owner(r)).transpose()?,
        atime: if has(TIME_ACCESS_SET) { time(r)? } else { SetTime::Keep },
        mtime: if has(TIME_MODIFY_SET) { time(r)? } else { SetTime::Keep },
    };
    if r.rest().is_empty() { Ok(wishes) } else { Err(Status::BADXDR) }
}

fn bad_xdr(_: Malformed) -> Status {
    Status::BADXDR
}

fn owner(r: &mut Reader<'_>) -> Result<u32, Status> {
    let text = str::from_utf8(r.opaque(ANY_LENGTH).map_err(bad_xdr)?);
    text.ok().and_then(|text| text.parse().ok()).ok_or(Status::BADOWNER)
}

fn time(r: &mut Reader<'_>) -> Result<SetTime, Status> {
    match r.optional(|r| Ok((r.u64()? as i64, r.u32()?))).map_err(bad_xdr)? {
        None => Ok(SetTime::ServerNow),
        Some((_, 1_000_000_000..)) => Err(Status::INVAL),
        // Like other file systems, it takes the nearest time that it can hold.
        Some((s, ns)) => {
            Ok(SetTime::To((s.clamp(0, u32::MAX.into()) as u64) << 32 | u64::from(ns)))
        }
    }
}
