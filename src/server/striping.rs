//! How the built-in server spreads a file over its nodes under pNFS, and the handles of its data files.
//!
//! All nodes share one file system, so a data file is a view of its file. A node refuses what is
//! not its own, and each mirror keeps its own data, so that a client's mistake shows.

use std::net::SocketAddr;

use super::fs::{FileSystem, HANDLE_BYTES, NodeId};
use crate::data::LayoutType;
use crate::proto::nfs4::layout::{self, DeviceId};
use crate::proto::portmap::universal_address;
use crate::proto::rpc::Caller;
use crate::proto::xdr::Put;

/// The ids that the data servers of flexfiles demand.
pub const SYNTHETIC_IDS: Caller = Caller { uid: 19_452, gid: 28_418 };
const MAX_TRANSFER_BYTES: u32 = 1 << 20;

#[derive(Clone, Debug)]
pub struct Striping {
    pub layout_type: LayoutType,
    /// Each node's addresses.
    pub nodes: Vec<Vec<SocketAddr>>,
    /// A multiple of 64.
    pub unit_bytes: u32,
    /// They share the nodes equally. Only flexfiles has more than one.
    pub mirrors: u32,
    /// Those of the layout's own type, from `proto::nfs4::layout`.
    pub flags: u32,
    /// The most of a file that one layout describes, in whole rounds of stripes.
    pub segment_rounds: Option<u64>,
}

/// What a data file's handle has beyond its file's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataFile {
    /// It changes when the server revokes its layouts.
    pub fence: u8,
    pub mirror: u8,
    pub stripe: u8,
}

impl DataFile {
    /// With the handle of its file, if `handle` is a data file's.
    #[inline]
    pub fn of(handle: &[u8]) -> Option<(&[u8], DataFile)> {
        match handle.split_at_checked(HANDLE_BYTES)? {
            (file, &[fence, mirror, stripe, 0]) => Some((file, DataFile { fence, mirror, stripe })),
            _ => None,
        }
    }

    fn put_handle(self, out: &mut Vec<u8>, fs: &FileSystem, id: NodeId) {
        out.u32(HANDLE_BYTES as u32 + 4);
        out.raw(&fs.handle(id));
        out.raw(&[self.fence, self.mirror, self.stripe, 0]);
    }
}

fn device_id(number: u32) -> DeviceId {
    (u128::from(number) + 1).to_be_bytes()
}

impl Striping {
    pub fn of_one(address: SocketAddr) -> Striping {
        let (layout_type, nodes) = (LayoutType::Files, vec![vec![address]]);
        Striping {
            layout_type,
            nodes,
            unit_bytes: MAX_TRANSFER_BYTES,
            mirrors: 1,
            flags: 0,
            segment_rounds: None,
        }
    }

    fn stripes(&self) -> u64 {
        self.nodes.len() as u64 / u64::from(self.mirrors)
    }

    fn has_files_flag(&self, flag: u32) -> bool {
        self.layout_type == LayoutType::Files && self.flags & flag != 0
    }

    /// Then all nodes must give one write verifier.
    pub fn commits_through_mds(&self) -> bool {
        self.has_files_flag(layout::FILES_COMMIT_THROUGH_MDS)
    }

    /// Files begin on different nodes. This is the place of a file's first unit among the stripes.
    fn first_stripe(&self, id: NodeId) -> u64 {
        id.fileid() % self.stripes()
    }

    pub fn node_of(&self, file: DataFile) -> u64 {
        u64::from(file.mirror) * self.stripes() + u64::from(file.stripe)
    }

    /// The offset and the length of the layout that holds these bytes.
    pub fn segment_around(&self, offset: u64, bytes: u64) -> (u64, u64) {
        let Some(rounds) = self.segment_rounds else { return (0, u64::MAX) };
        let step = rounds * self.stripes() * u64::from(self.unit_bytes);
        let (start, end) = (
            offset / step * step,
            offset.saturating_add(bytes.max(1)).checked_next_multiple_of(step),
        );
        (start, end.map_or(u64::MAX, |end| end - start))
    }

