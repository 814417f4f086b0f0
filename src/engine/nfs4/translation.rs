//! Requests become COMPOUNDs, and their results become outcomes.

use crate::data::{Op, Opcode};
use crate::proto::nfs4::{
    self, Bitmap, Call, Done, NewObject, Opener, Reply, ReplyError, SetAttrs, Stateid, Status,
};
use crate::workload::call::{
    Attrs, CallError, CallResult, DIR_RIGHTS, Decoder, ErrorKind, FILE_RIGHTS, FileType, Limits,
    Listed, Page, Request, Response, SYMLINK_TARGET, Space, Stamp,
};
use crate::workload::fileset;

const _: () = assert!(nfs4::MAX_HANDLE_BYTES <= fileset::MAX_HANDLE_BYTES);

/// What a request's COMPOUND takes from the client's state.
#[derive(Clone, Copy, Debug)]
pub struct Bindings {
    pub stateid: Stateid,
    pub opener: Opener,
    pub stamp: Stamp,
    /// The server's attributes are not known yet.
    pub is_first_contact: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Nfs4;

impl Nfs4 {
    /// NULL is no COMPOUND, and is not asked for here.
    #[inline(always)]
    pub fn call(request: Request<'_>, bindings: Bindings) -> Call<'_> {
        let Bindings { stateid, opener, stamp, is_first_contact } = bindings;
        let with_mode = |mode| SetAttrs { mode: Some(mode), ..SetAttrs::default() };
        let attrs = with_mode(stamp.file_mode());
        match request {
            Request::Null => Call::Renew,
            Request::Walk(path) => Call::Walk { path },
            Request::Getattr(object) => Call::Getattr { object, attrs: Bitmap::FULL },
            Request::Touch(object) => {
                Call::Setattr { object, attrs: SetAttrs { touches: true, ..attrs } }
            }
            Request::Resize { file, size_bytes } => Call::Setattr {
                object: file,
                attrs: SetAttrs { size_bytes: Some(size_bytes), ..SetAttrs::default() },
            },
            Request::Lookup(entry) => Call::Lookup(entry.into()),
            Request::Access(object) => Call::Access { object, rights: FILE_RIGHTS },
            Request::AccessDir(object) => Call::Access { object, rights: DIR_RIGHTS },
            Request::Readlink(symlink) => Call::Readlink(symlink),
            Request::Read { file, offset, bytes } => Call::Read { file, stateid, offset, bytes },
            Request::Write { file, offset, bytes, stable } => {
                Call::Write { file, stateid, offset, bytes, stable }
            }
            Request::Commit(file) => Call::Commit(file),
            Request::Open(file) => Call::Open { file, opener },
            Request::Close(file) => Call::Close { file, stateid },
            Request::Create { entry, guarded, size_bytes } => {
                let attrs = SetAttrs { size_bytes, ..attrs };
                let opener = Opener { writes: true, ..opener };
                Call::OpenNew { entry: entry.into(), opener, guarded, attrs }
            }
            Request::Mkdir(entry) => {
                let attrs = with_mode(stamp.dir_mode());
                Call::Create { entry: entry.into(), object: NewObject::Directory, attrs }
            }
            Request::Symlink(entry) => {
                let object = NewObject::Symlink { target: SYMLINK_TARGET };
                Call::Create { entry: entry.into(), object, attrs }
            }
            Request::Mkfifo(entry) => {
                Call::Create { entry: entry.into(), object: NewObject::Fifo, attrs }
            }
            Request::Remove(entry) | Request::Rmdir(entry) => Call::Remove(entry.into()),
            Request::Rename { from, to } => Call::Rename { from: from.into(), to: to.into() },
            Request::Link { file, entry } => Call::Link { file, entry: entry.into() },
            Request::List { dir, page, plus } => Call::Readdir { dir, page: page.into(), plus },
            Request::Fsstat(object) => Call::Getattr { object, attrs: Bitmap::FSSTAT },
            Request::Fsinfo(object) if is_first_contact => {
                Call::Getattr { object, attrs: Bitmap::CAPABILITIES }
            }
            Request::Fsinfo(object) => Call::Getattr { object, attrs: Bitmap::FSINFO },
            Request::Pathconf(object) => Call::Getattr { object, attrs: Bitmap::PATHCONF },
        }
    }

    /// Once the operation itself has been done, an error in those that only describe its object
    /// does not undo it. Linux passes over such an error too.
    #[inline(always)]
    pub fn response<'a>(op: Op, reply: &Reply<'a>) -> Option<Response<'a, Nfs4>> {
        let Reply { result, handle, attrs, error, .. } = *reply;
        if error == Some(ReplyError::Malformed) {
            return None;
        }
        let plain = |opcode| matches!(result, Some(Done::Plain(done)) if done == opcode);
        Some(match (op, result) {
            (Op::Getattr, None) => Response::Attrs(Some(attrs?)),
            (Op::Pathconf, None) => attrs.map(|_| Response::Done)?,
            (Op::Fsstat, None) => Response::Space(space(attrs?)),
            (Op::Fsinfo, None) => Response::Limits(limits(attrs?)),
            (Op::Lookup, _) => Response::Object { handle: Some(handle?), attrs },
            (Op::Access, Some(Done::Access { rights })) => Response::Rights(rights),
            (Op::Read, Some(Done::Read { bytes, .. })) => Response::Read { bytes },
            (Op::Write, Some(Done::Write { bytes, stable, verifier })) => {
                Response::Write { bytes, stable, verifier }
            }
            (Op::Commit, Some(Done::Commit { verifier })) => Response::Commit { verifier },
            (Op::Readdir | Op::Readdirplus, Some(Done::Readdir(page))) => Response::Listing(page),
            (Op::Create, Some(Done::Open(_))) => Response::Object { handle, attrs },
            (Op::Open, Some(Done::Open(_))) => Response::Done,
            (Op::Mkdir | Op::Symlink | Op::Mknod, _) if plain(Opcode::Create) => {
                Response::Object { handle, attrs }
            }
            (Op::Setattr, _) if plain(Opcode::Setattr) => Response::Attrs(attrs),
            (Op::Close, _) if plain(Opcode::Close) => Response::Done,
            (Op::Readlink, _) if plain(Opcode::Readlink) => Response::Done,
            (Op::Remove | Op::Rmdir, _) if plain(Opcode::Remove) => Response::Done,
            (Op::Rename, _) if plain(Opcode::Rename) => Response::Done,
            (Op::Link, _) if plain(Opcode::Link) => Response::Done,
            _ => return None,
        })
    }
}

