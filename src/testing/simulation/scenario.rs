//! One seeded story: a random load meets random faults, and everything that must hold is checked.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::layouts::{FIRST_PNFS_SEED, check_layouts};
use super::{Client, FIRST_DATA_SERVER, FIRST_FARM_SEED, Weather, WireRig};
use crate::data::{
    Arrival, ClientRecord, Dimension, Flow, Grid, Interval, Load, NfsVersion, Observer, Op, Pace,
    Progress, Rate, Rig, RowRecord, SessionFacts, StateidUse, Transport,
};
use crate::proto::nfs3::Status;
use crate::server::Held;
use crate::testing::dice::Dice;
use crate::testing::faulty_server::{ClientFaults, ErrorRule, Faults};
use crate::workload::fileset::Kind;
use crate::workload::{Dist, Workload};

const MS: u64 = 1_000_000;
/// The seeds from here on tell stories of version 4.
const FIRST_NFS4_SEED: u64 = 4_000_000_000;

/// How often each kind of thing happened, so that a test can see that the stories reach them all.
pub type Coverage = BTreeMap<String, u64>;

impl Dice {
    /// Most stories leave out most faults, so that each is also seen alone.
    pub(super) fn chance(&mut self) -> f64 {
        if self.one_in(5) { self.one_of(&[0.005, 0.05, 0.3]) } else { 0.0 }
    }

    fn stretch_ns(&mut self, end_ns: u64) -> Range<u64> {
        let start_ns = self.0.random_range(0..end_ns);
        if self.one_in(5) { start_ns..start_ns + self.0.random_range(1..end_ns) } else { 0..0 }
    }

    fn workload(&mut self) -> Workload {
        let mut workload = Workload::preset("spec97").expect("it is built in");
        let groups: [&[Op]; 8] = [
            &[Op::Create, Op::Remove],
            &[Op::Mkdir, Op::Rmdir],
            &[Op::Link, Op::Remove],
            &[Op::Rename, Op::Lookup],
            &[Op::Write, Op::Commit, Op::Setattr],
            &[Op::Create, Op::Write, Op::Read, Op::Remove],
            &[Op::Readdir, Op::Readdirplus],
            &[self.one_of(Op::NFS3)],
        ];
        let ops: Vec<Op> = (0..3).flat_map(|_| self.one_of(&groups)).copied().collect();
        workload.ops = workload
            .ops
            .map(|op, _| ops.iter().filter(|&&o| o == op).count() as f64 / ops.len() as f64);
        workload.tree.dirs.per_directory = Dist::constant(self.one_of(&[0.0, 3.0]));
        workload.file_bytes = Dist::Weighted(vec![(0.0, 0.1), (700.0, 0.5), (5000.0, 0.4)]);
        for transfers in [&mut workload.read, &mut workload.write] {
            transfers.bytes = Dist::constant(self.one_of(&[1.0, 301.0, 2500.0]));
            transfers.patterns = transfers.patterns.map(|_, _| 1.0 / 3.0);
        }
        (workload.lookup_miss_share, workload.truncate_share, workload.listing_bytes) =
            (0.2, 0.5, 1024);
        workload
    }

    fn client(&mut self, end_ns: u64) -> Client {
        Client {
            transport: self.one_of(&[Transport::Tcp, Transport::Udp]),
            workers: self.one_of(&[1, 1, 2, 3]),
            addresses: self.one_of(&[1, 1, 3]),
            connections_per_worker: self.one_of(&[1, 2]),
            timeout_ns: self.one_of(&[20 * MS, 100 * MS, 1000 * MS]),
            retries: self.one_of(&[0, 3, 8]),
            first_xid: u32::MAX - self.0.random_range(0..200),
            files: self.one_of(&[1, 10, 120]),
            max_transfer_bytes: 1024,
            paused_ns: self.stretch_ns(end_ns),
            ..Client::default()
        }
    }

