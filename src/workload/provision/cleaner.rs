//! Removing file sets. Only names that wbgen makes are touched, so `.`, `..`, snapshot folders and
//! other people's files stay. No symlink is followed, and no other file system entered.
//!
//! Listing and removing take turns, since on some servers any removal restarts every listing.

use super::{Lister, Task, TaskError};
use crate::data::units::printable;
use crate::workload::call::{Attrs, CallResult, Decoder, ErrorKind, Request, Response};
use crate::workload::fileset::{Entry, Handle, Name, NameText, SetRoot};

/// Deeper than any tree that wbgen builds. It ends a walk that the server leads in a circle.
const MAX_LEVELS: usize = 128;
/// Once this many names wait for removal, no more directories are listed. It bounds memory.
const MAX_GATHERED_NAMES: usize = 1 << 20;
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
            let path = path();
            if !self.left_alone.contains(&path) {
                self.left_alone.push(path);
            }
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
    /// Its files and symlinks.
    files: Vec<Name>,
    subdirs: Vec<Name>,
    /// Entries whose removal has begun and not ended.
    open_entries: usize,
    stays: bool,
    /// The server would not list it to its end, so it is listed again once that part has gone.
    is_partly_listed: bool,
    has_shrunk: bool,
}

pub struct Cleaner<'a> {
    root: &'a SetRoot,
    listing_bytes: u32,
    visits: Vec<Visit>,
    free_visits: Vec<u32>,
    /// Directories by what is to be done next. The newest go first, which bounds memory.
    with_subdirs: Vec<u32>,
    to_list_again: Vec<u32>,
    with_files: Vec<u32>,
    emptied: Vec<u32>,
    is_removing: bool,
    /// Since removing last began.
    gathered_names: usize,
    begun: bool,
    pub removed: Removed,
}

impl<'a> Cleaner<'a> {
    pub fn new(root: &'a SetRoot, listing_bytes: u32, removed: Removed) -> Self {
        Cleaner {
            root,
            listing_bytes,
            visits: Vec::new(),
            free_visits: Vec::new(),
            with_subdirs: Vec::new(),
            to_list_again: Vec::new(),
            with_files: Vec::new(),
            emptied: Vec::new(),
            is_removing: false,
            gathered_names: 0,
            begun: false,
            removed,
        }
    }

    fn visit(&mut self, place: Option<(u32, Name)>) -> Job {
        self.gathered_names += 1;
        let visit = Visit {
            place,
            handle: Handle::UNKNOWN,
            files: Vec::new(),
            subdirs: Vec::new(),
            open_entries: 0,
            stays: false,
            is_partly_listed: false,
            has_shrunk: false,
        };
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
        self.leave(at);
        None
    }

    /// Moves the directory on, if nothing is left to do in it.
    fn finish(&mut self, at: u32) {
        let visit = &self.visits[at as usize];
        if visit.open_entries + visit.files.len() + visit.subdirs.len() > 0 {
            return;
        }
        if visit.is_partly_listed && visit.has_shrunk {
            self.to_list_again.push(at);
        } else if visit.stays {
            self.leave(at);
        } else {
            self.emptied.push(at);
        }
    }

    fn leave(&mut self, at: u32) {
        self.free_visits.push(at);
        if let Visit { place: Some((parent, _)), stays, .. } = self.visits[at as usize] {
            self.visits[parent as usize].stays |= stays;
            self.entry_ended(parent);
        }
    }

    fn entry_ended(&mut self, at: u32) {
        self.visits[at as usize].open_entries -= 1;
        self.finish(at);
    }

    fn next_listing(&mut self) -> Option<Job> {
        if self.gathered_names >= MAX_GATHERED_NAMES {
            return None;
        }
        if let Some(at) = self.to_list_again.pop() {
            return Some(Job::List(at, Lister::new(false, self.listing_bytes)));
        }
        let place =
            next_entry(&mut self.visits, &mut self.with_subdirs, |visit| &mut visit.subdirs)?;
        Some(self.visit(Some(place)))
    }

