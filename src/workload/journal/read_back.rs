//! The calls that ask the server for all that a set's journal holds. They change nothing.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::ledger::{Presence, PromisedSet};
use super::tally::Tally;
use crate::data::{ReadBack, ReadData, WallTime};
use crate::workload::call::{CallError, CallResult, Decoder, ErrorKind, Request, Response};
use crate::workload::fileset::{Entry, Handle, Name, NameText, SetRoot};
use crate::workload::provision::{Lister, Task, TaskError};
use crate::workload::traffic::Export;

/// Files are numbered as the set expects them.
#[derive(Clone, Copy, Debug)]
pub enum Job {
    FindDir(u32),
    FindSeal,
    ListSeals(Lister),
    Find {
        file: usize,
        name: Name,
    },
    Read {
        file: usize,
        offset: u64,
        bytes: u32,
    },
    /// One byte, from where a truncation has left none.
    ReadBeyond {
        file: usize,
        offset: u64,
    },
}

#[derive(Clone, Copy, Debug)]
enum DirState {
    Unknown,
    Found(Handle),
    Absent,
    Unreadable(&'static str),
}

struct OpenFile {
    handle: Handle,
    /// No READ has been handed out from here on.
    next: u64,
    end: u64,
    reads: u32,
}

pub struct ReadBackTask<'a> {
    set: &'a PromisedSet,
    root: &'a SetRoot,
    export: Export,
    tally: Tally<'a>,
    /// Of those that have been asked for.
    dirs: Vec<DirState>,
    /// `None` until it has been asked for.
    is_seal_known: Option<bool>,
    next_file: usize,
    open: FxHashMap<usize, OpenFile>,
    /// The open files that have READs to hand out.
    turns: VecDeque<usize>,
    /// Of the READ whose reply is being taken.
    is_at_end: bool,
}

impl<'a> ReadBackTask<'a> {
    pub fn new(set: &'a PromisedSet, root: &'a SetRoot, export: Export) -> Self {
        let (dirs, open, turns) = Default::default();
        let (tally, is_seal_known) = (Tally::new(set), None);
        ReadBackTask {
            set,
            root,
            export,
            tally,
            dirs,
            is_seal_known,
            next_file: 0,
            open,
            turns,
            is_at_end: false,
        }
    }

    /// `place` is the set's path.
    pub fn finish(self, place: &str, started: Option<WallTime>) -> ReadBack {
        self.tally.finish(place, started)
    }

    fn dir(&self, dir: u32) -> &[u8] {
        if let DirState::Found(handle) = &self.dirs[dir as usize] { handle } else { &[] }
    }

    /// `None` while the next one's parent is not known, and after the last.
    fn next_dir(&mut self) -> Option<Job> {
        loop {
            let (at, dir) = (self.dirs.len() as u32, self.set.dirs.get(self.dirs.len())?);
            match dir.place.map(|(parent, _)| self.dirs[parent as usize]) {
                Some(DirState::Unknown) => return None,
                None | Some(DirState::Found(_)) => {
                    self.dirs.push(DirState::Unknown);
                    return Some(Job::FindDir(at));
                }
                Some(as_its_parent) => self.dirs.push(as_its_parent),
            }
        }
    }

    fn next_lookup(&mut self) -> Option<Job> {
        loop {
            let (file, expected) = (self.next_file, self.set.expected.get(self.next_file)?);
            self.next_file += 1;
            match self.dirs[expected.dir as usize] {
                DirState::Unreadable(cause) => self.tally.cannot_check(file, cause),
                DirState::Absent => self.tally.found(file, false),
                _ => return Some(Job::Find { file, name: expected.name }),
            }
        }
    }

    fn begin_reading(&mut self, file: usize, handle: &[u8]) -> Option<Job> {
        let expected = &self.set.expected[file];
        self.tally.found(file, true);
        self.set.key_of(expected).filter(|_| expected.presence != Presence::Gone)?;
        let (handle, end) = (Handle::new(handle), expected.end_bytes());
        let beyond = self.tally.ceiling(file).map(|(_, offset)| Job::ReadBeyond { file, offset });
        if end > 0 {
            self.turns.push_back(file);
        } else if beyond.is_none() {
            return None;
        }
        self.open.insert(file, OpenFile { handle, next: 0, end, reads: beyond.is_some().into() });
        beyond
    }

    fn next_read(&mut self) -> Option<Job> {
        loop {
            let file = self.turns.pop_front()?;
            let Some(open) = self.open.get_mut(&file).filter(|open| open.next < open.end) else {
                continue;
            };
            let bytes = (open.end - open.next).min(self.export.max_read_bytes.into());
            let job = Job::Read { file, offset: open.next, bytes: bytes as u32 };
            (open.next, open.reads) = (open.next + bytes, open.reads + 1);
            if open.next < open.end {
                self.turns.push_back(file);
            }
            return Some(job);
        }
    }

    /// Hands out no more READs of the file, and returns the bytes that they would have had.
    fn stop_reading(&mut self, file: usize) -> std::ops::Range<u64> {
        self.open
            .get_mut(&file)
            .map_or(0..0, |open| std::mem::replace(&mut open.next, open.end)..open.end)
    }

