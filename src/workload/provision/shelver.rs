//! Moving entries that a release without shelves left in a full directory onto their shelves.

use super::task::{Task, TaskError};
use crate::workload::call::{CallResult, Decoder, ErrorKind, Request};
use crate::workload::fileset::{Catalogue, Entry, Handle, Name, NameText, SetRoot, State};

/// An entry of a full directory that belongs on one of its shelves.
#[derive(Clone, Copy, Debug)]
pub struct Unshelved {
    pub dir: u32,
    pub name: Name,
    pub shelf: u32,
    /// Its slot, or for a directory its position in the catalogue.
    pub record: u32,
}

#[derive(Clone, Copy, Debug)]
pub enum Job {
    MakeShelf(u32),
    Move(Unshelved),
}

/// It only changes the server. A survey must follow, to learn what has come of that.
pub struct Shelver<'a> {
    catalogue: &'a mut Catalogue,
    root: &'a SetRoot,
    jobs: Vec<Job>,
    moved: u64,
}

impl<'a> Shelver<'a> {
    /// Takes from `entries` those whose shelves exist, and makes the next level of shelves.
    pub fn new(
        catalogue: &'a mut Catalogue,
        root: &'a SetRoot,
        entries: &mut Vec<Unshelved>,
    ) -> Self {
        let Catalogue { dirs, files, orphans, .. } = &mut *catalogue;
        let exists = |dir: u32| dirs[dir as usize].handle != Handle::UNKNOWN;
        let can_be_made = |&at: &u32| {
            let dir = &dirs[at as usize];
            let has_parent = dir.place.is_some_and(|(parent, _)| exists(parent));
            dir.active && dir.key.is_shelf() && has_parent && !exists(at)
        };
        let mut jobs: Vec<_> =
            (0..dirs.len() as u32).filter(can_be_made).map(Job::MakeShelf).collect();
        for entry in entries.extract_if(.., |entry| exists(entry.shelf)) {
            if entry.name.is_dir() {
                jobs.extend((!exists(entry.record)).then_some(Job::Move(entry)));
            } else if files.records[entry.record as usize].state == State::Absent {
                jobs.push(Job::Move(entry));
            } else {
                orphans.insert((entry.dir, entry.name));
            }
        }
        Shelver { catalogue, root, jobs, moved: 0 }
    }
}

impl Task for Shelver<'_> {
    type Job = Job;

    fn fresh_job(&mut self, _is_idle: bool) -> Option<Job> {
        self.jobs.pop()
    }

    fn request<'a>(&'a self, job: &Job, text: &'a mut NameText) -> Request<'a> {
        match *job {
            Job::MakeShelf(shelf) => {
                Request::Mkdir(self.catalogue.dir_entry(self.root, shelf, text))
            }
            Job::Move(Unshelved { dir, name, shelf, .. }) => {
                let name = name.spell(text);
                let [from, to] = [dir, shelf]
                    .map(|dir| Entry { dir: &self.catalogue.dirs[dir as usize].handle, name });
                Request::Rename { from, to }
            }
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        use ErrorKind::{Exists, NotFound, UnknownOperation, Unsupported};
        if let Job::Move(entry) = job {
            self.catalogue.dirs[entry.shelf as usize].needs_listing = true;
            self.moved += 1;
        }
        // An earlier copy of the call did the work, or the build will make the entry anew.
        let stops = |kind| !matches!(kind, Exists | NotFound | Unsupported | UnknownOperation);
        outcome.err().filter(|error| stops(error.kind)).map_or(Ok(None), |error| Err(error.into()))
    }

    fn path(&self, job: &Job) -> String {
        let path = |dir| self.catalogue.dir_path(self.root, dir);
        match *job {
            Job::MakeShelf(shelf) => path(shelf),
            Job::Move(Unshelved { dir, name, .. }) => format!("{}/{name}", path(dir)),
        }
    }

    fn progress(&self) -> u64 {
        self.moved
    }
}
