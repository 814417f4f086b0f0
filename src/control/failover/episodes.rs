//! Gathering the stalls of each address and kind of call, and the lost connections, into outages.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::Range;

use enum_map::EnumMap;

use crate::control::outages::{OutageFinder, SHORTEST_OUTAGE_NS, STALL_NS};
use crate::data::{AddressStalls, CallKind, Interval, ReplyTimes, Stalls};

/// One kind of call may stand still for less than this on a server that is merely slow.
const LONE_STALL_NS: u64 = 2 * STALL_NS;
/// A connection that had nothing to send may notice an outage this long after the others.
const LATE_NOTICE_NS: u64 = 2_000_000_000;

/// `None` stands for all calls to the address.
type Key = (SocketAddr, Option<CallKind>);

/// One outage, with all the stalls that it brought.
#[derive(Debug)]
pub struct Episode {
    pub time_ns: Range<u64>,
    /// By what stood still, and when it began to.
    stalls: BTreeMap<(Key, u64), u64>,
    pub errors: BTreeMap<String, u64>,
    /// From when on the latency was back at its baseline.
    pub recovered_ns: Option<u64>,
}

#[derive(Default)]
pub struct Episodes {
    finders: BTreeMap<Key, OutageFinder>,
    /// Stalls that were too short to make an outage, in case one follows at once.
    loose: Vec<(Key, Range<u64>)>,
    /// Whether calls of the latest one are still waiting.
    pub is_stalled: bool,
    pub all: Vec<Episode>,
}

impl Episodes {
    /// Takes each of the trial's intervals in turn.
    pub fn add(&mut self, interval: &Interval) {
        let mut times = BTreeMap::<Key, ReplyTimes>::new();
        for (&(address, kind), arrivals) in &interval.arrivals {
            for key in [(address, Some(kind)), (address, None)] {
                times.entry(key).or_default().merge(&arrivals.times);
                self.finders.entry(key).or_default();
            }
        }
        let mut ongoing = Vec::new();
        for (&key, finder) in &mut self.finders {
            let ended = finder.push(times.get(&key).copied().unwrap_or_default().into());
            self.loose.extend(ended.map(|outage| (key, outage.start_ns..outage.end_ns)));
            // A rare kind may have nothing waiting after one slow call, and is not stalled then.
            let lasts = finder.ongoing().filter(|outage| outage.reaches(interval.end_ns));
            ongoing.extend(lasts.map(|outage| (key, outage.start_ns..outage.end_ns)));
        }
        self.loose.retain(|(_, time)| {
            time.end - time.start >= SHORTEST_OUTAGE_NS
                && time.end + LATE_NOTICE_NS > interval.end_ns
        });
        ongoing.retain(|(_, time)| time.end - time.start >= SHORTEST_OUTAGE_NS);
        for ((_, kind), time) in [&self.loose[..], &ongoing].concat() {
            if time.end - time.start >= if kind.is_some() { LONE_STALL_NS } else { STALL_NS } {
                self.note(time, STALL_NS);
            }
        }
        if !interval.disruptions.is_empty() {
            self.note(interval.disruptions.first_ns..interval.disruptions.last_ns, LATE_NOTICE_NS);
        }
        let Some(episode) = self.all.last_mut() else { return };
        self.loose.retain(|(key, time)| !episode.takes(*key, time));
        self.is_stalled =
            ongoing.iter().filter(|(key, time)| episode.takes(*key, time)).count() > 0;
        if episode.recovered_ns.is_none() {
            for (name, count) in &interval.errors {
                *episode.errors.entry(name.clone()).or_default() += count;
            }
        }
    }

    /// Begins an outage, unless this comes within `near_ns` of the latest.
    fn note(&mut self, time_ns: Range<u64>, near_ns: u64) {
        if self.all.last().is_none_or(|last| time_ns.start > last.time_ns.end + near_ns) {
            let (stalls, errors) = Default::default();
            self.all.push(Episode { time_ns, stalls, errors, recovered_ns: None });
        }
    }

    /// Whether the mix has been seen to make such calls to the address.
    fn has(&self, key: Key) -> bool {
        self.finders.contains_key(&key)
    }

    pub fn stalls(&self, episode: &Episode) -> (Stalls, Vec<AddressStalls>) {
        let (mut worst, mut addresses) = (EnumMap::<CallKind, Option<u64>>::default(), Vec::new());
        for &(address, _) in self.finders.keys().filter(|(_, kind)| kind.is_none()) {
            let own = EnumMap::from_fn(|kind| {
                self.has((address, Some(kind))).then(|| episode.stall_ns(address, kind))
            });
            worst = worst.map(|kind, worst_ns| worst_ns.max(own[kind]));
            addresses.push(AddressStalls { address, stalls: in_seconds(own) });
        }
        (in_seconds(worst), addresses)
    }
}

fn in_seconds(stalls_ns: EnumMap<CallKind, Option<u64>>) -> Stalls {
    let stalls_s = stalls_ns.map(|_, ns| ns.map(|ns| ns as f64 / 1e9));
    Stalls {
        stall_s: stalls_s.values().flatten().copied().fold(0.0, f64::max),
        read_stall_s: stalls_s[CallKind::Read],
        write_stall_s: stalls_s[CallKind::Write],
        metadata_stall_s: stalls_s[CallKind::Metadata].or(stalls_s[CallKind::Change]),
        change_stall_s: stalls_s[CallKind::Change],
    }
}

impl Episode {
    /// Says whether the stall is one of its own, and keeps it if so.
    fn takes(&mut self, key: Key, time_ns: &Range<u64>) -> bool {
        let Range { start, end } = self.time_ns;
        let is_own = time_ns.start <= end + STALL_NS && time_ns.end + STALL_NS >= start;
        if is_own {
            self.time_ns = start.min(time_ns.start)..end.max(time_ns.end);
            self.stalls.insert((key, time_ns.start), time_ns.end);
            self.recovered_ns.take_if(|recovered_ns| *recovered_ns < time_ns.end);
        }
        is_own
    }

    fn stalls_of(&self, key: Key) -> impl Iterator<Item = Range<u64>> + Clone {
        self.stalls.range((key, 0)..=(key, u64::MAX)).map(|(&(_, start), &end)| start..end)
    }

    /// The longest. A kind of call also stood still while all did, even if none of it was due yet.
    fn stall_ns(&self, address: SocketAddr, kind: CallKind) -> u64 {
        let of_all = self.stalls_of((address, None));
        let own = self.stalls_of((address, Some(kind))).map(|own| {
            let shared = of_all
                .clone()
                .filter(|all| all.end + SHORTEST_OUTAGE_NS >= own.start && all.start <= own.end);
            shared.fold(own.start, |start, all| start.min(all.start))..own.end
        });
        own.chain(of_all.clone()).map(|time| time.end - time.start).max().unwrap_or(0)
    }
}
