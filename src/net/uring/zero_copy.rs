//! Large sends that the network card takes straight from wbgen's buffers.
//!
//! A buffer is registered when it is first sent so, and is on loan to the kernel until the server
//! has acknowledged its bytes. Where the kernel copies all the same, as on loopback, a plain send
//! is cheaper, and the link goes back to those for good.

use io_uring::types::Fd;
use io_uring::{cqueue, opcode, squeue};

use super::ring::Ring;
use crate::data::LargeSends;
use crate::net::Pool;

/// Below this, the second completion costs more than the copy.
const LEAST_BYTES: usize = 128 << 10;
const MOST_REGISTERED: usize = 128;
/// `IORING_SEND_ZC_REPORT_USAGE`, and its answer `IORING_NOTIF_USAGE_ZC_COPIED`.
const REPORT_USAGE: u16 = 1 << 3;
const WAS_COPIED: i32 = i32::MIN;

pub struct ZeroCopy {
    /// The buffers' addresses, by their indices in the ring.
    registered: Vec<usize>,
    pub outcome: Option<LargeSends>,
}

impl ZeroCopy {
    pub fn new() -> ZeroCopy {
        ZeroCopy { registered: Vec::with_capacity(MOST_REGISTERED), outcome: None }
    }

    /// A send of `unsent`, which lies in `buffer`, and that buffer's index. `None`: send it plainly.
    ///
    /// # Safety
    ///
    /// `buffer` must be one of `pool`'s, and keep its place for as long as `ring` sends.
    #[inline]
    pub unsafe fn send(
        &mut self,
        ring: &Ring,
        socket: Fd,
        (buffer, unsent): (&Vec<u8>, &[u8]),
        pool: &mut Pool,
    ) -> Option<(squeue::Entry, u16)> {
        if unsent.len() < LEAST_BYTES || self.outcome > Some(LargeSends::ZeroCopy) {
            return None;
        }
        let address = buffer.as_ptr().addr();
        let known = self.registered.iter().position(|&other| other == address);
        // SAFETY: the caller's promise.
        let index = known.or_else(|| unsafe { self.register(ring, buffer) })? as u16;
        let send = opcode::SendZc::new(socket, unsent.as_ptr(), unsent.len() as u32);
        let send = send.buf_index(Some(index)).zc_flags(REPORT_USAGE).flags(libc::MSG_NOSIGNAL);
        pool.begin_loan(address).then(|| (send.build(), index))
    }

    /// # Safety
    ///
    /// As for [`ZeroCopy::send`].
    #[cold]
    unsafe fn register(&mut self, ring: &Ring, buffer: &Vec<u8>) -> Option<usize> {
        let index = Some(self.registered.len()).filter(|&index| index < MOST_REGISTERED)?;
        let submitter = ring.ring.submitter();
        let table = if index == 0 {
            submitter.register_buffers_sparse(MOST_REGISTERED as u32)
        } else {
            Ok(())
        };
        let whole =
            libc::iovec { iov_base: buffer.as_ptr().cast_mut().cast(), iov_len: buffer.capacity() };
        // SAFETY: the range is the buffer's allocation, which only sends will read.
        let update = || unsafe { submitter.register_buffers_update(index as u32, &[whole], None) };
        if table.and_then(|()| update()).is_err() {
            self.outcome = Some(LargeSends::Refused);
            return None;
        }
        self.registered.push(buffer.as_ptr().addr());
        Some(index)
    }

    /// Takes either completion of a send from the buffer with this `index`. Returns the send's
    /// result, unless the completion only ends the loan.
    pub fn completed(
        &mut self,
        index: usize,
        (result, flags): (i32, u32),
        pool: &mut Pool,
    ) -> Option<i32> {
        if !cqueue::more(flags) {
            pool.end_loan(self.registered[index]);
        }
        let (outcome, result) = match result {
            WAS_COPIED if cqueue::notif(flags) => (Some(LargeSends::Copied), None),
            _ if cqueue::notif(flags) => (Some(LargeSends::ZeroCopy), None),
            // Linux 6.1 cannot say whether it copied.
            _ if [libc::EINVAL, libc::EOPNOTSUPP, libc::ENOBUFS, libc::ENOMEM]
                .contains(&-result) =>
            {
                (Some(LargeSends::Refused), Some(-libc::EAGAIN))
            }
            _ => (None, Some(result)),
        };
        self.outcome = self.outcome.max(outcome);
        result
    }
}