    fn weather(&mut self, end_ns: u64) -> Weather {
        Weather {
            delay_ns: self.one_of(&[MS / 20, MS, 5 * MS]),
            jitter_ns: self.one_of(&[0, MS, 10 * MS]),
            service_ns: self.one_of(&[0, 0, MS / 10, MS]),
            window_bytes: self.one_of(&[2000, 1 << 20]),
            duplicate_call: self.chance(),
            refuse_send: self.chance(),
            garble_stream: self.chance() / 10.0,
            frozen_ns: self.stretch_ns(end_ns),
            down_ns: self.stretch_ns(end_ns),
            lost_ns: 0,
            straggle_ns: 0,
            only_at: self.one_of(&[None, Some(0)]),
            neglect: None,
        }
    }

    fn faults(&mut self) -> Faults {
        let status = self.one_of(&[Status::JUKEBOX, Status::NOSPC, Status::ROFS, Status::IO]);
        Faults {
            errors: vec![ErrorRule::any_call(status, self.chance())],
            no_new_handles: self.one_in(8),
            no_attributes: self.one_in(8),
            short_transfer_bytes: self.one_in(8).then(|| self.one_of(&[0, 100])),
            lose_call: self.chance(),
            lose_reply: self.chance(),
            duplicate_reply: self.chance(),
            unknown_reply: self.chance(),
            truncate_reply: self.chance(),
            garbage_reply: self.chance(),
            delay_reply: self.chance(),
            delay: Duration::from_millis(self.one_of(&[3, 150])),
            cut_connection: self.chance() / 5.0,
            ..Faults::default()
        }
    }

    /// Makes a story of version 3 into one of version 4.
    fn add_state(&mut self, rig: &mut WireRig, pace: Pace, end_ns: u64) {
        for op in self.one_of::<&[Op]>(&[&[], &[Op::Open], &[Op::Close], &[Op::Open, Op::Close]]) {
            rig.workload.ops[*op] += 0.25;
        }
        for op in self.one_of::<&[Op]>(&[&[], &[Op::Read], &[Op::Read, Op::Write]]) {
            rig.workload.ops[*op] += 0.5;
        }
        // A real worker knows the server's attributes beforehand. This one would learn them from
        // FSINFO, and then write a copy of a call with other bitmaps.
        rig.workload.ops[Op::Getattr] += std::mem::take(&mut rig.workload.ops[Op::Fsinfo]);
        let sum: f64 = rig.workload.ops.values().sum();
        rig.workload.ops.values_mut().for_each(|share| *share /= sum);
        rig.client.transport = Transport::UNIVERSAL;
        if self.one_in(2) {
            rig.prepare(pace).expect("set-up meets no fault");
            rig.client.version = NfsVersion::V4_1;
        } else {
            rig.client.version = self.one_of(&[NfsVersion::V4_1, NfsVersion::V4_2]);
        }
        rig.client.open_files = self.one_of(&[0, 1, 4, 1000]);
        if self.one_in(6) {
            rig.client.stateid = StateidUse::Anonymous;
        }
        // Replies that go missing would hide most of what the state's own faults do.
        if self.one_in(2) {
            let Faults { errors, cut_connection, delay_reply, delay, .. } = rig.faults.clone();
            rig.faults = Faults { errors, cut_connection, delay_reply, delay, ..Faults::default() };
            rig.client.timeout_ns = 10_000 * MS;
        }
        let clients = rig.client.workers as usize * rig.client.ids_per_worker();
        rig.faults = Faults {
            slots_per_session: self.one_of(&[None, None, Some(1), Some(3)]),
            max_sessions: self.one_in(4).then(|| clients * self.one_of(&[1, 2])),
            target_slots: self.one_in(5).then(|| self.one_of(&[1, 2])),
            target_slots_from_ns: self.0.random_range(0..end_ns),
            delay_sequence: self.chance(),
            kill_session: self.chance() / 5.0,
            kill_sessions_at_ns: self.moments_ns(end_ns),
            expire_leases_at_ns: self.moments_ns(end_ns),
            grace: Duration::from_millis(self.one_of(&[0, 50])),
            one_session_per_id: self.one_in(8),
            ..rig.faults.clone()
        };
    }

