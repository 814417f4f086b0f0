//! NFS versions 4.1 (RFC 8881) and 4.2 (RFC 7862), as far as a client without locks and
//! delegations needs them.

mod attrs;
mod call;
pub mod callback;
pub mod layout;
mod layout_call;
mod listing;
mod purpose;
mod reply;
mod session;
mod status;

#[cfg(feature = "internals")]
pub use attrs::Values;
pub use attrs::{Attrs, Bitmap, Dialect, SetAttrs};
pub use call::{Call, LoneCall, NewObject, Opener, path_parts};
pub use layout_call::{DeviceFault, LayoutCall};
pub use listing::{Listed, Listing};
pub use purpose::purpose_of;
pub use reply::{Done, Reply, ReplyError};
pub use session::{ClientId, ClientRole, Limits, Sequence, Sequenced, SessionId, Stateid};
pub use status::Status;

use super::rpc::Program;
use super::xdr::{Malformed, Reader};

pub const PROGRAM: Program = Program { number: 100_003, version: 4 };
/// The one procedure beside NULL.
pub const COMPOUND: u32 = 1;
pub const MAX_HANDLE_BYTES: usize = 128;

/// An empty handle is malformed too: no call could use it.
#[inline]
fn read_handle<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    let handle = reader.opaque(MAX_HANDLE_BYTES)?;
    if handle.is_empty() { Err(Malformed) } else { Ok(handle) }
}
