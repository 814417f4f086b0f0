//! The calls of one phase of `wbgen metadata`, for the workers that one thread runs.

use std::iter::StepBy;
use std::ops::Range;

use super::call::{
    CallError, CallResult, Decoded, ErrorKind, Next, Request, Response, StoredRequest,
    UntimedSource,
};
use super::fileset::{Entry, Handle, Name, NameText};
use super::provision::{Lister, TaskError, TaskFailure};
use super::traffic::Export;
use crate::data::{MetadataPlan, PhaseName, PhaseShare, TimingRecorder};

/// What is asked of an empty file.
const LEAST_READ_BYTES: u32 = 4096;
/// The progress is noted whenever the time has grown by one part in so many.
const MARK_SPACING: u64 = 500;

/// What an object's next call is for.
#[derive(Clone, Copy)]
enum Step {
    /// The one call that the phase is named after, or the LOOKUP before a READ.
    First,
    /// For a CREATE that gave no handle.
    Find,
    Transfer {
        file: Handle,
        offset: u32,
    },
    List(Lister),
}

/// It has one call in flight, whose ticket is its place among the workers.
struct Worker {
    dir: Handle,
    path: String,
    unbegun: StepBy<Range<u32>>,
    object: u32,
    step: Step,
    began_ns: u64,
    request: StoredRequest,
    was_repeated: bool,
    listed: u64,
}

pub struct PhaseSource {
    plan: MetadataPlan,
    phase: PhaseName,
    export: Export,
    workers: Vec<Worker>,
    /// Those that have a call to make.
    ready: Vec<u32>,
    unfinished: usize,
    done: u64,
    latency: TimingRecorder,
    share: PhaseShare,
    failure: Option<TaskFailure>,
}

impl PhaseSource {
    pub fn new(plan: MetadataPlan, phase: PhaseName, export: Export) -> PhaseSource {
        let (workers, ready, latency, share) = Default::default();
        PhaseSource {
            plan,
            phase,
            export,
            workers,
            ready,
            unfinished: 0,
            done: 0,
            latency,
            share,
            failure: None,
        }
    }

    /// Takes over the objects that the plan's worker `number` made, in `dir`.
    pub fn add_worker(&mut self, number: u32, dir: Handle, path: String) {
        let mut unbegun =
            (number..self.plan.objects(self.phase)).step_by(self.plan.workers as usize);
        let Some(object) = unbegun.next() else { return };
        let step = match self.phase.is_listing() {
            true => Step::List(Lister::new(true, self.export.max_listing_bytes)),
            false => Step::First,
        };
        let request = StoredRequest::new(Request::Null);
        self.ready.push(self.workers.len() as u32);
        self.workers.push(Worker {
            dir,
            path,
            unbegun,
            object,
            step,
            began_ns: 0,
            request,
            was_repeated: false,
            listed: 0,
        });
        self.unfinished += 1;
    }

    pub fn workers(&self) -> u32 {
        self.workers.len() as u32
    }

    pub fn done(&self) -> u64 {
        self.done
    }

    pub fn is_over(&self) -> bool {
        self.unfinished == 0 || self.failure.is_some()
    }

    pub fn finish(mut self) -> Result<PhaseShare, TaskFailure> {
        self.failure.map_or(Ok(PhaseShare { latency: self.latency.take(), ..self.share }), Err)
    }

    /// An object's name before and after it is renamed.
    fn names(&self, index: u32) -> [Name; 2] {
        match self.phase.is_of_dirs() {
            true => [Name::SpareDir(index), Name::Dir(index)],
            false => [0, 1].map(|generation| Name::File { index, generation }),
        }
    }

    fn request_of(&self, Worker { dir, object, step, .. }: &Worker) -> StoredRequest {
        use PhaseName::*;
        let ([old, new], mut texts) = (self.names(*object), [NameText::default(); 2]);
        let [old_text, new_text] = &mut texts;
        let [old, new] = [old.spell(old_text), new.spell(new_text)].map(|name| Entry { dir, name });
        StoredRequest::new(match (step, self.phase) {
            (Step::List(lister), _) => lister.request(dir),
            (&Step::Transfer { ref file, offset }, phase) => {
                let (left, offset) = (self.plan.file_bytes - offset, offset.into());
                match phase {
                    Create => Request::Write {
                        file,
                        offset,
                        bytes: left.min(self.export.max_write_bytes),
                        stable: true,
                    },
                    _ => Request::Read {
                        file,
                        offset,
                        bytes: left.max(LEAST_READ_BYTES).min(self.export.max_read_bytes),
                    },
                }
            }
            (Step::First, Create) => {
                Request::Create { entry: old, guarded: false, size_bytes: None }
            }
            (Step::First, DirCreate) => Request::Mkdir(old),
            (Step::First, Rename | DirRename) => Request::Rename { from: old, to: new },
            (Step::First, Remove) => Request::Remove(new),
            (Step::First, DirRemove) => Request::Rmdir(new),
            (Step::First | Step::Find, _) => Request::Lookup(old),
        })
    }