    pub(super) fn moments_ns(&mut self, end_ns: u64) -> Vec<u64> {
        (0..self.one_of(&[0, 0, 0, 0, 1, 3])).map(|_| self.0.random_range(0..end_ns)).collect()
    }
}

/// Checks each interval as it comes, and adds them up.
struct Ledger {
    whole: Interval,
    stop_after_ns: u64,
}

impl Observer for Ledger {
    fn interval(&mut self, interval: Interval) -> Flow {
        assert_eq!(interval.start_ns, self.whole.end_ns, "the intervals have a gap");
        let all = interval.total();
        assert_eq!(all.counts.scheduled, all.counts.resolved(), "calls are unaccounted for");
        assert_eq!(
            [all.latency.count(), all.lag.count()],
            [all.counts.scheduled - all.counts.without_target; 2]
        );
        assert_eq!(all.service.count(), all.counts.scheduled - all.counts.unsent);
        assert_eq!(interval.errors.values().sum::<u64>(), all.counts.failed);
        let mut by_address = RowRecord::default();
        interval.rows_of(Dimension::Address).for_each(|record| by_address.merge(record));
        assert_eq!((by_address.counts, by_address.arrived_ok), (all.counts, interval.arrived_ok));
        let succeeded = interval.reply_times.succeeded;
        assert_eq!(by_address.reply_times, interval.reply_times);
        assert_eq!(succeeded.is_empty(), interval.arrived_ok == 0);
        assert!(succeeded.first_ns >= interval.start_ns && succeeded.last_ns < interval.end_ns);
        self.whole.merge(&interval);
        Flow::Continue
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        if progress.elapsed_ns > self.stop_after_ns { Flow::Stop } else { Flow::Continue }
    }
}

/// Panics if anything is amiss. The same seed tells the same story.
pub fn run_scenario(seed: u64, coverage: &mut Coverage) {
    let dice = &mut Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
    let end_ns = dice.0.random_range(100 * MS..300 * MS);
    let rate = Rate::clamped(dice.0.random_range(300.0..2000.0));
    let pace = match dice.one_of(&[Some(Arrival::Uniform), Some(Arrival::Poisson), None]) {
        Some(arrival) => Pace::Open { rate, arrival },
        None => Pace::Closed { depth: 4 },
    };
    let mut rig = WireRig::new(dice.workload(), dice.client(end_ns), seed);
    if !dice.one_in(8) {
        (rig.weather, rig.faults) = (dice.weather(end_ns), dice.faults());
    }
    if pace.rate().is_none() {
        rig.weather.delay_ns = rig.weather.delay_ns.max(MS);
    }
    let is_farm = seed >= FIRST_FARM_SEED;
    if is_farm {
        dice.make_farm(&mut rig.client, &[1, 3, 25]);
    }
    if seed >= FIRST_NFS4_SEED && !(is_farm && seed.is_multiple_of(2)) {
        dice.add_state(&mut rig, pace, end_ns);
    }
    if seed >= FIRST_PNFS_SEED && !is_farm {
        dice.add_layouts(&mut rig, end_ns);
    }
    let grid = Grid { interval_ns: 100 * MS, anchor_ns: dice.0.random_range(0..end_ns) };
    let load = Load::new(pace, grid, end_ns, dice.0.next_u64());
    let mut ledger =
        Ledger { whole: Interval::default(), stop_after_ns: dice.one_of(&[0, end_ns, end_ns]) };
    let end = rig.run(&load, &mut ledger).expect("set-up meets no fault");

    let (whole, counts) = (&ledger.whole, ledger.whole.total().counts);
    assert!(whole.end_ns == end_ns || ledger.stop_after_ns == 0, "the last intervals never came");
    if pace == (Pace::Open { rate, arrival: Arrival::Uniform }) {
        let due =
            u128::from(whole.end_ns - 1) * u128::from(rate.calls_per_1000_s()) / 10u128.pow(12) + 1;
        assert_eq!(u128::from(counts.scheduled), due, "the schedule was not kept");
    }
    if is_farm {
        let sum = |count: fn(&ClientRecord) -> u64| end.farm.clients.iter().map(count).sum::<u64>();
        assert_eq!(
            sum(|it| it.calls - it.failed),
            counts.ok,
            "the clients' calls are not the load's"
        );
        assert_eq!(end.farm.clients.len(), end.connections);
    }
    if let Some(facts) = end.sessions {
        check_state(&rig, &load, whole, facts, coverage);
        if rig.client.pnfs.is_some() {
            check_layouts(&rig, whole, facts, coverage);
        }
    }
    check_file_set(&mut rig, whole, pace, end.sessions, coverage);

    let tallies = [
        ("ok", counts.ok),
        ("timed out", counts.timed_out),
        ("unsent", counts.unsent),
        ("retransmitted", counts.retransmitted),
        ("send errors", counts.send_errors),
        ("without target", counts.without_target),
        ("stray replies", end.stray_replies),
    ];
    let incidents =
        end.incidents.list().into_iter().map(|incident| (format!("{:?}", incident.kind), 1));
    for (name, count) in
        tallies.map(|(name, count)| (name.into(), count)).into_iter().chain(incidents)
    {
        *coverage.entry(name).or_default() += count;
    }
}