    fn read_ended(&mut self, job: Job, outcome: Result<u32, CallError>) -> Option<Job> {
        let (Job::Read { file, .. } | Job::ReadBeyond { file, .. }) = job else { return None };
        match (job, outcome) {
            (Job::ReadBeyond { .. }, Ok(1..)) => self.tally.is_too_long(file),
            (Job::Read { offset, bytes, .. }, Ok(got_bytes)) if got_bytes < bytes => {
                let (offset, bytes) = (offset + u64::from(got_bytes), bytes - got_bytes);
                if !self.is_at_end && got_bytes > 0 {
                    return Some(Job::Read { file, offset, bytes });
                }
                let unasked = self.stop_reading(file);
                if self.is_at_end {
                    self.tally.lacks(file, offset..offset + u64::from(bytes));
                    self.tally.lacks(file, unasked);
                } else {
                    self.tally.cannot_check(file, "a READ gave no data, and no end of the file");
                }
            }
            (_, Ok(_)) => {}
            (_, Err(error)) => {
                self.stop_reading(file);
                self.tally.cannot_check(file, error.name);
            }
        }
        let open = self.open.get_mut(&file)?;
        open.reads -= 1;
        if open.reads == 0 && open.next == open.end {
            self.open.remove(&file);
        }
        None
    }
}

impl Task for ReadBackTask<'_> {
    type Job = Job;
    const READS: bool = true;

    fn fresh_job(&mut self, is_idle: bool) -> Option<Job> {
        match self.is_seal_known {
            Some(true) => self.next_read().or_else(|| self.next_lookup()),
            Some(false) => None,
            None => {
                let job = self.next_dir();
                if job.is_some() || !is_idle {
                    return job;
                }
                let has_top = matches!(self.dirs[0], DirState::Found(_));
                self.is_seal_known = Some(!has_top);
                if has_top { Some(Job::FindSeal) } else { self.next_lookup() }
            }
        }
    }

    fn request<'a>(&'a self, job: &Job, text: &'a mut NameText) -> Request<'a> {
        let look_up = move |dir, name: Name, text: &'a mut NameText| {
            Request::Lookup(Entry { dir: self.dir(dir), name: name.spell(text) })
        };
        match *job {
            Job::FindDir(dir) => match self.set.dirs[dir as usize].place {
                Some((parent, index)) => look_up(parent, Name::Dir(index), text),
                None => Request::Lookup(self.root.entry()),
            },
            Job::FindSeal => look_up(0, Name::Seal(self.set.head.seal), text),
            Job::ListSeals(lister) => lister.request(self.dir(0)),
            Job::Find { file, name } => look_up(self.set.expected[file].dir, name, text),
            Job::Read { file, offset, bytes } => {
                Request::Read { file: &self.open[&file].handle, offset, bytes }
            }
            Job::ReadBeyond { file, offset } => {
                Request::Read { file: &self.open[&file].handle, offset, bytes: 1 }
            }
        }
    }

    fn take_data(&mut self, job: &Job, data: ReadData<'_>) {
        self.is_at_end = data.at_end;
        if let Job::Read { file, offset, bytes } = *job {
            self.tally.compare(file, offset, &data.bytes[..data.bytes.len().min(bytes as usize)]);
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        let found = match outcome {
            Ok(Response::Object { handle: Some(handle), .. }) => Ok(Some(handle)),
            Err(CallError { kind: ErrorKind::NotFound, .. }) => Ok(None),
            _ => Err(outcome.err().unwrap_or(CallError::MALFORMED)),
        };
        Ok(match (*job, found) {
            (Job::FindDir(dir), found) => {
                self.dirs[dir as usize] = match found {
                    Ok(handle) => {
                        handle.map_or(DirState::Absent, |it| DirState::Found(Handle::new(it)))
                    }
                    Err(error) => DirState::Unreadable(error.name),
                };
                None
            }
            (Job::FindSeal, found) => {
                let is_there = found?.is_some();
                self.is_seal_known = Some(is_there);
                let lister = Lister::new(false, self.export.max_listing_bytes);
                (!is_there).then_some(Job::ListSeals(lister))
            }
            (Job::ListSeals(lister), _) => {
                let next = lister.advance(outcome, |entry| {
                    let is_later = |name| matches!(name, Name::Seal(it) if it > self.set.head.seal);
                    self.tally.has_later_run |= Name::parse(entry.name).is_some_and(is_later);
                    Ok(())
                })?;
                self.is_seal_known = Some(next.is_none());
                next.map(Job::ListSeals)
            }
            (Job::Find { file, .. }, Ok(Some(handle))) => self.begin_reading(file, handle),
            (Job::Find { file, name }, Ok(None)) => match self.set.expected[file].presence {
                Presence::ThereOr(other) if other != name => Some(Job::Find { file, name: other }),
                _ => {
                    self.tally.found(file, false);
                    None
                }
            },
            (Job::Find { file, .. }, Err(error)) => {
                self.tally.cannot_check(file, error.name);
                None
            }
            (job, _) => match outcome {
                Ok(Response::Read { bytes }) => self.read_ended(job, Ok(bytes)),
                _ => self.read_ended(job, Err(outcome.err().unwrap_or(CallError::MALFORMED))),
            },
        })
    }

    /// All READs of a file go to the address where it is open.
    fn home(&self, job: &Job) -> Option<u32> {
        match *job {
            Job::Read { file, .. } | Job::ReadBeyond { file, .. } => Some(file as u32),
            _ => None,
        }
    }

    fn path(&self, job: &Job) -> String {
        let below = match *job {
            Job::FindDir(dir) => self.set.path_of(dir, None),
            Job::FindSeal | Job::ListSeals(_) => String::new(),
            Job::Find { file, .. } | Job::Read { file, .. } | Job::ReadBeyond { file, .. } => {
                let expected = &self.set.expected[file];
                self.set.path_of(expected.dir, Some(expected.name))
            }
        };
        format!("{}{below}", self.root.name)
    }

    fn progress(&self) -> u64 {
        (self.next_file - self.open.len()) as u64
    }
}
