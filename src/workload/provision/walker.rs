//! Walking a tree that wbgen did not make, and drawing an even sample of it. It changes nothing.
//!
//! The sample is the objects whose paths have the lowest hashes. So it does not depend on the order
//! of the replies, and every rank and every later run draws the same. A file with several names is
//! drawn by its file id, so that it counts once.

use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use enum_map::EnumMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Lister, Task, TaskError, is_snapshot_name};
use crate::data::WalkCounts;
use crate::workload::call::{
    Attrs, CallError, CallResult, Decoder, ErrorKind, FileType, Listed, Request, Response,
};
use crate::workload::fileset::{Entry, Found, FoundTree, Handle, Kind, NameText};
use crate::workload::random::scramble;

/// No file system has longer names, and a call must still have room for one.
const MAX_NAME_BYTES: usize = 4096;
/// Deeper than this, a tree is taken to run in a circle.
const MAX_DEPTH: usize = 2000;
/// So many files with several names are remembered. Beyond them, the totals count each name.
const MAX_LINKED_FILES: usize = 10_000_000;
const MAY_READ: u32 = 0x01;

/// An object, with the way to it.
#[derive(Clone, Debug)]
struct Node {
    parent: Option<Arc<Node>>,
    name: Box<[u8]>,
    path_hash: u64,
    handle: Box<[u8]>,
    size_bytes: u64,
}

impl Node {
    fn child(parent: &Arc<Node>, name: &[u8]) -> Node {
        let path_hash = name.chunks(8).fold(parent.path_hash ^ name.len() as u64, |hash, chunk| {
            scramble(chunk.iter().fold(hash, |hash, &byte| hash.rotate_left(8) ^ u64::from(byte)))
        });
        let (parent, handle) = (Some(parent.clone()), Box::default());
        Node { parent, name: name.into(), path_hash, handle, size_bytes: 0 }
    }

    fn ancestors(&self) -> impl Iterator<Item = &Node> {
        std::iter::successors(self.parent.as_deref(), |node| node.parent.as_deref())
    }
}

struct ByHash(Arc<Node>);

impl Ord for ByHash {
    fn cmp(&self, other: &ByHash) -> std::cmp::Ordering {
        self.0.path_hash.cmp(&other.0.path_hash)
    }
}

