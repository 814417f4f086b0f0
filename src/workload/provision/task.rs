//! What a survey, a build and a cleaning have in common.

use crate::data::{Op, ReadData};
use crate::workload::call::{CallError, CallResult, Decoder, Request, Stamp};
use crate::workload::fileset::NameText;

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
    pub fn unexpected<D: Decoder>(outcome: CallResult<'_, D>) -> TaskError {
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

/// A survey, a build or a cleaning, as jobs of one call each. The server may run a job twice.
pub trait Task: Send {
    type Job: Copy + Send;
    /// Its READs' data goes to [`Task::take_data`], and it opens no file for writing.
    const READS: bool = false;

    /// A job that follows from no reply. When there is none and `is_idle`, the task is done.
    fn fresh_job(&mut self, is_idle: bool) -> Option<Self::Job>;

    fn request<'a>(&'a self, job: &Self::Job, name: &'a mut NameText) -> Request<'a>;

    /// Acts on a reply, and returns the job that follows from it.
    fn advance<D: Decoder>(
        &mut self,
        job: &Self::Job,
        outcome: CallResult<'_, D>,
    ) -> Result<Option<Self::Job>, TaskError>;

    /// Comes before the [`Task::advance`] of a READ that has succeeded.
    fn take_data(&mut self, _job: &Self::Job, _data: ReadData<'_>) {}

    fn stamp(&self, _job: &Self::Job) -> Stamp {
        Stamp::NONE
    }

    /// Jobs with the same number go to the same one of the server's addresses.
    fn home(&self, _job: &Self::Job) -> Option<u32> {
        None
    }

    /// What the job acts on, for a message.
    fn path(&self, job: &Self::Job) -> String;

    /// Objects dealt with so far.
    fn progress(&self) -> u64;
}
