//! NFS versions 4.1 (RFC 8881) and 4.2 (RFC 7862).

mod purpose;
mod status;

pub use purpose::purpose_of;
pub use status::Status;

use super::rpc::Program;

pub const PROGRAM: Program = Program { number: 100_003, version: 4 };
/// The one procedure beside NULL.
pub const COMPOUND: u32 = 1;
pub const MAX_HANDLE_BYTES: usize = 128;
