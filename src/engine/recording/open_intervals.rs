//! The intervals of which some calls may still be to come.
//!
//! A worker's histogram is added in place to one of the same layout. Only a few intervals have
//! such sums at a time, since they are large; a sum is packed when it leaves.

use std::collections::{BTreeMap, VecDeque};

use super::batch::{OpRecorder, RowRecorder};
use crate::data::{Interval, Op, RowKey, RowRecord};

const INTERVALS_WITH_SUMS: usize = 4;

#[derive(Debug, Default)]
pub struct Sums {
    pub ops: BTreeMap<Op, OpRecorder>,
    pub added: BTreeMap<Op, OpRecorder>,
    /// By the numbers that [`OpenIntervals::number_of`] gives.
    pub rows: BTreeMap<usize, RowRecorder>,
}

impl Sums {
    fn empty_into(&mut self, interval: &mut Interval, row_keys: &[RowKey]) {
        for (sums, records) in
            [(&mut self.ops, &mut interval.ops), (&mut self.added, &mut interval.added)]
        {
            for (op, record) in sums.iter_mut().filter_map(|(op, it)| Some((*op, it.take()?))) {
                records.entry(op).or_default().merge(&record);
            }
        }
        for (row, record) in self.rows.iter_mut().filter_map(|(row, it)| Some((*row, it.take()?))) {
            interval.rows.entry(row_keys[row].clone()).or_default().merge(&record);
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
    row_keys: Vec<RowKey>,
}

impl OpenIntervals {
    /// For all but the histograms.
    pub fn at(&mut self, index: u64) -> &mut Interval {
        self.packed.entry(index).or_default()
    }

    /// A row's number, which is the same for all workers and quicker to compare than its key.
    pub fn number_of(&mut self, key: &RowKey) -> usize {
        self.row_keys.iter().position(|known| known == key).unwrap_or_else(|| {
            self.row_keys.push(key.clone());
            self.row_keys.len() - 1
        })
    }

    /// For all but the row's histogram.
    pub fn row_at(&mut self, index: u64, row: usize) -> &mut RowRecord {
        let key = self.row_keys[row].clone();
        self.at(index).rows.entry(key).or_default()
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
            sums.empty_into(self.packed.entry(index).or_default(), &self.row_keys);
            self.spare.push(sums);
        }
    }
}
