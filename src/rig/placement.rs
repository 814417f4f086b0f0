//! How many workers and connections a load gets, and on which cores.

use std::net::{IpAddr, SocketAddr};

use crate::data::{Failure, Op, Pace, Setup};
use crate::sys::core_claims::{CoreClaims, is_claimed};
use crate::sys::cores::{self, Confined, Cpu};
use crate::sys::links;
use crate::workload::Workload;

/// A rough cost on one core of today, on the safe side: a worker should stay under half busy.
const BYTE_COST_S: f64 = 0.5e-9;
const TLS_COST_FACTOR: f64 = 2.0;
/// A call of a farm is a send and a read of its own.
const FARM_CALL_COST_S: f64 = 10e-6;
/// A worker numbers its connections in 16 bits.
pub const MOST_CLIENTS_PER_WORKER: usize = 50_000;
/// A closed loop gets a worker for so much of its depth.
const CALLS_PER_WORKER: f64 = 128.0;
/// Older Linux servers, with their default 8 threads, close connections beyond this many.
pub const SAFE_CONNECTIONS: usize = 220;
const MAX_DEFAULT_CONNECTIONS: usize = 128;
/// A worker with more spends its time on going round them.
const MAX_DEFAULT_CONNECTIONS_PER_WORKER: usize = 64;
/// Clouds cap a flow at 5 Gbit/s or more.
const CONNECTION_BYTES_PER_S: f64 = 5e9 / 8.0;
/// Calls do not spread evenly, so connections are planned to be only this full.
const PLANNED_FULLNESS: f64 = 0.8;
/// What is assumed of a server that sets no limit on a connection, and to guess a closed loop's rate.
const USUAL_LATENCY_S: f64 = 0.005;
const MAX_UNLIMITED_CONNECTIONS_PER_WORKER: usize = 16;

/// How this machine's CPUs are used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cores {
    /// In the order in which workers take them.
    pub for_workers: Vec<usize>,
    /// The most workers that wbgen starts unasked.
    pub default_workers: usize,
    pub for_server: Vec<usize>,
    allowed: Vec<usize>,
    /// So many of `for_workers` are whole cores and the rest their siblings, unless the user chose.
    whole_cores: Option<usize>,
}

/// What workers and connections are chosen for.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub workload: &'a Workload,
    /// This rank's part.
    pub pace: Pace,
    pub max_latency_s: f64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// One for each worker.
    pub cpus: Vec<usize>,
    pub connections: usize,
    /// They may be what limits the load: the user chose them, or it calls for more.
    pub has_few_connections: bool,
    /// Where the rest of wbgen runs meanwhile. Empty if the workers have all CPUs.
    pub other_cpus: Vec<usize>,
    /// Some worker shares its CPU with another thread that spins or serves.
    pub is_crowded: bool,
}

impl Placement {
    /// By a whole number, which keeps them even over the workers and the addresses.
    pub fn multiply_connections(&mut self, setup: &Setup, factor: usize) {
        if setup.load_connections().is_none() && setup.transport.is_reliable() {
            self.connections *= factor.min(SAFE_CONNECTIONS / self.connections).max(1);
        }
    }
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
        None => Ok(Cores::new(&allowed, setup, is_claimed)),
    }
}

