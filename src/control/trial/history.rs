//! A trial's intervals in bounded memory.

use std::ops::Range;

use crate::data::{Interval, Op, OpRecord};

/// Consecutive stretches of equal length, but for the last. When there are too many, neighbours
/// merge in pairs.
pub struct History {
    stretches: Vec<Interval>,
    /// Even, so that pairs leave none over.
    capacity: usize,
    intervals_per_stretch: u64,
    intervals: u64,
    /// All intervals in one, where the stretches are only outlines.
    whole: Option<Interval>,
}

impl History {
    /// For a time of which any part may turn out to be the measured one.
    pub fn divisible(capacity: usize) -> History {
        let (stretches, whole) = Default::default();
        History { stretches, capacity, intervals_per_stretch: 1, intervals: 0, whole }
    }

    /// For a time that is measured whole or not at all. Its stretches keep one histogram each, and
    /// not three for every operation, all of which would fill up as a long run goes on.
    pub fn indivisible(capacity: usize) -> History {
        History { whole: Some(Interval::default()), ..History::divisible(capacity) }
    }

    pub fn push(&mut self, mut interval: Interval) {
        if let Some(whole) = &mut self.whole {
            whole.merge(&interval);
            let pooled = OpRecord { latency: interval.latency(), ..OpRecord::default() };
            interval.ops = [(Op::Null, pooled)].into();
            interval.added.clear();
            interval.rows.clear();
        }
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

    pub fn is_divisible(&self) -> bool {
        self.whole.is_none()
    }

    /// The calls of these stretches, which are all of them unless the history is divisible.
    pub fn calls(&self, stretches: Range<usize>) -> Interval {
        self.whole.clone().unwrap_or_else(|| merged(&self.stretches[stretches]))
    }
}

pub fn merged(stretches: &[Interval]) -> Interval {
    let mut whole = Interval::default();
    stretches.iter().for_each(|stretch| whole.merge(stretch));
    whole
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::TimingRecorder;

    #[test]
    fn outlines_keep_one_histogram_each_and_lose_nothing_of_the_whole() {
        let (mut outlined, mut detailed) = (History::indivisible(4), History::divisible(4));
        for start_ns in 0..100 {
            let mut recorder = TimingRecorder::default();
            recorder.record(start_ns * 1000, 1);
            let latency = recorder.take();
            let record = OpRecord { service: latency.clone(), latency, ..OpRecord::default() };
            let ops = [(Op::Read, record.clone()), (Op::Write, record)].into();
            let interval = Interval { start_ns, end_ns: start_ns + 1, ops, ..Interval::default() };
            outlined.push(interval.clone());
            detailed.push(interval);
        }
        assert_eq!(outlined.calls(0..4), detailed.calls(0..4));
        for (outline, stretch) in outlined.stretches().iter().zip(detailed.stretches()) {
            assert_eq!(outline.latency(), stretch.latency());
            assert_eq!((outline.ops.len(), outline.total().service.count()), (1, 0));
        }
    }
}
