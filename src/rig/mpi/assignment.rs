//! What each rank gets of the cores, the connections and the server's addresses.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::message::Assignment;
use crate::data::{Failure, Setup, rank_name};
use crate::rig::rank_share::RankShare;
use crate::sys::cores::{self, Cpu};

/// Where a rank runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
    /// Equal where CPU numbers mean the same, in containers too.
    kernel: String,
    network: String,
    /// The launcher's binding.
    cpus: Vec<Cpu>,
    online_cpus: usize,
}

impl Host {
    pub fn this() -> Host {
        let name: String = rustix::system::uname().nodename().to_string_lossy().into();
        let kernel = std::fs::read_to_string("/proc/sys/kernel/random/boot_id");
        let network = std::fs::read_link("/proc/self/ns/net").unwrap_or_default();
        let stat = std::fs::read_to_string("/proc/stat").unwrap_or_default();
        Host {
            kernel: kernel.unwrap_or_else(|_| name.clone()),
            name,
            network: network.to_string_lossy().into(),
            cpus: cores::allowed(),
            online_cpus: crate::sys::core_times::parse(&stat).len(),
        }
    }

    pub fn shares_loopback_with(&self, other: &Host) -> bool {
        (&self.kernel, &self.network) == (&other.kernel, &other.network)
    }
}

/// The ranks on each host.
fn ranks_by_host(hosts: &[Host]) -> impl Iterator<Item = Vec<usize>> {
    let mut by_kernel = BTreeMap::<&str, Vec<usize>>::new();
    for (rank, host) in hosts.iter().enumerate() {
        by_kernel.entry(&host.kernel).or_default().push(rank);
    }
    by_kernel.into_values()
}

/// A launcher binds each rank to one core unless it is told otherwise, which wastes a client.
pub fn binding_notice(hosts: &[Host]) -> Option<String> {
    let rank = ranks_by_host(hosts).find_map(|ranks| {
        let has_one_core =
            |&rank: &usize| hosts[rank].cpus.iter().all(|cpu| cpu.core == hosts[rank].cpus[0].core);
        let bound_cpus: usize = ranks.iter().map(|&rank| hosts[rank].cpus.len()).sum();
        let leaves_most = 2 * bound_cpus <= hosts[ranks[0]].online_cpus;
        (leaves_most && ranks.iter().all(has_one_core)).then_some(ranks[0])
    })?;
    Some(format!(
        "the launcher has bound {} to one core; for more, give mpirun --bind-to none, or srun \
         --cpus-per-task",
        rank_name(rank, &hosts[rank].name)
    ))
}

/// Gives each of one host's ranks a run of the CPUs in its binding, in whole cores where there
/// are enough. Only a rank that finds none left gets a CPU that another has.
fn deal(bindings: &[Vec<Cpu>]) -> Vec<Vec<usize>> {
    let mut order: Vec<usize> = (0..bindings.len()).collect();
    order.sort_by_key(|&rank| bindings[rank].len());
    let (mut hands, mut taken) = (vec![Vec::new(); bindings.len()], BTreeSet::new());
    for (turn, &rank) in order.iter().enumerate() {
        let mut free = bindings[rank].clone();
        free.retain(|cpu| !taken.contains(&cpu.id));
        free.sort_by_key(|cpu| (cpu.core, cpu.id));
        let ids: BTreeSet<usize> = free.iter().map(|cpu| cpu.id).collect();
        let wants_some = |&&other: &&usize| bindings[other].iter().any(|cpu| ids.contains(&cpu.id));
        let rivals = order[turn..].iter().filter(wants_some).count().max(1);
        let cores: Vec<&[Cpu]> = free.chunk_by(|a, b| a.core == b.core).collect();
        let hand = match cores.len() / rivals {
            _ if free.is_empty() => vec![bindings[rank][turn % bindings[rank].len()]],
            0 => free[..(free.len() / rivals).max(1)].to_vec(),
            count => cores[..count].concat(),
        };
        hands[rank] = hand.iter().map(|cpu| cpu.id).collect();
        taken.extend(hands[rank].iter().copied());
    }
    hands
}

/// The CPUs in a rank's binding that its workers may take.
fn for_workers(rank: usize, host: &Host, setup: &Setup) -> Result<Vec<Cpu>, Failure> {
    let mut cpus = host.cpus.clone();
    cpus.retain(|cpu| setup.cpus.as_ref().is_none_or(|chosen| chosen.contains(&cpu.id)));
    if cpus.is_empty() {
        let bound: Vec<usize> = host.cpus.iter().map(|cpu| cpu.id).collect();
        return Err(Failure::new(
            format!("--cpus names none of the CPUs of {}", rank_name(rank, &host.name)),
            format!(
                "It is bound to {bound:?}. Choose from those, or loosen the launcher's binding."
            ),
        ));
    }
    Ok(cpus)
}

