//! What came of a request, whatever the protocol version.

use super::request::Page;

pub type CallResult<'a, D> = Result<Response<'a, D>, CallError>;

/// What a workload acts on in a successful reply.
#[derive(Clone, Copy)]
pub enum Response<'a, D: Decoder> {
    Done,
    /// To `Getattr`, which always has them, and to `Touch` and `Resize`.
    Attrs(Option<D::Attrs<'a>>),
    /// To `Lookup`, which always has the handle, and to whatever makes an object.
    Object {
        handle: Option<&'a [u8]>,
        attrs: Option<D::Attrs<'a>>,
    },
    Read {
        bytes: u32,
    },
    Write {
        bytes: u32,
        stable: bool,
        verifier: u64,
    },
    /// It vouches only for the writes that were answered with the same verifier.
    Commit {
        verifier: u64,
    },
    Listing(D::Listing<'a>),
    /// Those of the asked ones that the user has.
    Rights(u32),
    Space(Space),
    Limits(Limits),
}

/// The room on a file system. A total of 0 says that the server does not know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    pub total_bytes: u64,
    /// What the caller may still use.
    pub available_bytes: u64,
    pub total_files: u64,
    pub available_files: u64,
}

/// The most that one call may carry, or 0 where the server names no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
}

/// Attributes and listings stay as a protocol version sent them until they are asked for, since
/// a load looks at neither attributes nor entries.
pub trait Decoder: Copy {
    type Attrs<'a>: Copy;
    /// One page of a directory.
    type Listing<'a>: Copy;

    fn attrs(attrs: Self::Attrs<'_>) -> Attrs;

    fn entries<'a>(listing: Self::Listing<'a>) -> impl Iterator<Item = Listed<'a, Self>>;

    fn is_last_page(listing: Self::Listing<'_>) -> bool;

    /// The page after `this` one. `None` at the end, and where asking on would lead nowhere.
    fn next_page(listing: Self::Listing<'_>, this: Page) -> Option<Page>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileType {
    Regular,
    Directory,
    Symlink,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attrs {
    pub file_type: FileType,
    pub size_bytes: u64,
    pub fsid: u64,
    /// 0 if the server gives none.
    pub fileid: u64,
    pub links: u32,
}

impl Attrs {
    /// Whether this is a real directory on that file system.
    pub fn is_dir_on(self, fsid: u64) -> bool {
        self.file_type == FileType::Directory && self.fsid == fsid
    }
}

/// One entry of a listing.
pub struct Listed<'a, D: Decoder> {
    pub name: &'a [u8],
    pub handle: Option<&'a [u8]>,
    pub attrs: Option<D::Attrs<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallError {
    pub kind: ErrorKind,
    /// For messages: the server's own status, if it gave one.
    pub name: &'static str,
}

impl CallError {
    pub const NO_REPLY: CallError = CallError { kind: ErrorKind::NoReply, name: "no reply" };
    pub const MALFORMED: CallError =
        CallError { kind: ErrorKind::Other, name: "a malformed reply" };

    pub fn says_object_is_gone(self) -> bool {
        matches!(self.kind, ErrorKind::StaleHandle | ErrorKind::NotFound)
    }
}

/// The errors that wbgen acts on, or has a remedy for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The server may have done the work, or may do it yet.
    NoReply,
    TryLater,
    NotFound,
    Exists,
    NotEmpty,
    IsDir,
    NotDir,
    StaleHandle,
    /// The object may well exist, under another handle.
    ExpiredHandle,
    /// The listing cannot go on from that page.
    StaleCookie,
    BadStateid,
    /// The OPEN that the call needed has failed, for no cause that has a kind of its own.
    NotOpened,
    /// The server does not know the session or the client id.
    StateLost,
    /// The server can hold no more state.
    NoResource,
    /// The READ succeeded, with other data than was written.
    WrongData,
    /// The file system is on another server.
    Moved,
    Denied,
    BadCredentials,
    ReadOnly,
    NoSpace,
    FileTooLarge,
    NameTooLong,
    /// The server knows the operation, but does not do it here.
    Unsupported,
    UnknownOperation,
    WrongVersion,
    /// What listens on the port is no NFS server.
    WrongService,
    Other,
}
