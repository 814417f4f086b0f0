//! NFSv3's side of a workload: requests become its calls, and its replies become outcomes.

use super::caller::{Answered, Caller};
use super::codec::Codec;
use crate::data::Op;
use crate::proto::nfs3::{
    self, Call, CreateHow, FsInfo, FsStat, Reply, ReplyError, SetAttrs, SetTime, Stability, Status,
};
use crate::proto::rpc;
use crate::proto::xdr::{Reader, Writer};
use crate::workload::Source;
use crate::workload::call::{
    Attrs, CallError, CallResult, DIR_RIGHTS, Decoder, ErrorKind, FILE_RIGHTS, FileType, Limits,
    Listed, Next, Page, Request, Response, SYMLINK_TARGET, Space, Stamp,
};
use crate::workload::fileset::{self, Entry};

/// More than the arguments of any call take, without a WRITE's data and a name of the user's.
const MAX_ARGUMENT_BYTES: usize = 256;

const _: () = assert!(nfs3::MAX_HANDLE_BYTES <= fileset::MAX_HANDLE_BYTES);

pub struct Nfs3Caller<S> {
    pub source: S,
    pub codec: Codec,
}

impl<S: Source> Caller for Nfs3Caller<S> {
    type Ticket = S::Ticket;

    #[inline(always)]
    fn next(&mut self, now_ns: u64) -> Next<S::Ticket> {
        self.source.next(now_ns)
    }

    #[inline]
    fn home(&self, ticket: &S::Ticket) -> Option<u16> {
        self.source.home(ticket)
    }

    #[inline(always)]
    fn write<'r>(
        &mut self,
        ticket: &mut S::Ticket,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let mut names = Default::default();
        let (request, stamp) = (self.source.request(ticket, &mut names), self.source.stamp(ticket));
        request.specialised(
            #[inline(always)]
            |request| self.write_request(request, stamp, xid, connection, reserve),
        )
    }

    fn op_of(call: &[u8]) -> Option<Op> {
        Op::from_procedure(rpc::identify_call(call).ok()?.1)
    }

    #[inline(always)]
    fn answered(
        &mut self,
        ticket: &mut S::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        op.specialised(
            #[inline(always)]
            |op| self.read_reply(ticket, op, connection, reply, now_ns),
        )
    }

    fn repeated(&mut self, ticket: &S::Ticket) {
        self.source.repeated(ticket);
    }

    fn abandon(&mut self, ticket: &S::Ticket, cause: CallError, now_ns: u64) -> CallError {
        self.source.complete::<Nfs3>(ticket, Err(cause), now_ns);
        cause
    }

    fn begin_final_commit(&mut self) -> bool {
        self.source.begin_final_commit()
    }
}

impl<S: Source> Nfs3Caller<S> {
    #[inline(always)]
    fn write_request<'r>(
        &self,
        request: Request<'_>,
        stamp: Stamp,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let (call, name_bytes) = (Nfs3::call(request, stamp), request.name_bytes());
        let (offset, data_bytes) = match call {
            Call::Write { offset, bytes, .. } => (offset, bytes as usize),
            _ => (0, 0),
        };
        let header = &self.codec.header;
        let mut out =
            Writer::new(reserve(header.bytes() + MAX_ARGUMENT_BYTES + name_bytes + data_bytes)?);
        self.codec.put_header(&mut out, xid, call.op() as u32, stamp.user, connection);
        call.put(&mut out, |data| self.codec.fill(data, offset, xid, stamp));
        Some(out.written_bytes())
    }

    #[inline(always)]
    fn read_reply(
        &mut self,
        ticket: &S::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        let outcome = Nfs3::outcome(Reply::read(op, reply));
        if let Err(error @ CallError { kind: ErrorKind::TryLater, .. }) = outcome {
            return Answered::Later(error);
        }
        if self.source.checks_data() && matches!(outcome, Ok(Response::Read { .. })) {
            let data = Reply::read_data(reply);
            return Codec::conclude_checked(&mut self.source, ticket, data, connection, now_ns);
        }
        self.codec.conclude(&mut self.source, ticket, outcome, connection, now_ns)
    }
}

/// The translation, both ways. It is always inlined, so that its matches can merge with those on
/// either side of it.
#[derive(Clone, Copy, Debug)]
pub struct Nfs3;

