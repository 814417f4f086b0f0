//! A file system in memory that keeps names and attributes, and data only if it is asked to.

mod contents;
mod dir;
#[cfg(feature = "internals")]
mod inspect;
mod names;
mod node;

use std::ops::{Index, IndexMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg(feature = "internals")]
pub use inspect::Found;
pub use names::{MAX_LINKS, MAX_NAME_BYTES, Place};
pub use node::{Body, FSID, MAX_FILE_BYTES, MAX_TARGET_BYTES, Node, Time, wire_time};

use self::contents::Contents;
pub use self::dir::Dir;
use self::dir::SLOT_BYTES;
use crate::proto::nfs3::{Attrs, FileType, FsStat, SetAttrs, Stability, Status};
use crate::proto::rpc::Caller;

pub const HANDLE_BYTES: usize = 32;
/// What ACCESS grants to anyone: read, look up, modify, extend, delete and execute.
pub const ALL_RIGHTS: u32 = 0x3f;
/// What each object may take, on average, for its names, link target or directory.
const EXTRA_BYTES_PER_OBJECT: u64 = 128;
/// The most memory that an object takes, on average over a full file system.
pub const BYTES_PER_OBJECT: u64 = size_of::<Node>() as u64 + 4 + EXTRA_BYTES_PER_OBJECT;
/// Keeps every object's and every slot's number within 32 bits.
pub const MAX_OBJECTS: u64 = 1 << 30;
/// Their numbers take the bits that those of the objects leave.
pub const MAX_MIRRORS: u32 = 4;
/// Where data takes no room, any large figure is true.
const CAPACITY_BYTES: u64 = 1 << 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeId(u32);

impl NodeId {
    pub const ROOT: NodeId = NodeId(0);

    fn in_mirror(self, mirror: u32) -> u32 {
        self.0 | mirror << MAX_OBJECTS.ilog2()
    }

    pub fn fileid(self) -> u64 {
        u64::from(self.0) + 1
    }
}

/// Names an object for longer than it may live.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeRef {
    id: u32,
    generation: u32,
}

pub struct FileSystem {
    nodes: Vec<Node>,
    vacant: Vec<NodeId>,
    max_objects: u64,
    /// What is left for names and bodies.
    spare_bytes: u64,
    /// Ends every handle, so that those of another server's life are stale.
    handle_tail: [u8; HANDLE_BYTES - 8],
    /// Of new objects, so that none has the handle of one that was lost.
    least_generation: u32,
    /// It has a lock of its own, since a COMMIT only looks at all the rest.
    contents: Option<Mutex<Contents>>,
    /// So many copies of the data are kept.
    pub mirrors: u32,
}

impl Index<NodeId> for FileSystem {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl IndexMut<NodeId> for FileSystem {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0 as usize]
    }
}

impl FileSystem {
    /// `max_objects` does not count the root. Without `max_data_bytes`, every file reads as zeros.
    pub fn new(
        max_objects: u64,
        max_data_bytes: Option<u64>,
        instance: u64,
        now: Time,
    ) -> FileSystem {
        let max_objects = max_objects.min(MAX_OBJECTS);
        let body = Some(Body::Dir(Dir::new(NodeId::ROOT)));
        let root = Node::new(FileType::Directory, body, Caller { uid: 0, gid: 0 }, now);
        FileSystem {
            nodes: vec![Node { mode: 0o777, ..root }],
            vacant: Vec::new(),
            max_objects,
            spare_bytes: max_objects * EXTRA_BYTES_PER_OBJECT,
            handle_tail: bytemuck::cast([instance.to_be_bytes(), *b"wbgen's ", *b"built-in"]),
            least_generation: 0,
            mirrors: 1,
            contents: max_data_bytes.map(|bytes| Contents::new(bytes).into()),
        }
    }

    #[inline]
    fn contents(&self) -> Option<MutexGuard<'_, Contents>> {
        self.contents.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn snapshot(&self) -> FileSystem {
        let (nodes, vacant) = (self.nodes.clone(), self.vacant.clone());
        FileSystem { nodes, vacant, contents: self.contents().map(|it| it.clone().into()), ..*self }
    }

    pub fn go_back_to(&mut self, snapshot: FileSystem) {
        let highest = self.nodes.iter().map(|node| node.generation).max().unwrap_or(0);
        *self = FileSystem { least_generation: highest.wrapping_add(1), ..snapshot };
    }

    pub fn lose_unstable_writes(&mut self) {
        let sizes = self.contents().map(|mut it| it.crash()).unwrap_or_default();
        for (id, size_bytes) in sizes.into_iter().filter(|&(id, _)| u64::from(id) < MAX_OBJECTS) {
            self[NodeId(id)].size_or_device = size_bytes;
        }
    }

    /// `out` holds zeros.
    #[inline]
    pub fn read(&self, id: NodeId, mirror: Option<u8>, offset: u64, out: &mut [u8]) {
        let key = id.in_mirror(mirror.unwrap_or(0).into());
        self.contents().inspect(|contents| contents.read(key, offset, out));
    }

