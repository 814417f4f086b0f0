//! Samples how hard the client machine works during a trial.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::data::{ClientLoad, SetupFacts};
use crate::sys::core_times::{self, CoreTimes};
use crate::sys::links::{self, Interface};
use crate::sys::qdisc;
use crate::sys::socket_counters::{self, Counter, SocketCount};

const MIN_PERIOD: Duration = Duration::from_secs(1);
/// The period stretches so that sampling takes no more than one part in this many of a core.
const PERIOD_PER_COST: u32 = 200;
/// The kernel counts time in ticks of 10 ms, so a shorter span gives no share worth having.
const MIN_SPAN: Duration = Duration::from_millis(500);
/// Of the workers that end within this time, only the first reads the sockets.
const FRESH: Duration = Duration::from_millis(10);

pub struct LoadSampler {
    worker_cores: Vec<usize>,
    interfaces: Vec<Interface>,
    built_in_port: Option<u16>,
    sockets: Mutex<Sockets>,
}

struct Sockets {
    totals: SocketTotals,
    read_at: Instant,
    cost: Duration,
    calls_per_packet: Option<f64>,
}

/// Counters of the whole machine, of which the first and the last reading suffice.
pub struct MachineCounters {
    at: Instant,
    cores: BTreeMap<usize, CoreTimes>,
    net_dev: String,
    /// By interface index.
    qdisc_drops: BTreeMap<u32, u32>,
}

impl LoadSampler {
    pub fn new(facts: &SetupFacts, sources: &[IpAddr], worker_cores: &[usize]) -> LoadSampler {
        let addresses = &facts.addresses;
        let built_in_port = facts.built_in.then(|| addresses[0].port());
        let start = Instant::now();
        let totals = SocketTotals::starting_from(&socket_counters::own_sockets(built_in_port));
        LoadSampler {
            worker_cores: worker_cores.to_vec(),
            interfaces: links::towards(addresses, sources),
            built_in_port,
            sockets: Mutex::new(Sockets {
                totals,
                read_at: start,
                cost: start.elapsed(),
                calls_per_packet: None,
            }),
        }
    }

    /// Call it often. It reads the sockets now and then, since a closed one takes its count along.
    pub fn tick(&self) {
        self.read_if(|sockets| sockets.read_at.elapsed() >= period(sockets.cost));
    }

    /// For a worker whose last call has ended.
    pub fn before_closing(&self, calls_per_packet: Option<f64>) {
        self.read_if(|sockets| sockets.read_at.elapsed() >= FRESH);
        let most =
            &mut self.sockets.lock().unwrap_or_else(PoisonError::into_inner).calls_per_packet;
        *most = most.iter().copied().chain(calls_per_packet).reduce(f64::max);
    }

    /// Returns how long it took.
    pub fn read_sockets(&self) -> Duration {
        self.read_if(|_| true)
    }

    fn read_if(&self, is_due: impl FnOnce(&Sockets) -> bool) -> Duration {
        let mut sockets = self.sockets.lock().unwrap_or_else(PoisonError::into_inner);
        if is_due(&sockets) {
            let start = Instant::now();
            sockets.totals.add(&socket_counters::own_sockets(self.built_in_port));
            (sockets.read_at, sockets.cost) = (Instant::now(), start.elapsed());
        }
        sockets.cost
    }

    pub fn sample(&self) -> MachineCounters {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let (stat, net_dev) = (read("/proc/stat"), read("/proc/thread-self/net/dev"));
        let indices = self.interfaces.iter().flat_map(|interface| &interface.indices);
        let qdisc_drops =
            indices.filter_map(|&index| Some((index, qdisc::drops(index)?))).collect();
        MachineCounters {
            at: Instant::now(),
            cores: core_times::parse(&stat),
            net_dev,
            qdisc_drops,
        }
    }

    /// `first` was taken as the load began.
    pub fn load_since(&self, first: &MachineCounters) -> ClientLoad {
        let sockets = self.sockets.lock().unwrap_or_else(PoisonError::into_inner);
        let last = self.sample();
        let drops = last.qdisc_drops.iter().filter_map(|(index, drops)| {
            // It falls when the discipline is replaced.
            drops.checked_sub(*first.qdisc_drops.get(index)?).map(u64::from)
        });
        ClientLoad {
            qdisc_drops: drops.reduce(u64::saturating_add),
            calls_per_packet: sockets.calls_per_packet,
            socket_drops: sockets.totals.drops,
            tcp_retransmissions: sockets.totals.retransmissions,
            ..shares(first, &last, &self.worker_cores, &self.interfaces)
        }
    }
}

/// The time between readings that each take `cost`.
pub fn period(cost: Duration) -> Duration {
    MIN_PERIOD.max(cost * PERIOD_PER_COST)
}