fn check_state(
    rig: &WireRig,
    load: &Load,
    whole: &Interval,
    facts: SessionFacts,
    coverage: &mut Coverage,
) {
    let WireRig { client, faults, weather, .. } = rig;
    let damage = faults.truncate_reply + faults.garbage_reply + weather.garble_stream;
    let loses_replies = damage + faults.lose_call + faults.lose_reply > 0.0;
    let gave_up = loses_replies || client.timeout_ns < 10_000 * MS;
    let mut broken = rig.server.client_faults();
    // An OPEN or a CLOSE that was given up may run after the next one of its file.
    if gave_up {
        (broken.bad_stateids, broken.bad_closes) = (0, 0);
    }
    assert_eq!(broken, ClientFaults::default());

    let ids = client.ids_per_worker() as u32;
    let slots =
        load.slots_for(client.workers).div_ceil(ids).max(if client.is_farm { 4 } else { 1 });
    let files_each = client.open_files.div_ceil(ids) + 2 * slots;
    assert!(facts.open_files <= facts.clients * u64::from(files_each), "{facts:?}");

    let held = rig.server.core().census().now;
    // A full server has no room for the session in which a client would take its state back.
    let lacks_data_server =
        weather.only_at >= Some(FIRST_DATA_SERVER) && !weather.down_ns.is_empty();
    // A client stops leaving when the return of a layout times out.
    let may_stay = lacks_data_server || client.pnfs.is_some() && client.timeout_ns <= 20 * MS;
    if !loses_replies && faults.max_sessions.is_none() && !may_stay {
        assert_eq!((held.sessions, held.opens), (0, 0));
        // A client whose id is dropped while it leaves cannot tell what else is gone.
        assert!(facts.clients_left_behind <= facts.clients_lost, "{facts:?}");
        // An EXCHANGE_ID that was given up leaves a record, whose id the client never learns.
        assert!(held.clients == 0 || gave_up, "{held:?}");
    }
    let is_clean = held.sessions + held.opens == 0;
    assert!(is_clean || facts.clients_left_behind > 0, "{held:?} was left without a word");

    // A layout that is revoked, or whose COMMIT is refused, takes its unstable writes with it.
    let may_lose_writes = !faults.revoke_layouts_at_ns.is_empty()
        || faults.errors.iter().any(|rule| rule.chance > 0.0 && rule.ops.contains(&Op::Commit));
    let is_refusal = |name: &String| {
        client.pnfs.is_some() && may_lose_writes && name == "changed write verifier"
            || faults.errors.iter().any(|rule| {
                let names = [crate::proto::nfs4::Status(rule.status.0).name(), rule.status.name()];
                rule.chance > 0.0 && names.contains(&name.as_str())
            })
    };
    if !gave_up && facts.sessions_lost + facts.clients_lost == 0 && weather.down_ns.is_empty() {
        assert!(whole.errors.keys().all(is_refusal), "of our own making: {:?}", whole.errors);
        let lost = whole.total().counts.timed_out;
        assert!(lost == 0 || faults.max_sessions.is_some(), "{lost} calls got stuck");
    }
    let waits = facts.slot_wait_s;
    for (name, has_happened) in [
        ("refused", waits.refused > 0.0),
        ("overload", waits.overload > 0.0),
        ("recovery", waits.recovery > 0.0),
        ("delayed", facts.delayed_replies > 0),
        ("left behind", facts.clients_left_behind > 0),
        ("left nothing", held == Held::default()),
    ] {
        *coverage.entry(name.into()).or_default() += u64::from(has_happened);
    }
}

