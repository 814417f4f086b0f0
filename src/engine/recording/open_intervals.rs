//! The intervals of which some calls may still be to come.
//!
//! A worker's histogram is added in place to one of the same layout. Only a few intervals have
//! such sums at a time, since they are large; a sum is packed when it leaves.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;

use super::batch::{OpRecorder, PartRecorder};
use crate::data::{Interval, Op};

const INTERVALS_WITH_SUMS: usize = 4;

#[derive(Debug, Default)]
pub struct Sums {
    pub ops: BTreeMap<Op, OpRecorder>,
    pub added: BTreeMap<Op, OpRecorder>,
    pub addresses: BTreeMap<SocketAddr, PartRecorder>,
    pub exports: BTreeMap<usize, PartRecorder>,
}

impl Sums {
    fn empty_into(&mut self, interval: &mut Interval) {
        for (sums, records) in
            [(&mut self.ops, &mut interval.ops), (&mut self.added, &mut interval.added)]
        {
            for (op, record) in sums.iter_mut().filter_map(|(op, it)| Some((*op, it.take()?))) {
                records.entry(op).or_default().merge(&record);
            }
        }
        for (to, record) in self.addresses.iter_mut().filter_map(|(to, it)| Some((*to, it.take()?)))
        {
            interval.addresses.entry(to).or_default().merge(&record);
        }
        for (of, record) in self.exports.iter_mut().filter_map(|(of, it)| Some((*of, it.take()?))) {
            interval.exports.entry(of).or_default().merge(&record);
        }
    }
}

/// By their index in the trial's grid.
#[derive(Debug, Default)]
pub struct OpenIntervals {
    packed: BTreeMap<u64, Interval>,
    /// The latest to be used comes last.
    summed: VecDeque<(u64, Sums)>,
    spare: Vec<Sums>,
}

impl OpenIntervals {
    /// For all but the histograms.
    pub fn at(&mut self, index: u64) -> &mut Interval {
        self.packed.entry(index).or_default()
    }

    pub fn sums_at(&mut self, index: u64) -> &mut Sums {
        let sums = self.remove_sums(index).unwrap_or_else(|| {
            if self.summed.len() == INTERVALS_WITH_SUMS {
                self.pack(self.summed[0].0);
            }
            self.spare.pop().unwrap_or_default()
        });
        &mut self.summed.push_back_mut((index, sums)).1
    }

    pub fn take(&mut self, index: u64) -> Interval {
        self.pack(index);
        self.packed.remove(&index).unwrap_or_default()
    }

    fn remove_sums(&mut self, index: u64) -> Option<Sums> {
        let place = self.summed.iter().position(|(of, _)| *of == index)?;
        self.summed.remove(place).map(|(_, sums)| sums)
    }

    fn pack(&mut self, index: u64) {
        if let Some(mut sums) = self.remove_sums(index) {
            sums.empty_into(self.at(index));
            self.spare.push(sums);
        }
    }
}
