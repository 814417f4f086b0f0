//! What all tasks share: follow-up calls, waiting out a busy server, and stopping at a fault.

use std::collections::VecDeque;

use crate::data::Op;
use crate::workload::call::{CallError, Decoder, ErrorKind, Next, Outcome, Request, Source};
use crate::workload::fileset::NameText;

const FIRST_PAUSE_NS: u64 = 10_000_000;
const LONGEST_PAUSE_NS: u64 = 2_000_000_000;
/// With the pauses above, about two minutes.
const MAX_PAUSES: u8 = 66;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskError {
    Call(CallError),
    /// An entry has one of wbgen's names, but is not what wbgen made.
    Foreign,
    /// The server answers, but its answers lead nowhere.
    NoProgress,
}

impl TaskError {
    /// For a reply that a job has no use for.
    pub(super) fn unexpected<D: Decoder>(outcome: Outcome<'_, D>) -> TaskError {
        outcome.err().unwrap_or(CallError::MALFORMED).into()
    }
}

impl From<CallError> for TaskError {
    fn from(error: CallError) -> TaskError {
        TaskError::Call(error)
    }
}

/// Why a task stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TaskFailure {
    pub op: Op,
    pub path: String,
    pub error: TaskError,
}

/// A survey, a build or a cleaning, as jobs of one call each.
pub trait Task {
    type Job: Copy;

    /// A job that follows from no reply. When there is none and `is_idle`, the task is done.
    fn fresh_job(&mut self, is_idle: bool) -> Option<Self::Job>;

    fn request<'a>(&'a self, job: &Self::Job, name: &'a mut NameText) -> Request<'a>;

    /// Acts on a reply, and returns the job that follows from it.
    fn advance<D: Decoder>(
        &mut self,
        job: &Self::Job,
        outcome: Outcome<'_, D>,
    ) -> Result<Option<Self::Job>, TaskError>;

    /// What the job acts on, for a message.
    fn path(&self, job: &Self::Job) -> String;

    /// Objects dealt with so far.
    fn progress(&self) -> u64;
}

#[derive(Clone, Copy, Debug)]
pub struct Attempt<J> {
    job: J,
    pauses: u8,
    write_bytes: u32,
}

/// Runs a task as a source of calls.
pub struct TaskRunner<C: Task> {
    pub task: C,
    pub failure: Option<TaskFailure>,
    ready: VecDeque<C::Job>,
    /// Jobs that the server asked to try later, each with its time.
    paused: VecDeque<(u64, Attempt<C::Job>)>,
    in_flight: usize,
    /// What may still be written before replies must come. It keeps UDP from flooding the server.
    write_credit_bytes: i64,
}

impl<C: Task> TaskRunner<C> {
    pub fn new(task: C, write_window_bytes: u32) -> Self {
        TaskRunner {
            task,
            failure: None,
            ready: VecDeque::new(),
            paused: VecDeque::new(),
            in_flight: 0,
            write_credit_bytes: write_window_bytes.into(),
        }
    }

    fn op_and_write_bytes(&self, job: &C::Job) -> (Op, u32) {
        match self.task.request(job, &mut NameText::default()) {
            Request::Write { bytes, .. } => (Op::Write, bytes),
            request => (request.op(), 0),
        }
    }

    fn next_job(&mut self, now_ns: u64) -> Option<(C::Job, u8)> {
        if let Some((_, attempt)) = self.paused.pop_front_if(|(due_ns, _)| *due_ns <= now_ns) {
            return Some((attempt.job, attempt.pauses));
        }
        if let Some(job) = self.ready.pop_front() {
            return Some((job, 0));
        }
        // A busy server gets no new work, which also bounds the queue of paused jobs.
        let job =
            if self.paused.is_empty() { self.task.fresh_job(self.in_flight == 0) } else { None };
        job.map(|job| (job, 0))
    }
}

impl<C: Task> Source for TaskRunner<C> {
    type Ticket = Attempt<C::Job>;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket> {
        if self.failure.is_some() {
            return Next::Done;
        }
        if self.write_credit_bytes <= 0 {
            return Next::Wait;
        }
        match self.next_job(now_ns) {
            Some((job, pauses)) => {
                let (op, write_bytes) = self.op_and_write_bytes(&job);
                self.write_credit_bytes -= i64::from(write_bytes);
                self.in_flight += 1;
                Next::Call { ticket: Attempt { job, pauses, write_bytes }, op }
            }
            None if self.in_flight == 0 && self.paused.is_empty() => Next::Done,
            None => Next::Wait,
        }
    }

    fn request<'a>(&'a self, attempt: &Self::Ticket, names: &'a mut [NameText; 2]) -> Request<'a> {
        self.task.request(&attempt.job, &mut names[0])
    }

    fn complete<D: Decoder>(
        &mut self,
        attempt: &Self::Ticket,
        outcome: Outcome<'_, D>,
        now_ns: u64,
    ) -> bool {
        self.in_flight -= 1;
        self.write_credit_bytes += i64::from(attempt.write_bytes);
        let next = match outcome {
            Err(CallError { kind: ErrorKind::TryLater, .. }) if attempt.pauses < MAX_PAUSES => {
                let pause_ns = (FIRST_PAUSE_NS << attempt.pauses.min(8)).min(LONGEST_PAUSE_NS);
                let again = Attempt { pauses: attempt.pauses + 1, ..*attempt };
                self.paused.push_back((now_ns + pause_ns, again));
                return false;
            }
            Err(error @ CallError { kind: ErrorKind::NoReply, .. }) => Err(error.into()),
            outcome => self.task.advance(&attempt.job, outcome),
        };
        match next {
            Ok(follow_up) => self.ready.extend(follow_up),
            Err(error) if self.failure.is_none() => {
                let (op, path) =
                    (self.op_and_write_bytes(&attempt.job).0, self.task.path(&attempt.job));
                self.failure = Some(TaskFailure { op, path, error });
            }
            Err(_) => {}
        }
        next.is_ok()
    }
}