impl Cores {
    fn new(allowed: &[Cpu], setup: &Setup, is_claimed: fn(usize) -> bool) -> Cores {
        // From the top down, since interrupts favour low numbers; SMT siblings come last.
        let mut by_preference: Vec<Cpu> = allowed.iter().rev().copied().collect();
        let sibling_rank = |cpu: &Cpu| {
            allowed.iter().filter(|other| other.core == cpu.core && other.id < cpu.id).count()
        };
        by_preference.sort_by_cached_key(|cpu| (sibling_rank(cpu), is_claimed(cpu.id)));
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
            whole_cores: setup.cpus.is_none().then_some(cores),
        }
    }

    /// Has workers take the cores on the NUMA nodes of the cards that lead to `servers` first.
    pub fn near(self, servers: &[SocketAddr], sources: &[IpAddr]) -> Cores {
        let interfaces = links::towards(servers, sources);
        let nodes = || interfaces.iter().flat_map(|interface| &interface.numa_nodes);
        self.preferring(|cpu| nodes().any(|&node| cores::is_on_numa_node(cpu, node)))
    }

    /// A far core still does more than the sibling of a near one.
    fn preferring(mut self, is_near: impl Fn(usize) -> bool) -> Cores {
        if let Some(count) = self.whole_cores {
            let (whole, siblings) = self.for_workers.split_at_mut(count);
            for cpus in [whole, siblings] {
                cpus.sort_by_cached_key(|&cpu| !is_near(cpu));
            }
        }
        self
    }

    /// Moves workers off the CPUs that another wbgen has pinned threads to, as far as there are free
    /// ones and the user has not chosen.
    pub fn avoid_others(&self, placement: &mut Placement, claims: &mut CoreClaims) {
        if self.whole_cores.is_none() {
            return;
        }
        let spare = |cpu: &&usize| !placement.cpus.contains(cpu) && !self.for_server.contains(cpu);
        let mut spares = Vec::from_iter(self.for_workers.iter().filter(spare).copied()).into_iter();
        for cpu in &mut placement.cpus {
            if !claims.claim(*cpu) {
                *cpu = spares.find(|&spare| claims.claim(spare)).unwrap_or(*cpu);
            }
        }
        placement.other_cpus = self.others_than(&placement.cpus);
    }

    fn others_than(&self, cpus: &[usize]) -> Vec<usize> {
        self.allowed.iter().filter(|cpu| !cpus.contains(cpu)).copied().collect()
    }

    /// `max_workers` is the back end's limit on workers that the user did not ask for.
    pub fn place(
        &self,
        setup: &Setup,
        demand: Demand<'_>,
        addresses: usize,
        max_workers: usize,
    ) -> Placement {
        let (wanted_workers, most_workers) = match demand.pace {
            Pace::Open { rate, arrival } => {
                let busy_cores = rate.per_s()
                    * arrival.peak_factor()
                    * call_cost_s(demand.workload, setup)
                    * if setup.tls { TLS_COST_FACTOR } else { 1.0 };
                (busy_cores.ceil() as usize, usize::MAX)
            }
            Pace::Closed { depth } => {
                ((f64::from(depth) / CALLS_PER_WORKER).ceil() as usize, depth as usize)
            }
        };
        let by_default = match setup.cpus {
            Some(_) => self.default_workers,
            None => wanted_workers.min(self.default_workers).min(max_workers),
        };
        let workers = setup.threads.unwrap_or(by_default).min(most_workers);
        let least_workers = setup.clients.map_or(1, |all| all.div_ceil(MOST_CLIENTS_PER_WORKER));
        let workers =
            workers.min(setup.load_connections().unwrap_or(usize::MAX)).max(least_workers);

        let wanted = wanted_connections(setup, demand);
        let connections = connections(setup, wanted, workers, addresses);

        let cpus: Vec<usize> = self.for_workers.iter().cycle().take(workers).copied().collect();
        let other_cpus = self.others_than(&cpus);
        let is_crowded =
            workers > self.for_workers.len() || (setup.target.is_none() && other_cpus.is_empty());
        let has_few_connections = may_limit_connections(setup)
            && setup.clients.is_none()
            && (setup.connections.is_some() || connections < wanted);
        Placement { cpus, connections, has_few_connections, other_cpus, is_crowded }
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

fn may_limit_connections(setup: &Setup) -> bool {
    setup.target.is_some() && setup.transport.is_reliable()
}

/// The user's number, or else as many of `wanted` as are affordable, spread evenly.
fn connections(setup: &Setup, wanted: usize, workers: usize, addresses: usize) -> usize {
    let per_worker = match may_limit_connections(setup) {
        true => MAX_DEFAULT_CONNECTIONS_PER_WORKER,
        false => MAX_UNLIMITED_CONNECTIONS_PER_WORKER,
    };
    let for_load = wanted.min(per_worker * workers).min(MAX_DEFAULT_CONNECTIONS);
    let step = even_connections(workers, addresses);
    let least = addresses.max(setup.sources.len());
    setup.load_connections().unwrap_or(for_load.max(least).next_multiple_of(step))
}

/// So many that the latency limit is reached before any connection's own.
fn wanted_connections(setup: &Setup, demand: Demand<'_>) -> usize {
    let Demand { workload, pace, max_latency_s } = demand;
    let latency_s = if may_limit_connections(setup) {
        max_latency_s / PLANNED_FULLNESS
    } else {
        USUAL_LATENCY_S
    };
    let (rate_per_s, in_flight) = match pace {
        Pace::Open { rate, arrival } => {
            let per_s = rate.per_s() * arrival.peak_factor();
            (per_s, per_s * latency_s)
        }
        Pace::Closed { depth } => (f64::from(depth) / USUAL_LATENCY_S, f64::from(depth)),
    };
    let [received, sent] = bytes_per_call(workload);
    let bytes_per_s = if setup.target.is_some() { rate_per_s * received.max(sent) } else { 0.0 };
    let for_bytes = bytes_per_s / (CONNECTION_BYTES_PER_S * PLANNED_FULLNESS);
    for_bytes.max(in_flight / f64::from(setup.transport.calls_per_connection())).ceil() as usize
}

/// The mean data in a reply, and in a call.
fn bytes_per_call(workload: &Workload) -> [f64; 2] {
    workload.parts().fold([0.0; 2], |[received, sent], (part, share)| {
        let listings = part.ops[Op::Readdir] + part.ops[Op::Readdirplus];
        let read = part.ops[Op::Read] * part.read.bytes.mean();
        [
            received + share * (read + listings * f64::from(part.listing_bytes)),
            sent + share * part.ops[Op::Write] * part.write.bytes.mean(),
        ]
    })
}

fn call_cost_s(workload: &Workload, setup: &Setup) -> f64 {
    let fixed_s = setup.clients.map_or(setup.transport.call_cost_s(), |_| FARM_CALL_COST_S);
    bytes_per_call(workload).iter().sum::<f64>() * BYTE_COST_S + fixed_s
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Arrival, Rate, Target, Transport};

    /// Eight cores with two threads each, numbered as Intel does.
    fn place(setup: &Setup, rate_per_s: f64, addresses: usize) -> (Cores, Placement) {
        let allowed: Vec<Cpu> = (0..16).map(|id| Cpu { id, core: id % 8 }).collect();
        let pace = Pace::Open { rate: Rate::clamped(rate_per_s), arrival: Arrival::Uniform };
        let cores = Cores::new(&allowed, setup, |_| false);
        let demand =
            Demand { workload: &Workload::preset("spec97").unwrap(), pace, max_latency_s: 0.04 };
        let placement = cores.place(setup, demand, addresses, usize::MAX);
        (cores, placement)
    }

    fn remote() -> Setup {
        Setup {
            target: Some(Target { hosts: vec!["a".into()], export: "/".into() }),
            ..Setup::default()
        }
    }

    #[test]
    fn workers_keep_off_the_cpus_of_another_wbgen_unless_the_user_chose_or_none_is_free() {
        // No machine has these CPUs, and no other process these numbers.
        let first = 10_000_000 + 4 * std::process::id() as usize;
        let allowed = Vec::from_iter((first..first + 3).map(|id| Cpu { id, core: id }));
        let mut rigs = Vec::new();
        let mut start = |setup: &Setup| {
            let (cores, mut claims) =
                (Cores::new(&allowed, setup, |_| false), CoreClaims::default());
            let (workload, pace) = (&Workload::preset("null").unwrap(), Pace::Closed { depth: 1 });
            let mut placement =
                cores.place(setup, Demand { workload, pace, max_latency_s: 1.0 }, 1, 1);
            cores.avoid_others(&mut placement, &mut claims);
            let is_contested = claims.take(&placement.cpus).is_some();
            rigs.push(claims);
            (placement.cpus[0] - first, is_contested)
        };
        let chosen = Setup { cpus: Some(vec![first + 2]), ..remote() };
        let started = [&remote(), &chosen, &remote(), &remote(), &remote()].map(&mut start);
        assert_eq!(started, [(2, false), (2, true), (1, false), (0, false), (2, true)]);
    }

    #[test]
    fn a_light_load_takes_one_worker_and_one_connection() {
        let (_, placement) = place(&remote(), 2000.0, 1);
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
    fn connections_follow_the_latency_limit_and_the_bytes() {
        let placed = |setup: &Setup, io_size, limit_ms: u32, pace| {
            let mut workload = Workload::from_name_or_weights("read:1").unwrap();
            workload.set("io_size", io_size).unwrap();
            let demand =
                Demand { workload: &workload, pace, max_latency_s: f64::from(limit_ms) / 1e3 };
            let placed =
                Cores::new(&[Cpu { id: 0, core: 0 }], setup, |_| false).place(setup, demand, 1, 1);
            (placed.connections, placed.has_few_connections)
        };
        let open = |per_s| Pace::Open { rate: Rate::clamped(per_s), arrival: Arrival::Uniform };
        assert_eq!(placed(&remote(), "1KiB", 40, open(12_000.0)), (5, false));
        assert_eq!(placed(&remote(), "1KiB", 200, open(12_000.0)), (24, false));
        assert_eq!(placed(&remote(), "1KiB", 2000, open(12_000.0)), (64, true));
        assert_eq!(placed(&remote(), "1MiB", 40, open(2000.0)), (5, false));
        assert_eq!(placed(&remote(), "1MiB", 40, Pace::Closed { depth: 16 }), (7, false));
        let over_rdma = Setup { transport: Transport::Rdma, ..remote() };
        assert_eq!(placed(&over_rdma, "1KiB", 40, open(12_000.0)), (10, false));
        let fixed = Setup { connections: Some(9), ..remote() };
        assert_eq!(placed(&fixed, "1KiB", 40, open(12_000.0)), (9, true));
        assert_eq!(placed(&Setup::default(), "1MiB", 40, open(12_000.0)), (1, false));
    }

    #[test]
    fn workers_fill_the_cards_numa_node_first_unless_the_user_chose() {
        let order = |setup: &Setup, is_near: fn(usize) -> bool| {
            place(setup, 1.0, 1).0.preferring(is_near).for_workers
        };
        let (first_half, odd, unknown) = (|cpu| cpu % 8 < 4, |cpu| cpu % 2 == 1, |_| false);
        assert_eq!(order(&remote(), first_half)[..10], [3, 2, 1, 0, 7, 6, 5, 4, 11, 10]);
        assert_eq!(order(&remote(), odd)[..5], [7, 5, 3, 1, 6]);
        assert_eq!(order(&remote(), unknown)[..3], [7, 6, 5]);
        assert_eq!(order(&Setup { cpus: Some(vec![6, 1]), ..remote() }, first_half), [6, 1]);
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
