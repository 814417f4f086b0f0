//! The one back-off: how long a call pauses before it is tried again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const FIRST_PAUSE_NS: u64 = 10_000_000;
pub const LONGEST_PAUSE_NS: u64 = 1_000_000_000;
const LONGEST_SHORT_PAUSE_NS: u64 = 50_000_000;
/// Between two calls that go on after short pauses.
const PACE_NS: u64 = 1_000_000;
const CREDIT_FOR_SUCCESS: usize = 3;

/// It doubles, so that a busy server gets the call again soon, and one in its grace period not
/// too often.
pub fn pause_ns(earlier_pauses: u8) -> u64 {
    (FIRST_PAUSE_NS << earlier_pauses.min(16)).min(LONGEST_PAUSE_NS)
}

/// The same for a hard mount, which must notice soon when the server serves again.
pub fn short_pause_ns(earlier_pauses: u8) -> u64 {
    pause_ns(earlier_pauses).min(LONGEST_SHORT_PAUSE_NS)
}

/// The xids of the calls that pause, by the end of their pauses. Its memory is taken once.
#[derive(Debug)]
pub(super) struct Pauses {
    ends: BinaryHeap<Reverse<(u64, u32)>>,
    /// Its pauses are short, and so it lets their calls go one by one.
    is_paced: bool,
    next_ns: u64,
    /// So many may go without waiting for their turn.
    credit: usize,
}

impl Pauses {
    /// A call that times out keeps its entry until the pause ends, hence the room to spare.
    pub fn new(most_calls: usize, is_paced: bool) -> Pauses {
        Pauses { ends: BinaryHeap::with_capacity(2 * most_calls), is_paced, next_ns: 0, credit: 0 }
    }

    /// A call that finds it full of calls that have timed out will time out too.
    pub fn add(&mut self, xid: u32, earlier_pauses: u8, now_ns: u64) {
        let pause_ns = if self.is_paced { short_pause_ns } else { pause_ns };
        if self.ends.len() < self.ends.capacity() {
            self.ends.push(Reverse((now_ns + pause_ns(earlier_pauses), xid)));
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The server may be serving them all again, and a few round trips will show that.
    pub fn one_has_succeeded(&mut self) {
        self.credit = (self.credit + CREDIT_FOR_SUCCESS).min(self.ends.len());
    }

    #[inline]
    pub fn next_ended(&mut self, now_ns: u64) -> Option<u32> {
        self.ends.peek().filter(|Reverse((until_ns, _))| *until_ns <= now_ns)?;
        if self.is_paced && now_ns >= self.next_ns {
            self.next_ns = now_ns + PACE_NS;
        } else if self.is_paced {
            self.credit = self.credit.checked_sub(1)?;
        }
        self.ends.pop().map(|Reverse((_, xid))| xid)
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
        let mut pauses = Pauses::new(1, false);
        pauses.add(7, 7, 0);
        pauses.add(8, 0, 0);
        let ended = [9, 10, 999, 1000, 1000].map(|now_ms| pauses.next_ended(now_ms * 1_000_000));
        assert_eq!(ended, [None, Some(8), None, Some(7), None]);
    }

    #[test]
    fn paced_calls_go_one_by_one_until_one_succeeds() {
        let mut pauses = Pauses::new(100, true);
        (0..100).for_each(|xid| pauses.add(xid, u8::MAX, 0));
        let going = |pauses: &mut Pauses, now_ms: u64| {
            std::iter::from_fn(|| pauses.next_ended(now_ms * 1_000_000)).count()
        };
        assert_eq!([49, 50, 50, 51].map(|now_ms| going(&mut pauses, now_ms)), [0, 1, 0, 1]);
        pauses.one_has_succeeded();
        assert_eq!(going(&mut pauses, 51), CREDIT_FOR_SUCCESS);
    }
}
