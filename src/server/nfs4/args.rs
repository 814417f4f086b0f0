//! A COMPOUND's arguments, read in place one operation at a time.

use crate::proto::nfs3::{FileType, Stability};
use crate::proto::nfs4::layout::DeviceId;
use crate::proto::nfs4::{MAX_HANDLE_BYTES, Status};
use crate::proto::rpc::{AUTH_NONE, AUTH_SYS};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader, padded};

/// NFS4_OPAQUE_LIMIT. Tags are held to it too, since replies repeat them.
const MAX_OPAQUE_BYTES: usize = 1024;
const RPCSEC_GSS: u32 = 6;
/// A longer COMPOUND is refused before any of it runs.
pub const MAX_OPERATIONS: u32 = 128;

/// Attribute n is bit n. Those from 127 up, which nobody has defined, share the last bit.
pub type Bitmap = u128;

/// A `fattr4`, whose values are read only when they are set.
#[derive(Clone, Copy, Default)]
pub struct Fattr<'a> {
    pub bitmap: Bitmap,
    pub values: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stateid {
    pub seqid: u32,
    /// This and the next are the 12 bytes that the server chooses.
    pub client: u64,
    pub serial: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SessionId {
    pub client: u64,
    pub serial: u64,
}

#[derive(Clone, Copy)]
pub struct Sequence {
    pub session: SessionId,
    pub sequence: u32,
    pub slot: u32,
    pub cache_this: bool,
}

/// A `channel_attrs4`. The sizes count the RPC header.
#[derive(Clone, Copy)]
pub struct Channel {
    pub request_bytes: u32,
    pub reply_bytes: u32,
    pub cached_reply_bytes: u32,
    pub operations: u32,
    pub slots: u32,
}

#[derive(Clone, Copy)]
pub enum Creation<'a> {
    Unchecked(Fattr<'a>),
    Guarded(Fattr<'a>),
    Exclusive { verifier: u64, attrs: Fattr<'a> },
}

#[derive(Clone, Copy)]
pub enum Claim<'a> {
    Name(&'a [u8]),
    Handle,
    Previous,
    Delegation,
}

#[derive(Clone, Copy)]
pub struct Open<'a> {
    /// With the wishes for a delegation in its higher bits.
    pub access: u32,
    pub deny: u32,
    pub owner: &'a [u8],
    pub creation: Option<Creation<'a>>,
    pub claim: Claim<'a>,
}

#[derive(Clone, Copy)]
pub struct Create<'a> {
    pub file_type: Option<FileType>,
    pub target: &'a [u8],
    pub device: u64,
    pub name: &'a [u8],
    pub attrs: Fattr<'a>,
}

#[derive(Clone, Copy)]
pub struct Layoutget {
    pub layout_type: u32,
    pub iomode: u32,
    pub offset: u64,
    pub least_bytes: u64,
    pub stateid: Stateid,
}

#[derive(Clone, Copy)]
pub enum Operation<'a> {
    Access {
        rights: u32,
    },
    BindConnToSession {
        session: SessionId,
        direction: u32,
    },
    Close(Stateid),
    Commit,
    Create(Create<'a>),
    CreateSession {
        client: u64,
        sequence: u32,
        flags: u32,
        fore: Channel,
        back: Channel,
    },
    DestroyClientid(u64),
    DestroySession(SessionId),
    ExchangeId {
        verifier: u64,
        owner: &'a [u8],
        flags: u32,
        protects_state: bool,
    },
    FreeStateid(Stateid),
    Getattr(Bitmap),
    Getdeviceinfo {
        device: DeviceId,
        layout_type: u32,
    },
    Getfh,
    Layoutcommit {
        stateid: Stateid,
        last_offset: Option<u64>,
    },
    Layoutget(Layoutget),
    /// Without a stateid, it is of all files.
    Layoutreturn {
        iomode: u32,
        stateid: Option<Stateid>,
    },
    Link(&'a [u8]),
    Lookup(&'a [u8]),
    Lookupp,
    Open(Open<'a>),
    OpenDowngrade {
        stateid: Stateid,
        access: u32,
        deny: u32,
    },
    Putfh(&'a [u8]),
    Putrootfh,
    Read {
        stateid: Stateid,
        offset: u64,
        bytes: u32,
    },
    Readdir {
        cookie: u64,
        max_bytes: u32,
        wanted: Bitmap,
    },
    Readlink,
    ReclaimComplete {
        one_fs: bool,
    },
    Remove(&'a [u8]),
    Rename {
        from: &'a [u8],
        to: &'a [u8],
    },
    Restorefh,
    Savefh,
    Secinfo(&'a [u8]),
    SecinfoNoName {
        of_parent: bool,
    },
    Sequence(Sequence),
    Setattr {
        stateid: Stateid,
        attrs: Fattr<'a>,
    },
    TestStateid {
        count: u32,
        stateids: Reader<'a>,
    },
    Write {
        stateid: Stateid,
        offset: u64,
        stability: Stability,
        bytes: u32,
        /// It begins with those, as far as they were kept.
        data: &'a [u8],
    },
    /// Its arguments have not been read, so nothing after it can be.
    Unsupported,
}

#[derive(Clone, Copy)]
pub struct Args<'a> {
    pub tag: &'a [u8],
    pub minor_version: u32,
    pub operations: u32,
    rest: Reader<'a>,
    /// The end of a call whose middle was not kept: what follows the data of a long WRITE.
    tail: &'a [u8],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn read(mut rest: Reader<'a>, tail: &'a [u8]) -> Result<Args<'a>, Malformed> {
        let (tag, minor_version) = (rest.opaque(MAX_OPAQUE_BYTES)?, rest.u32()?);
        Ok(Args { tag, minor_version, operations: rest.u32()?, rest, tail })
    }

    /// Whether it may change a file, or make or end a client or a session.
    #[inline]
    pub fn changes_something(mut self) -> bool {
        use Operation::*;
        for _ in 0..self.operations.min(MAX_OPERATIONS) {
            match self.opcode().and_then(|opcode| self.operation(opcode)) {
                Ok(Create(_) | Link(_) | Remove(_) | Rename { .. } | Setattr { .. })
                | Ok(Write { .. } | ExchangeId { .. } | CreateSession { .. })
                | Ok(DestroySession(_) | DestroyClientid(_) | Layoutcommit { .. }) => return true,
                Ok(Open(open)) if open.creation.is_some() => return true,
                Ok(Unsupported) | Err(Malformed) => break,
                Ok(_) => {}
            }
        }
        false
    }

    /// Why the next operation could not be read.
    pub fn fault(&self) -> Status {
        let was_kept = self.rest.rest().len() == self.rest.remaining_bytes();
        if was_kept { Status::BADXDR } else { Status::REQ_TOO_BIG }
    }

    #[inline]
    pub fn opcode(&mut self) -> Result<u32, Malformed> {
        self.rest.u32()
    }

    #[inline(always)]
    pub fn operation(&mut self, opcode: u32) -> Result<Operation<'a>, Malformed> {
        let r = &mut self.rest;
        Ok(match opcode {
            3 => Operation::Access { rights: r.u32()? },
            4 => Operation::Close(r.u32().and_then(|_seqid| stateid(r))?),
            5 => r.array::<12>().map(|_range| Operation::Commit)?,
            6 => Operation::Create(create(r)?),
            9 => Operation::Getattr(bitmap(r)?),
            10 => Operation::Getfh,
            11 => Operation::Link(name(r)?),
            15 => Operation::Lookup(name(r)?),
            16 => Operation::Lookupp,
            18 => Operation::Open(open(r)?),
            21 => {
                let (stateid, _seqid) = (stateid(r)?, r.u32()?);
                Operation::OpenDowngrade { stateid, access: r.u32()?, deny: r.u32()? }
            }
            22 => Operation::Putfh(r.opaque(MAX_HANDLE_BYTES)?),
            // The first is PUTPUBFH.
            23 | 24 => Operation::Putrootfh,
            25 => Operation::Read { stateid: stateid(r)?, offset: r.u64()?, bytes: r.u32()? },
            26 => {
                let (cookie, _verifier, _names_bytes) = (r.u64()?, r.u64()?, r.u32()?);
                Operation::Readdir { cookie, max_bytes: r.u32()?, wanted: bitmap(r)? }
            }
            27 => Operation::Readlink,
            28 => Operation::Remove(name(r)?),
            29 => Operation::Rename { from: name(r)?, to: name(r)? },
            31 => Operation::Restorefh,
            32 => Operation::Savefh,
            33 => Operation::Secinfo(name(r)?),
            34 => Operation::Setattr { stateid: stateid(r)?, attrs: fattr(r)? },
            38 => {
                let (stateid, offset) = (stateid(r)?, r.u64()?);
                let stability = Stability::from_repr(r.u32()?).ok_or(Malformed)?;
                let data = r.rest().get(size_of::<u32>()..).unwrap_or_default();
                Operation::Write { stateid, offset, stability, bytes: self.skip_data()?, data }
            }
            41 => {
                let (session, direction, _rdma) = (session_id(r)?, r.u32()?, r.bool()?);
                Operation::BindConnToSession { session, direction }
            }
            42 => exchange_id(r)?,
            43 => create_session(r)?,
            44 => Operation::DestroySession(session_id(r)?),
            45 => Operation::FreeStateid(stateid(r)?),
            47 | 49..=51 => of_pnfs(opcode, r)?,
            52 => Operation::SecinfoNoName { of_parent: r.bool()? },
            53 => {
                let (session, sequence, slot) = (session_id(r)?, r.u32()?, r.u32()?);
                let (_highest_slot, cache_this) = (r.u32()?, r.bool()?);
                Operation::Sequence(Sequence { session, sequence, slot, cache_this })
            }
            55 => {
                let (count, stateids) = (r.u32()?, *r);
                (0..count).try_for_each(|_| stateid(r).map(drop))?;
                Operation::TestStateid { count, stateids }
            }
            57 => Operation::DestroyClientid(r.u64()?),
            58 => Operation::ReclaimComplete { one_fs: r.bool()? },
            _ => Operation::Unsupported,
        })
    }

    /// Passes an opaque whose bytes need not have been kept, and returns its length.
    #[inline]
    fn skip_data(&mut self) -> Result<u32, Malformed> {
        let bytes = self.rest.u32()?;
        let (data_bytes, left_bytes) = (padded(bytes as usize), self.rest.remaining_bytes());
        let after_bytes = left_bytes.checked_sub(data_bytes).ok_or(Malformed)?;
        let kept = match self.tail.len().checked_sub(after_bytes) {
            Some(start) => &self.tail[start..],
            None => self.rest.rest().get(data_bytes..).ok_or(Malformed)?,
        };
        self.rest = Reader::of_head(kept, after_bytes);
        Ok(bytes)
    }
}

#[inline]
fn name<'a>(r: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    r.opaque(ANY_LENGTH)
}

#[inline]
pub fn stateid(r: &mut Reader<'_>) -> Result<Stateid, Malformed> {
    Ok(Stateid { seqid: r.u32()?, client: r.u64()?, serial: r.u32()? })
}

#[inline]
fn session_id(r: &mut Reader<'_>) -> Result<SessionId, Malformed> {
    Ok(SessionId { client: r.u64()?, serial: r.u64()? })
}

#[inline]
fn bitmap(r: &mut Reader<'_>) -> Result<Bitmap, Malformed> {
    let mut bitmap = 0;
    for index in 0..r.u32()? {
        let word = r.u32()?;
        bitmap |= match index {
            0..4 => Bitmap::from(word) << (32 * index),
            _ => Bitmap::from(word != 0) << 127,
        };
    }
    Ok(bitmap)
}

fn fattr<'a>(r: &mut Reader<'a>) -> Result<Fattr<'a>, Malformed> {
    Ok(Fattr { bitmap: bitmap(r)?, values: r.opaque(ANY_LENGTH)? })
}

fn create<'a>(r: &mut Reader<'a>) -> Result<Create<'a>, Malformed> {
    let file_type = FileType::from_repr(r.u32()?);
    let (target, device) = match file_type {
        Some(FileType::Symlink) => (name(r)?, 0),
        Some(FileType::Block | FileType::Character) => (&[][..], r.u64()?),
        _ => Default::default(),
    };
    Ok(Create { file_type, target, device, name: name(r)?, attrs: fattr(r)? })
}

