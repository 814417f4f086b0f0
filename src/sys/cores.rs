//! Which cores this process may use, and keeping a thread on some of them.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// A logical CPU, and the lowest-numbered one that shares its physical core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cpu {
    pub id: usize,
    pub core: usize,
}

/// The CPUs that the calling thread may run on, ascending. Never empty.
pub fn allowed() -> Vec<Cpu> {
    let set = sched_getaffinity(None).unwrap_or_default();
    let ids = (0..CpuSet::MAX_CPU).filter(|&id| set.is_set(id));
    let cpus: Vec<Cpu> = ids.map(|id| Cpu { id, core: core_of(id) }).collect();
    if cpus.is_empty() { vec![Cpu { id: 0, core: 0 }] } else { cpus }
}

fn core_of(cpu: usize) -> usize {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
    let siblings = std::fs::read_to_string(path).unwrap_or_default();
    siblings.trim().split([',', '-']).next().and_then(|first| first.parse().ok()).unwrap_or(cpu)
}

pub fn is_on_numa_node(cpu: usize, node: u32) -> bool {
    std::path::Path::new(&format!("/sys/devices/system/cpu/cpu{cpu}/node{node}")).exists()
}

/// Pins the calling thread for good, and says whether that worked.
pub fn pin(cpu: usize) -> bool {
    keep_on(&[cpu])
}

/// False if the calling thread may run on none of `cpus`.
fn keep_on(cpus: &[usize]) -> bool {
    let mut set = CpuSet::new();
    cpus.iter().filter(|&&cpu| cpu < CpuSet::MAX_CPU).for_each(|&cpu| set.set(cpu));
    sched_setaffinity(None, &set).is_ok()
}

/// Keeps the calling thread on some CPUs until it is dropped.
pub struct Confined {
    before: CpuSet,
}

impl Confined {
    /// `None` if the thread may run on none of `cpus`.
    pub fn to(cpus: &[usize]) -> Option<Confined> {
        let before = sched_getaffinity(None).ok()?;
        keep_on(cpus).then(|| Confined { before })
    }
}

impl Drop for Confined {
    fn drop(&mut self) {
        // It fails only if all those CPUs have gone offline, and then the thread stays where it is.
        _ = sched_setaffinity(None, &self.before);
    }
}