fn check_file_set(
    rig: &mut WireRig,
    whole: &Interval,
    pace: Pace,
    sessions: Option<SessionFacts>,
    coverage: &mut Coverage,
) {
    let counts = whole.total().counts;
    // The server knows a repeated call by its port, and forgets it in a crash.
    let Client { transport, connections_per_worker, is_farm, .. } = rig.client;
    let keeps_port = !transport.is_reliable() || connections_per_worker == 1 || is_farm;
    let knows_copies = match sessions {
        Some(facts) => facts.sessions_lost + facts.clients_lost == 0,
        None => keeps_port,
    };
    let has_copies =
        counts.retransmitted + counts.timed_out > 0 || rig.weather.duplicate_call > 0.0;
    // A server may run one copy of a call and put off the other, which is then made anew.
    let is_made_anew = sessions.is_none() && has_copies && counts.put_off > 0;
    let runs_calls_once = rig.weather.down_ns.is_empty()
        && (knows_copies || counts.retransmitted == 0)
        && !is_made_anew;
    if runs_calls_once && sessions.is_none() {
        for error in ["NFS3ERR_NOENT", "NFS3ERR_STALE", "NFS3ERR_EXIST"] {
            assert!(!whole.errors.contains_key(error), "{error} is of our own making");
        }
    }
    let has_kept_track = rig.catalogue.dirs.iter().all(|dir| !dir.handle.is_empty());
    if has_kept_track {
        let differences = rig.differences();
        assert!(differences.missing.is_empty(), "{differences:?}");
        assert!(!runs_calls_once || differences.unknown_to_client.is_empty(), "{differences:?}");
        // A stray copy of a WRITE is run again, and may come after a truncation.
        assert!(has_copies || differences.wrong_size.is_empty(), "{differences:?}");
        let name = if counts.retransmitted > 0 { "agreed after retransmissions" } else { "agreed" };
        *coverage.entry(name.into()).or_default() += 1;
    }
    // The rig must notice its own copies. Those of the network are beyond any client's knowledge.
    if rig.weather.duplicate_call > 0.0 {
        rig.catalogue.forget();
    }
    if has_copies {
        *coverage.entry("surveyed".into()).or_default() += 1;
    }
    rig.prepare(pace).expect("set-up meets no fault");
    let differences = rig.differences();
    assert!(differences.is_empty(), "after the next build: {differences:?}");
    assert!(rig.catalogue.active(Kind::File).all(|file| file.is_ready()));
}
