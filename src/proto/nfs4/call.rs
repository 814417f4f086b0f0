//! The COMPOUNDs that wbgen sends. Those of a load have the shapes of the Linux client's.

use super::session::{put_create_session, put_exchange_id};
use super::{
    Bitmap, ClientId, ClientRole, Dialect, Limits, Sequence, SessionId, SetAttrs, Stateid,
};
use crate::data::Opcode;
use crate::proto::nfs3::{Entry, Page};
use crate::proto::xdr::Put;

/// Read, modify, extend, delete and execute.
const OPEN_RIGHTS: u32 = 0x3d;
const WANT_NO_DELEGATION: u32 = 0x0400;
const CLAIM_NULL: u32 = 0;
const CLAIM_PREVIOUS: u32 = 1;
const OPEN_DELEGATE_NONE: u32 = 0;
const CLAIM_FH: u32 = 4;
const FORE_OR_BOTH_CHANNELS: u32 = 3;

/// Who opens a file, and for what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opener {
    pub client_id: u64,
    pub owner: u64,
    pub writes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NewObject<'a> {
    Directory,
    Symlink { target: &'a [u8] },
    Fifo,
}

/// A COMPOUND that starts with SEQUENCE. Bare byte slices are file handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call<'a> {
    /// SEQUENCE alone, which renews the lease.
    Renew,
    ReclaimComplete,
    /// Looks up each part of a path from the server's root.
    Walk {
        path: &'a [u8],
    },
    Getattr {
        object: &'a [u8],
        attrs: Bitmap,
    },
    Setattr {
        object: &'a [u8],
        attrs: SetAttrs,
    },
    Lookup(Entry<'a>),
    Access {
        object: &'a [u8],
        rights: u32,
    },
    Readlink(&'a [u8]),
    Read {
        file: &'a [u8],
        stateid: Stateid,
        offset: u64,
        bytes: u32,
    },
    Write {
        file: &'a [u8],
        stateid: Stateid,
        offset: u64,
        bytes: u32,
        stable: bool,
    },
    Commit(&'a [u8]),
    /// Makes a regular file, which only OPEN can.
    OpenNew {
        entry: Entry<'a>,
        opener: Opener,
        guarded: bool,
        attrs: SetAttrs,
    },
    Open {
        file: &'a [u8],
        opener: Opener,
    },
    /// For a server that opens no file by its handle.
    OpenByName {
        entry: Entry<'a>,
        opener: Opener,
    },
    /// Opens what was open before the server restarted.
    Reclaim {
        file: &'a [u8],
        opener: Opener,
    },
    Close {
        file: &'a [u8],
        stateid: Stateid,
    },
    Create {
        entry: Entry<'a>,
        object: NewObject<'a>,
        attrs: SetAttrs,
    },
    Remove(Entry<'a>),
    Rename {
        from: Entry<'a>,
        to: Entry<'a>,
    },
    Link {
        file: &'a [u8],
        entry: Entry<'a>,
    },
    Readdir {
        dir: &'a [u8],
        page: Page,
        plus: bool,
    },
}

/// A COMPOUND of one operation, outside any session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoneCall<'a> {
    /// A new verifier tells the server that the owner has restarted.
    ExchangeId {
        owner: &'a [u8],
        verifier: u64,
        role: ClientRole,
    },
    CreateSession {
        client: ClientId,
        limits: Limits,
        role: ClientRole,
    },
    /// Makes its connection the session's back channel again.
    BindConnection(SessionId),
    DestroySession(SessionId),
    DestroyClientid(u64),
}

pub fn path_parts(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

#[inline(always)]
fn put_head(out: &mut impl Put, dialect: Dialect, operations: u32) {
    let no_tag = 0;
    out.u32s([no_tag, dialect.minor_version, operations]);
}

impl LoneCall<'_> {
    pub fn put(self, out: &mut impl Put, dialect: Dialect) {
        put_head(out, dialect, 1);
        match self {
            LoneCall::ExchangeId { owner, verifier, role } => {
                out.u32(Opcode::ExchangeId as u32);
                put_exchange_id(out, owner, verifier, role);
            }
            LoneCall::CreateSession { client, limits, role } => {
                out.u32(Opcode::CreateSession as u32);
                put_create_session(out, client, limits, role);
            }
            LoneCall::BindConnection(session) => {
                out.u32(Opcode::BindConnToSession as u32);
                out.raw(&session);
                out.u32s([FORE_OR_BOTH_CHANNELS, false.into()]);
            }
            LoneCall::DestroySession(session) => {
                out.u32(Opcode::DestroySession as u32);
                out.raw(&session);
            }
            LoneCall::DestroyClientid(id) => {
                out.u32(Opcode::DestroyClientid as u32);
                out.u64(id);
            }
        }
    }
}

impl Call<'_> {
    /// SEQUENCE included.
    #[inline(always)]
    pub fn operations(&self) -> u32 {
        match self {
            Call::Renew => 1,
            Call::ReclaimComplete => 2,
            Call::Walk { path } => 4 + path_parts(path).count() as u32,
            Call::Getattr { .. } | Call::Readlink(_) | Call::Read { .. } => 3,
            Call::Commit(_) | Call::Remove(_) | Call::Readdir { .. } => 3,
            Call::Setattr { .. } | Call::Access { .. } | Call::Write { .. } => 4,
            Call::Close { .. } => 4,
            Call::OpenByName { .. } | Call::Reclaim { .. } => 5,
            Call::Lookup(_) | Call::Open { .. } | Call::Create { .. } | Call::Rename { .. } => 5,
            Call::OpenNew { .. } => 6,
            Call::Link { .. } => 7,
        }
    }

    /// Whether the server must keep the reply, since a second run would give another.
    #[inline(always)]
    fn is_cached(&self) -> bool {
        matches!(
            self,
            Call::Setattr { .. }
                | Call::Commit(_)
                | Call::OpenNew { .. }
                | Call::Open { .. }
                | Call::OpenByName { .. }
                | Call::Reclaim { .. }
                | Call::Close { .. }
                | Call::Create { .. }
                | Call::Remove(_)
                | Call::Rename { .. }
                | Call::Link { .. }
        )
    }

    /// `fill` gets the room for a WRITE's data.
    #[inline(always)]
    pub fn put(
        &self,
        out: &mut impl Put,
        dialect: Dialect,
        sequence: Sequence,
        fill: impl FnOnce(&mut [u8]),
    ) {
        let mut ops =
            Operations::start(out, dialect, self.operations(), sequence, self.is_cached());
        match *self {
            Call::Renew => {}
            Call::ReclaimComplete => ops.begin(Opcode::ReclaimComplete).bool(false),
            Call::Walk { path } => {
                ops.begin(Opcode::Putrootfh);
                for name in path_parts(path) {
                    ops.begin(Opcode::Lookup).opaque(name);
                }
                ops.identify();
            }
            Call::Getattr { object, attrs } => ops.putfh(object).getattr(attrs),
            Call::Setattr { object, attrs } => {
                let out = ops.putfh(object).begin(Opcode::Setattr);
                Stateid::ANONYMOUS.put(out);
                attrs.put(out);
                ops.getattr(Bitmap::FULL);
            }
            Call::Lookup(Entry { dir, name }) => {
                ops.putfh(dir).begin(Opcode::Lookup).opaque(name);
                ops.identify();
            }
            Call::Access { object, rights } => {
                ops.putfh(object).begin(Opcode::Access).u32(rights);
                ops.getattr(Bitmap::CHANGES);
            }
            Call::Readlink(symlink) => _ = ops.putfh(symlink).begin(Opcode::Readlink),
            Call::Read { file, stateid, offset, bytes } => {
                let out = ops.putfh(file).begin(Opcode::Read);
                stateid.put(out);
                out.u64(offset);
                out.u32(bytes);
            }
            Call::Write { file, stateid, offset, bytes, stable } => {
                fill(ops.putfh(file).write(stateid, offset, bytes, stable));
                ops.getattr(Bitmap::WRITTEN);
            }
            Call::Commit(file) => ops.putfh(file).begin(Opcode::Commit).raw(&[0; 12]),
            Call::OpenNew { entry, opener, guarded, attrs } => {
                let out = ops.putfh(entry.dir).open(opener, true);
                out.bool(guarded);
                attrs.put_for_new_object(out, dialect);
                out.u32(CLAIM_NULL);
                out.opaque(entry.name);
                ops.begin(Opcode::Getfh);
                ops.after_open();
            }
            Call::Open { file, opener } => {
                ops.putfh(file).open(opener, false).u32(CLAIM_FH);
                ops.after_open();
            }
            Call::Reclaim { file, opener } => {
                let out = ops.putfh(file).open(opener, false);
                out.u32(CLAIM_PREVIOUS);
                out.u32(OPEN_DELEGATE_NONE);
                ops.after_open();
            }
            Call::OpenByName { entry, opener } => {
                let out = ops.putfh(entry.dir).open(opener, false);
                out.u32(CLAIM_NULL);
                out.opaque(entry.name);
                ops.after_open();
            }
            Call::Close { file, stateid } => {
                ops.putfh(file).getattr(Bitmap::CLOSED);
                let out = ops.begin(Opcode::Close);
                // The owner's sequence number, which sessions have made idle.
                out.u32(0);
                stateid.put(out);
            }
            Call::Create { entry, object, attrs } => {
                let out = ops.putfh(entry.dir).begin(Opcode::Create);
                match object {
                    NewObject::Directory => out.u32(2),
                    NewObject::Fifo => out.u32(7),
                    NewObject::Symlink { target } => {
                        out.u32(5);
                        out.opaque(target);
                    }
                }
                out.opaque(entry.name);
                attrs.put_for_new_object(out, dialect);
                ops.identify();
            }
            Call::Remove(Entry { dir, name }) => ops.putfh(dir).begin(Opcode::Remove).opaque(name),
            Call::Rename { from, to } => {
                ops.putfh(from.dir).begin(Opcode::Savefh);
                let out = ops.putfh(to.dir).begin(Opcode::Rename);
                out.opaque(from.name);
                out.opaque(to.name);
            }
            Call::Link { file, entry } => {
                ops.putfh(file).begin(Opcode::Savefh);
                ops.putfh(entry.dir).begin(Opcode::Link).opaque(entry.name);
                ops.begin(Opcode::Restorefh);
                ops.getattr(Bitmap::FULL);
            }
            Call::Readdir { dir, page, plus } => {
                let out = ops.putfh(dir).begin(Opcode::Readdir);
                out.u64(page.cookie);
                out.u64(page.verifier);
                // The bytes for names, and for all.
                out.u32(page.max_bytes);
                out.u32(page.max_bytes);
                let attrs = if plus { Bitmap::NAMES_PLUS } else { Bitmap::NAMES };
                attrs.within(dialect.supported).put(out);
            }
        }
    }
}

pub(super) struct Operations<'o, P> {
    out: &'o mut P,
    supported: Bitmap,
}