/// Each rank's part of `setup`.
pub fn assignments(
    hosts: &[Host],
    setup: &Setup,
    workload_toml: &str,
) -> Result<Vec<Assignment>, Failure> {
    let fewest = hosts.len() * setup.threads.unwrap_or(1);
    if setup.load_connections().is_some_and(|connections| connections < fewest) {
        let what = setup.connections_flag();
        return Err(Failure::new(
            format!("--{what} counts the {what} of all ranks, and each worker needs one"),
            format!("Give at least {fewest}."),
        ));
    }
    let (mut assignments, mut first_address) = (Vec::new(), 0);
    for rank in 0..hosts.len() as u32 {
        let share =
            RankShare { rank, ranks: hosts.len() as u32, first_address, ..RankShare::ALONE };
        let [connections, clients] = [setup.connections, setup.clients]
            .map(|all| all.map(|all| share.share_of(all as u64) as usize));
        let setup = Setup { connections, clients, ..setup.clone() };
        first_address += setup.load_connections().unwrap_or(1);
        assignments.push(Assignment {
            setup,
            workload_toml: workload_toml.into(),
            share,
            cpus: Vec::new(),
        });
    }
    for ranks in ranks_by_host(hosts) {
        let bindings = ranks.iter().map(|&rank| for_workers(rank, &hosts[rank], setup));
        let hands = deal(&bindings.collect::<Result<Vec<_>, _>>()?);
        let dealt = hands.concat();
        let holders = |cpu: usize| dealt.iter().filter(|&&other| other == cpu).count();
        for (&rank, hand) in ranks.iter().zip(hands) {
            let assignment = &mut assignments[rank];
            assignment.share.shares_cpus = hand.iter().any(|&cpu| holders(cpu) > 1);
            assignment.setup.cpus.iter_mut().for_each(|cpus| cpus.retain(|cpu| hand.contains(cpu)));
            // What --cpus leaves over is for the other threads.
            let spare = hosts[rank].cpus.iter().map(|cpu| cpu.id).filter(|&cpu| holders(cpu) == 0);
            assignment.cpus = spare.filter(|_| setup.cpus.is_some()).chain(hand).collect();
        }
    }
    Ok(assignments)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a host of four cores with two threads each.
    fn host(name: &str, ids: impl IntoIterator<Item = usize>) -> Host {
        let cpus = ids.into_iter().map(|id| Cpu { id, core: id % 4 }).collect();
        Host { name: name.into(), kernel: name.into(), network: "n".into(), cpus, online_cpus: 8 }
    }

    fn cpus(hosts: &[Host]) -> Vec<Vec<usize>> {
        let assignments = assignments(hosts, &Setup::default(), "").unwrap();
        assignments.into_iter().map(|assignment| assignment.cpus).collect()
    }

    #[test]
    fn ranks_on_one_host_get_different_cores_within_their_binding() {
        let unbound = [host("a", 0..8), host("b", 0..2), host("a", 0..8)];
        assert_eq!(cpus(&unbound), [vec![0, 4, 1, 5], vec![0, 1], vec![2, 6, 3, 7]]);
        assert_eq!(cpus(&[host("a", 2..4), host("a", 0..2)]), [[2, 3], [0, 1]]);
        assert_eq!(cpus(&[host("a", 0..3), host("a", 0..1)]), [vec![1, 2], vec![0]]);
        assert_eq!(cpus(&[host("a", [0, 4]), host("a", [0, 4])]), [[0], [4]]);
    }

    #[test]
    fn only_ranks_without_a_cpu_of_their_own_share() {
        let assignments = assignments(&vec![host("a", 0..2); 3], &Setup::default(), "").unwrap();
        let shares: Vec<_> = assignments.iter().map(|o| (o.cpus[0], o.share.shares_cpus)).collect();
        assert_eq!(shares, [(0, true), (1, false), (0, true)]);
    }

    #[test]
    fn chosen_cpus_and_connections_are_shared_out() {
        let hosts = [host("a", 0..4), host("a", 0..4)];
        let setup = Setup { cpus: Some(vec![3, 1]), connections: Some(5), ..Setup::default() };
        let parts = assignments(&hosts, &setup, "").unwrap().into_iter().map(|assignment| {
            let Assignment { setup, share, cpus, .. } = assignment;
            (setup.cpus.unwrap(), cpus, setup.connections.unwrap(), share.first_address)
        });
        assert!(parts.eq([(vec![1], vec![0, 2, 1], 3, 0), (vec![3], vec![0, 2, 3], 2, 3)]));
        assert!(assignments(&hosts, &Setup { threads: Some(3), ..setup.clone() }, "").is_err());
        assert!(assignments(&hosts, &Setup { cpus: Some(vec![7]), ..setup }, "").is_err());
    }

    #[test]
    fn a_binding_that_wastes_the_host_is_pointed_out() {
        assert!(
            binding_notice(&[host("a", 0..8), host("b", [0, 4])]).unwrap().contains("rank 1 on b")
        );
        assert_eq!(binding_notice(&[0, 1, 2].map(|core| host("a", [core, core + 4]))), None);
    }
}