    /// The step that follows for the same object, if one does.
    fn advance(
        &mut self,
        at: usize,
        outcome: CallResult<'_, Decoded>,
    ) -> Result<Option<Step>, TaskError> {
        let (worker, file_bytes) = (&mut self.workers[at], self.plan.file_bytes);
        let transfers =
            self.phase == PhaseName::Read || self.phase == PhaseName::Create && file_bytes > 0;
        match (worker.step, outcome) {
            (Step::List(lister), _) => {
                if lister.is_at_start() {
                    self.done -= std::mem::take(&mut worker.listed);
                }
                let next = lister.advance(outcome, |entry| {
                    let count = u64::from(Name::parse(entry.name).is_some());
                    (worker.listed, self.done) = (worker.listed + count, self.done + count);
                    Ok(())
                });
                Ok(next?.map(Step::List))
            }
            (
                Step::Transfer { file, offset },
                Ok(Response::Read { bytes } | Response::Write { bytes, stable: true, .. }),
            ) => {
                self.share.bytes += u64::from(bytes);
                match offset.saturating_add(bytes) {
                    end if end == file_bytes => Ok(None),
                    end if end < file_bytes && bytes > 0 => {
                        Ok(Some(Step::Transfer { file, offset: end }))
                    }
                    _ => Err(wrong("a file of another size than was written")),
                }
            }
            (Step::Transfer { .. }, Ok(Response::Write { .. })) => {
                Err(wrong("a stable WRITE that was answered as unstable"))
            }
            (Step::First | Step::Find, Ok(Response::Object { handle, .. })) if transfers => {
                Ok(Some(
                    handle.map_or(Step::Find, |it| Step::Transfer {
                        file: Handle::new(it),
                        offset: 0,
                    }),
                ))
            }
            (Step::First, Ok(_)) if !transfers => Ok(None),
            // The first copy of the call did the work.
            (Step::First, Err(error)) if worker.was_repeated && is_echo(self.phase, error.kind) => {
                Ok(None)
            }
            _ => Err(TaskError::unexpected(outcome)),
        }
    }

    fn note_progress(&mut self, now_ns: u64, has_worker_ended: bool) {
        let last_ns = self.share.progress.last().map_or(0, |mark| mark.0);
        if has_worker_ended || now_ns - last_ns > now_ns / MARK_SPACING {
            self.share.progress.push((now_ns, self.done));
        }
    }
}

fn wrong(name: &'static str) -> TaskError {
    CallError { kind: ErrorKind::Other, name }.into()
}

fn is_echo(phase: PhaseName, error: ErrorKind) -> bool {
    use PhaseName::*;
    matches!(
        (phase, error),
        (DirCreate, ErrorKind::Exists)
            | (Rename | DirRename | Remove | DirRemove, ErrorKind::NotFound)
    )
}

impl UntimedSource for PhaseSource {
    fn next(&mut self, now_ns: u64) -> Next<u32> {
        if self.is_over() {
            return Next::Done;
        }
        let Some(ticket) = self.ready.pop() else { return Next::Wait };
        let request = self.request_of(&self.workers[ticket as usize]);
        let (worker, op) = (&mut self.workers[ticket as usize], request.request().op());
        (worker.request, worker.was_repeated) = (request, false);
        if matches!(worker.step, Step::First | Step::List(_)) {
            worker.began_ns = now_ns;
        }
        Next::Call { ticket, op }
    }

    fn request(&self, ticket: u32) -> Request<'_> {
        self.workers[ticket as usize].request.request()
    }

    fn reads(&self) -> bool {
        self.phase == PhaseName::Read
    }

    fn repeated(&mut self, ticket: u32) {
        self.workers[ticket as usize].was_repeated = true;
    }

    fn complete(&mut self, ticket: u32, outcome: CallResult<'_, Decoded>, now_ns: u64) -> bool {
        let (at, is_listing) = (ticket as usize, self.phase.is_listing());
        let next = match self.advance(at, outcome) {
            Ok(next) => next,
            Err(error) => {
                let Worker { request, path, object, .. } = &self.workers[at];
                let path = if is_listing {
                    path.clone()
                } else {
                    format!("{path}/{}", self.names(*object)[0])
                };
                self.failure.get_or_insert(TaskFailure { op: request.request().op(), path, error });
                return false;
            }
        };
        let worker = &mut self.workers[at];
        if next.is_none() || is_listing {
            self.latency.record(now_ns - worker.began_ns, 1);
        }
        let next = next.or_else(|| {
            self.done += u64::from(!is_listing);
            worker.object = worker.unbegun.next().filter(|_| !is_listing)?;
            Some(Step::First)
        });
        match next {
            Some(step) => {
                worker.step = step;
                self.ready.push(ticket);
            }
            None => {
                if self.unfinished == self.workers.len() {
                    self.share.first_worker_done_ns = now_ns;
                }
                self.unfinished -= 1;
            }
        }
        self.note_progress(now_ns, next.is_none());
        true
    }
}
