//! The COMPOUNDs that pNFS adds.

use super::call::Operations;
use super::layout::{DeviceId, IOMODE_ANY, IOMODE_READ, IOMODE_READ_WRITE, LayoutStateid};
use super::{Bitmap, Dialect, Sequence, Stateid, Status};
use crate::data::{LayoutType, Opcode};
use crate::proto::xdr::Put;

/// The most that a layout or a device may take. The head of every reply has room for it.
const DESCRIPTION_BYTES: u32 = 7 << 10;
const TO_THE_END: u64 = u64::MAX;
const RETURN_OF_A_FILE: u32 = 1;

/// What went wrong at a data server, for the metadata server to repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceFault {
    pub device: DeviceId,
    pub status: Status,
    pub opcode: Opcode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayoutCall<'a> {
    /// Asks for all of the file from `offset` on, and needs `least_bytes` of that.
    Get {
        file: &'a [u8],
        stateid: LayoutStateid,
        writes: bool,
        offset: u64,
        least_bytes: u64,
    },
    DeviceInfo(DeviceId),
    /// Tells the metadata server that the file has been written from `offset` up to `end`.
    Commit {
        file: &'a [u8],
        stateid: LayoutStateid,
        offset: u64,
        end: u64,
    },
    /// All of the file's.
    Return {
        file: &'a [u8],
        stateid: LayoutStateid,
        fault: Option<DeviceFault>,
    },
    /// A data server takes no GETATTR after it.
    Write {
        file: &'a [u8],
        stateid: Stateid,
        offset: u64,
        bytes: u32,
        stable: bool,
    },
}

impl LayoutCall<'_> {
    /// `fill` gets the room for a WRITE's data.
    pub fn put(
        &self,
        out: &mut impl Put,
        (dialect, layout_type): (Dialect, LayoutType),
        sequence: Sequence,
        fill: impl FnOnce(&mut [u8]),
    ) {
        let (count, is_cached) = match self {
            LayoutCall::DeviceInfo(_) => (2, false),
            LayoutCall::Get { .. } | LayoutCall::Write { .. } => (3, false),
            LayoutCall::Return { .. } => (3, true),
            LayoutCall::Commit { .. } => (4, true),
        };
        let mut ops = Operations::start(out, dialect, count, sequence, is_cached);
        let (kind, no) = (layout_type as u32, 0);
        match *self {
            LayoutCall::Get { file, stateid, writes, offset, least_bytes } => {
                let out = ops.putfh(file).begin(Opcode::Layoutget);
                // It wants no word when one is available.
                out.u32s([no, kind, if writes { IOMODE_READ_WRITE } else { IOMODE_READ }]);
                [offset, TO_THE_END, least_bytes].into_iter().for_each(|it| out.u64(it));
                stateid.put(out);
                out.u32(DESCRIPTION_BYTES);
            }
            LayoutCall::DeviceInfo(device) => {
                let out = ops.begin(Opcode::Getdeviceinfo);
                out.raw(&device);
                // It wants no notifications.
                out.u32s([kind, DESCRIPTION_BYTES, no]);
            }
            LayoutCall::Commit { file, stateid, offset, end } => {
                let out = ops.putfh(file).begin(Opcode::Layoutcommit);
                out.u64(offset);
                out.u64(end - offset);
                let is_reclaim = false;
                out.bool(is_reclaim);
                stateid.put(out);
                out.optional(Some(end - 1), Put::u64);
                // The server chooses the time, and neither type has an update of its own.
                out.u32s([no, kind, no]);
                ops.getattr(Bitmap::CHANGES);
            }
            LayoutCall::Return { file, stateid, fault } => {
                let out = ops.putfh(file).begin(Opcode::Layoutreturn);
                // It is no reclaim.
                out.u32s([no, kind, IOMODE_ANY, RETURN_OF_A_FILE]);
                put_whole_file(out, stateid);
                match (layout_type, fault) {
                    (LayoutType::Files, _) => out.u32(0),
                    // The body's length, and then no errors and no statistics.
                    (LayoutType::Flexfiles, None) => out.u32s([8, 0, 0]),
                    (LayoutType::Flexfiles, Some(fault)) => put_report(out, stateid, fault),
                }
            }
            LayoutCall::Write { file, stateid, offset, bytes, stable } => {
                fill(ops.putfh(file).write(stateid, offset, bytes, stable));
            }
        }
    }
}

fn put_whole_file(out: &mut impl Put, stateid: LayoutStateid) {
    out.u64(0);
    out.u64(TO_THE_END);
    stateid.put(out);
}

/// An `ff_layoutreturn4` with one error.
fn put_report(out: &mut impl Put, stateid: LayoutStateid, fault: DeviceFault) {
    let (body_bytes, reports, errors, statistics) = (68, 1, 1, 0);
    out.u32s([body_bytes, reports]);
    put_whole_file(out, stateid);
    out.u32(errors);
    out.raw(&fault.device);
    out.u32s([fault.status.0, fault.opcode as u32, statistics]);
}
