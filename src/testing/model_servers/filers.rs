//! Model servers whose speed follows from their configuration and their workload.

use super::Server;

/// A file server's threads in front of its disks. More threads help until the disks are busy, and
/// more disks help until the processor is.
#[derive(Clone, Copy, Debug)]
pub struct DiskArray {
    pub name: &'static str,
    /// A call's mean time on a disk, and on the one processor.
    disk_s: f64,
    processor_s: f64,
}

impl DiskArray {
    pub const ALL: [DiskArray; 3] = [
        DiskArray { name: "disk-bound", disk_s: 0.005, processor_s: 0.0002 },
        DiskArray { name: "mixed", disk_s: 0.002, processor_s: 0.0005 },
        DiskArray { name: "mostly cached", disk_s: 0.0005, processor_s: 0.0004 },
    ];

    /// Calls per second with every thread busy, by mean-value analysis of the closed network.
    pub fn capacity_per_s(&self, disks: usize, threads: usize) -> f64 {
        let mut demands_s = vec![self.disk_s / disks as f64; disks];
        demands_s.push(self.processor_s);
        let (mut queues, mut rate) = (vec![0.0; demands_s.len()], 0.0);
        for calls in 1..=threads {
            let stays_s: Vec<f64> =
                demands_s.iter().zip(&queues).map(|(s, q)| s * (1.0 + q)).collect();
            rate = calls as f64 / stays_s.iter().sum::<f64>();
            queues = stays_s.iter().map(|stay_s| rate * stay_s).collect();
        }
        rate
    }

    /// A queue with that capacity, and about the latency of one call alone when it is idle.
    pub fn server(&self, disks: usize, threads: usize) -> Server {
        let capacity_per_s = self.capacity_per_s(disks, threads);
        let workers = (capacity_per_s * (self.disk_s + self.processor_s)).round().max(1.0);
        Server {
            workers: workers as usize,
            trial_noise: 0.01,
            ..Server::fixed(capacity_per_s / workers)
        }
    }
}

/// An LRU cache in front of disks, under evenly spread accesses. Its parameters interact: a seek
/// weighs more on small transfers, and only misses seek.
#[derive(Clone, Copy, Debug)]
pub struct CachedDisks {
    pub cache_bytes: f64,
}

impl CachedDisks {
    pub fn server(
        &self,
        unique_bytes: f64,
        call_bytes: f64,
        reads: f64,
        sequential: f64,
    ) -> Server {
        let misses = (1.0 - self.cache_bytes / unique_bytes).max(0.0);
        let memory_s = (0.0004 + call_bytes / 200e6) * (1.0 + 0.5 * (1.0 - reads));
        let seek_s = 0.005 * (1.0 - 0.8 * sequential);
        let disk_s = (seek_s + call_bytes / 50e6) * (1.0 + 0.3 * (1.0 - reads));
        let service_s = memory_s + misses * disk_s;
        Server { workers: 8, trial_noise: 0.03, ..Server::exponential(1.0 / service_s) }
    }
}