impl PartialOrd for ByHash {
    fn partial_cmp(&self, other: &ByHash) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ByHash {
    fn eq(&self, other: &ByHash) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ByHash {}

struct KeptFiles {
    kept: BinaryHeap<ByHash>,
    most: usize,
}

impl KeptFiles {
    fn would_keep(&self, node: &Node) -> bool {
        self.kept.len() < self.most
            || self.kept.peek().is_some_and(|last| node.path_hash <= last.0.path_hash)
    }

    fn offer(&mut self, node: Arc<Node>) {
        self.kept.push(ByHash(node));
        if self.kept.len() > self.most {
            self.kept.pop();
        }
    }
}

enum Step {
    List(Arc<Node>, Lister),
    /// These two are for a server that leaves handles or attributes out.
    Find(Node),
    Measure(Node),
    /// Asks whether the file may be read.
    Try(Node),
}

#[derive(Clone, Copy, Debug)]
pub struct WalkPlan {
    pub fsid: u64,
    pub most_files: usize,
    /// Of these, a mix that does not act on them needs none.
    pub most_dirs: usize,
    pub most_symlinks: usize,
    pub reads_files: bool,
    pub listing_bytes: u32,
}

pub struct Walker {
    plan: WalkPlan,
    root: Arc<Node>,
    /// The last comes first, so that few wait however wide the tree is.
    waiting: Vec<Step>,
    /// By job.
    open: Vec<Option<Step>>,
    free_jobs: Vec<u32>,
    objects: EnumMap<Kind, KeptFiles>,
    dirs: KeptFiles,
    linked_fileids: FxHashSet<u64>,
    /// For each such file that may be drawn, by the hash of its id: the name with the lowest hash.
    chosen_names: FxHashMap<u64, Arc<Node>>,
    pub counts: WalkCounts,
    /// Its path below the root.
    pub first_unreadable: Option<String>,
}

impl Walker {
    pub fn new(root: &[u8], plan: WalkPlan) -> Walker {
        let (name, handle) = (Box::default(), root.into());
        let root = Arc::new(Node { parent: None, name, path_hash: 1, handle, size_bytes: 0 });
        let sample = |most| KeptFiles { kept: BinaryHeap::new(), most };
        Walker {
            plan,
            waiting: vec![Step::List(root.clone(), Lister::new(true, plan.listing_bytes))],
            root,
            open: Vec::new(),
            free_jobs: Vec::new(),
            objects: EnumMap::from_array([sample(plan.most_files), sample(plan.most_symlinks)]),
            dirs: sample(plan.most_dirs),
            linked_fileids: FxHashSet::default(),
            chosen_names: FxHashMap::default(),
            counts: WalkCounts::default(),
            first_unreadable: None,
        }
    }

    pub fn into_tree(self) -> FoundTree {
        let mut dirs = BTreeMap::from([(self.root.path_hash, self.root.clone())]);
        let mut objects = self.objects.map(|_, sample| sample.kept.into_sorted_vec());
        // A listing that had to start again has given some twice.
        objects.values_mut().for_each(Vec::dedup);
        for ByHash(node) in &mut objects[Kind::File] {
            *node = self.chosen_names.get(&node.path_hash).unwrap_or(node).clone();
        }
        let parents = objects.values().flatten().filter_map(|it| it.0.parent.clone());
        let all = parents.chain(self.dirs.kept.into_iter().map(|it| it.0));
        dirs.extend(all.map(|dir| (dir.path_hash, dir)));
        let dirs: Vec<_> =
            dirs.iter().map(|(&hash, dir)| (Handle::new(&dir.handle), hash)).collect();
        let found = |ByHash(node): ByHash| {
            let parent_hash = node.parent.as_ref().map_or(0, |parent| parent.path_hash);
            let dir = dirs.partition_point(|&(_, hash)| hash < parent_hash) as u32;
            let Node { name, handle, size_bytes, .. } = &*node;
            Found { dir, name: name.clone(), handle: handle.clone(), size_bytes: *size_bytes }
        };
        let objects = objects.map(|_, nodes| {
            let mut all: Vec<Found> = nodes.into_iter().map(found).collect();
            all.sort_by_key(|found| found.dir);
            all
        });
        FoundTree { dirs, objects }
    }

    fn listed(
        &mut self,
        dir: &Arc<Node>,
        name: &[u8],
        handle: Option<&[u8]>,
        attrs: Option<Attrs>,
    ) {
        if matches!(name, b"." | b"..") {
        } else if is_snapshot_name(name) {
            self.counts.left_out += 1;
        } else if name.len() > MAX_NAME_BYTES {
            self.counts.unreadable += 1;
        } else if let Some(handle) = handle {
            self.found(Node { handle: handle.into(), ..Node::child(dir, name) }, attrs);
        } else {
            self.waiting.push(Step::Find(Node::child(dir, name)));
        }
    }

    fn found(&mut self, node: Node, attrs: Option<Attrs>) {
        let Some(Attrs { file_type, size_bytes, fsid, fileid, links }) = attrs else {
            return self.waiting.push(Step::Measure(node));
        };
        let node = Node { size_bytes: size_bytes.min(i64::MAX as u64), ..node };
        let is_circle = || {
            let mut ancestors = node.ancestors().enumerate();
            ancestors.any(|(depth, above)| depth >= MAX_DEPTH || above.handle == node.handle)
        };
        match file_type {
            _ if fsid != self.plan.fsid => self.counts.left_out += 1,
            FileType::Directory if is_circle() => self.counts.left_out += 1,
            FileType::Directory => {
                let lister = Lister::new(true, self.plan.listing_bytes);
                self.waiting.push(Step::List(Arc::new(node), lister));
            }
            FileType::Regular if links > 1 && fileid != 0 => self.found_link(node, fileid),
            FileType::Regular => self.found_file(node),
            FileType::Symlink => self.objects[Kind::Symlink].offer(Arc::new(node)),
            FileType::Other => {}
        }
    }

    fn found_file(&mut self, node: Node) {
        self.counts.files += 1;
        self.counts.bytes = self.counts.bytes.saturating_add(node.size_bytes);
        match self.objects[Kind::File].would_keep(&node) {
            true if self.plan.reads_files => self.waiting.push(Step::Try(node)),
            true => self.objects[Kind::File].offer(Arc::new(node)),
            false => {}
        }
    }

    fn found_link(&mut self, name: Node, fileid: u64) {
        let file = Node { path_hash: scramble(fileid), ..name.clone() };
        let chosen = self.chosen_names.get(&file.path_hash);
        if self.objects[Kind::File].would_keep(&file)
            && chosen.is_none_or(|chosen| name.path_hash < chosen.path_hash)
        {
            self.chosen_names.insert(file.path_hash, Arc::new(name));
        }
        if self.linked_fileids.contains(&fileid) {
            self.counts.hard_links += 1;
            return;
        }
        if self.linked_fileids.len() < MAX_LINKED_FILES {
            self.linked_fileids.insert(fileid);
        }
        self.found_file(file);
    }

    fn list<D: Decoder>(
        &mut self,
        dir: &Arc<Node>,
        lister: Lister,
        outcome: CallResult<'_, D>,
    ) -> Result<(), TaskError> {
        let first_new = self.waiting.len();
        let next = lister.advance(outcome, |Listed { name, handle, attrs }| {
            self.listed(dir, name, handle, attrs.map(D::attrs));
            Ok(())
        })?;
        match next {
            Some(next) => self.waiting.insert(first_new, Step::List(dir.clone(), next)),
            None => {
                self.counts.dirs += 1;
                self.dirs.offer(dir.clone());
            }
        }
        Ok(())
    }

    fn step(&self, job: u32) -> &Step {
        self.open[job as usize].as_ref().expect("a job is open until it has been advanced")
    }
}

impl Task for Walker {
    type Job = u32;

    fn fresh_job(&mut self, _is_idle: bool) -> Option<u32> {
        let step = Some(self.waiting.pop()?);
        let job = self.free_jobs.pop().unwrap_or_else(|| {
            self.open.push(None);
            self.open.len() as u32 - 1
        });
        self.open[job as usize] = step;
        Some(job)
    }

    fn request<'a>(&'a self, &job: &u32, _: &'a mut NameText) -> Request<'a> {
        match self.step(job) {
            Step::List(dir, lister) => lister.request(&dir.handle),
            Step::Find(Node { parent, name, .. }) => {
                Request::Lookup(Entry { dir: &parent.as_ref().unwrap_or(&self.root).handle, name })
            }
            Step::Measure(node) => Request::Getattr(&node.handle),
            Step::Try(node) => Request::Access(&node.handle),
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        &job: &u32,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<u32>, TaskError> {
        // These say nothing about the object, and would leave out all that comes after.
        if let Err(error @ CallError { kind: ErrorKind::TryLater | ErrorKind::BadCredentials, .. }) =
            outcome
            && error.name != "NFS4ERR_WRONGSEC"
        {
            return Err(error.into());
        }
        if let Step::List(dir, lister) = self.step(job)
            && dir.parent.is_none()
        {
            self.list(&dir.clone(), *lister, outcome)?;
        } else {
            let is_refused = match outcome {
                Ok(Response::Rights(rights)) => rights & MAY_READ == 0,
                Ok(_) => false,
                Err(error) => !error.says_object_is_gone(),
            };
            if is_refused && self.first_unreadable.is_none() {
                self.first_unreadable = Some(self.path(&job));
            }
            let done = match (self.open[job as usize].take(), outcome) {
                (Some(Step::List(dir, lister)), _) => self.list(&dir, lister, outcome),
                (Some(Step::Find(node)), Ok(Response::Object { handle: Some(handle), attrs })) => {
                    self.found(Node { handle: handle.into(), ..node }, attrs.map(D::attrs));
                    Ok(())
                }
                (Some(Step::Measure(node)), Ok(Response::Attrs(Some(attrs)))) => {
                    self.found(node, Some(D::attrs(attrs)));
                    Ok(())
                }
                (Some(Step::Try(node)), Ok(Response::Rights(rights))) if rights & MAY_READ != 0 => {
                    self.objects[Kind::File].offer(Arc::new(node));
                    Ok(())
                }
                _ => Err(TaskError::unexpected(outcome)),
            };
            match done {
                Ok(()) => {}
                Err(TaskError::Call(error)) if error.says_object_is_gone() => {
                    self.counts.vanished += 1
                }
                Err(_) => self.counts.unreadable += 1,
            }
        }
        self.free_jobs.push(job);
        Ok(None)
    }

    fn path(&self, &job: &u32) -> String {
        let node = match self.step(job) {
            Step::List(dir, _) => dir,
            Step::Find(node) | Step::Measure(node) | Step::Try(node) => node,
        };
        let mut names: Vec<_> =
            [node].into_iter().chain(node.ancestors()).map(|it| &*it.name).collect();
        names.reverse();
        String::from_utf8_lossy(&names[1..].join(&b'/')).into()
    }

    fn progress(&self) -> u64 {
        self.counts.files
    }
}
