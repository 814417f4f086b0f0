//! The layouts that one client holds. It has one stateid for each file, whatever the ranges.

use std::collections::BTreeMap;

use crate::proto::nfs4::Status;
use crate::server::fs::{FileSystem, NodeRef};
use crate::server::nfs4::args::Stateid;

/// Tells their serial numbers from those of open files.
const FIRST_SERIAL: u32 = 1 << 31;
const MAX_LAYOUTS: usize = 1 << 20;

pub struct HeldLayout {
    stateid: Stateid,
    /// 1 for reading, 2 for writing too, or both.
    pub modes: u32,
    is_recalled: bool,
}

pub struct Layouts {
    client: u64,
    by_file: BTreeMap<NodeRef, HeldLayout>,
    granted: u32,
    #[cfg(feature = "internals")]
    recalls: u32,
}

impl Layouts {
    pub fn new(client: u64) -> Layouts {
        Layouts {
            client,
            by_file: BTreeMap::new(),
            granted: 0,
            #[cfg(feature = "internals")]
            recalls: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.by_file.len()
    }

    /// Several calls may be in flight with one sequence number, so an older one will do (RFC 8881, 12.5.5.2).
    pub fn find(&mut self, file: NodeRef, stateid: Stateid) -> Result<&mut HeldLayout, Status> {
        let is_it = |held: &&mut HeldLayout| {
            Stateid { seqid: stateid.seqid, ..held.stateid } == stateid
                && (1..=held.stateid.seqid).contains(&stateid.seqid)
        };
        self.by_file.get_mut(&file).filter(is_it).ok_or(Status::BAD_STATEID)
    }

    pub fn grant(&mut self, file: NodeRef, iomode: u32) -> Result<Stateid, Status> {
        if self.by_file.len() >= MAX_LAYOUTS {
            return Err(Status::LAYOUTUNAVAILABLE);
        }
        let held = self.by_file.entry(file).or_insert_with(|| {
            self.granted = self.granted.wrapping_add(1);
            let stateid =
                Stateid { seqid: 0, client: self.client, serial: FIRST_SERIAL | self.granted };
            HeldLayout { stateid, modes: 0, is_recalled: false }
        });
        if held.is_recalled {
            return Err(Status::RECALLCONFLICT);
        }
        (held.stateid.seqid, held.modes) =
            (held.stateid.seqid.wrapping_add(1).max(1), held.modes | iomode);
        Ok(held.stateid)
    }

    /// Returns the file's stateid, if it has a layout left.
    pub fn take_back(
        &mut self,
        of_file: Option<(NodeRef, Stateid)>,
        modes: u32,
    ) -> Result<Option<Stateid>, Status> {
        let Some((file, stateid)) = of_file else {
            self.by_file.clear();
            return Ok(None);
        };
        let held = self.find(file, stateid)?;
        if held.is_recalled && stateid.seqid < held.stateid.seqid {
            return Err(Status::OLD_STATEID);
        }
        (held.stateid.seqid, held.modes) =
            (held.stateid.seqid.wrapping_add(1).max(1), held.modes & !modes);
        let left = (held.modes != 0).then_some(held.stateid);
        if left.is_none() {
            self.by_file.remove(&file);
        }
        Ok(left)
    }

    pub fn forget_removed(&mut self, fs: &FileSystem) {
        self.by_file.retain(|&file, _| fs.follow(file).is_ok());
    }

    /// One that is not recalled yet, with the callback's sequence number.
    #[cfg(feature = "internals")]
    pub fn recall(&mut self) -> Option<(NodeRef, Stateid, u32)> {
        let at = self.recalls as usize % self.by_file.len().max(1);
        let (&file, held) = self.by_file.iter_mut().skip(at).find(|(_, held)| !held.is_recalled)?;
        (held.is_recalled, held.stateid.seqid, self.recalls) =
            (true, held.stateid.seqid + 1, self.recalls + 1);
        Some((file, held.stateid, self.recalls))
    }
}
