//! Waits for any of a fixed set of descriptors.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

/// Unlike epoll, this costs the receive path nothing while nobody waits.
#[derive(Default)]
pub struct PollSet(Vec<libc::pollfd>);

impl PollSet {
    /// Returns the descriptor's place. It must stay open while the set is in use.
    pub fn add(&mut self, fd: BorrowedFd<'_>) -> usize {
        self.0.push(libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 });
        self.0.len() - 1
    }

    pub fn wait(&mut self, up_to: Duration) -> io::Result<()> {
        let seconds = up_to.as_secs().min(i32::MAX as u64);
        let time = libc::timespec { tv_sec: seconds as _, tv_nsec: up_to.subsec_nanos() as _ };
        let (fds, count) = (self.0.as_mut_ptr(), self.0.len() as libc::nfds_t);
        // SAFETY: the array has `count` entries, and it and the time outlive the call.
        if unsafe { libc::ppoll(fds, count, &time, std::ptr::null()) } >= 0 {
            return Ok(());
        }
        let error = io::Error::last_os_error();
        if error.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(error) }
    }

    /// Whether the last wait found it ready. Answers true only once.
    pub fn take_ready(&mut self, place: usize) -> bool {
        std::mem::take(&mut self.0[place].revents) != 0
    }
}
