//! The results of a COMPOUND, read in place.

use super::session::{read_create_session, read_exchange_id};
use super::{Attrs, Bitmap, ClientId, Limits, Listing, Sequenced, SessionId, Stateid, Status};
use crate::data::{Opcode, PerOpcode, ReadData};
use crate::proto::rpc::{self, Refusal};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

/// Of `stable_how4`. With less, a COMMIT must follow.
const FILE_SYNC: u32 = 2;

/// As far as the server got. All of it is checked, but only what wbgen acts on is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reply<'a> {
    /// `None` unless SEQUENCE succeeded.
    pub sequenced: Option<Sequenced<'a>>,
    /// Of the first operation that did more than move a handle or read attributes.
    pub result: Option<Done<'a>>,
    pub handle: Option<&'a [u8]>,
    pub attrs: Option<Attrs<'a>>,
    /// What ended the COMPOUND early.
    pub error: Option<ReplyError>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Done<'a> {
    /// With nothing in its result that wbgen needs.
    Plain(Opcode),
    Access {
        rights: u32,
    },
    Read {
        bytes: u32,
        at_end: bool,
    },
    Write {
        bytes: u32,
        stable: bool,
        verifier: u64,
    },
    Commit {
        verifier: u64,
    },
    Open(Stateid),
    Readdir(Listing<'a>),
    /// With a digest of who the server is.
    ExchangeId(ClientId, u64),
    /// The result of LAYOUTGET or GETDEVICEINFO, for [`layout`](super::layout) to read.
    Description(&'a [u8]),
    CreateSession(SessionId, Limits),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyError {
    Nfs(Status),
    Refused(Refusal),
    Malformed,
}

impl From<Malformed> for ReplyError {
    fn from(_: Malformed) -> ReplyError {
        ReplyError::Malformed
    }
}

impl<'a> Reply<'a> {
    /// Reads from where [`rpc::reply_xid`] left off, and counts each operation that the server
    /// ran, the one that failed too.
    #[inline(always)]
    pub fn read(mut message: Reader<'a>, answered: &mut PerOpcode<u64>) -> Reply<'a> {
        let mut reply = Reply::default();
        reply.error = reply.read_all(&mut message, answered).err();
        reply
    }

    /// The data of a successful READ. `None` unless all of it was kept.
    pub fn read_data(mut message: Reader<'a>) -> Option<ReadData<'a>> {
        let mut reply = Reply::default();
        reply.read_all(&mut message, &mut PerOpcode::default()).ok()?;
        let Some(Done::Read { bytes, at_end }) = reply.result else { return None };
        Some(ReadData { bytes: message.rest().get(..bytes as usize)?, at_end })
    }

    #[inline(always)]
    fn read_all(
        &mut self,
        r: &mut Reader<'a>,
        answered: &mut PerOpcode<u64>,
    ) -> Result<(), ReplyError> {
        if let Some(refusal) = rpc::reply_refusal(r)? {
            return Err(ReplyError::Refused(refusal));
        }
        let last_status = r.u32()?;
        if !r.skip_if(&[0; 4]) {
            let _tag = r.opaque(ANY_LENGTH)?;
        }
        let mut left = r.u32()?;
        // Nearly every reply begins with these two, which are then spared the loop's jumps.
        if left > 0 && skip_success(Opcode::Sequence, r, answered) {
            self.sequenced = Some(Sequenced::read(r)?);
            left -= 1 + u32::from(left > 1 && skip_success(Opcode::Putfh, r, answered));
        }
        for _ in 0..left {
            let (number, status) = (r.u32()?, r.u32()?);
            let opcode = count(number, answered);
            if status != 0 {
                return Err(ReplyError::Nfs(Status(status)));
            }
            self.read_result(opcode.ok_or(Malformed)?, r)?;
        }
        if last_status == 0 { Ok(()) } else { Err(ReplyError::Nfs(Status(last_status))) }
    }

    #[inline(always)]
    fn read_result(&mut self, opcode: Opcode, r: &mut Reader<'a>) -> Result<(), Malformed> {
        match opcode {
            Opcode::Sequence => self.sequenced = Some(Sequenced::read(r)?),
            Opcode::Putfh | Opcode::Putrootfh | Opcode::Savefh | Opcode::Restorefh => {}
            Opcode::Getattr => self.attrs = Some(Attrs::read(r)?),
            Opcode::Getfh => self.handle = Some(super::read_handle(r)?),
            _ => {
                // A copy, so that the reader need not be in memory for the results above.
                let mut rest = *r;
                self.result.get_or_insert(Done::read(opcode, &mut rest)?);
                *r = rest;
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn count(number: u32, answered: &mut PerOpcode<u64>) -> Option<Opcode> {
    let (opcode, place) = Opcode::numbered(number)?;
    answered.as_mut_array()[place] += 1;
    Some(opcode)
}

/// Steps up to the result of this operation and counts it, if it comes next and has succeeded.
#[inline(always)]
fn skip_success(opcode: Opcode, r: &mut Reader<'_>, answered: &mut PerOpcode<u64>) -> bool {
    r.skip_if(&((opcode as u64) << 32).to_be_bytes()) && count(opcode as u32, answered).is_some()
}

impl<'a> Done<'a> {
    #[inline(always)]
    fn read(opcode: Opcode, r: &mut Reader<'a>) -> Result<Done<'a>, Malformed> {
        let change_info = |r: &mut Reader<'a>| r.array::<20>().map(drop);
        let plain = |()| Done::Plain(opcode);
        match opcode {
            Opcode::Access => {
                let (_known, rights) = (r.u32()?, r.u32()?);
                Ok(Done::Access { rights })
            }
            Opcode::Read => {
                let (at_end, bytes) = (r.bool()?, r.trailing_opaque_bytes()?);
                Ok(Done::Read { bytes, at_end })
            }
            Opcode::Write => Ok(Done::Write {
                bytes: r.u32()?,
                stable: r.u32()? == FILE_SYNC,
                verifier: r.u64()?,
            }),
            Opcode::Commit => Ok(Done::Commit { verifier: r.u64()? }),
            Opcode::Open => {
                let (stateid, (), _flags) = (Stateid::read(r)?, change_info(r)?, r.u32()?);
                Bitmap::read(r)?;
                skip_delegation(r).map(|()| Done::Open(stateid))
            }
            Opcode::Readdir => Listing::read(r).map(Done::Readdir),
            Opcode::ExchangeId => {
                read_exchange_id(r).map(|(id, server)| Done::ExchangeId(id, server))
            }
            Opcode::CreateSession => {
                read_create_session(r).map(|(id, limits)| Done::CreateSession(id, limits))
            }
            Opcode::BindConnToSession => r.array::<24>().map(drop).map(plain),
            Opcode::Layoutget | Opcode::Getdeviceinfo => Ok(Done::Description(r.rest())),
            Opcode::Layoutcommit => r.optional(Reader::u64).map(drop).map(plain),
            Opcode::Layoutreturn => r.optional(Stateid::read).map(drop).map(plain),
            Opcode::Close => Stateid::read(r).map(drop).map(plain),
            Opcode::Create => change_info(r).and_then(|()| Bitmap::read(r)).map(drop).map(plain),
            Opcode::Link | Opcode::Remove => change_info(r).map(plain),
            Opcode::Rename => change_info(r).and_then(|()| change_info(r)).map(plain),
            Opcode::Readlink => r.opaque(ANY_LENGTH).map(drop).map(plain),
            Opcode::Setattr => Bitmap::read(r).map(drop).map(plain),
            _ => Ok(Done::Plain(opcode)),
        }
    }
}

/// wbgen asks for none, and one that comes all the same goes with the client id.
fn skip_delegation(r: &mut Reader<'_>) -> Result<(), Malformed> {
    const NONE: u32 = 0;
    const READ: u32 = 1;
    const WRITE: u32 = 2;
    const NONE_WITH_REASON: u32 = 3;
    match r.u32()? {
        NONE => {}
        kind @ (READ | WRITE) => {
            let (_stateid, _is_recalled) = (Stateid::read(r)?, r.bool()?);
            if kind == WRITE {
                let _space_limit = r.array::<12>()?;
            }
            let (_rights, _who) = (r.array::<12>()?, r.opaque(ANY_LENGTH)?);
        }
        // WND4_CONTENTION and WND4_RESOURCE say whether the server will tell when that changes.
        NONE_WITH_REASON if matches!(r.u32()?, 1 | 2) => _ = r.bool()?,
        NONE_WITH_REASON => {}
        _ => return Err(Malformed),
    }
    Ok(())
}
