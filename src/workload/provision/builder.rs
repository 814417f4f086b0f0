//! Bringing a surveyed file set to its planned state: every object there, every file at its size.
//!
//! A file is written front to back, one stable call at a time. So its size always tells how far
//! it got, and a build that was killed can be carried on.

use super::survey::{check_dir, learn_size};
use super::{SpareCounts, Task, TaskError};
use crate::data::Fill;
use crate::workload::call::{Attrs, CallError, Decoder, ErrorKind, Outcome, Request, Response};
use crate::workload::fileset::{
    Catalogue, Entry, Handle, Kind, Name, NameText, SetRoot, SizeTrust, Spare, State,
};

/// Writes in a row that may move nothing before the build gives up.
const MAX_EMPTY_WRITES: u8 = 8;

#[derive(Clone, Copy, Debug)]
pub enum Job {
    RemoveOrphan(u32, Name),
    MakeDir(u32),
    FindDir(u32),
    /// For a server that leaves the attributes out of LOOKUP's reply.
    CheckDir(u32),
    Make(Kind, u32),
    Find(Kind, u32),
    Measure(Kind, u32),
    Resize(u32),
    Write {
        slot: u32,
        empty_writes: u8,
    },
    MakeSpare(Spare),
    MakeSpareDir(Spare),
}

/// A stage starts when the one before it has no call in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Orphans,
    Dirs { level: u32 },
    Objects(Kind),
    Spares,
}

pub struct Builder<'a> {
    catalogue: &'a mut Catalogue,
    root: &'a SetRoot,
    fill: Fill,
    max_write_bytes: u32,
    orphans: Vec<(u32, Name)>,
    missing_spares: SpareCounts,
    stage: Stage,
    cursor: u32,
    files_done: u64,
}

impl<'a> Builder<'a> {
    pub fn new(
        catalogue: &'a mut Catalogue,
        root: &'a SetRoot,
        orphans: Vec<(u32, Name)>,
        spare_counts: SpareCounts,
        fill: Fill,
        max_write_bytes: u32,
    ) -> Self {
        Builder {
            missing_spares: spare_counts.missing_from(&catalogue.spares),
            catalogue,
            root,
            fill,
            max_write_bytes,
            orphans,
            stage: Stage::Orphans,
            cursor: 0,
            files_done: 0,
        }
    }

    fn job_in_stage(&mut self) -> Option<Job> {
        match self.stage {
            Stage::Orphans => self.orphans.pop().map(|(dir, name)| Job::RemoveOrphan(dir, name)),
            Stage::Dirs { level } => loop {
                let dir = self.catalogue.dirs.get(self.cursor as usize)?;
                self.cursor += 1;
                if dir.active && dir.level == level && dir.handle.is_empty() {
                    return Some(Job::MakeDir(self.cursor - 1));
                }
            },
            Stage::Objects(kind) => self.next_object_job(kind),
            Stage::Spares => self.next_spare_job(),
        }
    }

    /// Strides through the slots, so that calls in flight wait on different directories' locks.
    fn next_object_job(&mut self, kind: Kind) -> Option<Job> {
        const LANES: u32 = 16;
        let slots = self.catalogue.objects(kind).records.len() as u32;
        let lane_slots = slots.div_ceil(LANES);
        while self.cursor < lane_slots * LANES {
            let slot = self.cursor % LANES * lane_slots + self.cursor / LANES;
            self.cursor += 1;
            let Some(object) = self.catalogue.objects(kind).records.get(slot as usize) else {
                continue;
            };
            if self.catalogue.dirs[object.dir as usize].spans[kind].active_slots().contains(&slot)
                && let Some(job) = self.next_step(kind, slot)
            {
                return Some(job);
            }
        }
        None
    }

    fn next_spare_job(&mut self) -> Option<Job> {
        let (missing, job): (_, fn(Spare) -> Job) = match &mut self.missing_spares {
            SpareCounts { files: files @ 1.., .. } => (files, Job::MakeSpare),
            SpareCounts { dirs: dirs @ 1.., .. } => (dirs, Job::MakeSpareDir),
            _ => return None,
        };
        *missing -= 1;
        let dirs = &self.catalogue.dirs;
        let dir = Some(*missing % dirs.len()).filter(|&dir| dirs[dir].active).unwrap_or(0);
        let serial = self.catalogue.next_serial;
        self.catalogue.next_serial = serial.wrapping_add(1);
        Some(job(Spare { dir: dir as u32, serial }))
    }