/// A total of 0 says that the figure is not known.
fn space(attrs: nfs4::Attrs<'_>) -> Space {
    let values = attrs.values();
    let (total_bytes, available_bytes) =
        values.total_bytes.zip(values.available_bytes).unwrap_or_default();
    let (total_files, available_files) =
        values.total_files.zip(values.available_files).unwrap_or_default();
    Space { total_bytes, available_bytes, total_files, available_files }
}

fn limits(attrs: nfs4::Attrs<'_>) -> Limits {
    let values = attrs.values();
    let [max_read_bytes, max_write_bytes] = [values.max_read_bytes, values.max_write_bytes]
        .map(|bytes| bytes.unwrap_or(0).min(u32::MAX.into()) as u32);
    Limits { max_read_bytes, max_write_bytes }
}

impl Decoder for Nfs4 {
    type Attrs<'a> = nfs4::Attrs<'a>;
    type Listing<'a> = nfs4::Listing<'a>;

    fn attrs(attrs: Self::Attrs<'_>) -> Attrs {
        let values = attrs.values();
        let file_type = match values.file_type {
            Some(1) => FileType::Regular,
            Some(2) => FileType::Directory,
            Some(5) => FileType::Symlink,
            _ => FileType::Other,
        };
        let fsid = values.fsid.map_or(0, |(major, minor)| major ^ minor.rotate_left(32));
        let (fileid, links) = (values.fileid.unwrap_or(0), values.links.unwrap_or(1));
        Attrs { file_type, size_bytes: values.size_bytes.unwrap_or(0), fsid, fileid, links }
    }

    fn entries<'a>(listing: Self::Listing<'a>) -> impl Iterator<Item = Listed<'a, Self>> {
        listing.entries().map(|nfs4::Listed { name, attrs, .. }| {
            let values = attrs.values();
            let is_described = values.file_type.is_some() && values.size_bytes.is_some();
            Listed { name, handle: values.handle, attrs: is_described.then_some(attrs) }
        })
    }

    fn is_last_page(listing: Self::Listing<'_>) -> bool {
        listing.at_end
    }

    #[inline]
    fn next_page(listing: Self::Listing<'_>, this: Page) -> Option<Page> {
        listing.next_page(this.into()).map(Page::from)
    }
}

impl From<ReplyError> for CallError {
    fn from(error: ReplyError) -> CallError {
        let status = match error {
            ReplyError::Nfs(status) => status,
            ReplyError::Refused(refusal) => return refusal.into(),
            ReplyError::Malformed => return CallError::MALFORMED,
        };
        let kind = match status {
            Status::DELAY | Status::GRACE => ErrorKind::TryLater,
            Status::NOENT => ErrorKind::NotFound,
            Status::EXIST => ErrorKind::Exists,
            Status::NOTEMPTY => ErrorKind::NotEmpty,
            Status::ISDIR => ErrorKind::IsDir,
            Status::NOTDIR | Status::SYMLINK => ErrorKind::NotDir,
            Status::STALE | Status::BADHANDLE => ErrorKind::StaleHandle,
            Status::FHEXPIRED => ErrorKind::ExpiredHandle,
            Status::BADSESSION | Status::DEADSESSION | Status::STALE_CLIENTID => {
                ErrorKind::StateLost
            }
            Status::RESOURCE => ErrorKind::NoResource,
            Status::BAD_COOKIE | Status::NOT_SAME => ErrorKind::StaleCookie,
            Status::PERM | Status::ACCESS => ErrorKind::Denied,
            Status::WRONGSEC => ErrorKind::BadCredentials,
            Status::ROFS => ErrorKind::ReadOnly,
            Status::NOSPC | Status::DQUOT => ErrorKind::NoSpace,
            Status::FBIG => ErrorKind::FileTooLarge,
            Status::NAMETOOLONG => ErrorKind::NameTooLong,
            Status::NOTSUPP | Status::ATTRNOTSUPP | Status::BADTYPE => ErrorKind::Unsupported,
            Status::OP_ILLEGAL => ErrorKind::UnknownOperation,
            Status::MINOR_VERS_MISMATCH => ErrorKind::WrongVersion,
            Status::BAD_STATEID | Status::OPENMODE => ErrorKind::BadStateid,
            Status::MOVED => ErrorKind::Moved,
            _ => ErrorKind::Other,
        };
        CallError { kind, name: status.name() }
    }
}

pub type Nfs4Outcome<'a> = CallResult<'a, Nfs4>;