    /// Where some bytes of a data file lie in their file. `None` unless all of them are its own.
    pub fn offset_in_file(
        &self,
        id: NodeId,
        file: DataFile,
        offset: u64,
        bytes: u32,
    ) -> Option<u64> {
        let (unit_bytes, stripes) = (u64::from(self.unit_bytes), self.stripes());
        let (unit, in_unit) = (offset / unit_bytes, offset % unit_bytes);
        let turn = (u64::from(file.stripe) + stripes - self.first_stripe(id)) % stripes;
        match stripes {
            1 => Some(offset),
            _ if in_unit + u64::from(bytes) > unit_bytes => None,
            _ if self.has_files_flag(layout::FILES_DENSE) => unit
                .checked_mul(stripes)?
                .checked_add(turn)?
                .checked_mul(unit_bytes)?
                .checked_add(in_unit),
            _ => (unit % stripes == turn).then_some(offset),
        }
    }

    pub fn layout_body(&self, fs: &FileSystem, id: NodeId, fence: u8) -> Vec<u8> {
        let (mut out, stripes) = (Vec::new(), self.stripes());
        let data_file = |mirror: u32, stripe: u64| DataFile {
            fence,
            mirror: mirror as u8,
            stripe: stripe as u8,
        };
        if self.layout_type == LayoutType::Files {
            let pattern_offset = 0;
            out.raw(&device_id(0));
            out.u32s([self.unit_bytes | self.flags, self.first_stripe(id) as u32]);
            out.u64(pattern_offset);
            out.u32(stripes as u32);
            (0..stripes).for_each(|stripe| data_file(0, stripe).put_handle(&mut out, fs, id));
            return out;
        }
        out.u64(if stripes > 1 { self.unit_bytes.into() } else { 0 });
        out.u32(self.mirrors);
        for mirror in 0..self.mirrors {
            out.u32(stripes as u32);
            for turn in 0..stripes {
                let file = data_file(mirror, (self.first_stripe(id) + turn) % stripes);
                // Each mirror is the best for some files.
                let efficiency = 1 + u32::from(
                    id.fileid() / stripes % u64::from(self.mirrors) == u64::from(mirror),
                );
                out.raw(&device_id(self.node_of(file) as u32));
                // The anonymous stateid, and one handle.
                out.u32s([efficiency, 0, 0, 0, 0, 1]);
                file.put_handle(&mut out, fs, id);
                [SYNTHETIC_IDS.uid, SYNTHETIC_IDS.gid]
                    .into_iter()
                    .for_each(|it| out.opaque(it.to_string().as_bytes()));
            }
        }
        let statistics_every_s = 0;
        out.u32s([self.flags, statistics_every_s]);
        out
    }

    /// `None` if there is no such device.
    pub fn device_body(&self, id: DeviceId) -> Option<Vec<u8>> {
        let (mut out, count) = (Vec::new(), self.nodes.len() as u32);
        if self.layout_type == LayoutType::Files {
            (id == device_id(0)).then_some(())?;
            out.u32(count);
            (0..count).for_each(|stripe| out.u32(stripe));
            out.u32(count);
            self.nodes.iter().for_each(|addresses| put_multipath(&mut out, addresses));
        } else {
            put_multipath(
                &mut out,
                &self.nodes[(0..count).position(|node| device_id(node) == id)?],
            );
            // One version, 3.0, which is loosely coupled.
            out.u32s([1, 3, 0, MAX_TRANSFER_BYTES, MAX_TRANSFER_BYTES, 0]);
        }
        Some(out)
    }
}

fn put_multipath(out: &mut Vec<u8>, addresses: &[SocketAddr]) {
    out.u32(addresses.len() as u32);
    for &address in addresses {
        out.opaque(if address.is_ipv6() { b"tcp6" } else { b"tcp" });
        out.opaque(universal_address(address).as_bytes());
    }
}
