//! Finding the few that need attention among thousands of connections or clients.

use std::collections::VecDeque;

/// Numbers in the order in which they were added, each at most once.
#[derive(Debug, Default)]
pub struct Agenda {
    listed: VecDeque<usize>,
    is_listed: Vec<bool>,
}

impl Agenda {
    /// Makes room for the numbers below `count`.
    pub fn grow_to(&mut self, count: usize) {
        self.is_listed.resize(count, false);
        self.listed.reserve(count - self.listed.len());
    }

    #[inline]
    pub fn add(&mut self, number: usize) {
        if !std::mem::replace(&mut self.is_listed[number], true) {
            self.listed.push_back(number);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<usize> {
        self.listed.pop_front().inspect(|&number| self.is_listed[number] = false)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.listed.len()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.listed.iter().copied()
    }
}

/// Gives each of many a turn in every period, evenly spread, so that no moment has them all.
#[derive(Debug, Default)]
pub struct Round {
    last: usize,
    next_ns: u64,
}

impl Round {
    /// The next of `count` whose turn has come.
    #[inline]
    pub fn next(&mut self, count: usize, period_ns: u64, now_ns: u64) -> Option<usize> {
        (now_ns >= self.next_ns).then(|| {
            let gap_ns = period_ns.div_ceil(count as u64);
            self.next_ns = self.next_ns.max(now_ns.saturating_sub(period_ns)) + gap_ns;
            self.last = (self.last + 1) % count;
            self.last
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_is_spread_over_its_period_and_a_long_sleep_brings_only_one() {
        let mut round = Round::default();
        let mut turns_at = |now_ns| std::iter::from_fn(|| round.next(100, 1000, now_ns)).count();
        assert_eq!([0, 5, 500, 990].map(&mut turns_at), [1, 0, 50, 49]);
        assert_eq!(turns_at(1_000_000), 101);
    }
}
