//! Removing file sets. Only names that wbgen makes are touched, so `.`, `..`, snapshot folders and
//! other people's files stay. No symlink is followed, and no other file system entered.

use super::{Lister, Task, TaskError};
use crate::data::units::printable;
use crate::workload::call::{Attrs, Decoder, ErrorKind, Outcome, Request, Response};
use crate::workload::fileset::{Entry, Handle, Name, NameText, SetRoot};

/// Deeper than any tree that wbgen builds. It ends a walk that the server leads in a circle.
const MAX_LEVELS: usize = 128;
/// Strangers' entries whose paths are kept.
const MAX_NAMED_STRANGERS: usize = 20;

/// Filers show these in any directory, and they do not keep it from being removed.
pub fn is_snapshot_name(name: &[u8]) -> bool {
    matches!(name, b".snapshot" | b".snapshots" | b"~snapshot" | b".zfs" | b".snap" | b".ckpt")
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Removed {
    pub files: u64,
    pub dirs: u64,
    /// The paths of the first entries that stay.
    pub left_alone: Vec<String>,
}

impl Removed {
    pub fn leave_alone(&mut self, path: impl FnOnce() -> String) {
        if self.left_alone.len() < MAX_NAMED_STRANGERS {
            self.left_alone.push(path());
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Job {
    Find(u32),
    Check(u32),
    List(u32, Lister),
    Remove(u32, Name),
    Rmdir(u32),
}

struct Visit {
    /// `None` for the set's top directory.
    place: Option<(u32, Name)>,
    handle: Handle,
    /// Its files and symlinks, gathered while it is listed, since removals can upset a listing.
    files: Vec<Name>,
    subdirs: Vec<Name>,
    /// Entries whose removal has begun and not ended.
    open_entries: usize,
    stays: bool,
}

pub struct Cleaner<'a> {
    root: &'a SetRoot,
    listing_bytes: u32,
    visits: Vec<Visit>,
    free_visits: Vec<u32>,
    /// Listed directories with entries to start on. The newest go first, which bounds memory.
    listed: Vec<u32>,
    begun: bool,
    pub removed: Removed,
}

impl<'a> Cleaner<'a> {
    pub fn new(root: &'a SetRoot, listing_bytes: u32, removed: Removed) -> Self {
        let (visits, free_visits, listed) = Default::default();
        Cleaner { root, listing_bytes, visits, free_visits, listed, begun: false, removed }
    }

    fn visit(&mut self, place: Option<(u32, Name)>) -> Job {
        let (files, subdirs) = Default::default();
        let visit =
            Visit { place, handle: Handle::UNKNOWN, files, subdirs, open_entries: 0, stays: false };
        let Some(at) = self.free_visits.pop() else {
            self.visits.push(visit);
            return Job::Find(self.visits.len() as u32 - 1);
        };
        self.visits[at as usize] = visit;
        Job::Find(at)
    }

    fn ancestry(&self, at: u32) -> impl Iterator<Item = (u32, Name)> {
        let place = |at: u32| self.visits[at as usize].place;
        std::iter::successors(place(at), move |&(parent, _)| place(parent))
    }

    fn dir_path(&self, at: u32) -> String {
        self.root.path_of(self.ancestry(at).map(|(_, name)| name))
    }

    /// Notes that the directory stays, for the sake of `name` in it or for its own.
    fn keep(&mut self, at: u32, name: Option<&[u8]>) {
        let mut removed = std::mem::take(&mut self.removed);
        removed.leave_alone(|| match name {
            Some(name) => format!("{}/{}", self.dir_path(at), printable(name)),
            None => self.dir_path(at),
        });
        self.removed = removed;
        self.visits[at as usize].stays = true;
    }

    fn enter(&mut self, at: u32, attrs: Option<Attrs>) -> Option<Job> {
        let Some(attrs) = attrs else { return Some(Job::Check(at)) };
        if attrs.is_dir_on(self.root.fsid) && self.ancestry(at).count() < MAX_LEVELS {
            return Some(Job::List(at, Lister::new(false, self.listing_bytes)));
        }
        self.keep(at, None);
        self.leave(at)
    }

    /// The directory's RMDIR, if nothing is left to do in it.
    fn finish(&mut self, at: u32) -> Option<Job> {
        let visit = &self.visits[at as usize];
        if visit.open_entries + visit.files.len() + visit.subdirs.len() > 0 {
            None
        } else if visit.stays {
            self.leave(at)
        } else {
            Some(Job::Rmdir(at))
        }
    }

    fn leave(&mut self, at: u32) -> Option<Job> {
        self.free_visits.push(at);
        let Visit { place, stays, .. } = self.visits[at as usize];
        let (parent, _) = place?;
        self.visits[parent as usize].stays |= stays;
        self.entry_ended(parent)
    }

    fn entry_ended(&mut self, at: u32) -> Option<Job> {
        self.visits[at as usize].open_entries -= 1;
        self.finish(at)
    }

    fn list<D: Decoder>(
        &mut self,
        at: u32,
        lister: Lister,
        outcome: Outcome<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        if lister.is_at_start() {
            self.visits[at as usize].files.clear();
            self.visits[at as usize].subdirs.clear();
        }
        let next = lister.advance(outcome, |entry| {
            match Name::parse(entry.name) {
                Some(name) if name.is_dir() => self.visits[at as usize].subdirs.push(name),
                Some(name) => self.visits[at as usize].files.push(name),
                None if matches!(entry.name, b"." | b"..") || is_snapshot_name(entry.name) => {}
                None => self.keep(at, Some(entry.name)),
            }
            Ok(())
        })?;
        let visit = &self.visits[at as usize];
        Ok(match next {
            Some(lister) => Some(Job::List(at, lister)),
            None if visit.files.is_empty() && visit.subdirs.is_empty() => self.finish(at),
            None => {
                self.listed.push(at);
                None
            }
        })
    }

    fn own_entry<'b>(&'b self, at: u32, text: &'b mut NameText) -> Entry<'b> {
        match self.visits[at as usize].place {
            Some((parent, name)) => {
                Entry { dir: &self.visits[parent as usize].handle, name: name.spell(text) }
            }
            None => self.root.entry(),
        }
    }
}

impl Task for Cleaner<'_> {
    type Job = Job;

    fn fresh_job(&mut self, _is_idle: bool) -> Option<Job> {
        if !std::mem::replace(&mut self.begun, true) {
            return Some(self.visit(None));
        }
        let at = *self.listed.last()?;
        let visit = &mut self.visits[at as usize];
        let name = visit.subdirs.pop().or_else(|| visit.files.pop())?;
        visit.open_entries += 1;
        if visit.files.is_empty() && visit.subdirs.is_empty() {
            self.listed.pop();
        }
        Some(if name.is_dir() { self.visit(Some((at, name))) } else { Job::Remove(at, name) })
    }

    fn request<'a>(&'a self, job: &Job, text: &'a mut NameText) -> Request<'a> {
        let handle = |at: u32| &*self.visits[at as usize].handle;
        match *job {
            Job::Find(at) => Request::Lookup(self.own_entry(at, text)),
            Job::Check(at) => Request::Getattr(handle(at)),
            Job::List(at, lister) => lister.request(handle(at)),
            Job::Remove(at, name) => {
                Request::Remove(Entry { dir: handle(at), name: name.spell(text) })
            }
            Job::Rmdir(at) => Request::Rmdir(self.own_entry(at, text)),
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: Outcome<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        let error = outcome.err().map(|error| error.kind);
        Ok(match (*job, outcome, error) {
            (Job::List(at, lister), outcome, _) => self.list(at, lister, outcome)?,
            (Job::Find(at), Ok(Response::Object { handle: Some(handle), attrs }), _) => {
                self.visits[at as usize].handle = Handle::new(handle);
                self.enter(at, attrs.map(D::attrs))
            }
            (Job::Check(at), Ok(Response::Attrs(attrs)), _) => self.enter(at, attrs.map(D::attrs)),
            (Job::Find(at), _, Some(ErrorKind::NotFound)) => self.leave(at),
            // "Not found" may answer a retransmission whose first copy did the work.
            (Job::Remove(at, _), Ok(_), _) | (Job::Remove(at, _), _, Some(ErrorKind::NotFound)) => {
                self.removed.files += 1;
                self.entry_ended(at)
            }
            (Job::Remove(at, name), _, Some(ErrorKind::IsDir)) => {
                self.keep(at, Some(name.spell(&mut NameText::default())));
                self.entry_ended(at)
            }
            (Job::Rmdir(at), Ok(_), _) | (Job::Rmdir(at), _, Some(ErrorKind::NotFound)) => {
                self.removed.dirs += 1;
                self.leave(at)
            }
            (Job::Rmdir(at), _, Some(ErrorKind::NotEmpty | ErrorKind::Exists)) => {
                self.keep(at, None);
                self.leave(at)
            }
            (_, outcome, _) => return Err(TaskError::unexpected(outcome)),
        })
    }

    fn path(&self, job: &Job) -> String {
        match *job {
            Job::Remove(at, name) => format!("{}/{name}", self.dir_path(at)),
            Job::Find(at) | Job::Check(at) | Job::List(at, _) | Job::Rmdir(at) => self.dir_path(at),
        }
    }

    fn progress(&self) -> u64 {
        self.removed.files
    }
}
