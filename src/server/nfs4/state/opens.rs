//! One client's open files. An owner has one stateid for a file, however often it opens it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};

use rustc_hash::FxHashMap;

use super::gauge::Share;
use crate::proto::nfs4::Status;
use crate::server::fs::{FileSystem, NodeRef};
use crate::server::nfs4::args::Stateid;

/// A table with no more room than this is not worth shrinking.
const SMALL_TABLE: usize = 64;

pub struct OpenFile {
    pub file: NodeRef,
    /// 1 for reading, 2 for writing, or both.
    pub access: u32,
    /// Only this user may close it.
    pub uid: u32,
    seqid: u32,
    /// A digest, since an owner may have 1 KiB.
    owner: u64,
    _share: Share,
}

impl OpenFile {
    /// Returns the new seqid, which is never 0.
    pub fn set_access(&mut self, access: u32) -> u32 {
        (self.access, self.seqid) = (access, self.seqid.checked_add(1).unwrap_or(1));
        self.seqid
    }
}

pub struct Opens {
    client: u64,
    by_serial: FxHashMap<u32, OpenFile>,
    serials: BTreeMap<(NodeRef, u64), u32>,
    last_serial: u32,
}

impl Opens {
    pub fn new(client: u64) -> Opens {
        Opens { client, by_serial: FxHashMap::default(), serials: BTreeMap::new(), last_serial: 0 }
    }

    #[cfg(feature = "internals")]
    pub fn forget_all(&mut self) {
        *self = Opens::new(self.client);
    }

    pub fn is_empty(&self) -> bool {
        self.by_serial.is_empty()
    }

    pub fn open(
        &mut self,
        owner: &[u8],
        uid: u32,
        file: NodeRef,
        access: u32,
        share: Share,
    ) -> Stateid {
        let mut hasher = DefaultHasher::new();
        hasher.write(owner);
        let owner = hasher.finish();
        let serial = *self.serials.entry((file, owner)).or_insert_with(|| {
            loop {
                self.last_serial = self.last_serial.wrapping_add(1);
                if !self.by_serial.contains_key(&self.last_serial) {
                    break self.last_serial;
                }
            }
        });
        let unopened = || OpenFile { file, access: 0, uid, seqid: 0, owner, _share: share.used() };
        let open = self.by_serial.entry(serial).or_insert_with(unopened);
        Stateid { seqid: open.set_access(open.access | access), client: self.client, serial }
    }

    /// A seqid of 0 stands for the current one.
    #[inline]
    pub fn find(&mut self, stateid: Stateid) -> Result<&mut OpenFile, Status> {
        let open = self.by_serial.get_mut(&stateid.serial);
        let open = open.filter(|_| stateid.client == self.client).ok_or(Status::BAD_STATEID)?;
        match stateid.seqid {
            seqid if seqid == 0 || seqid == open.seqid => Ok(open),
            seqid if seqid < open.seqid => Err(Status::OLD_STATEID),
            _ => Err(Status::BAD_STATEID),
        }
    }

    pub fn close(&mut self, stateid: Stateid) {
        if let Some(open) = self.by_serial.remove(&stateid.serial) {
            self.serials.remove(&(open.file, open.owner));
        }
        self.shrink();
    }

    /// A file that has lost its last name has a stale handle, so nobody can close it.
    pub fn forget_removed(&mut self, fs: &FileSystem) {
        self.by_serial.retain(|_, open| {
            let lives = fs.follow(open.file).is_ok();
            if !lives {
                self.serials.remove(&(open.file, open.owner));
            }
            lives
        });
        self.shrink();
    }

    /// Otherwise each client in turn could keep room for all the opens that the server allows.
    fn shrink(&mut self) {
        if self.by_serial.capacity() > SMALL_TABLE.max(8 * self.by_serial.len()) {
            self.by_serial.shrink_to(2 * self.by_serial.len());
        }
    }
}
