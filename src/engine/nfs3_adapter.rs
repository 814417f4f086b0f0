//! NFSv3's side of a workload: requests become its calls, and its replies become outcomes.

use super::caller::{Answered, Caller};
use crate::data::Op;
use crate::proto::nfs3::{
    self, Call, CreateHow, Reply, ReplyError, SetAttrs, SetTime, Stability, Status,
};
use crate::proto::rpc::{CallHeader, Refusal};
use crate::proto::xdr::{Reader, Writer};
use crate::workload::Source;
use crate::workload::call::{
    Attrs, CallError, DIR_MODE, Decoder, ErrorKind, FILE_MODE, FileType, Listed, Next, Outcome,
    Page, Payload, Request, Response, SYMLINK_TARGET,
};
use crate::workload::fileset::{self, Entry};
use crate::workload::provision::TaskError;

/// More than the arguments of any call take, without a WRITE's data.
const MAX_ARGUMENT_BYTES: usize = 256;
/// More than any call takes beside its data, with the longest credential and a record mark.
pub const CALL_OVERHEAD_BYTES: usize = 1024;
/// Read, modify, extend and execute: what a client asks when it opens a file.
const FILE_RIGHTS: u32 = 0x2d;
/// The error of a COMMIT whose verifier is not that of its WRITEs (RFC 1813, 3.3.21).
const WRITES_LOST: &str = "changed write verifier";

const _: () = assert!(nfs3::MAX_HANDLE_BYTES <= fileset::MAX_HANDLE_BYTES);

pub struct Nfs3Caller<S> {
    pub source: S,
    header: CallHeader,
    payload: Payload,
    /// Makes this worker's written data differ from every other's.
    nonce_base: u64,
    /// By connection, since the nodes of one filer may each have their own.
    write_verifiers: Vec<Option<u64>>,
}

impl<S> Nfs3Caller<S> {
    pub fn new(
        source: S,
        header: CallHeader,
        payload: Payload,
        nonce_base: u64,
        connections: usize,
    ) -> Self {
        Nfs3Caller { source, header, payload, nonce_base, write_verifiers: vec![None; connections] }
    }

    fn verifier_changed(&mut self, connection: usize, verifier: u64) -> bool {
        self.write_verifiers[connection].replace(verifier).is_some_and(|known| known != verifier)
    }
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
        &self,
        ticket: &S::Ticket,
        xid: u32,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let mut names = Default::default();
        let call = Nfs3::call(self.source.request(ticket, &mut names));
        let (offset, data_bytes) = match call {
            Call::Write { offset, bytes, .. } => (offset, bytes as usize),
            _ => (0, 0),
        };
        let mut out = Writer::new(reserve(self.header.bytes() + MAX_ARGUMENT_BYTES + data_bytes)?);
        self.header.put(&mut out, xid, call.op() as u32);
        call.put(&mut out, |data| {
            self.payload.fill(data, offset, self.nonce_base ^ u64::from(xid))
        });
        Some(out.written_bytes())
    }

    fn op_of(procedure: u32) -> Option<Op> {
        Op::from_procedure(procedure)
    }

    #[inline(always)]
    fn answered(
        &mut self,
        ticket: &S::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        let reply = Reply::read(op, reply);
        if !self.source.complete(ticket, Nfs3::outcome(reply), now_ns) {
            if let Ok(Reply::Commit { .. }) = reply {
                return Answered::Failed { error: WRITES_LOST, try_later: false };
            }
            let error = reply.err().unwrap_or(ReplyError::Malformed);
            let try_later = error == ReplyError::Nfs(Status::JUKEBOX);
            return Answered::Failed { error: error.name(), try_later };
        }
        let (data_bytes, server_restarted) = match reply {
            Ok(Reply::Read { bytes }) => (bytes, false),
            Ok(Reply::Write { bytes, verifier, .. }) => {
                (bytes, self.verifier_changed(connection, verifier))
            }
            Ok(Reply::Commit { verifier }) => (0, self.verifier_changed(connection, verifier)),
            _ => (0, false),
        };
        Answered::Ok { data_bytes, server_restarted }
    }

    fn repeated(&mut self, ticket: &S::Ticket) {
        self.source.repeated(ticket);
    }

    fn abandon(&mut self, ticket: &S::Ticket, now_ns: u64) {
        self.source.complete::<Nfs3>(ticket, Err(CallError::NO_REPLY), now_ns);
    }
}

/// The translation, both ways. It is always inlined, so that its matches can merge with those on
/// either side of it.
#[derive(Clone, Copy, Debug)]
pub struct Nfs3;

impl Nfs3 {
    #[inline(always)]
    pub fn call(request: Request<'_>) -> Call<'_> {
        let attrs = SetAttrs::with_mode(FILE_MODE);
        match request {
            Request::Null => Call::Null,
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
                Call::Mkdir { entry: entry.into(), attrs: SetAttrs::with_mode(DIR_MODE) }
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
    pub fn outcome(reply: Result<Reply<'_>, ReplyError>) -> Outcome<'_, Nfs3> {
        Ok(match reply? {
            Reply::Attrs(attrs) => Response::Attrs(attrs),
            Reply::Object { handle, attrs } => Response::Object { handle, attrs },
            Reply::Read { bytes } => Response::Read { bytes },
            Reply::Write { bytes, stable, verifier } => Response::Write { bytes, stable, verifier },
            Reply::Commit { verifier } => Response::Commit { verifier },
            Reply::Listing(listing) => Response::Listing(listing),
            _ => Response::Done,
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
        Attrs { file_type, size_bytes: attrs.size_bytes(), fsid: attrs.fsid() }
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
        let nfs3::Page { cookie, verifier, max_bytes } = listing.next_page(this.into())?;
        Some(Page { cookie, verifier, max_bytes })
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
            ReplyError::Refused(Refusal::Auth(_)) => ErrorKind::BadCredentials,
            ReplyError::Refused(Refusal::ProcedureUnavailable) => ErrorKind::UnknownOperation,
            ReplyError::Refused(Refusal::ProgramMismatch { .. }) => ErrorKind::WrongVersion,
            ReplyError::Refused(Refusal::ProgramUnavailable) => ErrorKind::WrongService,
            ReplyError::Refused(_) | ReplyError::Malformed => ErrorKind::Other,
        };
        CallError { kind, name: error.name() }
    }
}

impl From<ReplyError> for TaskError {
    fn from(error: ReplyError) -> TaskError {
        TaskError::Call(error.into())
    }
}