    /// The call that brings an object nearer to its planned state; `None` once it is there.
    fn next_step(&mut self, kind: Kind, slot: u32) -> Option<Job> {
        let object = &mut self.catalogue.objects_mut(kind).records[slot as usize];
        Some(if object.state == State::Absent {
            Job::Make(kind, slot)
        } else if !object.has_handle() {
            Job::Find(kind, slot)
        } else if object.size_trust != SizeTrust::Sure {
            Job::Measure(kind, slot)
        } else if object.size_bytes < object.planned_bytes && self.fill == Fill::Data {
            Job::Write { slot, empty_writes: 0 }
        } else if object.size_bytes != object.planned_bytes {
            Job::Resize(slot)
        } else {
            object.state = State::Full;
            return None;
        })
    }

    fn step_after_reply(&mut self, kind: Kind, slot: u32) -> Option<Job> {
        let step = self.next_step(kind, slot);
        self.files_done += u64::from(step.is_none() && kind == Kind::File);
        step
    }

    fn learn(
        &mut self,
        (kind, slot): (Kind, u32),
        handle: Option<&[u8]>,
        attrs: Option<Attrs>,
    ) -> Result<Option<Job>, TaskError> {
        let mut objects = self.catalogue.objects_mut(kind).as_mut();
        (objects[slot].state, objects[slot].size_trust) = (State::Young, SizeTrust::Unsure);
        if let Some(attrs) = attrs {
            learn_size(&mut objects[slot], kind, attrs)?;
        }
        if let Some(handle) = handle {
            objects.set_handle(slot, handle);
        }
        Ok(self.step_after_reply(kind, slot))
    }

    fn write_bytes(&self, slot: u32) -> u32 {
        let file = &self.catalogue.files.records[slot as usize];
        (file.planned_bytes - file.size_bytes).min(self.max_write_bytes.into()) as u32
    }

    fn wrote(&mut self, slot: u32, empty_writes: u8, bytes: u32) -> Result<Option<Job>, TaskError> {
        match bytes {
            0 if empty_writes == MAX_EMPTY_WRITES => Err(TaskError::NoProgress),
            0 => Ok(Some(Job::Write { slot, empty_writes: empty_writes + 1 })),
            _ if bytes > self.write_bytes(slot) => Err(CallError::MALFORMED.into()),
            _ => {
                self.catalogue.files.records[slot as usize].size_bytes += u64::from(bytes);
                Ok(self.step_after_reply(Kind::File, slot))
            }
        }
    }

    /// The directory and the name that a job is about.
    fn subject(&self, job: &Job) -> (u32, Option<Name>) {
        let (kind, slot) = match *job {
            Job::RemoveOrphan(dir, name) => return (dir, Some(name)),
            Job::MakeDir(dir) | Job::FindDir(dir) | Job::CheckDir(dir) => return (dir, None),
            Job::MakeSpare(Spare { dir, serial }) => return (dir, Some(Name::Spare(serial))),
            Job::MakeSpareDir(Spare { dir, serial }) => return (dir, Some(Name::SpareDir(serial))),
            Job::Make(kind, slot) | Job::Find(kind, slot) | Job::Measure(kind, slot) => {
                (kind, slot)
            }
            Job::Resize(slot) | Job::Write { slot, .. } => (Kind::File, slot),
        };
        let object = &self.catalogue.objects(kind).records[slot as usize];
        let dir = &self.catalogue.dirs[object.dir as usize];
        (object.dir, Some(dir.name_of(kind, slot, object.generation)))
    }

    fn entry<'b>(&'b self, job: &Job, text: &'b mut NameText) -> Entry<'b> {
        match self.subject(job) {
            (dir, None) => self.catalogue.dir_entry(self.root, dir, text),
            (dir, Some(name)) => {
                Entry { dir: &self.catalogue.dirs[dir as usize].handle, name: name.spell(text) }
            }
        }
    }
}

/// The reply, or a stand-in for it after an error that need not stop the build.
fn forgiven<'a, D: Decoder>(
    job: &Job,
    outcome: Outcome<'a, D>,
) -> Result<Response<'a, D>, TaskError> {
    Ok(match (job, outcome) {
        (
            Job::RemoveOrphan(..),
            Err(CallError { kind: ErrorKind::NotFound | ErrorKind::NotEmpty, .. }),
        ) => Response::Done,
        (
            Job::RemoveOrphan(..),
            Err(CallError { kind: ErrorKind::IsDir | ErrorKind::NotDir, .. }),
        ) => {
            return Err(TaskError::Foreign);
        }
        // It is there already, or the reply to the first transmission was lost.
        (
            Job::MakeDir(_) | Job::Make(..) | Job::MakeSpare(_) | Job::MakeSpareDir(_),
            Err(CallError { kind: ErrorKind::Exists, .. }),
        ) => Response::Object { handle: None, attrs: None },
        (_, outcome) => outcome?,
    })
}

