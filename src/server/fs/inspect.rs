//! Lets tests see the whole file system.

use super::{FileSystem, HANDLE_BYTES, NodeId};
use crate::proto::nfs3::FileType;

/// One name in the file system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Found {
    /// From the root, without a leading slash: `a/b`.
    pub path: String,
    pub file_type: FileType,
    pub size_bytes: u64,
    pub links: u32,
    pub fileid: u64,
    pub uid: u32,
    pub handle: [u8; HANDLE_BYTES],
}

impl FileSystem {
    /// Every name under the root, sorted by path.
    pub fn walk(&self) -> Vec<Found> {
        let mut found = Vec::new();
        let mut to_visit = vec![(String::new(), NodeId::ROOT)];
        while let Some((prefix, dir)) = to_visit.pop() {
            for (_, name, id) in self[dir].dir().into_iter().flat_map(|dir| dir.entries_from(0)) {
                let (node, path) =
                    (&self[id], format!("{prefix}{}", String::from_utf8_lossy(name)));
                if node.is_dir() {
                    to_visit.push((format!("{path}/"), id));
                }
                found.push(Found {
                    path,
                    file_type: node.file_type,
                    size_bytes: node.size_bytes(),
                    links: node.links,
                    fileid: id.fileid(),
                    uid: node.owner.uid,
                    handle: self.handle(id),
                });
            }
        }
        found.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        found
    }
}
