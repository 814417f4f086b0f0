//! One seeded trial: a random combination of features, on a server that bends some rules.

use std::num::NonZeroU32;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use strum::VariantArray;

use super::books::Books;
use super::{Client, FIRST_FARM_SEED, FIRST_PNFS_SEED, WireRig, striping};
use crate::control::run_trial;
use crate::data::{
    Arrival, NfsVersion, Op, Pace, Profile, Rate, Transport, TrialPlan, TrialResult,
};
use crate::proto::nfs3::Status;
use crate::server::{Found, Quota};
use crate::testing::dice::Dice;
use crate::testing::faulty_server::ErrorRule;
use crate::workload::{Dist, Workload};

const MS: u64 = 1_000_000;
const FILE_BYTES: f64 = 24_000.0;

/// Each has a random strength, from harmless to grave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, VariantArray)]
pub enum Bend {
    Errors,
    NoSpace,
    ShortTransfers,
    EmptiedFiles,
    SmallLimit,
    UnstableWrites,
    TryLater,
    Quota,
    LostReplies,
    Freeze,
    Restart,
    SlowServer,
    ClientAway,
}

pub struct BentTrial {
    pub bends: Vec<Bend>,
    pub pace: Pace,
    pub plan: TrialPlan,
    pub workload: Workload,
    pub client: Client,
    /// What set-up made, before anything was bent.
    pub built: Vec<Found>,
    pub books: Books,
    pub result: TrialResult,
    /// The mean latency of the same trial with a client that is never away.
    pub undisturbed_mean_us: Option<f64>,
}

impl BentTrial {
    /// One seed in three bends nothing.
    pub fn of(seed: u64) -> BentTrial {
        let mut trial = BentTrial::run(seed, true);
        if trial.bends.contains(&Bend::ClientAway) {
            trial.undisturbed_mean_us =
                Some(BentTrial::run(seed, false).result.all.latency_us.mean);
        }
        trial
    }

    fn run(seed: u64, may_be_away: bool) -> BentTrial {
        let dice = &mut Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        let rate = Rate::clamped(dice.between(600.0, 2000.0));
        let pace = match dice.one_of(&[Some(Arrival::Uniform), Some(Arrival::Poisson), None]) {
            Some(Arrival::Uniform) if seed.is_multiple_of(3) => {
                let [low, high] = [0.5, 1.5].map(|factor| (rate.per_s() * factor).round());
                let text = format!("{high}@500ms,{low}..{high}@500ms,{low}@500ms");
                let profile: Profile = text.parse().expect("it is a profile");
                Pace::Open { rate: profile.mean_rate(), arrival: Arrival::Profile(profile) }
            }
            Some(arrival) => Pace::Open { rate, arrival },
            None => Pace::Closed { depth: 3 },
        };
        let mut rig = WireRig::new(workload(dice), client(dice), seed);
        let least_ns = if pace.rate().is_some() { 30e3 } else { 700e3 };
        rig.weather.delay_ns = dice.between(least_ns, 2e6) as u64;
        if seed >= FIRST_FARM_SEED {
            dice.make_farm(&mut rig.client, &[4, 40]);
            let neglect_ns = dice.between(1e6, 1e10) as u64;
            rig.weather.neglect = dice.one_in(3).then_some((1, neglect_ns));
        } else if seed >= FIRST_PNFS_SEED && rig.client.version != NfsVersion::V3 {
            // The referee knows a call by its one exchange, so there is one stripe.
            rig.use_layouts(striping(dice.layout_type(), 1, 1, 4096));
            let chance = dice.one_of(&[0.0, 0.0, 0.03, 0.3, 0.9]);
            rig.faults.errors.push(dice.refusal_of_layouts(chance));
            rig.faults.recall_layout = dice.one_of(&[0.0, 0.02]);
        }
        rig.prepare(pace).expect("set-up meets no fault");
        let built = rig.server.core().walk();
        let mut bends = Vec::from_iter(
            (0..dice.one_of(&[0, 0, 1, 1, 2, 3])).map(|_| dice.one_of(Bend::VARIANTS)),
        );
        bends.sort();
        bends.dedup();
        bends.iter().for_each(|&bend| apply(bend, &mut rig, &built, rate.per_s(), dice));
        if !may_be_away {
            rig.client.paused_ns = 0..0;
        }
        rig.books = Some(Books::default());
        let plan = TrialPlan { duration_s: Some(1.5), warmup_s: Some(0.0), ..TrialPlan::default() };
        let result =
            run_trial(&mut rig, pace, &plan, seed, &mut ()).expect("set-up meets no fault");
        let WireRig { workload, client, books, .. } = rig;
        let books = books.unwrap_or_default();
        BentTrial {
            bends,
            pace,
            plan,
            workload,
            client,
            built,
            books,
            result,
            undisturbed_mean_us: None,
        }
    }
}