impl Nfs3 {
    #[inline(always)]
    pub fn call(request: Request<'_>, stamp: Stamp) -> Call<'_> {
        let attrs = SetAttrs::with_mode(stamp.file_mode());
        match request {
            // No rig asks for the last three under version 3.
            Request::Null | Request::Walk(_) | Request::Open(_) | Request::Close(_) => Call::Null,
            Request::Getattr(object) => Call::Getattr(object),
            Request::Touch(object) => {
                let now = SetTime::ServerNow;
                let attrs = SetAttrs { atime: now, mtime: now, ..attrs };
                Call::Setattr { object, attrs, if_ctime: None }
            }
            Request::Resize { file, size_bytes } => Call::Setattr {
                object: file,
                attrs: SetAttrs::with_size(size_bytes),
                if_ctime: None,
            },
            Request::Lookup(entry) => Call::Lookup(entry.into()),
            Request::Access(object) => Call::Access { object, rights: FILE_RIGHTS },
            Request::AccessDir(object) => Call::Access { object, rights: DIR_RIGHTS },
            Request::Readlink(symlink) => Call::Readlink(symlink),
            Request::Read { file, offset, bytes } => Call::Read { file, offset, bytes },
            Request::Write { file, offset, bytes, stable } => {
                let stability = if stable { Stability::FileSync } else { Stability::Unstable };
                Call::Write { file, offset, bytes, stability }
            }
            Request::Commit(file) => Call::Commit { file, offset: 0, bytes: 0 },
            Request::Create { entry, guarded, size_bytes } => {
                let attrs = SetAttrs { size_bytes, ..attrs };
                let how =
                    if guarded { CreateHow::Guarded(attrs) } else { CreateHow::Unchecked(attrs) };
                Call::Create { entry: entry.into(), how }
            }
            Request::Mkdir(entry) => {
                Call::Mkdir { entry: entry.into(), attrs: SetAttrs::with_mode(stamp.dir_mode()) }
            }
            Request::Symlink(entry) => {
                Call::Symlink { entry: entry.into(), attrs, target: SYMLINK_TARGET }
            }
            Request::Mkfifo(entry) => {
                let file_type = nfs3::FileType::Fifo;
                Call::Mknod { entry: entry.into(), file_type, attrs, device: 0 }
            }
            Request::Remove(entry) => Call::Remove(entry.into()),
            Request::Rmdir(entry) => Call::Rmdir(entry.into()),
            Request::Rename { from, to } => Call::Rename { from: from.into(), to: to.into() },
            Request::Link { file, entry } => Call::Link { file, entry: entry.into() },
            Request::List { dir, page, plus: false } => Call::Readdir { dir, page: page.into() },
            Request::List { dir, page, plus: true } => Call::Readdirplus { dir, page: page.into() },
            Request::Fsstat(root) => Call::Fsstat(root),
            Request::Fsinfo(root) => Call::Fsinfo(root),
            Request::Pathconf(root) => Call::Pathconf(root),
        }
    }

    #[inline(always)]
    pub fn outcome(reply: Result<Reply<'_>, ReplyError>) -> CallResult<'_, Nfs3> {
        Ok(match reply? {
            Reply::Attrs(attrs) => Response::Attrs(attrs),
            Reply::Object { handle, attrs } => Response::Object { handle, attrs },
            Reply::Read { bytes } => Response::Read { bytes },
            Reply::Write { bytes, stable, verifier } => Response::Write { bytes, stable, verifier },
            Reply::Commit { verifier } => Response::Commit { verifier },
            Reply::Listing(listing) => Response::Listing(listing),
            Reply::Access { rights } => Response::Rights(rights),
            Reply::Fsstat(FsStat {
                total_bytes,
                available_bytes,
                total_files,
                available_files,
            }) => Response::Space(Space {
                total_bytes,
                available_bytes,
                total_files,
                available_files,
            }),
            Reply::Fsinfo(FsInfo { max_read_bytes, max_write_bytes, .. }) => {
                Response::Limits(Limits { max_read_bytes, max_write_bytes })
            }
            Reply::Done | Reply::Readlink { .. } => Response::Done,
        })
    }
}

impl Decoder for Nfs3 {
    type Attrs<'a> = &'a nfs3::Attrs;
    type Listing<'a> = nfs3::Listing<'a>;

    #[inline]
    fn attrs(attrs: Self::Attrs<'_>) -> Attrs {
        let file_type = match attrs.file_type() {
            Some(nfs3::FileType::Regular) => FileType::Regular,
            Some(nfs3::FileType::Directory) => FileType::Directory,
            Some(nfs3::FileType::Symlink) => FileType::Symlink,
            _ => FileType::Other,
        };
        let (fileid, links) = (u64::from_be_bytes(attrs.fileid), u32::from_be_bytes(attrs.nlink));
        Attrs { file_type, size_bytes: attrs.size_bytes(), fsid: attrs.fsid(), fileid, links }
    }

    fn entries<'a>(listing: Self::Listing<'a>) -> impl Iterator<Item = Listed<'a, Self>> {
        listing.entries().map(|nfs3::Listed { name, handle, attrs, .. }| Listed {
            name,
            handle,
            attrs,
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

impl<'a> From<Entry<'a>> for nfs3::Entry<'a> {
    #[inline]
    fn from(Entry { dir, name }: Entry<'a>) -> Self {
        nfs3::Entry { dir, name }
    }
}

impl From<Page> for nfs3::Page {
    #[inline]
    fn from(Page { cookie, verifier, max_bytes }: Page) -> Self {
        nfs3::Page { cookie, verifier, max_bytes }
    }
}

impl From<nfs3::Page> for Page {
    #[inline]
    fn from(nfs3::Page { cookie, verifier, max_bytes }: nfs3::Page) -> Self {
        Page { cookie, verifier, max_bytes }
    }
}

impl From<ReplyError> for CallError {
    #[inline]
    fn from(error: ReplyError) -> CallError {
        let kind = match error {
            ReplyError::Nfs(status) => match status {
                Status::JUKEBOX => ErrorKind::TryLater,
                Status::NOENT => ErrorKind::NotFound,
                Status::EXIST => ErrorKind::Exists,
                Status::NOTEMPTY => ErrorKind::NotEmpty,
                Status::ISDIR => ErrorKind::IsDir,
                Status::NOTDIR => ErrorKind::NotDir,
                Status::STALE | Status::BADHANDLE => ErrorKind::StaleHandle,
                Status::BAD_COOKIE => ErrorKind::StaleCookie,
                Status::PERM | Status::ACCES => ErrorKind::Denied,
                Status::ROFS => ErrorKind::ReadOnly,
                Status::NOSPC | Status::DQUOT => ErrorKind::NoSpace,
                Status::FBIG => ErrorKind::FileTooLarge,
                Status::NAMETOOLONG => ErrorKind::NameTooLong,
                Status::NOTSUPP => ErrorKind::Unsupported,
                _ => ErrorKind::Other,
            },
            ReplyError::Refused(refusal) => return refusal.into(),
            ReplyError::Malformed => ErrorKind::Other,
        };
        CallError { kind, name: error.name() }
    }
}
