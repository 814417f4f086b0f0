//! Buffers that a worker's connections share, so that an idle one holds no memory.

/// No more are made beforehand. A worker needs more only while that many connections are stuck.
const MOST_READY: usize = 1024;
/// At one time, to the kernel's zero-copy sends.
pub const MOST_LOANS: usize = 32;

/// A buffer that the kernel may still read, although its send has ended.
#[derive(Debug)]
struct Loan {
    address: usize,
    sends: u32,
    given_back: Option<Vec<u8>>,
}

/// The last buffer to be given back is the first to be taken, so few are ever touched, and those
/// stay in the cache. A buffer never moves, as long as it is kept within its capacity.
#[derive(Debug)]
pub struct Pool {
    spare: Vec<Vec<u8>>,
    buffer_bytes: usize,
    made: usize,
    loans: Vec<Loan>,
}

impl Pool {
    pub fn new(buffer_bytes: usize) -> Pool {
        Pool { spare: Vec::new(), buffer_bytes, made: 0, loans: Vec::with_capacity(MOST_LOANS) }
    }

    /// Has up to so many more buffers ready.
    pub fn stock(&mut self, buffers: usize) {
        (0..buffers.min(MOST_READY.saturating_sub(self.made))).for_each(|_| self.make());
    }

    #[cold]
    fn make(&mut self) {
        self.made += 1;
        self.spare.reserve(self.made - self.spare.len());
        self.spare.push(Vec::with_capacity(self.buffer_bytes));
    }

    /// Gives `holder` a buffer, unless it has one. The buffer is as its last holder left it.
    #[inline]
    pub fn supply(&mut self, holder: &mut Vec<u8>) {
        if holder.capacity() == 0 {
            if self.spare.is_empty() {
                self.make();
            }
            *holder = self.spare.pop().unwrap_or_default();
        }
    }

    #[inline]
    pub fn take_back(&mut self, holder: &mut Vec<u8>) {
        let buffer = std::mem::take(holder);
        match self.loans.iter_mut().find(|loan| loan.address == buffer.as_ptr().addr()) {
            Some(loan) => loan.given_back = Some(buffer),
            None if buffer.capacity() > 0 => self.spare.push(buffer),
            None => {}
        }
    }

    /// Keeps the buffer at `address` out of use until [`Pool::end_loan`]. False if too many are.
    pub(super) fn begin_loan(&mut self, address: usize) -> bool {
        match self.loans.iter().position(|loan| loan.address == address) {
            Some(at) => self.loans[at].sends += 1,
            None if self.loans.len() == MOST_LOANS => return false,
            None => self.loans.push(Loan { address, sends: 1, given_back: None }),
        }
        true
    }

    pub(super) fn end_loan(&mut self, address: usize) {
        let Some(at) = self.loans.iter().position(|loan| loan.address == address) else { return };
        self.loans[at].sends -= 1;
        if self.loans[at].sends == 0 {
            self.spare.extend(self.loans.swap_remove(at).given_back);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_that_the_kernel_may_read_is_used_again_only_after_its_last_send() {
        let (mut pool, mut holders) = (Pool::new(8), [const { Vec::new() }; 3]);
        pool.supply(&mut holders[0]);
        let address = holders[0].as_ptr().addr();
        assert!(pool.begin_loan(address) && pool.begin_loan(address));
        pool.take_back(&mut holders[0]);
        for holder in &mut holders {
            pool.supply(holder);
            pool.end_loan(address);
        }
        assert_eq!(holders.map(|holder| holder.as_ptr().addr() == address), [false, false, true]);
    }
}
