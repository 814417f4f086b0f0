//! Bringing a surveyed file set to its planned state: every object there, every file at its size.

use super::filler::{Chunk, Filler, Step};
use super::survey::{check_dir, learn_size};
use super::{SpareCounts, Task, TaskError};
use crate::data::{Fill, Unchecked};
use crate::workload::call::{
    Attrs, CallError, CallResult, Decoder, ErrorKind, Request, Response, Stamp, Stamping,
};
use crate::workload::fileset::{
    Catalogue, Entry, Handle, Kind, Name, NameText, SetRoot, SizeTrust, Spare, State,
};

/// Large files that are written at once. A slow COMMIT of one then holds up no address.
const OPEN_FILES: usize = 64;

#[derive(Clone, Copy, Debug)]
pub enum Job {
    RemoveOrphan(u32, Name),
    MakeDir(u32),
    FindDir(u32),
    /// For a server that leaves the attributes out of LOOKUP's reply.
    CheckDir(u32),
    Make(Kind, u32),
    /// A sparse file, with its size in the same call.
    MakeSized(u32),
    Find(Kind, u32),
    Measure(Kind, u32),
    Resize(u32),
    Write(Chunk),
    Commit(u32),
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
    stamping: Stamping,
    keeps_appended_data: bool,
    pub changes: Unchecked,
    filler: Filler,
    server_takes_sizes: bool,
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
        spare_counts: SpareCounts,
        fill: Fill,
        max_write_bytes: u32,
    ) -> Self {
        Builder {
            missing_spares: spare_counts.missing_from(&catalogue.spares),
            orphans: catalogue.orphans.drain().collect(),
            catalogue,
            root,
            fill,
            stamping: Stamping::NONE,
            keeps_appended_data: false,
            changes: Unchecked::default(),
            filler: Filler::new(max_write_bytes),
            server_takes_sizes: true,
            stage: Stage::Orphans,
            cursor: 0,
            files_done: 0,
        }
    }

    /// A load that only checks a set is to see all that earlier loads have appended.
    pub fn stamped(self, stamping: Stamping, only_reads: bool) -> Self {
        Builder { stamping, keeps_appended_data: stamping.is_verified && only_reads, ..self }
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
            Stage::Objects(kind) => {
                let may_begin = self.filler.open_files() < OPEN_FILES;
                let job = may_begin.then(|| self.next_object_job(kind)).flatten();
                job.or_else(|| self.filler.next_chunk().map(Job::Write))
            }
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
        let dir = dirs[dir].dir_for_spares;
        let serial = self.catalogue.next_serial;
        self.catalogue.next_serial = serial.wrapping_add(1);
        Some(job(Spare { dir, serial }))
    }

    /// The call that brings an object nearer to its planned state; `None` once it is there.
    fn next_step(&mut self, kind: Kind, slot: u32) -> Option<Job> {
        let object = &mut self.catalogue.objects_mut(kind).records[slot as usize];
        Some(if object.state == State::Absent {
            if kind == Kind::File && object.planned_bytes == 0 {
                self.note_rewritten(slot);
            }
            let is_sized = kind == Kind::File && self.fill == Fill::Sparse;
            if is_sized && self.server_takes_sizes {
                Job::MakeSized(slot)
            } else {
                Job::Make(kind, slot)
            }
        } else if !object.has_handle() {
            Job::Find(kind, slot)
        } else if object.size_trust != SizeTrust::Sure {
            Job::Measure(kind, slot)
        } else if object.size_bytes < object.planned_bytes && self.fill == Fill::Data {
            let step = self.filler.begin(slot, object.size_bytes, object.planned_bytes);
            self.note_rewritten(slot);
            return self.job_to_fill(slot, step);
        } else if object.size_bytes != object.planned_bytes && !self.keeps_appended_data {
            let cut_bytes = object.size_bytes.saturating_sub(object.planned_bytes);
            self.changes += Unchecked { cut_bytes, ..Unchecked::default() };
            Job::Resize(slot)
        } else {
            object.state = State::Full;
            return None;
        })
    }

    fn note_rewritten(&mut self, slot: u32) {
        self.changes.rewritten_files += 1;
        if self.changes.first_rewritten.len() < Unchecked::MOST_NAMED {
            self.changes.first_rewritten.push(self.path(&Job::Make(Kind::File, slot)));
        }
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

    fn planned_bytes(&self, slot: u32) -> u64 {
        self.catalogue.files.records[slot as usize].planned_bytes
    }

    fn job_to_fill(&mut self, slot: u32, step: Step) -> Option<Job> {
        match step {
            Step::Write(chunk) => Some(Job::Write(chunk)),
            Step::Commit => Some(Job::Commit(slot)),
            Step::Wait => None,
            Step::Whole => self.has_its_size(slot),
        }
    }

    fn has_its_size(&mut self, slot: u32) -> Option<Job> {
        self.catalogue.files.records[slot as usize].size_bytes = self.planned_bytes(slot);
        self.step_after_reply(Kind::File, slot)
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
            Job::MakeSized(slot)
            | Job::Resize(slot)
            | Job::Write(Chunk { slot, .. })
            | Job::Commit(slot) => (Kind::File, slot),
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
    outcome: CallResult<'a, D>,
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
            Job::MakeDir(_) | Job::Make(..) | Job::MakeSized(_) | Job::MakeSpare(_) | Job::MakeSpareDir(_),
            Err(CallError { kind: ErrorKind::Exists, .. }),
        ) => Response::Object { handle: None, attrs: None },
        (
            Job::Commit(_),
            Err(CallError { kind: ErrorKind::Unsupported | ErrorKind::UnknownOperation, .. }),
        )
        // Some servers take no size there. Any other cause shows again without one.
        | (Job::MakeSized(_), Err(_)) => Response::Done,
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
            Job::MakeSized(slot) => {
                Request::Create { entry, guarded: true, size_bytes: Some(self.planned_bytes(slot)) }
            }
            Job::Make(Kind::Symlink, _) => Request::Symlink(entry),
            Job::Make(Kind::File, _) | Job::MakeSpare(_) => {
                Request::Create { entry, guarded: true, size_bytes: None }
            }
            Job::CheckDir(dir) => Request::Getattr(&self.catalogue.dirs[dir as usize].handle),
            Job::Measure(kind, slot) => Request::Getattr(self.catalogue.objects(kind).handle(slot)),
            Job::Resize(slot) => {
                Request::Resize { file: files.handle(slot), size_bytes: self.planned_bytes(slot) }
            }
            Job::Write(Chunk { slot, offset, bytes, stable, .. }) => {
                Request::Write { file: files.handle(slot), offset, bytes, stable }
            }
            Job::Commit(slot) => Request::Commit(files.handle(slot)),
        }
    }

    fn advance<D: Decoder>(
        &mut self,
        job: &Job,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Job>, TaskError> {
        if let Job::Write(chunk) = *job
            && let Err(CallError { kind: ErrorKind::Other | ErrorKind::Unsupported, .. }) = outcome
            && let Some(step) = self.filler.refused(chunk, self.planned_bytes(chunk.slot))
        {
            return Ok(self.job_to_fill(chunk.slot, step));
        }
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
            (Job::MakeSized(slot), Response::Object { handle, attrs }) => {
                return self.learn((Kind::File, slot), handle, attrs.map(D::attrs));
            }
            (Job::MakeSized(slot), _) => {
                self.server_takes_sizes = false;
                return Ok(Some(Job::Make(Kind::File, slot)));
            }
            (Job::Resize(slot), Response::Attrs(attrs)) => {
                let planned_bytes = self.planned_bytes(slot);
                if attrs.is_some_and(|attrs| D::attrs(attrs).size_bytes != planned_bytes) {
                    return Err(TaskError::NoProgress);
                }
                return Ok(self.has_its_size(slot));
            }
            (Job::Write(chunk), Response::Write { bytes, stable, verifier }) => {
                let (verifier, planned_bytes) =
                    ((!stable).then_some(verifier), self.planned_bytes(chunk.slot));
                let step = self.filler.wrote(chunk, bytes, verifier, planned_bytes)?;
                return Ok(self.job_to_fill(chunk.slot, step));
            }
            (Job::Commit(slot), response) => {
                let verifier = if let Response::Commit { verifier } = response {
                    Some(verifier)
                } else {
                    None
                };
                let step = self.filler.committed(slot, verifier, self.planned_bytes(slot));
                return Ok(self.job_to_fill(slot, step));
            }
            (Job::MakeSpare(spare), _) => self.catalogue.spares.files.push(spare),
            (Job::MakeSpareDir(spare), _) => self.catalogue.spares.dirs.push(spare),
            _ => {}
        }
        Ok(None)
    }

    fn stamp(&self, job: &Job) -> Stamp {
        match *job {
            Job::Make(Kind::File, slot)
            | Job::MakeSized(slot)
            | Job::Resize(slot)
            | Job::Write(Chunk { slot, .. })
            | Job::Commit(slot) => {
                let dir = self.catalogue.files.records[slot as usize].dir;
                self.stamping.of_owner(self.catalogue.dirs[dir as usize].file_key(slot))
            }
            _ => self.stamping.of_user(0),
        }
    }

    /// A node of a cluster vouches only for the writes that it took itself.
    fn home(&self, job: &Job) -> Option<u32> {
        match *job {
            Job::Write(Chunk { slot, .. }) | Job::Commit(slot) => Some(slot),
            _ => None,
        }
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