fn client(dice: &mut Dice) -> Client {
    let version =
        dice.one_of(&[NfsVersion::V3, NfsVersion::V3, NfsVersion::V4_1, NfsVersion::V4_2]);
    let is_datagrams = version == NfsVersion::V3 && dice.one_in(3);
    Client {
        version,
        transport: if is_datagrams { Transport::UNIVERSAL.other() } else { Transport::UNIVERSAL },
        workers: dice.one_of(&[1, 1, 2, 3]),
        addresses: dice.one_of(&[1, 1, 2]),
        files: dice.one_of(&[20, 120]),
        open_files: 1024,
        timeout_ns: 2000 * MS,
        ..Client::default()
    }
}

fn workload(dice: &mut Dice) -> Workload {
    let transfer_bytes = dice.one_of(&[1000.0, 4096.0, 8192.0]);
    let mut part = |name: &str, mixes: &[&str]| {
        let mut part = Workload::from_name_or_weights(dice.one_of(mixes)).expect("it is a mix");
        (part.name, part.file_bytes) = (name.into(), Dist::constant(FILE_BYTES));
        for transfers in [&mut part.read, &mut part.write] {
            transfers.bytes = Dist::constant(transfer_bytes);
        }
        let stable_share = dice.one_of(&[0.0, 0.02, 1.0]);
        part.stable_write_share = part.stable_write_share.map(|_, _| stable_share);
        (part.getattr_dir_share, part.access_dir_share, part.lookup_miss_share) = (0.0, 0.0, 0.0);
        part
    };
    let whole = part(
        "whole",
        &[
            "getattr:3,read:1",
            "getattr:4,read:3,write:2,commit:1",
            "getattr:199,write:1",
            "read:4,write:2,setattr:1,access:2",
            "read:5,write:2,create:1,remove:1,lookup:2",
        ],
    );
    let (large, small) = (part("large", &["getattr:3,read:1"]), part("small", &["write", "read"]));
    match dice.one_of(&[None, None, Some(0.008), Some(0.3)]) {
        Some(share) => Workload::blend("blend", vec![(large, 1.0 - share), (small, share)])
            .expect("it is sound"),
        None => whole,
    }
}

fn apply(bend: Bend, rig: &mut WireRig, built: &[Found], rate: f64, dice: &mut Dice) {
    let start_ns = dice.0.random_range(0..1000 * MS);
    let spell_ns = start_ns..start_ns + (dice.between(30.0, 1500.0) * 1e6) as u64;
    let chance = dice.between(0.001, 0.5);
    let WireRig { faults, weather, client, server, .. } = rig;
    if matches!(bend, Bend::Freeze | Bend::SlowServer) && client.addresses > 1 {
        weather.only_at = dice.one_of(&[None, Some(0)]);
    }
    match bend {
        Bend::Errors => {
            let ops = vec![Op::Getattr, Op::Read, Op::Write];
            faults.errors.push(ErrorRule { ops, status: Status::IO, chance });
        }
        Bend::NoSpace => faults.errors.push(ErrorRule::always(&[Op::Write], Status::NOSPC)),
        Bend::ShortTransfers => {
            faults.short_transfer_bytes = Some(dice.between(500.0, 9000.0) as u32)
        }
        Bend::EmptiedFiles => {
            let files = built.iter().filter(|it| it.size_bytes == FILE_BYTES as u64);
            for file in files.filter(|_| dice.0.random_bool(chance)) {
                server.resize(&file.handle, 0);
            }
        }
        Bend::SmallLimit => client.max_transfer_bytes = dice.one_of(&[1024, 3072, 7168]),
        Bend::UnstableWrites => faults.leaves_writes_unstable = true,
        Bend::TryLater => faults.errors.push(ErrorRule::any_call(Status::JUKEBOX, chance)),
        Bend::Quota => {
            let window = Duration::from_millis(dice.one_of(&[50, 250]));
            let calls = (rate * dice.between(0.5, 1.3) * window.as_secs_f64()) as u32;
            let calls = NonZeroU32::new(calls).expect("the rate is high enough");
            faults.quota = Some(Quota { calls, window, refuses_excess: dice.one_in(2) });
        }
        Bend::LostReplies => faults.lose_reply = chance / 10.0,
        Bend::Freeze => weather.frozen_ns = spell_ns,
        Bend::Restart => weather.down_ns = spell_ns,
        Bend::SlowServer => weather.service_ns = (dice.between(0.6, 3.0) / rate * 1e9) as u64,
        Bend::ClientAway => {
            let away_ns = dice.between(1e5, 2e7);
            client.paused_ns = 0..away_ns as u64;
            client.pause_period_ns = (away_ns / dice.between(0.02, 0.6)) as u64;
        }
    }
}