fn shares(
    first: &MachineCounters,
    last: &MachineCounters,
    workers: &[usize],
    links: &[Interface],
) -> ClientLoad {
    let span = last.at - first.at;
    if span < MIN_SPAN {
        return ClientLoad::default();
    }
    let share = |before: u64, after: u64, per_s: u64| {
        Some((after.checked_sub(before)? as f64 / per_s as f64 / span.as_secs_f64()).min(1.0))
    };
    let highest_on = |cores: &[usize], ticks: fn(&CoreTimes) -> u64| {
        let per_s = rustix::param::clock_ticks_per_second();
        let of = |core| share(ticks(first.cores.get(core)?), ticks(last.cores.get(core)?), per_s);
        cores.iter().filter_map(of).reduce(f64::max)
    };
    let link_share = |link: &Interface| {
        let before = links::wire_bits(&first.net_dev, &link.name)?;
        let after = links::wire_bits(&last.net_dev, &link.name)?;
        let directions = before.into_iter().zip(after);
        directions.filter_map(|(a, b)| share(a, b, link.bits_per_s?)).reduce(f64::max)
    };
    ClientLoad {
        softirq_share: highest_on(&Vec::from_iter(last.cores.keys().copied()), |times| {
            times.softirq_ticks
        }),
        steal_share: highest_on(workers, |times| times.steal_ticks),
        link_share: links.iter().filter_map(link_share).reduce(f64::max),
        ..ClientLoad::default()
    }
}

/// Sums over sockets that come and go. A total is `None` until a socket of its kind is seen.
#[derive(Default)]
struct SocketTotals {
    last_by_cookie: HashMap<u64, u32>,
    drops: Option<u64>,
    retransmissions: Option<u64>,
}

impl SocketTotals {
    fn starting_from(sockets: &[SocketCount]) -> SocketTotals {
        let last_by_cookie = sockets.iter().map(|socket| (socket.cookie, socket.count)).collect();
        SocketTotals { last_by_cookie, ..SocketTotals::default() }
    }

    fn add(&mut self, sockets: &[SocketCount]) {
        for socket in sockets {
            let before = self.last_by_cookie.insert(socket.cookie, socket.count).unwrap_or(0);
            let total = match socket.counter {
                Counter::Drops => &mut self.drops,
                Counter::Retransmissions => &mut self.retransmissions,
            };
            *total.get_or_insert(0) += u64::from(socket.count.wrapping_sub(before));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    fn sample(at: Instant, stat: &str, received_bytes: u64, sent_bytes: u64) -> MachineCounters {
        let net_dev = format!("eth0: {received_bytes} 0 0 0 0 0 0 0 {sent_bytes} 0 0 0 0 0 0 0");
        MachineCounters {
            at,
            cores: core_times::parse(stat),
            net_dev,
            qdisc_drops: BTreeMap::new(),
        }
    }

    #[test]
    fn shares_are_those_of_the_busiest_core_and_direction() {
        let before =
            "cpu  1 1 1 1 1 1 9 9 0 0\ncpu0 1 1 1 1 1 1 10 10 0 0\ncpu3 1 1 1 1 1 1 0 0 0 0";
        let after =
            "cpu  1 1 1 1 1 1 999 999\ncpu0 1 1 1 1 1 1 180 60 0 0\ncpu3 9 1 1 1 1 1 20 10 0 0";
        let first = sample(Instant::now(), before, 1000, 0);
        let mut last = sample(first.at + Duration::from_secs(2), after, 2000, 225_000_000);
        let link = [Interface {
            name: "eth0".into(),
            bits_per_s: Some(1_000_000_000),
            ..Interface::default()
        }];
        let load = shares(&first, &last, &[3], &link);
        assert_eq!((load.softirq_share, load.steal_share), (Some(0.85), Some(0.05)));
        assert_eq!(load.link_share, Some(0.9));
        assert_eq!(shares(&first, &last, &[0, 3], &[]).steal_share, Some(0.25));
        last.at = first.at + Duration::from_millis(100);
        assert_eq!(shares(&first, &last, &[3], &link), ClientLoad::default());
    }

    #[test]
    fn totals_outlive_their_sockets_and_wrap() {
        let socket = |cookie, count| SocketCount { cookie, counter: Counter::Drops, count };
        let mut totals = SocketTotals::starting_from(&[socket(1, 50), socket(2, u32::MAX)]);
        totals.add(&[socket(1, 53), socket(2, 1)]);
        totals.add(&[socket(2, 1), socket(3, 10)]);
        assert_eq!((totals.drops, totals.retransmissions), (Some(15), None));
    }

    #[test]
    fn a_full_sockets_drops_are_counted_unless_it_is_the_servers() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4096).unwrap();
        let address = socket.local_addr().unwrap();
        (0..100).for_each(|_| assert_eq!(socket.send_to(&[0; 1000], address).unwrap(), 1000));
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let received = std::iter::from_fn(|| socket.recv(&mut [0; 1000]).ok()).count() as u32;
        let cookie = rustix::net::sockopt::socket_cookie(&socket).unwrap();
        let drops = |server_port| {
            let sockets = socket_counters::own_sockets(server_port);
            sockets.iter().find(|socket| socket.cookie == cookie).map(|socket| socket.count)
        };
        assert!(received < 100);
        assert_eq!((drops(None), drops(Some(address.port()))), (Some(100 - received), None));
    }
}
