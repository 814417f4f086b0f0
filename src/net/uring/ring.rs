//! One thread's ring. Completions are made only when that thread asks, so nothing interrupts it.

use std::io;
use std::time::Duration;

use io_uring::types::{SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};

/// Marks the completions of cancellations, which say nothing that matters.
const CANCELLATION: u64 = u64::MAX;

pub struct Ring {
    pub(super) ring: IoUring,
}

/// Whether this process may use io_uring with the features that wbgen needs.
pub fn probe() -> io::Result<()> {
    Ring::new(2, 4)?.enter(Some(Duration::from_nanos(1)))
}

/// A count of bytes, or an error number.
pub fn outcome(result: i32) -> Result<usize, i32> {
    usize::try_from(result).map_err(|_| -result)
}

impl Ring {
    /// Only the calling thread may use it.
    pub fn new(submissions: usize, completions: usize) -> io::Result<Ring> {
        let mut builder = IoUring::builder();
        builder.setup_single_issuer().setup_defer_taskrun().setup_taskrun_flag().setup_submit_all();
        // A full queue of either kind only takes another system call.
        builder.setup_clamp().setup_cqsize(completions.max(submissions).next_power_of_two() as u32);
        Ok(Ring { ring: builder.build(submissions.next_power_of_two() as u32)? })
    }

    /// # Safety
    ///
    /// What `entry` points at must stay valid, and be left to the kernel, until its last completion.
    #[inline]
    pub unsafe fn push(&mut self, entry: &squeue::Entry) -> io::Result<()> {
        // SAFETY: the caller's promise.
        while unsafe { self.ring.submission().push(entry) }.is_err() {
            self.enter(None)?;
        }
        Ok(())
    }

    pub fn cancel(&mut self, user_data: u64) -> io::Result<()> {
        // SAFETY: a cancellation points at no memory.
        unsafe { self.push(&opcode::AsyncCancel::new(user_data).build().user_data(CANCELLATION)) }
    }

    /// Submits and gathers, without a system call when there is nothing to do.
    #[inline]
    pub fn turn(&mut self, wait: Duration) -> io::Result<()> {
        if !wait.is_zero() && self.ring.completion().is_empty() {
            return self.enter(Some(wait));
        }
        let queue = self.ring.submission();
        let has_work = !queue.is_empty() || queue.taskrun() || queue.cq_overflow();
        drop(queue);
        if has_work { self.enter(None) } else { Ok(()) }
    }

    /// Submits, if there is anything to submit.
    #[inline]
    pub fn submit(&mut self) -> io::Result<()> {
        if self.ring.submission().is_empty() { Ok(()) } else { self.enter(None) }
    }

    fn enter(&mut self, wait: Option<Duration>) -> io::Result<()> {
        let entered = match wait.map(Timespec::from) {
            Some(wait) => {
                self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&wait))
            }
            None => self.ring.submit(),
        };
        let is_passing = |error: &io::Error| {
            matches!(
                error.raw_os_error(),
                Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)
            )
        };
        entered.err().filter(|error| !is_passing(error)).map_or(Ok(()), Err)
    }

    #[inline]
    pub fn completions(&mut self) -> impl Iterator<Item = cqueue::Entry> {
        self.ring.completion().filter(|completion| completion.user_data() != CANCELLATION)
    }
}
