//! What a workload and a protocol version say to each other. An adapter in `engine` turns each
//! [`Request`] into bytes, and each reply into a [`CallResult`].

mod comparison;
mod payload;
mod request;
mod response;
mod single;
mod source;
mod stamp;
mod stored;
mod untimed;
mod version;

pub use comparison::{Demand, WrongBytes};
pub use payload::Payload;
pub use request::{DIR_RIGHTS, FILE_RIGHTS, Page, Request, SYMLINK_TARGET};
pub use response::{
    Attrs, CallError, CallResult, Decoder, ErrorKind, FileType, Limits, Listed, Response, Space,
};
pub use single::SingleCall;
pub use source::{Expectation, Next, Source};
pub use stamp::{Stamp, Stamping};
pub use stored::StoredRequest;
pub use untimed::{Decoded, UntimedSource};
pub use version::Versions;
