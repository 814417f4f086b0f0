//! The file system that `nfsserve` leaves to its user. It keeps sizes and no data.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use async_trait::async_trait;
use nfsserve::nfs::nfsstat3::{NFS3ERR_NOENT, NFS3ERR_NOTEMPTY, NFS3ERR_NOTSUPP};
use nfsserve::nfs::{fattr3, filename3, ftype3, nfspath3, nfsstat3, sattr3, set_size3};
use nfsserve::vfs::{DirEntry, NFSFileSystem, ReadDirResult, VFSCapabilities};

type Outcome<T> = Result<T, nfsstat3>;

struct Node {
    attrs: fattr3,
    entries: BTreeMap<Vec<u8>, u64>,
    target: Vec<u8>,
}

impl Node {
    fn new(fileid: u64, ftype: ftype3) -> Node {
        let attrs = fattr3 { ftype, mode: 0o777, nlink: 1, fileid, ..fattr3::default() };
        Node { attrs, entries: BTreeMap::new(), target: Vec::new() }
    }
}

/// By file id, which starts at 1. None is used twice.
pub struct Memory(Mutex<Vec<Node>>);

impl Memory {
    pub fn new() -> Memory {
        Memory(Mutex::new([0, 1].map(|id| Node::new(id, ftype3::NF3DIR)).into()))
    }

    fn nodes(&self) -> MutexGuard<'_, Vec<Node>> {
        self.0.lock().unwrap()
    }

    fn with<T>(&self, id: u64, act: impl FnOnce(&mut Node) -> T) -> T {
        act(&mut self.nodes()[id as usize])
    }

    /// Or finds it, if the name is taken.
    fn make(&self, dir: u64, name: &filename3, ftype: ftype3) -> (u64, fattr3) {
        let mut nodes = self.nodes();
        let new = nodes.len() as u64;
        let id = *nodes[dir as usize].entries.entry(name.0.clone()).or_insert(new);
        nodes.extend((id == new).then(|| Node::new(id, ftype)));
        (id, nodes[id as usize].attrs)
    }

    fn unlink(&self, dir: u64, name: &filename3) -> Outcome<u64> {
        self.with(dir, |dir| dir.entries.remove(&name.0)).ok_or(NFS3ERR_NOENT)
    }
}

#[async_trait]
impl NFSFileSystem for Memory {
    fn capabilities(&self) -> VFSCapabilities {
        VFSCapabilities::ReadWrite
    }

    fn root_dir(&self) -> u64 {
        1
    }

    async fn lookup(&self, dir: u64, name: &filename3) -> Outcome<u64> {
        self.with(dir, |dir| dir.entries.get(&name.0).copied()).ok_or(NFS3ERR_NOENT)
    }

    async fn getattr(&self, id: u64) -> Outcome<fattr3> {
        Ok(self.with(id, |node| node.attrs))
    }

    async fn setattr(&self, id: u64, new: sattr3) -> Outcome<fattr3> {
        if let set_size3::size(size) = new.size {
            self.with(id, |node| node.attrs.size = size);
        }
        self.getattr(id).await
    }

    async fn read(&self, id: u64, offset: u64, count: u32) -> Outcome<(Vec<u8>, bool)> {
        let left = self.getattr(id).await?.size.saturating_sub(offset);
        Ok((vec![0; left.min(count.into()) as usize], left <= count.into()))
    }

    async fn write(&self, id: u64, offset: u64, data: &[u8]) -> Outcome<fattr3> {
        self.with(id, |node| node.attrs.size = node.attrs.size.max(offset + data.len() as u64));
        self.getattr(id).await
    }

    async fn create(&self, dir: u64, name: &filename3, new: sattr3) -> Outcome<(u64, fattr3)> {
        let (id, _) = self.make(dir, name, ftype3::NF3REG);
        Ok((id, self.setattr(id, new).await?))
    }

    async fn create_exclusive(&self, _: u64, _: &filename3) -> Outcome<u64> {
        Err(NFS3ERR_NOTSUPP)
    }

    async fn mkdir(&self, dir: u64, name: &filename3) -> Outcome<(u64, fattr3)> {
        Ok(self.make(dir, name, ftype3::NF3DIR))
    }

    async fn remove(&self, dir: u64, name: &filename3) -> Outcome<()> {
        if !self.with(self.lookup(dir, name).await?, |node| node.entries.is_empty()) {
            return Err(NFS3ERR_NOTEMPTY);
        }
        self.unlink(dir, name).map(drop)
    }

    async fn rename(&self, from: u64, old: &filename3, to: u64, new: &filename3) -> Outcome<()> {
        let id = self.unlink(from, old)?;
        self.with(to, |dir| dir.entries.insert(new.0.clone(), id));
        Ok(())
    }

    async fn readdir(&self, dir: u64, after: u64, most: usize) -> Outcome<ReadDirResult> {
        let nodes = self.nodes();
        let later = nodes[dir as usize].entries.iter().filter(|(_, id)| **id > after);
        let entry = |(name, &fileid): (&Vec<u8>, &u64)| DirEntry {
            fileid,
            name: name.clone().into(),
            attr: nodes[fileid as usize].attrs,
        };
        let mut entries: Vec<_> = later.map(entry).collect();
        entries.sort_by_key(|entry| entry.fileid);
        let end = entries.len() <= most;
        entries.truncate(most);
        Ok(ReadDirResult { entries, end })
    }

    async fn symlink(
        &self,
        dir: u64,
        name: &filename3,
        target: &nfspath3,
        _: &sattr3,
    ) -> Outcome<(u64, fattr3)> {
        let made = self.make(dir, name, ftype3::NF3LNK);
        self.with(made.0, |node| node.target = target.0.clone());
        Ok(made)
    }

    async fn readlink(&self, id: u64) -> Outcome<nfspath3> {
        Ok(self.with(id, |node| node.target.clone().into()))
    }
}
