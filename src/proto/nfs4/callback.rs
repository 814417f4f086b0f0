//! The calls that a server makes on the back channel (RFC 8881, 20), and their replies.

use super::layout::LayoutStateid;
use super::{SessionId, Status, read_handle};
use crate::proto::rpc::{self, Request};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Put, Reader};

pub const CB_LAYOUTRECALL: u32 = 5;
const CB_RECALL_ANY: u32 = 8;
const CB_RECALL_SLOT: u32 = 10;
pub const CB_SEQUENCE: u32 = 11;
pub const RECALL_OF_A_FILE: u32 = 1;
/// A longer tag is not repeated.
const MAX_TAG_BYTES: usize = 64;
pub const MAX_REPLY_BYTES: usize = 96 + MAX_TAG_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand<'a> {
    /// Give back this file's layouts.
    File {
        handle: &'a [u8],
        stateid: LayoutStateid,
    },
    /// Those of a file system, or of all.
    All,
    /// Some, as the client chooses.
    Any,
    /// It is met already: wbgen follows the limits on slots that SEQUENCE gives.
    FewerSlots,
    Unknown,
}

/// A CB_COMPOUND has at most two operations, since wbgen's sessions allow no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Callback<'a> {
    xid: u32,
    tag: &'a [u8],
    /// The session, the sequence number and the slot. `None`: it is a CB_NULL.
    turn: Option<(&'a SessionId, u32, u32)>,
    /// With its opcode.
    demand: Option<(u32, Demand<'a>)>,
}

impl<'a> Callback<'a> {
    pub fn read(mut message: Reader<'a>) -> Result<Callback<'a>, Malformed> {
        let r = &mut message;
        let Request { xid, procedure, .. } = Request::read(r)?;
        if procedure == 0 {
            return Ok(Callback { xid, tag: &[], turn: None, demand: None });
        }
        let (tag, _minor_version, _ident) = (r.opaque(ANY_LENGTH)?, r.u32()?, r.u32()?);
        let (count @ 1.., CB_SEQUENCE) = (r.u32()?, r.u32()?) else { return Err(Malformed) };
        let turn = Some((r.array()?, r.u32()?, r.u32()?));
        let (_highest_slot, _is_cached) = (r.u32()?, r.bool()?);
        let _referring_calls = r.list(|r| r.array::<16>().and_then(|_| r.list(Reader::u64)))?;
        let demand = (count > 1).then(|| read_demand(r)).transpose()?;
        Ok(Callback { xid, tag: if tag.len() > MAX_TAG_BYTES { &[] } else { tag }, turn, demand })
    }

    pub fn session(&self) -> Option<&'a SessionId> {
        self.turn.map(|(session, ..)| session)
    }

    pub fn demand(&self) -> Option<Demand<'a>> {
        self.demand.map(|(_, demand)| demand)
    }

    /// `outcome` is that of the demand, or `None` if the session is not known.
    pub fn put_reply(&self, out: &mut impl Put, outcome: Option<Result<(), Status>>) {
        rpc::put_success(out, self.xid);
        let Some((session, number, slot)) = self.turn else { return };
        let status = outcome.unwrap_or(Err(Status::BADSESSION)).err().map_or(0, |it| it.0);
        out.u32(status);
        out.opaque(self.tag);
        if outcome.is_none() {
            return out.u32s([1, CB_SEQUENCE, status]);
        }
        out.u32s([1 + u32::from(self.demand.is_some()), CB_SEQUENCE, 0]);
        out.raw(session);
        // There is one slot, which is also the highest and the target.
        out.u32s([number, slot, 0, 0]);
        self.demand.inspect(|&(opcode, _)| out.u32s([opcode, status]));
    }
}

fn read_demand<'a>(r: &mut Reader<'a>) -> Result<(u32, Demand<'a>), Malformed> {
    let opcode = r.u32()?;
    let demand = match opcode {
        CB_LAYOUTRECALL => match (r.array::<12>()?, r.u32()?) {
            (_type_mode_and_changed, RECALL_OF_A_FILE) => {
                let (handle, _range) = (read_handle(r)?, r.array::<16>()?);
                Demand::File { handle, stateid: LayoutStateid::read(r)? }
            }
            _ => Demand::All,
        },
        CB_RECALL_ANY => Demand::Any,
        CB_RECALL_SLOT => Demand::FewerSlots,
        _ => Demand::Unknown,
    };
    Ok((opcode, demand))
}