fn open<'a>(r: &mut Reader<'a>) -> Result<Open<'a>, Malformed> {
    // The session says which client it is, whatever the owner names.
    let (_seqid, access, deny, _client) = (r.u32()?, r.u32()?, r.u32()?, r.u64()?);
    let owner = r.opaque(MAX_OPAQUE_BYTES)?;
    let creation = r.optional(|r| match r.u32()? {
        0 => fattr(r).map(Creation::Unchecked),
        1 => fattr(r).map(Creation::Guarded),
        2 => Ok(Creation::Exclusive { verifier: r.u64()?, attrs: Fattr::default() }),
        3 => Ok(Creation::Exclusive { verifier: r.u64()?, attrs: fattr(r)? }),
        _ => Err(Malformed),
    })?;
    let claim = match r.u32()? {
        0 => Claim::Name(name(r)?),
        1 => r.u32().map(|_delegation| Claim::Previous)?,
        // It fails, so its arguments can stay unread.
        2 | 3 | 5 | 6 => Claim::Delegation,
        4 => Claim::Handle,
        _ => return Err(Malformed),
    };
    Ok(Open { access, deny, owner, creation, claim })
}

fn of_pnfs<'a>(opcode: u32, r: &mut Reader<'a>) -> Result<Operation<'a>, Malformed> {
    Ok(match opcode {
        47 => {
            let (device, layout_type, _max_bytes, _notify) =
                (*r.array()?, r.u32()?, r.u32()?, bitmap(r)?);
            Operation::Getdeviceinfo { device, layout_type }
        }
        49 => {
            let (_range_and_reclaim, stateid, last_offset) =
                (r.array::<20>()?, stateid(r)?, r.optional(Reader::u64)?);
            let (_time, _type, _update) = (r.optional(Reader::array::<12>)?, r.u32()?, name(r)?);
            Operation::Layoutcommit { stateid, last_offset }
        }
        50 => {
            let (_signal, layout_type, iomode) = (r.bool()?, r.u32()?, r.u32()?);
            let (offset, _bytes, least_bytes, stateid, _max_bytes) =
                (r.u64()?, r.u64()?, r.u64()?, stateid(r)?, r.u32()?);
            Operation::Layoutget(Layoutget { layout_type, iomode, offset, least_bytes, stateid })
        }
        _ => {
            let (_reclaim_and_type, iomode, is_of_a_file) = (r.u64()?, r.u32()?, r.u32()? == 1);
            let of_file =
                is_of_a_file.then(|| Ok((r.array::<16>()?, stateid(r)?, name(r)?))).transpose()?;
            Operation::Layoutreturn {
                iomode,
                stateid: of_file.map(|(_range, stateid, _report)| stateid),
            }
        }
    })
}

