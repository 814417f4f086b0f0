//! The work in hand. A job is a call that was split, or the return of a layout. Each call that
//! pNFS adds is an errand.

use super::devices::DeviceKey;
use super::layouts::DataFiles;
use crate::proto::nfs4::Stateid;
use crate::proto::nfs4::layout::LayoutStateid;
use crate::workload::call::{CallError, Stamp};

/// What Linux's client needs of a layout at least.
pub const PAGE_BYTES: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
    Commit,
    Return,
}

/// A job takes these steps in this order, and leaves out those that it does not need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    AtDataServers,
    Layoutcommit,
    Layoutreturn,
}

#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub kind: Kind,
    pub layout: u32,
    /// The xid of its call. `None` for a return, and once the call has been given up.
    pub whole: Option<u32>,
    pub step: Step,
    pub open_errands: u32,
    /// Its pieces name this open file, and carry this data.
    pub stateid: Stateid,
    pub stamp: Stamp,
    pub nonce: u32,
    pub offset: u64,
    pub bytes: u32,
    pub asks_stable: bool,
    /// Those that it commits.
    pub commits: DataFiles,
    /// The data of a READ is put together for its check.
    pub keeps_data: bool,
    pub is_striped: bool,
    pub forbids_mds: bool,
    pub outcome: Outcome,
}

/// What a job's errands have come to so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub error: Option<CallError>,
    /// Of a READ, all that came.
    pub read_bytes: u32,
    /// Where the last byte that came lies, and where a piece first ended short. Both count from the job's start.
    pub data_end: u32,
    pub short_at: Option<u32>,
    pub met_end_of_file: bool,
    pub is_left_unstable: bool,
    /// The epoch at its first reply.
    pub epoch: Option<u64>,
    pub was_repeated: bool,
    /// Of its first reply.
    pub connection: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub job: u32,
    /// Places in the layout's lists. The file may be that of the metadata server.
    pub file: usize,
    pub segment: usize,
    pub path: usize,
    /// From the job's start, and in the data file.
    pub start: u32,
    pub offset: u64,
    pub bytes: u32,
}

/// The stateid of a call is taken when it gets its slot, so that a copy has the same bytes.
#[derive(Clone, Copy, Debug)]
pub enum Errand {
    Piece(Piece),
    Get(Get),
    DeviceInfo(DeviceKey),
    /// With the layout's `written` that it tells of.
    Commit {
        job: u32,
        written: (u64, u64),
        stateid: LayoutStateid,
    },
    Return {
        job: u32,
        stateid: LayoutStateid,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Get {
    pub layout: u32,
    pub writes: bool,
    /// `None` asks for the whole file, and takes any part.
    pub needed: Option<(u64, u64)>,
    /// That of the open file, until the file has a layout.
    pub stateid: LayoutStateid,
}

/// What becomes of a call.
pub enum Course {
    /// It is sent as without pNFS.
    Mounted,
    /// It waits for that layout.
    Wait(u32),
    Split(u32),
    NoRoom,
}

impl Job {
    pub fn new(kind: Kind, layout: u32) -> Job {
        Job {
            kind,
            layout,
            whole: None,
            step: Step::AtDataServers,
            open_errands: 0,
            stateid: Stateid::ANONYMOUS,
            stamp: Stamp::NONE,
            nonce: 0,
            offset: 0,
            bytes: 0,
            asks_stable: false,
            commits: 0,
            keeps_data: false,
            is_striped: false,
            forbids_mds: false,
            outcome: Outcome::default(),
        }
    }
}
