//! How many workers and connections a survey, a build or a cleaning gets.

use crate::data::Setup;

/// Less than this is done before another worker has started.
const EFFORT_PER_WORKER: u64 = 20_000;
/// More would only wait for their turn at the task.
const MAX_WORKERS: usize = 16;
/// Far from what any server allows.
const MAX_CONNECTIONS: usize = 128;
/// Filers limit the calls on a connection, and clouds its bytes.
const SMALL_TASK_CONNECTIONS: usize = 4;
const LARGE_TASK_CONNECTIONS: usize = 16;
const WORKER_CONNECTIONS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crew {
    pub workers: usize,
    /// In all.
    pub connections: usize,
}

impl Crew {
    /// If there are several workers, each is connected to every address.
    pub fn new(setup: &Setup, effort: u64, addresses: usize, free_workers: usize) -> Crew {
        let allowed = setup.connections.unwrap_or(MAX_CONNECTIONS.max(addresses));
        if !setup.transport.is_reliable() {
            return Crew { workers: 1, connections: addresses.min(allowed) };
        }
        let wanted = effort.div_ceil(EFFORT_PER_WORKER).min(MAX_WORKERS as u64) as usize;
        let workers = wanted.min(setup.threads.unwrap_or(free_workers)).min(allowed / addresses);
        let workers = workers.max(1);
        let least = if wanted > 1 { LARGE_TASK_CONNECTIONS } else { SMALL_TASK_CONNECTIONS };
        let step = workers * addresses;
        let connections = least.max(workers * WORKER_CONNECTIONS).next_multiple_of(step);
        let most = if allowed < step { allowed } else { allowed / step * step };
        Crew { workers, connections: connections.min(most) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crew_grows_with_the_task_and_keeps_to_the_flags() {
        let crew = |threads, connections, effort, addresses| {
            let setup = Setup { threads, connections, ..Setup::default() };
            let Crew { workers, connections } = Crew::new(&setup, effort, addresses, 7);
            (workers, connections)
        };
        assert_eq!(crew(None, None, 0, 1), (1, 4));
        assert_eq!(crew(None, None, u64::MAX, 1), (7, 28));
        assert_eq!(crew(None, None, u64::MAX, 3), (7, 42));
        assert_eq!(crew(None, None, u64::MAX, 64), (2, 128));
        assert_eq!(crew(Some(1), None, u64::MAX, 1), (1, 16));
        assert_eq!(crew(Some(4), Some(7), u64::MAX, 3), (2, 6));
        assert_eq!(crew(Some(4), Some(2), u64::MAX, 3), (1, 2));
    }
}
