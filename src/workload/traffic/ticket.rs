//! The calls of a load, small enough to keep while they are in flight.

use super::io_pattern::Extent;
use crate::data::Op;
use crate::workload::fileset::{Spare, Writes};

/// A bare number is the slot of a file or a symlink, or the number of a directory.
/// The tag fills its word, since odd bytes beside it would be copied one by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Ticket {
    /// NULL, FSSTAT, FSINFO or PATHCONF.
    OnExport(Op),
    Getattr(u32),
    GetattrDir(u32),
    AccessDir(u32),
    Touch(u32),
    Truncate {
        slot: u32,
        size_bytes: u64,
    },
    Lookup(u32),
    LookupMissing {
        dir: u32,
        serial: u32,
    },
    Access(u32),
    Readlink(u32),
    Read {
        /// How much of the extent the file is sure to have.
        sure_bytes: u32,
        extent: Extent,
    },
    Write {
        stable: bool,
        appends: bool,
        extent: Extent,
    },
    /// With the writes that were answered before it was sent.
    Commit(u32, Writes),
    List {
        subject: ListedDir,
        cookie: u64,
        verifier: u64,
    },
    Open(u32),
    Close(u32),
    Create(u32),
    Remove(u32),
    Rename {
        slot: u32,
        generation: u32,
    },
    Link {
        slot: u32,
        spare: Spare,
    },
    /// CREATE, SYMLINK, MKNOD or MKDIR.
    MakeSpare(Op, Spare),
    RemoveSpare(Spare),
    RemoveSpareDir(Spare),
    RenameSpare {
        spare: Spare,
        serial: u32,
    },
}

const _: () = assert!(size_of::<Ticket>() <= 24);

/// A directory, and whether it is listed with READDIRPLUS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListedDir(u32);

impl ListedDir {
    pub fn new(dir: u32, plus: bool) -> ListedDir {
        ListedDir(dir << 1 | u32::from(plus))
    }

    pub fn dir(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub fn plus(self) -> bool {
        self.0 & 1 == 1
    }
}

impl Ticket {
    /// The file whose data the call opens, moves, cuts or commits.
    #[inline]
    pub fn data_file(&self) -> Option<u32> {
        match self {
            Ticket::Read { .. }
            | Ticket::Write { .. }
            | Ticket::Truncate { .. }
            | Ticket::Open(_)
            | Ticket::Close(_)
            | Ticket::Commit(..) => self.used_file(),
            _ => None,
        }
    }

    /// The file that must stay as it is while the call is in flight.
    #[inline]
    pub fn used_file(&self) -> Option<u32> {
        match *self {
            Ticket::Getattr(slot)
            | Ticket::Touch(slot)
            | Ticket::Truncate { slot, .. }
            | Ticket::Lookup(slot)
            | Ticket::Access(slot)
            | Ticket::Open(slot)
            | Ticket::Close(slot)
            | Ticket::Commit(slot, _)
            | Ticket::Link { slot, .. }
            | Ticket::Read { extent: Extent { slot, .. }, .. }
            | Ticket::Write { extent: Extent { slot, .. }, .. } => Some(slot),
            _ => None,
        }
    }
}
