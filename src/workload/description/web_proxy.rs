//! The Web-proxy model of the Fstress paper (section 5.1): a mix from two hit rates.

use super::Workload;
use crate::data::{Op, PerOp};

/// An object takes two transfers of 8 KiB on average.
const TRANSFERS_PER_OBJECT: f64 = 2.0;
/// The model does not explain these, so they keep their shares in the `web-proxy` preset.
const BACKGROUND: [Op; 3] = [Op::Access, Op::Readdir, Op::Fsstat];

impl Workload {
    /// `memory_hit_share` is of all requests, and `disk_hit_share` of those that miss in memory.
    pub fn web_proxy(memory_hit_share: f64, disk_hit_share: f64) -> Workload {
        let disk_hits = (1.0 - memory_hit_share) * disk_hit_share;
        let misses = (1.0 - memory_hit_share) * (1.0 - disk_hit_share);
        let calls = PerOp::from_fn(|op| match op {
            Op::Getattr => memory_hit_share,
            Op::Lookup => disk_hits + misses,
            Op::Read => disk_hits * TRANSFERS_PER_OBJECT,
            Op::Write => misses * TRANSFERS_PER_OBJECT,
            Op::Create | Op::Commit | Op::Remove => misses,
            _ => 0.0,
        });
        let preset = Workload::preset("web-proxy").expect("a test reads every preset");
        let background: f64 = BACKGROUND.iter().map(|op| preset.ops[*op]).sum();
        let scale = (1.0 - background) / calls.values().sum::<f64>();
        let share =
            |op, calls| if BACKGROUND.contains(&op) { preset.ops[op] } else { calls * scale };
        let (memory, disk) = (memory_hit_share * 100.0, disk_hit_share * 100.0);
        Workload {
            name: "proxy-model".into(),
            about: format!(
                "A Web proxy with hit rates of {memory:.1}% in memory and {disk:.1}% on disk"
            ),
            ops: calls.map(share),
            lookup_miss_share: 1.0 - disk_hit_share,
            ..preset
        }
    }
}
