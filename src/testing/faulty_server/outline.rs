//! The little that the faults need to know of a COMPOUND and of its reply.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::data::{Op, Opcode};
use crate::proto::nfs4::{self, SessionId, Status};
use crate::proto::rpc::{self, Request};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

/// One call's use of a slot.
#[derive(Clone, Copy)]
pub struct Turn {
    pub session: SessionId,
    pub slot: u32,
    pub sequence: u32,
    /// Of all that a retry must repeat. The highest slot in use may differ.
    pub digest: u64,
}

#[derive(Clone, Copy)]
pub struct Outline {
    pub purpose: Op,
    pub turn: Option<Turn>,
    /// The first operation other than SEQUENCE.
    first: Option<Opcode>,
}

impl Outline {
    /// `None` unless the call is a COMPOUND that can be read.
    pub fn of(request: &Request<'_>, args: Reader<'_>) -> Option<Outline> {
        let is_compound = (request.program, request.procedure) == (nfs4::PROGRAM, nfs4::COMPOUND);
        is_compound.then(|| Outline::read(args).ok()).flatten()
    }

    fn read(mut args: Reader<'_>) -> Result<Outline, Malformed> {
        let purpose = nfs4::purpose_of(args)?;
        let head = (args.opaque(ANY_LENGTH)?, args.u64()?);
        let opcode = |args: &mut Reader<'_>| args.u32().ok().and_then(Opcode::from_repr);
        let first = opcode(&mut args);
        if first != Some(Opcode::Sequence) {
            return Ok(Outline { purpose, turn: None, first });
        }
        let (session, sequence, slot) = (*args.array()?, args.u32()?, args.u32()?);
        let (_highest_slot, cache_this) = (args.u32()?, args.u32()?);
        let digest =
            FxBuildHasher.hash_one((head, session, sequence, slot, cache_this, args.rest()));
        let turn = Some(Turn { session, slot, sequence, digest });
        Ok(Outline { purpose, turn, first: opcode(&mut args) })
    }

    /// The operation that a real server would fail with `status`. It is never SEQUENCE.
    pub fn culprit(&self, status: Status) -> Option<Opcode> {
        let is_about_the_handle = matches!(status, Status::STALE | Status::BADHANDLE);
        if is_about_the_handle || self.first != Some(Opcode::Putfh) {
            return self.first;
        }
        Some(match self.purpose {
            Op::Getattr | Op::Fsstat | Op::Fsinfo | Op::Pathconf => Opcode::Getattr,
            Op::Setattr => Opcode::Setattr,
            Op::Lookup => Opcode::Lookup,
            Op::Access => Opcode::Access,
            Op::Readlink => Opcode::Readlink,
            Op::Read => Opcode::Read,
            Op::Write => Opcode::Write,
            Op::Create | Op::Open => Opcode::Open,
            Op::Mkdir | Op::Symlink | Op::Mknod => Opcode::Create,
            Op::Remove | Op::Rmdir => Opcode::Remove,
            Op::Rename => Opcode::Rename,
            Op::Link => Opcode::Link,
            Op::Readdir | Op::Readdirplus => Opcode::Readdir,
            Op::Commit => Opcode::Commit,
            Op::Close => Opcode::Close,
            Op::Layoutget => Opcode::Layoutget,
            Op::Getdeviceinfo => Opcode::Getdeviceinfo,
            Op::Layoutcommit => Opcode::Layoutcommit,
            Op::Layoutreturn => Opcode::Layoutreturn,
            Op::Null | Op::Session => Opcode::Putfh,
        })
    }
}

/// How the first operation in a whole reply ended. `None` if there is none.
pub fn first_outcome(reply: &[u8]) -> Option<Result<(), Status>> {
    let mut r = Reader::new(reply);
    rpc::reply_xid(&mut r).ok()?;
    rpc::reply_refusal(&mut r).ok().filter(Option::is_none)?;
    let (_status, _tag, _count_and_opcode) = (r.u32(), r.opaque(ANY_LENGTH), r.u64());
    r.u32().ok().map(|status| if status == 0 { Ok(()) } else { Err(Status(status)) })
}
