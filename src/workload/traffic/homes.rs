//! Which of the server's addresses has each file's data.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::working_set::WorkingSet;
use crate::data::Op;
use crate::workload::{Pattern, Transfers, Workload};

/// Files that get this many times the mean load are dealt out before the rest, largest first.
const HEAVY_FACTOR: f64 = 4.0;
/// Loads are whole numbers, and sum to about this.
const ALL_LOAD: f64 = (1u64 << 56) as f64;

/// The calls that go through files from end to end, so that a large file gets more of them.
struct Sweeps {
    share: f64,
    transfer_bytes: u64,
    max_run_bytes: u64,
}

impl Sweeps {
    fn new(op_share: f64, transfers: &Transfers) -> Sweeps {
        Sweeps {
            share: op_share * transfers.patterns[Pattern::Sequential],
            transfer_bytes: (transfers.bytes.mean() as u64).max(1),
            max_run_bytes: transfers.run_bytes.unwrap_or(u64::MAX),
        }
    }

    fn calls(&self, file_bytes: u64) -> f64 {
        file_bytes.min(self.max_run_bytes).div_ceil(self.transfer_bytes).max(1) as f64
    }
}

/// What decides how many of the calls that have a home fall on each file.
pub(super) struct DataCalls {
    share: f64,
    sweeps: [Sweeps; 2],
}

impl DataCalls {
    pub fn of(workload: &Workload) -> DataCalls {
        let ops = &workload.ops;
        // A COMMIT follows a WRITE.
        let writes = ops[Op::Write] + ops[Op::Commit];
        DataCalls {
            share: ops[Op::Read] + writes + ops[Op::Setattr] * workload.truncate_share,
            sweeps: [
                Sweeps::new(ops[Op::Read], &workload.read),
                Sweeps::new(writes, &workload.write),
            ],
        }
    }

    /// Gives each file to the address that has the least load so far. The result is by slot, from
    /// the worker's first.
    pub fn deal(&self, set: &WorkingSet<'_>, addresses: usize) -> Vec<u16> {
        let own = set.files.slots();
        let mut homes = vec![0; own.len()];
        if self.share == 0.0 {
            return homes;
        }
        let calls = |sweeps: &Sweeps, slot: u32| sweeps.calls(set.files[slot].planned_bytes);
        let mean_calls = self.sweeps.each_ref().map(|sweeps| {
            set.popularities().map(|(slot, picks)| picks * calls(sweeps, slot)).sum::<f64>()
        });
        let loads = || {
            set.popularities().map(|(slot, picks)| {
                let beyond_mean = |(sweeps, mean): (&Sweeps, f64)| {
                    sweeps.share / self.share * (calls(sweeps, slot) / mean - 1.0)
                };
                let for_size: f64 = self.sweeps.iter().zip(mean_calls).map(beyond_mean).sum();
                ((picks * (1.0 + for_size) * ALL_LOAD) as u64, slot)
            })
        };
        let heavy_load = (HEAVY_FACTOR * ALL_LOAD / set.popularities().count() as f64) as u64;
        let mut heavy: Vec<_> = loads().filter(|(load, _)| *load > heavy_load).collect();
        heavy.sort_unstable_by_key(|&file| Reverse(file));

        let first = set.first_home(addresses);
        let mut by_load: BinaryHeap<_> = (0..addresses).map(|turn| Reverse((0, turn))).collect();
        for (load, slot) in heavy.into_iter().chain(loads().filter(|(it, _)| *it <= heavy_load)) {
            if let Some(mut least) = by_load.peek_mut() {
                let Reverse((total, turn)) = &mut *least;
                *total += load;
                homes[(slot - own.start) as usize] = ((first + *turn) % addresses) as u16;
            }
        }
        homes
    }
}
