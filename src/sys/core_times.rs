//! How each core has spent its time, from `/proc/stat`.

use std::collections::BTreeMap;

/// Since boot, in the kernel's ticks for user space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CoreTimes {
    pub softirq_ticks: u64,
    pub steal_ticks: u64,
}

/// By core number. Cores that are offline are absent.
pub fn parse(stat: &str) -> BTreeMap<usize, CoreTimes> {
    let core = |line: &str| {
        let (number, ticks) = line.strip_prefix("cpu")?.split_once(' ')?;
        let mut ticks = ticks.split_whitespace().skip(6).map(|ticks| ticks.parse().ok());
        let times = CoreTimes { softirq_ticks: ticks.next()??, steal_ticks: ticks.next()?? };
        Some((number.parse().ok()?, times))
    };
    stat.lines().filter_map(core).collect()
}