    /// Those of the file's contents in one mirror, or else in all.
    fn keys(&self, id: NodeId, mirror: Option<u8>) -> impl Iterator<Item = u32> + use<> {
        mirror
            .map_or(0..self.mirrors, |it| it.into()..u32::from(it) + 1)
            .map(move |it| id.in_mirror(it))
    }

    /// Of a plain file. `data` begins with the `bytes`, unless those were dropped on their way in.
    #[inline]
    pub fn write(
        &mut self,
        (id, mirror): (NodeId, Option<u8>),
        (offset, bytes): (u64, u32),
        data: &[u8],
        stability: Stability,
        now: Time,
    ) -> Result<(), Status> {
        if let Some(mut contents) = self.contents().filter(|_| bytes > 0) {
            let data = data.get(..bytes as usize).ok_or(Status::INVAL)?;
            if offset.saturating_add(bytes.into()) > MAX_FILE_BYTES {
                return Err(Status::FBIG);
            }
            if contents.free_bytes() < bytes.into() {
                return Err(Status::NOSPC);
            }
            let is_stable = stability != Stability::Unstable;
            self.keys(id, mirror).for_each(|key| {
                contents.write(key, self[id].size_bytes(), offset, data, is_stable)
            });
        }
        self[id].write(offset, bytes, now)
    }

    pub fn commit(&self, id: NodeId, mirror: Option<u8>) {
        self.contents()
            .iter_mut()
            .for_each(|contents| self.keys(id, mirror).for_each(|key| contents.commit(key)));
    }

    /// Changes nothing if it fails.
    pub fn set(&mut self, id: NodeId, attrs: &SetAttrs, now: Time) -> Result<(), Status> {
        self[id].set(attrs, now)?;
        if let Some((size_bytes, mut contents)) = attrs.size_bytes.zip(self.contents()) {
            self.keys(id, None).for_each(|key| contents.resize(key, size_bytes));
        }
        Ok(())
    }

    #[inline]
    pub fn handle(&self, id: NodeId) -> [u8; HANDLE_BYTES] {
        let mut handle = [0; HANDLE_BYTES];
        handle[..4].copy_from_slice(&id.0.to_le_bytes());
        handle[4..8].copy_from_slice(&self[id].generation.to_le_bytes());
        handle[8..].copy_from_slice(&self.handle_tail);
        handle
    }

    #[inline]
    pub fn resolve(&self, handle: &[u8]) -> Result<NodeId, Status> {
        let handle: &[u8; HANDLE_BYTES] = handle.try_into().map_err(|_| Status::BADHANDLE)?;
        let (words, _) = handle.as_chunks::<4>();
        let (id, generation) = (u32::from_le_bytes(words[0]), u32::from_le_bytes(words[1]));
        let is_ours = handle[8..] == self.handle_tail;
        if is_ours { self.follow(NodeRef { id, generation }) } else { Err(Status::STALE) }
    }

    #[inline]
    pub fn reference(&self, id: NodeId) -> NodeRef {
        NodeRef { id: id.0, generation: self[id].generation }
    }

    #[inline]
    pub fn follow(&self, NodeRef { id, generation }: NodeRef) -> Result<NodeId, Status> {
        let node = self.nodes.get(id as usize).ok_or(Status::STALE)?;
        let lives = node.generation == generation && node.links > 0;
        if lives { Ok(NodeId(id)) } else { Err(Status::STALE) }
    }

    #[inline]
    pub fn attrs(&self, id: NodeId) -> Attrs {
        self[id].attrs(id.fileid())
    }

    fn free_objects(&self) -> u64 {
        self.max_objects - (self.nodes.len() - 1 - self.vacant.len()) as u64
    }

    pub fn stat(&self) -> FsStat {
        let room = self.contents().map(|contents| (contents.max_bytes, contents.free_bytes()));
        let (total_bytes, available_bytes) = room.unwrap_or((CAPACITY_BYTES, CAPACITY_BYTES));
        FsStat {
            total_bytes,
            available_bytes,
            total_files: self.max_objects,
            available_files: self.free_objects().min(self.spare_bytes / SLOT_BYTES),
        }
    }

    /// The caller has checked that there is room.
    fn adopt(&mut self, node: Node) -> NodeId {
        self.spare_bytes -= node.body_bytes();
        if let Some(id) = self.vacant.pop() {
            let generation = self[id].generation.wrapping_add(1).max(self.least_generation);
            self[id] = Node { generation, ..node };
            return id;
        }
        self.nodes.push(Node { generation: self.least_generation, ..node });
        NodeId(self.nodes.len() as u32 - 1)
    }

    fn discard(&mut self, id: NodeId) {
        self.spare_bytes += self[id].body_bytes();
        (self[id].body, self[id].links) = (None, 0);
        self.vacant.push(id);
        if let Some(mut contents) = self.contents() {
            for key in self.keys(id, None) {
                contents.resize(key, 0);
                contents.commit(key);
            }
        }
    }
}
