//! A load that is held through a restart of the server, and then read back.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Client, WireRig};
use crate::control::{FailoverPlan, Held, Operator, Reporter, hold_through_outages};
use crate::data::{Arrival, NfsVersion, Pace, Rate, ReadBack, Setup, TrialPlan};
use crate::workload::Workload;
use crate::workload::journal::{self, Ledger};

const MS: u64 = 1_000_000;

/// The weather brings the outage.
struct Bystander;

impl Operator for Bystander {
    fn begin(&mut self, _baseline_ns: f64) {}

    fn outcome(&mut self) -> Option<Result<(), String>> {
        None
    }
}

struct JournalInMemory(Vec<u8>);

impl Reporter for JournalInMemory {
    fn journal(&mut self, frames: Vec<u8>) {
        self.0.extend(frames);
    }
}

pub struct FailoverTrial {
    pub held: Held,
    pub journal: Vec<u8>,
    pub read_back: ReadBack,
}

impl WireRig {
    /// A hard mount that verifies, on few and small files.
    pub fn for_failover(mix: &str, changes: &[(&str, &str)], client: Client, seed: u64) -> WireRig {
        let mut workload = Workload::from_name_or_weights(mix).expect("it is a mix");
        let sizes =
            [("file.size", "0:1, 3000:4, 20000:2"), ("io-size", "100:1, 1000:3, 4096:3, 9000:1")];
        workload
            .set_all(sizes.into_iter().chain(changes.iter().copied()))
            .expect("they are parameters");
        WireRig::new(workload, Client { verifies: true, is_hard_mount: true, ..client }, seed)
    }

    /// Random features, and a restart at a random time. If it `lies`, the server loses what it has
    /// acknowledged in its last tenths of a second.
    pub fn with_random_restart(seed: u64, lies: bool) -> WireRig {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut one_of = |choices: &[&'static str]| *choices.choose(rng).expect("there are some");
        let mix = one_of(&[
            "read:4,write:8,commit:2,getattr:2,create:2,remove:2",
            "read:2,write:8,commit:1,setattr:2,rename:2,lookup:1",
            "write:6,create:2,remove:3,rename:2,mkdir:1,rmdir:1,link:1,symlink:1,commit:2,setattr:1",
        ]);
        let changes = [
            ("write.pattern", one_of(&["random", "append", "random:1, sequential:1, append:1"])),
            ("write.stable", one_of(&["0%", "30%", "100%"])),
            ("setattr.truncate", one_of(&["0%", "50%"])),
            ("compression_ratio", one_of(&["1", "1", "3"])),
            ("dedup_ratio", one_of(&["1", "1", "1", "2"])),
        ];
        let client = Client {
            version: if seed.is_multiple_of(2) { NfsVersion::V3 } else { NfsVersion::V4_1 },
            workers: rng.random_range(1..=2),
            addresses: rng.random_range(1..=2),
            connections_per_worker: rng.random_range(1..=2),
            files: rng.random_range(40..200),
            open_files: rng.random_range(0..64),
            max_transfer_bytes: 4096 << rng.random_range(0..2),
            ..Client::default()
        };
        let mut rig = WireRig::for_failover(mix, &changes, client, seed);
        let down_ns = rng.random_range(1200 * MS..1500 * MS);
        rig.weather.down_ns = down_ns..down_ns + rng.random_range(300 * MS..3000 * MS);
        rig.weather.lost_ns = if lies { rng.random_range(100 * MS..400 * MS) } else { 0 };
        rig.weather.straggle_ns = rng.random_range(0..3) * 20 * MS;
        rig.faults.grace = Duration::from_millis(rng.random_range(0..3) * 700);
        rig.faults.short_transfer_bytes = rng.random_bool(0.1).then_some(3000);
        rig
    }

    pub fn hold_through_outages(&mut self, rate_per_s: f64, outages: usize) -> FailoverTrial {
        self.hold_within(&TrialPlan::default(), rate_per_s, outages)
    }

    pub fn hold_within(
        &mut self,
        limits: &TrialPlan,
        rate_per_s: f64,
        outages: usize,
    ) -> FailoverTrial {
        let pace = Pace::Open { rate: Rate::clamped(rate_per_s), arrival: Arrival::Uniform };
        let plan = FailoverPlan {
            warmup_s: 0.0,
            baseline_s: 1.0,
            least_s: 0.0,
            outages,
            wait_for_outage_s: 10.0,
            wait_for_recovery_s: 10.0,
            has_command: false,
        };
        let (plans, mut journal) =
            ((plan, limits), JournalInMemory(journal::opening(&Setup::default())));
        let held = hold_through_outages(self, pace, plans, 1, &mut Bystander, &mut journal);
        let (mut held, journal) = (held.expect("set-up meets no fault"), journal.0);
        let ledger = Ledger::read(&journal[..]).expect("it is a journal");
        let read_back = self.read_back(&ledger).expect("reading meets no fault");
        held.take(&read_back, |times_us| ledger.writes_standing(times_us));
        FailoverTrial { held, journal, read_back }
    }
}

impl FailoverTrial {
    /// What the report says that is not so, by the rig's weather.
    pub fn objections(&self, rig: &WireRig) -> Vec<String> {
        let (FailoverTrial { held: Held { trial, failover }, read_back, .. }, mut objections) =
            (self, Vec::new());
        let mut object_if =
            |is_wrong: bool, text: String| objections.extend(is_wrong.then_some(text));
        let (lies, counts) = (rig.weather.lost_ns > 0, trial.all.counts);
        let has_loss = read_back.lost_writes > 0 || trial.has_wrong_data();
        object_if(has_loss != lies, format!("lies: {lies}, {read_back:?}, {:?}", trial.reasons));
        object_if(lies && trial.is_good(), "a loss is ok".into());
        object_if(read_back.unchecked > 0, format!("{:?}", read_back.first_unchecked));
        object_if(!lies && counts.lost() > 0, format!("a hard mount gave calls up: {counts:?}"));
        let [outage] = &failover.outages[..] else {
            return vec![format!("{:?}", failover.outages)];
        };
        let [down_s, up_s] =
            [rig.weather.down_ns.start, rig.weather.down_ns.end].map(|ns| ns as f64 / 1e9);
        let grace_s = rig.client.version.minor().map_or(0.0, |_| rig.faults.grace.as_secs_f64());
        for (name, reported_s, true_s) in [
            ("beginning", Some(outage.at_s), down_s),
            ("stall", Some(outage.stalls.stall_s), up_s - down_s + grace_s),
            ("stall of writes", outage.stalls.write_stall_s, up_s - down_s + grace_s),
        ] {
            let is_near = reported_s.is_some_and(|reported_s| (reported_s - true_s).abs() <= 0.2);
            object_if(!is_near, format!("{name}: {reported_s:?} for {true_s}"));
        }
        let is_recovered = outage.recovery_s.is_some_and(|it| it >= outage.stalls.stall_s);
        object_if(!is_recovered, format!("{outage:?}"));
        objections
    }
}