    fn next_removal(&mut self) -> Option<Job> {
        self.emptied.pop().map(Job::Rmdir).or_else(|| {
            let (at, name) =
                next_entry(&mut self.visits, &mut self.with_files, |visit| &mut visit.files)?;
            Some(Job::Remove(at, name))
        })
    }

    fn next_job(&mut self) -> Option<Job> {
        if self.is_removing { self.next_removal() } else { self.next_listing() }
    }

    fn list<D: Decoder>(
        &mut self,
        at: u32,
        lister: Lister,
        outcome: CallResult<'_, D>,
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
        });
        let visit = &mut self.visits[at as usize];
        let has_names = visit.files.len() + visit.subdirs.len() > 0;
        visit.is_partly_listed = match next {
            Ok(Some(lister)) => return Ok(Some(Job::List(at, lister))),
            Ok(None) => false,
            Err(TaskError::NoProgress) if has_names => true,
            Err(error) => return Err(error),
        };
        visit.has_shrunk = false;
        // A listing that starts again without a word gives its first names twice.
        for (names, queue) in
            [(&mut visit.files, &mut self.with_files), (&mut visit.subdirs, &mut self.with_subdirs)]
        {
            names.sort_unstable();
            names.dedup();
            queue.extend((!names.is_empty()).then_some(at));
        }
        self.gathered_names += visit.files.len();
        self.finish(at);
        Ok(None)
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

/// Begins on an entry of the newest directory in `queue`.
fn next_entry(
    visits: &mut [Visit],
    queue: &mut Vec<u32>,
    names: fn(&mut Visit) -> &mut Vec<Name>,
) -> Option<(u32, Name)> {
    let at = *queue.last()?;
    let visit = &mut visits[at as usize];
    let name = names(visit).pop()?;
    visit.open_entries += 1;
    if names(visit).is_empty() {
        queue.pop();
    }
    Some((at, name))
}

impl Task for Cleaner<'_> {
    type Job = Job;

    fn fresh_job(&mut self, is_idle: bool) -> Option<Job> {
        if !std::mem::replace(&mut self.begun, true) {
            return Some(self.visit(None));
        }
        let job = self.next_job();
        if job.is_some() || !is_idle {
            return job;
        }
        (self.is_removing, self.gathered_names) = (!self.is_removing, 0);
        // With nothing to remove, listing goes on even though it had reached its limit.
        self.next_job().or_else(|| {
            self.is_removing = false;
            self.next_job()
        })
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
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        let error = outcome.err().map(|error| error.kind);
        match (*job, outcome, error) {
            (Job::List(at, lister), outcome, _) => return self.list(at, lister, outcome),
            (Job::Find(at), Ok(Response::Object { handle: Some(handle), attrs }), _) => {
                self.visits[at as usize].handle = Handle::new(handle);
                return Ok(self.enter(at, attrs.map(D::attrs)));
            }
            (Job::Check(at), Ok(Response::Attrs(attrs)), _) => {
                return Ok(self.enter(at, attrs.map(D::attrs)));
            }
            (Job::Find(at) | Job::Rmdir(at), _, Some(ErrorKind::NotFound)) => self.leave(at),
            (Job::Remove(at, _), _, Some(ErrorKind::NotFound)) => self.entry_ended(at),
            (Job::Remove(at, _), Ok(_), _) => {
                self.removed.files += 1;
                self.visits[at as usize].has_shrunk = true;
                self.entry_ended(at);
            }
            // Version 4 has one REMOVE for files and directories.
            (
                Job::Remove(at, name),
                _,
                Some(ErrorKind::IsDir | ErrorKind::NotEmpty | ErrorKind::Exists),
            ) => {
                self.keep(at, Some(name.spell(&mut NameText::default())));
                self.entry_ended(at);
            }
            (Job::Rmdir(at), Ok(_), _) => {
                self.removed.dirs += 1;
                if let Some((parent, _)) = self.visits[at as usize].place {
                    self.visits[parent as usize].has_shrunk = true;
                }
                self.leave(at);
            }
            (Job::Rmdir(at), _, Some(ErrorKind::NotEmpty | ErrorKind::Exists)) => {
                self.keep(at, None);
                self.leave(at);
            }
            (_, outcome, _) => return Err(TaskError::unexpected(outcome)),
        }
        Ok(None)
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