impl Task for Builder<'_> {
    type Job = Job;

    fn fresh_job(&mut self, is_idle: bool) -> Option<Job> {
        loop {
            let job = self.job_in_stage();
            if job.is_some() || !is_idle {
                return job;
            }
            self.cursor = 0;
            self.stage = match self.stage {
                Stage::Orphans => Stage::Dirs { level: 1 },
                Stage::Dirs { level }
                    if self.catalogue.dirs.iter().any(|dir| dir.level > level) =>
                {
                    Stage::Dirs { level: level + 1 }
                }
                Stage::Dirs { .. } => Stage::Objects(Kind::File),
                Stage::Objects(Kind::File) => Stage::Objects(Kind::Symlink),
                Stage::Objects(Kind::Symlink) => Stage::Spares,
                Stage::Spares => return None,
            };
        }
    }

    fn request<'a>(&'a self, job: &Job, name: &'a mut NameText) -> Request<'a> {
        let (entry, files) = (self.entry(job, name), &self.catalogue.files);
        match *job {
            Job::RemoveOrphan(_, name) if name.is_dir() => Request::Rmdir(entry),
            Job::RemoveOrphan(..) => Request::Remove(entry),
            Job::MakeDir(_) | Job::MakeSpareDir(_) => Request::Mkdir(entry),
            Job::FindDir(_) | Job::Find(..) => Request::Lookup(entry),
            Job::Make(Kind::File, slot) => {
                let planned_bytes = files.records[slot as usize].planned_bytes;
                let size_bytes = (self.fill == Fill::Sparse).then_some(planned_bytes);
                Request::Create { entry, guarded: true, size_bytes }
            }
            Job::Make(Kind::Symlink, _) => Request::Symlink(entry),
            Job::MakeSpare(_) => Request::Create { entry, guarded: true, size_bytes: None },
            Job::CheckDir(dir) => Request::Getattr(&self.catalogue.dirs[dir as usize].handle),
            Job::Measure(kind, slot) => Request::Getattr(self.catalogue.objects(kind).handle(slot)),
            Job::Resize(slot) => {
                let size_bytes = files.records[slot as usize].planned_bytes;
                Request::Resize { file: files.handle(slot), size_bytes }
            }
            Job::Write { slot, .. } => Request::Write {
                file: files.handle(slot),
                offset: files.records[slot as usize].size_bytes,
                bytes: self.write_bytes(slot),
                stable: true,
            },
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: Outcome<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        match (*job, forgiven(job, outcome)?) {
            (Job::MakeDir(dir), Response::Object { handle: None, .. }) => {
                return Ok(Some(Job::FindDir(dir)));
            }
            (
                Job::MakeDir(dir) | Job::FindDir(dir),
                Response::Object { handle: Some(handle), attrs },
            ) => {
                let record = &mut self.catalogue.dirs[dir as usize];
                (record.handle, record.needs_listing) = (Handle::new(handle), false);
                match (job, attrs) {
                    (Job::FindDir(_), None) => return Ok(Some(Job::CheckDir(dir))),
                    (_, Some(attrs)) => check_dir(self.catalogue, self.root, dir, D::attrs(attrs))?,
                    (_, None) => {}
                }
            }
            (Job::CheckDir(dir), Response::Attrs(Some(attrs))) => {
                check_dir(self.catalogue, self.root, dir, D::attrs(attrs))?;
            }
            (Job::Make(kind, slot) | Job::Find(kind, slot), Response::Object { handle, attrs }) => {
                return self.learn((kind, slot), handle, attrs.map(D::attrs));
            }
            (Job::Measure(kind, slot), Response::Attrs(attrs)) => {
                return self.learn((kind, slot), None, attrs.map(D::attrs));
            }
            (Job::Resize(slot), Response::Attrs(attrs)) => {
                let file = &mut self.catalogue.files.records[slot as usize];
                if attrs.is_some_and(|attrs| D::attrs(attrs).size_bytes != file.planned_bytes) {
                    return Err(TaskError::NoProgress);
                }
                file.size_bytes = file.planned_bytes;
                return Ok(self.step_after_reply(Kind::File, slot));
            }
            (Job::Write { slot, empty_writes }, Response::Write { bytes, .. }) => {
                return self.wrote(slot, empty_writes, bytes);
            }
            (Job::MakeSpare(spare), _) => self.catalogue.spares.files.push(spare),
            (Job::MakeSpareDir(spare), _) => self.catalogue.spares.dirs.push(spare),
            _ => {}
        }
        Ok(None)
    }

    fn path(&self, job: &Job) -> String {
        let (dir, name) = self.subject(job);
        let dir_path = self.catalogue.dir_path(self.root, dir);
        name.map_or(dir_path.clone(), |name| format!("{dir_path}/{name}"))
    }

    fn progress(&self) -> u64 {
        self.files_done
    }
}
