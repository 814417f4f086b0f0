//! Learning what an earlier run left of a file set. It changes nothing on the server.

use rustc_hash::FxHashMap;

use super::shelver::Unshelved;
use super::{Lister, Task, TaskError};
use crate::workload::call::{
    Attrs, CallError, CallResult, Decoder, ErrorKind, FileType, Listed, Request, Response,
};
use crate::workload::fileset::{
    Catalogue, Handle, Kind, Name, NameText, Object, SetRoot, SizeTrust, State, is_shelf_number,
};

#[derive(Clone, Copy, Debug)]
pub enum Job {
    FindDir(u32),
    /// For a server that leaves the attributes out of LOOKUP's reply.
    CheckDir(u32),
    List(u32, Lister),
}

pub struct Survey<'a> {
    catalogue: &'a mut Catalogue,
    root: &'a SetRoot,
    listing_bytes: u32,
    /// Levels go one after the other, since a directory is found through its parent.
    level: u32,
    next_dir: usize,
    /// By full directory.
    shelves: FxHashMap<u32, Vec<u32>>,
    /// The directories on shelves, by the full directory and their number in it.
    shelved_dirs: FxHashMap<(u32, u32), u32>,
    /// By directory: the number after that of its last subdirectory, not counting shelves.
    subdir_ends: Vec<u32>,
    pub unshelved: Vec<Unshelved>,
    found: u64,
}

impl<'a> Survey<'a> {
    pub fn new(catalogue: &'a mut Catalogue, root: &'a SetRoot, listing_bytes: u32) -> Self {
        // A listing takes every spare for an orphan, and may find a use for what was one.
        let Catalogue { dirs, spares, orphans, .. } = catalogue;
        let is_listed = |dir: u32| dirs[dir as usize].active && dirs[dir as usize].needs_listing;
        for spares in [&mut spares.files, &mut spares.dirs] {
            spares.retain(|spare| !dirs[spare.dir as usize].needs_listing);
        }
        orphans.retain(|&(dir, _)| !is_listed(dir));

        let mut shelves = FxHashMap::<u32, Vec<u32>>::default();
        let (mut shelved_dirs, mut subdir_ends) = (FxHashMap::default(), vec![0; dirs.len()]);
        for (dir, at) in catalogue.dirs.iter().zip(0..).filter(|(dir, _)| dir.active) {
            let Some((parent, index)) = dir.place else { continue };
            let full = catalogue.shelved_from(parent);
            if dir.key.is_shelf() {
                shelves.entry(full).or_default().push(at);
            } else if full != parent {
                shelved_dirs.insert((full, index), at);
            } else {
                subdir_ends[parent as usize] = (index + 1).max(subdir_ends[parent as usize]);
            }
        }
        Survey {
            catalogue,
            root,
            listing_bytes,
            level: 1,
            next_dir: 0,
            shelves,
            shelved_dirs,
            subdir_ends,
            unshelved: Vec::new(),
            found: 0,
        }
    }

    fn list(&self, dir: u32) -> Job {
        Job::List(dir, Lister::new(true, self.listing_bytes))
    }

    fn job_for(&mut self, at: u32) -> Option<Job> {
        let dirs = &self.catalogue.dirs;
        let dir = &dirs[at as usize];
        if !dir.active || dir.level != self.level {
            return None;
        }
        if !dir.handle.is_empty() {
            return dir.needs_listing.then(|| self.list(at));
        }
        let parent_exists =
            dir.place.is_none_or(|(parent, _)| !dirs[parent as usize].handle.is_empty());
        parent_exists.then_some(Job::FindDir(at))
    }

    fn enter(&mut self, dir: u32, attrs: Option<Attrs>) -> Result<Option<Job>, TaskError> {
        let Some(attrs) = attrs else { return Ok(Some(Job::CheckDir(dir))) };
        check_dir(self.catalogue, self.root, dir, attrs)?;
        Ok(Some(self.list(dir)))
    }

    fn adopt<D: Decoder>(&mut self, dir: u32, entry: Listed<'_, D>) -> Result<(), TaskError> {
        let (name, kind, index, generation) = match Name::parse(entry.name) {
            Some(name @ Name::File { index, generation }) => (name, Kind::File, index, generation),
            Some(name @ Name::Symlink(index)) => (name, Kind::Symlink, index, 0),
            Some(name @ (Name::Spare(_) | Name::SpareDir(_))) => {
                self.catalogue.orphans.insert((dir, name));
                return Ok(());
            }
            Some(name @ Name::Seal(number)) => {
                self.catalogue.seal = self.catalogue.seal.max(number);
                self.catalogue.orphans.insert((dir, name));
                return Ok(());
            }
            Some(Name::Dir(index)) if !is_shelf_number(index) => {
                self.note_subdir(dir, index);
                return Ok(());
            }
            _ => return Ok(()),
        };
        let span = self.catalogue.dirs[dir as usize].spans[kind];
        let Some(slot) = self.catalogue.dirs[dir as usize].slot_of(kind, index) else {
            if kind == Kind::File {
                self.note_other_file(dir, name, index);
            }
            return Ok(());
        };
        let mut objects = self.catalogue.objects_mut(kind).as_mut();
        let object = &mut objects[slot];
        if object.state != State::Absent {
            if object.generation != generation {
                self.catalogue.orphans.insert((dir, name));
            }
            return Ok(());
        }
        (object.state, object.generation) = (State::Young, generation);
        object.size_trust = SizeTrust::Unsure;
        if let Some(attrs) = entry.attrs.map(D::attrs) {
            learn_size(object, kind, attrs)?;
        }
        objects.set_handle(slot, entry.handle.unwrap_or_default());
        self.found += u64::from(kind == Kind::File && span.active_slots().contains(&slot));
        Ok(())
    }

