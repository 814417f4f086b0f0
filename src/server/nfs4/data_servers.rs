//! The nodes as data servers: which calls on a data file each takes, in either version.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::proto::nfs4::Status;
use crate::server::fs::NodeId;
use crate::server::striping::{DataFile, Striping};

pub struct DataServers {
    pub striping: Striping,
    /// Data files with another one are stale.
    pub fence: u8,
    /// By node.
    pub asked_bytes: Vec<AtomicU64>,
}

impl DataServers {
    pub fn new(striping: Striping) -> DataServers {
        let asked_bytes = striping.nodes.iter().map(|_| AtomicU64::new(0)).collect();
        DataServers { striping, fence: 0, asked_bytes }
    }

    /// Where the bytes lie in their file, if they are this node's to serve. A COMMIT has none.
    #[inline]
    pub fn admit(
        &self,
        node: u32,
        (id, file): (NodeId, DataFile),
        bytes: Option<(u64, u32)>,
    ) -> Result<u64, Status> {
        let is_known = file.fence == self.fence && u32::from(file.mirror) < self.striping.mirrors;
        if !is_known || self.striping.node_of(file) != u64::from(node) {
            return Err(Status::STALE);
        }
        let Some((offset, bytes)) = bytes else { return Ok(0) };
        let offset =
            self.striping.offset_in_file(id, file, offset, bytes).ok_or(Status::PNFS_IO_HOLE)?;
        if cfg!(feature = "internals") {
            self.asked_bytes[node as usize].fetch_add(bytes.into(), Ordering::Relaxed);
        }
        Ok(offset)
    }
}
