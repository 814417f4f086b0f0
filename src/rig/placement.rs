//! How many workers and connections a load gets, and on which cores.

use crate::data::{Failure, Op, Pace, Setup, Transport};
use crate::sys::cores::{self, Confined, Cpu};
use crate::workload::Workload;

/// Rough costs on one core of today, on the safe side: a worker should stay under half busy.
const TCP_CALL_COST_S: f64 = 1e-6;
const UDP_CALL_COST_S: f64 = 8e-6;
const BYTE_COST_S: f64 = 0.5e-9;
/// NetApp serves this many calls at once on a connection, and holds the rest back.
pub const CALLS_PER_CONNECTION: f64 = 128.0;
/// Older Linux servers, with their default 8 threads, close connections beyond this many.
pub const SAFE_CONNECTIONS: usize = 220;
const MAX_DEFAULT_CONNECTIONS: usize = 128;
/// The latency at which an open loop should still not be held back by its connections.
const PLANNED_LATENCY_S: f64 = 0.005;
const MAX_DEFAULT_CONNECTIONS_PER_WORKER: usize = 16;

/// How this machine's CPUs are used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cores {
    /// In the order in which workers take them.
    pub for_workers: Vec<usize>,
    /// The most workers that wbgen starts unasked.
    pub default_workers: usize,
    pub for_server: Vec<usize>,
    allowed: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// One for each worker.
    pub cpus: Vec<usize>,
    pub connections: usize,
    /// Where the rest of wbgen runs meanwhile. Empty if the workers have all CPUs.
    pub other_cpus: Vec<usize>,
    /// Some worker shares its CPU with another thread that spins or serves.
    pub is_crowded: bool,
}

/// Refuses CPUs that no thread of this process can be pinned to.
pub fn usable_cores(setup: &Setup) -> Result<Cores, Failure> {
    let allowed = cores::allowed();
    match setup.cpus.iter().flatten().find(|&&cpu| Confined::to(&[cpu]).is_none()) {
        Some(cpu) => Err(Failure::new(
            format!("cannot pin a worker to CPU {cpu}"),
            format!(
                "Choose --cpus from {:?}.",
                allowed.iter().map(|cpu| cpu.id).collect::<Vec<_>>()
            ),
        )),
        None => Ok(Cores::new(&allowed, setup)),
    }
}

impl Cores {
    fn new(allowed: &[Cpu], setup: &Setup) -> Cores {
        // From the top down, since interrupts favour low numbers; SMT siblings come last.
        let mut by_preference: Vec<Cpu> = allowed.iter().rev().copied().collect();
        let sibling_rank = |cpu: &Cpu| {
            allowed.iter().filter(|other| other.core == cpu.core && other.id < cpu.id).count()
        };
        by_preference.sort_by_key(sibling_rank);
        let cores = by_preference.iter().filter(|cpu| sibling_rank(cpu) == 0).count();
        let is_built_in = setup.target.is_none();
        let (for_workers, default_workers) = match &setup.cpus {
            Some(cpus) => (cpus.clone(), cpus.len()),
            None => {
                let spare_cores = if is_built_in { cores / 2 } else { cores - 1 };
                (by_preference.iter().map(|cpu| cpu.id).collect(), spare_cores.max(1))
            }
        };
        let workers = setup.threads.unwrap_or(default_workers).min(for_workers.len());
        let free = by_preference
            .iter()
            .map(|cpu| cpu.id)
            .filter(|cpu| !for_workers[..workers].contains(cpu));
        let for_server = free.take(if is_built_in { workers } else { 0 }).collect();
        Cores {
            for_workers,
            default_workers,
            for_server,
            allowed: allowed.iter().map(|cpu| cpu.id).collect(),
        }
    }

