//! Running one task on many workers: follow-up calls, and stopping at a fault.
//!
//! The workers take turns at the task, to get a job or to hand in its reply. What takes time,
//! which is making a call's data and moving it, they do side by side.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::task::{Task, TaskFailure};
use super::window::Window;
use crate::data::{Op, ReadData};
use crate::workload::call::{
    CallError, CallResult, Decoded, ErrorKind, Next, Request, Response, Stamp, StoredRequest,
    UntimedSource,
};
use crate::workload::fileset::NameText;

pub struct SharedTask<C: Task>(Mutex<Shared<C>>);

struct Shared<C: Task> {
    task: C,
    first_job: Option<C::Job>,
    failure: Option<TaskFailure>,
    /// Those that any worker holds, in flight or waiting.
    open_jobs: usize,
    is_over: bool,
}

impl<C: Task> SharedTask<C> {
    pub fn new(mut task: C) -> Self {
        let first_job = task.fresh_job(true);
        let is_over = first_job.is_none();
        SharedTask(Mutex::new(Shared { task, first_job, failure: None, open_jobs: 0, is_over }))
    }

    pub fn is_over(&self) -> bool {
        self.lock().is_over
    }

    fn lock(&self) -> MutexGuard<'_, Shared<C>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For one worker, which is connected to this many of the server's addresses.
    pub fn runner(&self, window: Window, addresses: usize) -> TaskRunner<'_, C> {
        let (ready, calls, free_calls) = Default::default();
        let (addresses, last_reply_ns) = (addresses as u32, 0);
        TaskRunner { shared: self, window, addresses, ready, calls, free_calls, last_reply_ns }
    }

    pub fn progress(&self) -> u64 {
        self.lock().task.progress()
    }

    pub fn finish(self) -> Result<C, TaskFailure> {
        let Shared { task, failure, .. } =
            self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        failure.map_or(Ok(task), Err)
    }
}

#[derive(Clone, Copy, Debug)]
struct Attempt<J> {
    job: J,
    /// An earlier call for this job got no reply.
    was_lost: bool,
    /// The server may have had it more than once.
    was_repeated: bool,
}

impl<J> Attempt<J> {
    fn first(job: J) -> Self {
        Attempt { job, was_lost: false, was_repeated: false }
    }
}

struct OpenCall<J> {
    attempt: Attempt<J>,
    request: StoredRequest,
    stamp: Stamp,
    home: Option<u16>,
    data_bytes: u32,
    began_ns: u64,
}

/// One worker's part in a task, as a source of calls. When one is dropped, all the others end.
pub struct TaskRunner<'a, C: Task> {
    shared: &'a SharedTask<C>,
    window: Window,
    addresses: u32,
    ready: VecDeque<Attempt<C::Job>>,
    /// By ticket.
    calls: Vec<OpenCall<C::Job>>,
    free_calls: Vec<u32>,
    last_reply_ns: u64,
}

impl<C: Task> Drop for TaskRunner<'_, C> {
    fn drop(&mut self) {
        self.shared.lock().is_over = true;
    }
}

impl<C: Task> TaskRunner<'_, C> {
    fn next_attempt(&mut self, shared: &mut Shared<C>) -> Option<Attempt<C::Job>> {
        if let Some(attempt) = self.ready.pop_front() {
            return Some(attempt);
        }
        let job = shared.first_job.take().or_else(|| shared.task.fresh_job(shared.open_jobs == 0));
        shared.open_jobs += usize::from(job.is_some());
        shared.is_over = shared.open_jobs == 0;
        job.map(Attempt::first)
    }

    fn keep(&mut self, call: OpenCall<C::Job>) -> u32 {
        let Some(ticket) = self.free_calls.pop() else {
            self.calls.push(call);
            return self.calls.len() as u32 - 1;
        };
        self.calls[ticket as usize] = call;
        ticket
    }
}

impl<C: Task> UntimedSource for TaskRunner<'_, C> {
    fn next(&mut self, now_ns: u64) -> Next<u32> {
        let mut shared = self.shared.lock();
        let may_send = !shared.is_over && self.window.has_room();
        let Some(attempt) = may_send.then(|| self.next_attempt(&mut shared)).flatten() else {
            return if shared.is_over { Next::Done } else { Next::Wait };
        };
        let name = &mut NameText::default();
        let request = shared.task.request(&attempt.job, name);
        let data_bytes = match request {
            Request::Read { bytes, .. } | Request::Write { bytes, .. } => bytes,
            _ => 0,
        };
        let (op, request) = (request.op(), StoredRequest::new(request));
        let home = shared.task.home(&attempt.job).map(|home| (home % self.addresses) as u16);
        let stamp = shared.task.stamp(&attempt.job);
        drop(shared);
        self.window.take(data_bytes);
        let call = OpenCall { attempt, request, stamp, home, data_bytes, began_ns: now_ns };
        Next::Call { ticket: self.keep(call), op }
    }

    fn request(&self, ticket: u32) -> Request<'_> {
        self.calls[ticket as usize].request.request()
    }

    fn stamp(&self, ticket: u32) -> Stamp {
        self.calls[ticket as usize].stamp
    }

    fn repeated(&mut self, ticket: u32) {
        self.calls[ticket as usize].attempt.was_repeated = true;
    }

    fn home(&self, ticket: u32) -> Option<u16> {
        self.calls[ticket as usize].home
    }

    fn reads(&self) -> bool {
        C::READS
    }

    fn take_data(&mut self, ticket: u32, data: ReadData<'_>) {
        self.shared.lock().task.take_data(&self.calls[ticket as usize].attempt.job, data);
    }

    fn complete(&mut self, ticket: u32, outcome: CallResult<'_, Decoded>, now_ns: u64) -> bool {
        let OpenCall { attempt, data_bytes, began_ns, .. } = self.calls[ticket as usize];
        self.free_calls.push(ticket);
        self.window.give_back(data_bytes, now_ns - began_ns);
        let kind = outcome.err().map(|error| error.kind);
        if kind != Some(ErrorKind::NoReply) {
            self.last_reply_ns = now_ns;
        } else if !attempt.was_lost && self.last_reply_ns > began_ns {
            // The server has answered others since, so it may have lost only this one.
            self.ready.push_back(Attempt { was_lost: true, was_repeated: true, ..attempt });
            return false;
        }
        let op = self.calls[ticket as usize].request.request().op();
        let mut shared = self.shared.lock();
        let next = match kind {
            // The first copy did the work.
            Some(ErrorKind::NotFound)
                if attempt.was_repeated && matches!(op, Op::Remove | Op::Rmdir) =>
            {
                shared.task.advance::<Decoded>(&attempt.job, Ok(Response::Done))
            }
            Some(ErrorKind::NoReply) => Err(CallError::NO_REPLY.into()),
            _ => shared.task.advance(&attempt.job, outcome),
        };
        match next {
            Ok(Some(follow_up)) => self.ready.push_back(Attempt::first(follow_up)),
            Ok(None) => shared.open_jobs -= 1,
            Err(error) if shared.failure.is_none() => {
                let path = shared.task.path(&attempt.job);
                (shared.failure, shared.is_over) = (Some(TaskFailure { op, path, error }), true);
            }
            Err(_) => {}
        }
        next.is_ok()
    }
}
