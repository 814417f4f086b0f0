//! The counts of an HDR histogram, which are added up and emptied at the cost of those in use.

use super::HIGHEST_NS;

/// Each doubling has 2⁷ buckets, as in HdrHistogram at two significant digits.
const DOUBLING_BITS: u32 = 7;
const LINE_BUCKETS: usize = 8;
const LINES: usize = index_of(HIGHEST_NS) / LINE_BUCKETS + 1;

#[inline]
const fn index_of(ns: u64) -> usize {
    let shift = (ns | 1 << DOUBLING_BITS).ilog2() - DOUBLING_BITS;
    ((shift as usize) << DOUBLING_BITS) + (ns >> shift) as usize
}

fn middle_ns(index: usize) -> u64 {
    let shift = (index >> DOUBLING_BITS).saturating_sub(1);
    (((index - (shift << DOUBLING_BITS)) << shift) + (1 << shift >> 1)) as u64
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct CacheLine([u64; LINE_BUCKETS]);

/// One bit for each line.
type LineSet = [u64; LINES.div_ceil(64)];

#[inline]
fn for_each_in(set: LineSet, mut visit: impl FnMut(usize)) {
    for (word, mut bits) in set.into_iter().enumerate() {
        while bits != 0 {
            visit(word * 64 + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
}

#[derive(Clone, Debug)]
pub struct Buckets {
    lines: Vec<CacheLine>,
    used: LineSet,
}

impl Default for Buckets {
    fn default() -> Buckets {
        Buckets { lines: vec![CacheLine::default(); LINES], used: LineSet::default() }
    }
}

impl Buckets {
    /// Longer samples land in the last bucket.
    #[inline]
    pub fn record(&mut self, ns: u64, count: u64) {
        let index = index_of(ns.min(HIGHEST_NS));
        let line = index / LINE_BUCKETS;
        self.lines[line].0[index % LINE_BUCKETS] += count;
        self.used[line / 64] |= 1 << (line % 64);
    }

    pub fn add(&mut self, other: &Buckets) {
        for_each_in(other.used, |line| {
            let pairs = self.lines[line].0.iter_mut().zip(other.lines[line].0);
            pairs.for_each(|(ours, theirs)| *ours += theirs);
        });
        self.used.iter_mut().zip(other.used).for_each(|(ours, theirs)| *ours |= theirs);
    }

    pub fn clear(&mut self) {
        for_each_in(std::mem::take(&mut self.used), |line| self.lines[line] = CacheLine::default());
    }

    /// The middle of each bucket in use, ascending, with its count.
    pub fn to_list(&self) -> Vec<(u64, u64)> {
        let mut list = Vec::new();
        for_each_in(self.used, |line| {
            let filled = (line * LINE_BUCKETS..).zip(self.lines[line].0).filter(|it| it.1 > 0);
            list.extend(filled.map(|(index, count)| (middle_ns(index), count)));
        });
        list
    }
}

#[cfg(test)]
mod tests {
    use super::super::empty_histogram;
    use super::*;

    #[test]
    fn every_bucket_is_that_of_the_saved_histogram() {
        let saved = empty_histogram();
        let mut lowest_ns = 0;
        for index in 0..LINES * LINE_BUCKETS {
            let highest_ns = saved.highest_equivalent(lowest_ns);
            assert_eq!([lowest_ns, highest_ns].map(index_of), [index; 2]);
            assert_eq!(middle_ns(index), saved.median_equivalent(lowest_ns));
            lowest_ns = highest_ns + 1;
        }
        assert_eq!(lowest_ns, HIGHEST_NS + 1);
    }
}
