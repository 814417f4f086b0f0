//! The one back-off: how long a call pauses before it is tried again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const FIRST_PAUSE_NS: u64 = 10_000_000;
pub const LONGEST_PAUSE_NS: u64 = 1_000_000_000;

/// It doubles, so that a busy server gets the call again soon, and one in its grace period not
/// too often.
pub fn pause_ns(earlier_pauses: u8) -> u64 {
    (FIRST_PAUSE_NS << earlier_pauses.min(16)).min(LONGEST_PAUSE_NS)
}

/// The xids of the calls that pause, by the end of their pauses. Its memory is taken once.
#[derive(Debug)]
pub(super) struct Pauses(BinaryHeap<Reverse<(u64, u32)>>);

impl Pauses {
    /// A call that times out keeps its entry until the pause ends, hence the room to spare.
    pub fn new(most_calls: usize) -> Pauses {
        Pauses(BinaryHeap::with_capacity(2 * most_calls))
    }

    /// A call that finds it full of calls that have timed out will time out too.
    pub fn add(&mut self, xid: u32, until_ns: u64) {
        if self.0.len() < self.0.capacity() {
            self.0.push(Reverse((until_ns, xid)));
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn next_ended(&mut self, now_ns: u64) -> Option<u32> {
        self.0.peek().filter(|Reverse((until_ns, _))| *until_ns <= now_ns)?;
        self.0.pop().map(|Reverse((_, xid))| xid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_a_second() {
        let pauses_ms = [0, 1, 6, 7, u8::MAX].map(|earlier| pause_ns(earlier) / 1_000_000);
        assert_eq!(pauses_ms, [10, 20, 640, 1000, 1000]);
    }

    #[test]
    fn a_short_pause_ends_before_a_long_one_that_began_earlier() {
        let mut pauses = Pauses::new(1);
        pauses.add(7, 1000);
        pauses.add(8, 10);
        let ended = [9, 10, 999, 1000, 1000].map(|now_ns| pauses.next_ended(now_ns));
        assert_eq!(ended, [None, Some(8), None, Some(7), None]);
    }
}