fn exchange_id<'a>(r: &mut Reader<'a>) -> Result<Operation<'a>, Malformed> {
    let (verifier, owner, flags) = (r.u64()?, r.opaque(MAX_OPAQUE_BYTES)?, r.u32()?);
    // With protection it fails, so the rest can stay unread.
    let protects_state = r.u32()? != 0;
    if !protects_state {
        let _implementation = r.optional(|r| Ok((name(r)?, name(r)?, r.array::<12>()?)))?;
    }
    Ok(Operation::ExchangeId { verifier, owner, flags, protects_state })
}

fn channel(r: &mut Reader<'_>) -> Result<Channel, Malformed> {
    let _header_pad_bytes = r.u32()?;
    let channel = Channel {
        request_bytes: r.u32()?,
        reply_bytes: r.u32()?,
        cached_reply_bytes: r.u32()?,
        operations: r.u32()?,
        slots: r.u32()?,
    };
    r.optional(Reader::u32).map(|_rdma_reads| channel)
}

fn create_session<'a>(r: &mut Reader<'a>) -> Result<Operation<'a>, Malformed> {
    let (client, sequence, flags) = (r.u64()?, r.u32()?, r.u32()?);
    let (fore, back, _callback_program) = (channel(r)?, channel(r)?, r.u32()?);
    // The credentials for callbacks, which only tests make.
    for _ in 0..r.u32()? {
        match r.u32()? {
            AUTH_NONE => {}
            AUTH_SYS => {
                let (_stamp, _machine_name, _uid_and_gid) = (r.u32()?, name(r)?, r.u64()?);
                (0..r.u32()?).try_for_each(|_| r.u32().map(drop))?;
            }
            RPCSEC_GSS => _ = (r.u32()?, name(r)?, name(r)?),
            _ => return Err(Malformed),
        }
    }
    Ok(Operation::CreateSession { client, sequence, flags, fore, back })
}
