//! A trial's intervals in bounded memory.

use crate::trial::Interval;

/// Consecutive stretches of equal length, but for the last. When there are too many, neighbours
/// merge in pairs.
pub struct History {
    stretches: Vec<Interval>,
    /// Even, so that pairs leave none over.
    capacity: usize,
    intervals_per_stretch: u64,
    intervals: u64,
}

impl History {
    pub fn new(capacity: usize) -> History {
        History { stretches: Vec::new(), capacity, intervals_per_stretch: 1, intervals: 0 }
    }

    pub fn push(&mut self, interval: Interval) {
        let begins_stretch = self.intervals.is_multiple_of(self.intervals_per_stretch);
        self.intervals += 1;
        match self.stretches.last_mut() {
            Some(last) if !begins_stretch => last.merge(&interval),
            _ => {
                if self.stretches.len() == self.capacity {
                    self.stretches = self.stretches.chunks(2).map(merged).collect();
                    self.intervals_per_stretch *= 2;
                }
                self.stretches.push(interval);
            }
        }
    }

    pub fn stretches(&self) -> &[Interval] {
        &self.stretches
    }
}

pub fn merged(stretches: &[Interval]) -> Interval {
    let mut whole = Interval::default();
    stretches.iter().for_each(|stretch| whole.merge(stretch));
    whole
}