impl<'o, P: Put> Operations<'o, P> {
    /// Writes a COMPOUND's head and its SEQUENCE, which is among the `count`.
    #[inline(always)]
    pub fn start(
        out: &'o mut P,
        dialect: Dialect,
        count: u32,
        sequence: Sequence,
        is_cached: bool,
    ) -> Self {
        put_head(out, dialect, count);
        out.u32(Opcode::Sequence as u32);
        out.raw(&sequence.session);
        out.u32s([sequence.number, sequence.slot, sequence.highest_slot, is_cached.into()]);
        Operations { out, supported: dialect.supported }
    }

    /// Returns the room for the data.
    #[inline(always)]
    pub fn write(&mut self, stateid: Stateid, offset: u64, bytes: u32, stable: bool) -> &mut [u8] {
        let out = self.begin(Opcode::Write);
        stateid.put(out);
        out.u64(offset);
        // FILE_SYNC4 or UNSTABLE4.
        out.u32(if stable { 2 } else { 0 });
        out.opaque_room(bytes as usize)
    }

    /// Its arguments come next.
    #[inline(always)]
    pub fn begin(&mut self, opcode: Opcode) -> &mut P {
        self.out.u32(opcode as u32);
        self.out
    }

    #[inline(always)]
    pub fn putfh(&mut self, handle: &[u8]) -> &mut Self {
        self.begin(Opcode::Putfh).opaque(handle);
        self
    }

    #[inline(always)]
    pub fn getattr(&mut self, attrs: Bitmap) {
        attrs.within(self.supported).put(self.begin(Opcode::Getattr));
    }

    #[inline(always)]
    fn identify(&mut self) {
        self.begin(Opcode::Getfh);
        self.getattr(Bitmap::FULL);
    }

    /// OPEN, as far as whether it creates.
    #[inline(always)]
    fn open(&mut self, opener: Opener, creates: bool) -> &mut P {
        let out = self.begin(Opcode::Open);
        let (sequence, access, denies) = (0, if opener.writes { 3 } else { 1 }, 0);
        out.u32s([sequence, access | WANT_NO_DELEGATION, denies]);
        out.u64(opener.client_id);
        out.opaque(&opener.owner.to_be_bytes());
        out.bool(creates);
        out
    }

    #[inline(always)]
    fn after_open(&mut self) {
        self.begin(Opcode::Access).u32(OPEN_RIGHTS);
        self.getattr(Bitmap::FULL);
    }
}
