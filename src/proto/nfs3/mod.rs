//! NFS version 3 (RFC 1813).

mod attrs;
mod call;
mod read_call;
mod reply;
mod results;
mod status;

pub use attrs::{Attrs, FileType, SetAttrs, SetTime};
pub use call::{Call, CreateHow, Entry, Page, Stability};
pub use reply::{FsInfo, FsStat, Listed, Listing, Reply, ReplyError};
pub use results::{Before, ListingWriter, Results, Wcc, put_failure};
pub use status::Status;

use super::rpc::Program;
use super::xdr::{Malformed, Reader};

pub const PROGRAM: Program = Program { number: 100_003, version: 3 };
pub const MAX_HANDLE_BYTES: usize = 64;

/// An empty handle is malformed too: no call could use it.
#[inline]
pub fn read_handle<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    let handle = reader.opaque(MAX_HANDLE_BYTES)?;
    if handle.is_empty() { Err(Malformed) } else { Ok(handle) }
}
