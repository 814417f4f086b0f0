//! How much memory there is, and hints that make large tables cheap to read at random.

use std::path::{Path, PathBuf};

/// Starts loading `item` into the cache.
#[inline]
pub fn prefetch<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch changes no memory and cannot fault, and every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}

/// An empty vector whose memory the kernel is asked to back with huge pages.
pub fn huge_vec<T>(capacity: usize) -> Vec<T> {
    const HUGE_PAGE_BYTES: usize = 2 << 20;
    let mut vec = Vec::<T>::with_capacity(capacity);
    let start = vec.as_mut_ptr().cast::<u8>();
    let skipped_bytes = start.align_offset(HUGE_PAGE_BYTES);
    let whole_pages = (capacity * size_of::<T>()).saturating_sub(skipped_bytes) / HUGE_PAGE_BYTES;
    if whole_pages > 0 {
        // SAFETY: the range lies inside the vector's allocation, and this advice changes no
        // contents. A kernel without huge pages refuses it, which does no harm.
        let _ = unsafe {
            rustix::mm::madvise(
                start.add(skipped_bytes).cast(),
                whole_pages * HUGE_PAGE_BYTES,
                rustix::mm::Advice::LinuxHugepage,
            )
        };
    }
    vec
}

/// The machine's memory, or less where a container, a batch job or `ulimit -v` sets a limit.
pub fn total_bytes() -> u64 {
    let machine = rustix::system::sysinfo();
    let machine_bytes = machine.totalram as u64 * u64::from(machine.mem_unit);
    let own_groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    (limit_files(&own_groups).iter())
        .filter_map(|path| std::fs::read_to_string(path).ok()?.trim().parse().ok())
        .chain(rustix::process::getrlimit(rustix::process::Resource::As).current)
        .fold(machine_bytes, u64::min)
}

/// Those of this process's control group and of each one above it, in both cgroup versions.
fn limit_files(own_groups: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for line in own_groups.lines() {
        let (root, name, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        files.extend(groups.map(|group| Path::new(root).join(group).join(name)));
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_may_stand_on_any_group_above_ours() {
        let expected = [
            "memory/job/memory.limit_in_bytes",
            "memory/memory.limit_in_bytes",
            "slurm/job_7/memory.max",
            "slurm/memory.max",
            "memory.max",
        ];
        assert_eq!(
            limit_files("5:cpu,cpuacct:/x\n4:memory:/job\n0::/slurm/job_7\n"),
            expected.map(|file| Path::new("/sys/fs/cgroup").join(file))
        );
    }
}