    fn note_subdir(&mut self, dir: u32, index: u32) {
        let dirs = &mut self.catalogue.dirs;
        if let Some(&record) = self.shelved_dirs.get(&(dir, index))
            && let Some((shelf, _)) = dirs[record as usize].place
        {
            self.unshelved.push(Unshelved { dir, name: Name::Dir(index), shelf, record });
        } else {
            dirs[dir as usize].has_surplus_dirs |= index >= self.subdir_ends[dir as usize];
        }
    }

    /// For a file that the catalogue does not hold in this directory.
    fn note_other_file(&mut self, dir: u32, name: Name, index: u32) {
        let dirs = &mut self.catalogue.dirs;
        let place = self.shelves.get(&dir).and_then(|shelves| {
            let begun = shelves.partition_point(|&at| dirs[at as usize].key.first_file <= index);
            let shelf = shelves[begun.checked_sub(1)?];
            Some((shelf, dirs[shelf as usize].slot_of(Kind::File, index)?))
        });
        match place {
            Some((shelf, record)) => self.unshelved.push(Unshelved { dir, name, shelf, record }),
            None => dirs[dir as usize].surplus_files += 1,
        }
    }
}

/// Refuses a symlink or another file system in a directory's place, and forgets its handle.
pub(super) fn check_dir(
    catalogue: &mut Catalogue,
    root: &SetRoot,
    dir: u32,
    attrs: Attrs,
) -> Result<(), TaskError> {
    if attrs.is_dir_on(root.fsid) {
        return Ok(());
    }
    catalogue.dirs[dir as usize].handle = Handle::UNKNOWN;
    Err(TaskError::Foreign)
}

/// Refuses an object of the wrong type, so that nothing is ever written through a symlink.
pub(super) fn learn_size(object: &mut Object, kind: Kind, attrs: Attrs) -> Result<(), TaskError> {
    object.size_bytes = match (kind, attrs.file_type) {
        (Kind::File, FileType::Regular) => attrs.size_bytes,
        (Kind::Symlink, FileType::Symlink) => object.planned_bytes,
        _ => return Err(TaskError::Foreign),
    };
    object.size_trust = SizeTrust::Sure;
    Ok(())
}

impl Task for Survey<'_> {
    type Job = Job;

    fn fresh_job(&mut self, is_idle: bool) -> Option<Job> {
        loop {
            while self.next_dir < self.catalogue.dirs.len() {
                self.next_dir += 1;
                if let Some(job) = self.job_for(self.next_dir as u32 - 1) {
                    return Some(job);
                }
            }
            if !is_idle || self.catalogue.dirs.iter().all(|dir| dir.level <= self.level) {
                return None;
            }
            (self.level, self.next_dir) = (self.level + 1, 0);
        }
    }

    fn request<'a>(&'a self, job: &Job, name: &'a mut NameText) -> Request<'a> {
        match *job {
            Job::FindDir(dir) => Request::Lookup(self.catalogue.dir_entry(self.root, dir, name)),
            Job::CheckDir(dir) => Request::Getattr(&self.catalogue.dirs[dir as usize].handle),
            Job::List(dir, lister) => lister.request(&self.catalogue.dirs[dir as usize].handle),
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        match (*job, outcome) {
            (Job::List(dir, lister), outcome) => {
                if lister.is_at_start() {
                    self.catalogue.dirs[dir as usize].surplus_files = 0;
                }
                let next = lister.advance(outcome, |entry| self.adopt(dir, entry))?;
                self.catalogue.dirs[dir as usize].needs_listing = next.is_some();
                Ok(next.map(|lister| Job::List(dir, lister)))
            }
            (Job::FindDir(_), Err(CallError { kind: ErrorKind::NotFound, .. })) => Ok(None),
            (Job::FindDir(dir), Ok(Response::Object { handle: Some(handle), attrs })) => {
                self.catalogue.dirs[dir as usize].handle = Handle::new(handle);
                self.enter(dir, attrs.map(D::attrs))
            }
            (Job::CheckDir(dir), Ok(Response::Attrs(attrs))) => {
                self.enter(dir, attrs.map(D::attrs))
            }
            (_, outcome) => Err(TaskError::unexpected(outcome)),
        }
    }

    fn path(&self, &(Job::FindDir(dir) | Job::CheckDir(dir) | Job::List(dir, _)): &Job) -> String {
        self.catalogue.dir_path(self.root, dir)
    }

    fn progress(&self) -> u64 {
        self.found
    }
}