    /// `max_workers` is the back end's limit on workers that the user did not ask for.
    pub fn place(
        &self,
        setup: &Setup,
        workload: &Workload,
        pace: Pace,
        addresses: usize,
        max_workers: usize,
    ) -> Placement {
        let (wanted_workers, in_flight, most_workers) = match pace {
            Pace::Open { rate, .. } => {
                let busy_cores = rate.per_s() * call_cost_s(workload, setup.transport);
                (busy_cores.ceil() as usize, rate.per_s() * PLANNED_LATENCY_S, usize::MAX)
            }
            Pace::Closed { depth } => {
                let in_flight = f64::from(depth);
                ((in_flight / CALLS_PER_CONNECTION).ceil() as usize, in_flight, depth as usize)
            }
        };
        let by_default = match setup.cpus {
            Some(_) => self.default_workers,
            None => wanted_workers.min(self.default_workers).min(max_workers),
        };
        let workers = setup.threads.unwrap_or(by_default).min(most_workers);
        let workers = workers.min(setup.connections.unwrap_or(usize::MAX)).max(1);

        let for_load = (in_flight / CALLS_PER_CONNECTION).ceil() as usize;
        let for_load =
            for_load.min(MAX_DEFAULT_CONNECTIONS_PER_WORKER * workers).min(MAX_DEFAULT_CONNECTIONS);
        let step = even_connections(workers, addresses);
        let connections =
            setup.connections.unwrap_or(for_load.max(addresses).next_multiple_of(step));

        let cpus: Vec<usize> = self.for_workers.iter().cycle().take(workers).copied().collect();
        let other_cpus: Vec<usize> =
            self.allowed.iter().filter(|cpu| !cpus.contains(cpu)).copied().collect();
        let is_crowded =
            workers > self.for_workers.len() || (setup.target.is_none() && other_cpus.is_empty());
        Placement { cpus, connections, other_cpus, is_crowded }
    }
}

/// Any multiple of this many connections loads the addresses equally. Where that is affordable,
/// every worker reaches every address, so that a file which all of them use has one home.
fn even_connections(workers: usize, addresses: usize) -> usize {
    let all_pairs = workers * addresses;
    let mut counts = (workers..all_pairs).step_by(workers);
    counts
        .find(|count| all_pairs > MAX_DEFAULT_CONNECTIONS && count % addresses == 0)
        .unwrap_or(all_pairs)
}

fn call_cost_s(workload: &Workload, transport: Transport) -> f64 {
    let bytes = workload.ops[Op::Read] * workload.read.bytes.mean()
        + workload.ops[Op::Write] * workload.write.bytes.mean()
        + (workload.ops[Op::Readdir] + workload.ops[Op::Readdirplus])
            * f64::from(workload.listing_bytes);
    bytes * BYTE_COST_S
        + if transport == Transport::Tcp { TCP_CALL_COST_S } else { UDP_CALL_COST_S }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Arrival, Rate, Target};

    /// Eight cores with two threads each, numbered as Intel does.
    fn place(setup: &Setup, rate_per_s: f64, addresses: usize) -> (Cores, Placement) {
        let allowed: Vec<Cpu> = (0..16).map(|id| Cpu { id, core: id % 8 }).collect();
        let pace = Pace::Open { rate: Rate::clamped(rate_per_s), arrival: Arrival::Uniform };
        let cores = Cores::new(&allowed, setup);
        let placement =
            cores.place(setup, &Workload::preset("spec97").unwrap(), pace, addresses, usize::MAX);
        (cores, placement)
    }

    fn remote() -> Setup {
        Setup {
            target: Some(Target { hosts: vec!["a".into()], export: "/".into() }),
            ..Setup::default()
        }
    }

    #[test]
    fn a_light_load_takes_one_worker_and_one_connection() {
        let (_, placement) = place(&remote(), 12_000.0, 1);
        assert_eq!((placement.cpus, placement.connections), (vec![7], 1));
    }

    #[test]
    fn a_heavy_load_takes_all_cores_but_one_and_no_siblings() {
        let (_, placement) = place(&remote(), 1e7, 3);
        assert_eq!(placement.cpus, [7, 6, 5, 4, 3, 2, 1]);
        assert_eq!(placement.connections % (7 * 3), 0);
        assert!(placement.connections <= SAFE_CONNECTIONS);
    }

    #[test]
    fn every_address_gets_a_connection() {
        assert_eq!(place(&remote(), 100.0, 5).1.connections, 5);
    }

    #[test]
    fn workers_and_addresses_get_equal_numbers_of_connections() {
        for (workers, addresses, connections) in
            [(3, 64, 192), (2, 4, 8), (12, 64, 192), (7, 64, 448)]
        {
            let setup = Setup { threads: Some(workers), ..remote() };
            assert_eq!(place(&setup, 100.0, addresses).1.connections, connections);
        }
    }

    #[test]
    fn the_built_in_server_gets_cores_of_its_own() {
        let (cores, placement) = place(&Setup::default(), 1e7, 1);
        assert_eq!((placement.cpus, cores.for_server), (vec![7, 6, 5, 4], vec![3, 2, 1, 0]));
    }

    #[test]
    fn more_threads_than_cpus_are_crowded() {
        let setup = Setup { threads: Some(3), cpus: Some(vec![2, 4]), ..remote() };
        let (_, placement) = place(&setup, 10.0, 1);
        assert_eq!((placement.cpus, placement.is_crowded), (vec![2, 4, 2], true));
    }
}
