//! What a workload and a protocol version say to each other. An adapter in `engine` turns each
//! [`Request`] into bytes, and each reply into an [`Outcome`].

mod outcome;
mod payload;
mod request;
mod source;
mod stored;

pub use outcome::{Attrs, CallError, Decoder, ErrorKind, FileType, Listed, Outcome, Response};
pub use payload::Payload;
pub use request::{DIR_MODE, FILE_MODE, Page, Request, SYMLINK_TARGET};
pub use source::{Next, Source};
pub use stored::StoredRequest;
