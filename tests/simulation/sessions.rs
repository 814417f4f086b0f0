//! Version 4: seeded stories, and the rules of its state with the figures that they must give.
//! `WBGEN_NFS4_SEEDS=0..10000` tells more stories, and `WBGEN_NFS4_SEEDS=17..18` one again.

use std::time::Duration;

use wbgen::data::{IncidentKind, NfsVersion, Op, Opcode, SessionFacts, StateidUse, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::server::Held;
use wbgen::testing::faulty_server::{ClientFaults, ErrorRule};
use wbgen::testing::simulation::{Coverage, run_scenario};

use crate::stories::tell;
use crate::*;

const FIRST_NFS4_SEED: u64 = 4_000_000_000;

#[test]
fn every_story_keeps_the_accounts_and_the_rules_of_sessions() {
    let waits = ["refused", "overload", "recovery", "delayed"];
    let others = ["SessionLost", "StateLost", "timed out", "retransmitted", "left nothing"];
    tell("WBGEN_NFS4_SEEDS", FIRST_NFS4_SEED, 300, &[&waits[..], &others].concat());
}

/// Version 3 builds the files, so that all state on the server is the load's. A round trip takes 1 ms.
#[test]
fn a_copy_of_a_reply_under_another_xid_may_free_a_slot_that_was_given_up() {
    run_scenario(FIRST_NFS4_SEED + 22_921, &mut Coverage::new());
}

fn rig4(mix: &str, client: Client) -> WireRig {
    let mut rig = rig(mix, client);
    rig.prepare(uniform(1.0)).unwrap();
    (rig.client.version, rig.weather.delay_ns) = (NfsVersion::V4_1, MS / 2);
    rig
}

/// With a warm-up of 200 ms. The client must keep the rules and leave nothing.
#[track_caller]
fn run4(rig: &mut WireRig, pace: Pace, duration_s: f64) -> (TrialResult, SessionFacts) {
    let plan =
        TrialPlan { duration_s: Some(duration_s), warmup_s: Some(0.2), ..TrialPlan::default() };
    let trial = run_trial(rig, pace, &plan, 1, &mut ()).unwrap();
    assert_eq!(trial.all.counts.scheduled, trial.all.counts.resolved());
    if let Some(rate) = pace.rate() {
        assert_near(trial.all.counts.scheduled as f64, rate.per_s() * duration_s, 1.0);
    }
    assert_eq!(rig.server.client_faults(), ClientFaults::default());
    assert_eq!(rig.server.core().census().now, Held::default());
    let facts = trial.sessions.unwrap();
    (trial, facts)
}

#[track_caller]
fn assert_all_succeeded(trial: &TrialResult) {
    let counts = trial.all.counts;
    assert_eq!(counts.ok, counts.scheduled, "{counts:?} {:?}", trial.errors);
}

fn ran(rig: &WireRig, opcode: Opcode) -> u64 {
    rig.server.core().census().operations[opcode]
}

fn time_of(trial: &TrialResult, kind: IncidentKind) -> f64 {
    let incident = trial.incidents.iter().find(|incident| incident.kind == kind);
    incident.unwrap_or_else(|| panic!("no {kind:?} in {:?}", trial.incidents)).at_s
}

#[test]
fn added_calls_are_apart_from_the_rate_and_the_shares() {
    let mut rig = rig4("spec97", Client { workers: 3, open_files: 8, ..Client::default() });
    let (trial, _) = run4(&mut rig, uniform(6000.0), 2.0);
    assert_eq!((trial.verdict, trial.all.counts.ok), (Verdict::Ok, 12_000));
    assert_near(trial.achieved_rate, 6000.0, 3.0);
    for (op, measured) in &trial.ops {
        assert_near(measured.counts.ok as f64 / 12_000.0, rig.workload.ops[*op], 0.001);
    }
    assert!(!trial.ops.contains_key(&Op::Open));
    assert!([Op::Open, Op::Close].iter().all(|op| trial.added[op].counts.ok > 500));
    assert!(rig.differences().is_empty());
}

#[test]
fn a_reads_latency_includes_its_open_and_its_lag_does_not() {
    let mut rig = rig4("read:1", Client { open_files: 0, ..Client::default() });
    let (trial, _) = run4(&mut rig, uniform(100.0), 1.0);
    assert_near(trial.all.latency_us.mean, 2000.0, 2.0);
    assert_near(trial.all.service_us.mean, 1000.0, 2.0);
    assert!(trial.all.lag_us.max < 1.0);
    for op in [Op::Open, Op::Close] {
        assert_eq!(trial.added[&op].counts.ok, 100);
        assert_near(trial.added[&op].latency_us.mean, 1000.0, 2.0);
    }
    assert_eq!((trial.operations, rig.server.core().census().most.opens), (Some(300), 1));
}

#[test]
fn the_anonymous_stateid_opens_nothing() {
    let client = Client { stateid: StateidUse::Anonymous, ..Client::default() };
    let mut rig = rig4("read:1,write:1", client);
    let (trial, _) = run4(&mut rig, uniform(100.0), 1.0);
    assert_near(trial.all.latency_us.mean, 1000.0, 2.0);
    assert_eq!((trial.all.counts.ok, trial.added.len(), ran(&rig, Opcode::Open)), (100, 0, 0));
}

#[test]
fn open_files_are_bounded_however_the_mix_opens_and_closes() {
    for (mix, opens, closes) in
        [("open:1", 0, 200), ("close:1", 200, 0), ("open:3,close:1", 0, 100)]
    {
        let mut rig = rig4(mix, Client { open_files: 5, ..Client::default() });
        let (trial, facts) = run4(&mut rig, uniform(200.0), 1.0);
        assert_all_succeeded(&trial);
        for (op, calls) in [(Op::Open, opens), (Op::Close, closes)] {
            let added = trial.added.get(&op).map_or(0, |it| it.counts.ok);
            assert_near(added as f64, calls.into(), 3.0);
        }
        let most = rig.server.core().census().most.opens as u64;
        assert!(most <= facts.open_files && facts.open_files <= 6, "{mix}: {most}, {facts:?}");
    }
}

#[test]
fn the_closes_after_the_load_count_neither_as_slots_in_use_nor_as_a_wait() {
    let mut rig = rig4("open:1", Client { open_files: 1000, ..Client::default() });
    let (trial, facts) = run4(&mut rig, uniform(200.0), 4.8);
    assert_eq!((facts.open_files, facts.slots_in_use, facts.slot_wait_s.overload), (1000, 1, 0.0));
    assert!(!trial.warnings.concat().contains("slot"), "{:?}", trial.warnings);
}

#[test]
fn a_closed_loop_gets_the_sessions_for_its_depth() {
    let mut rig = rig4("getattr:1", Client::default());
    (rig.faults.slots_per_session, rig.weather.delay_ns) = (Some(100), 5 * MS);
    let (trial, facts) = run4(&mut rig, Pace::Closed { depth: 1024 }, 0.3);
    assert_near(trial.achieved_rate * trial.all.latency_us.mean / 1e6, 1024.0, 20.0);
    assert_eq!((facts.slots_in_use, facts.sessions), (1024, 16));
}

#[test]
fn a_closed_loop_that_is_short_of_slots_has_the_wait_in_its_latency() {
    for (mix, addresses) in [("getattr:1", 1), ("spec97", 1), ("getattr:1", 2)] {
        let mut rig = rig4(mix, Client { addresses, open_files: 4, ..Client::default() });
        (rig.faults.slots_per_session, rig.faults.max_sessions) = (Some(4), Some(2));
        let (trial, _) = run4(&mut rig, Pace::Closed { depth: 400 }, 2.0);
        assert_all_succeeded(&trial);
        assert_near(trial.achieved_rate * trial.all.latency_us.mean / 1e6, 400.0, 12.0);
        assert_near(trial.all.service_us.mean, 1000.0, 5.0);
        assert_eq!(trial.verdict, Verdict::Saturated, "{mix}: {:?}", trial.reasons);
        assert!(trial.all.lag_us.mean < 500.0, "{mix}: {:?}", trial.all.lag_us);
    }
}

#[test]
fn a_closed_loop_in_a_grace_period_is_saturated_and_stalled() {
    let mut rig = rig4("read:1", Client::default());
    (rig.weather.down_ns, rig.faults.grace) = (1000 * MS..1100 * MS, Duration::from_secs(4));
    let (trial, _) = run4(&mut rig, Pace::Closed { depth: 8 }, 8.0);
    assert_eq!(trial.verdict, Verdict::Saturated, "{:?}", trial.reasons);
    assert!(trial.warnings.concat().contains("grace period"), "{:?}", trial.warnings);
    assert_near(time_of(&trial, IncidentKind::Stall), 1.0, 0.001);
}

#[test]
fn a_wait_for_sessions_that_were_refused_is_the_servers_latency() {
    let mut rig = rig4("getattr:1", Client::default());
    (rig.faults.slots_per_session, rig.faults.max_sessions) = (Some(2), Some(2));
    let (trial, facts) = run4(&mut rig, uniform(5000.0), 1.0);
    assert_eq!((trial.verdict, facts.slots, facts.slots_in_use), (Verdict::Saturated, 4, 4));
    assert_near(trial.achieved_rate, 4000.0, 5.0);
    // The backlog grows by a quarter of a second in each, and the window's middle is at 0.7 s.
    assert_near(trial.all.latency_us.mean, 175_000.0, 3000.0);
    assert!(trial.all.lag_us.mean < 500.0, "{:?}", trial.all.lag_us);
    assert_near(facts.slot_wait_s.refused, 1.5, 0.02);
    assert!(facts.were_sessions_refused && trial.warnings.concat().contains("server refused"));
}

#[test]
fn an_overloaded_server_is_saturated_and_refused_nothing() {
    for (mix, addresses) in [("getattr:1", 1), ("read:1", 1), ("spec97", 1), ("spec97", 3)] {
        let mut rig = rig4(mix, Client { addresses, open_files: 4, ..Client::default() });
        rig.weather.service_ns = MS;
        let (trial, facts) = run4(&mut rig, uniform(3000.0), 2.0);
        assert_eq!(trial.verdict, Verdict::Saturated, "{mix}: {:?}", trial.reasons);
        assert!(trial.all.lag_us.mean < 1000.0, "{mix}: {:?}", trial.all.lag_us);
        let waits = facts.slot_wait_s;
        assert_eq!((waits.refused, waits.own_limit), (0.0, 0.0));
        assert!(mix != "getattr:1" || waits.overload > 1.5, "{waits:?}");
    }
}

#[test]
fn a_wait_at_wbgens_own_limit_on_sessions_is_its_lag() {
    let mut rig = rig4("getattr:1", Client::default());
    (rig.faults.slots_per_session, rig.weather.delay_ns) = (Some(1), 1000);
    // The sessions are there by then, and a freeze takes all their slots.
    rig.weather.frozen_ns = 300 * MS..400 * MS;
    let plan = TrialPlan {
        duration_s: Some(0.2),
        warmup_s: Some(0.25),
        max_latency_s: 0.5,
        ..TrialPlan::default()
    };
    let trial = run_trial(&mut rig, uniform(82_000.0), &plan, 1, &mut ()).unwrap();
    let facts = trial.sessions.unwrap();
    assert_eq!((facts.sessions, facts.were_sessions_refused), (4100, false));
    assert_near(facts.slot_wait_s.own_limit, 0.05, 0.002);
    assert!(trial.all.lag_us.max > 49_000.0, "{:?}", trial.all.lag_us);
    assert!(trial.warnings.concat().contains("wbgen's doing"));
}

#[test]
fn the_servers_target_for_slots_is_followed() {
    let mut rig = rig4("getattr:1", Client::default());
    (rig.faults.max_sessions, rig.faults.target_slots) = (Some(1), Some(3));
    rig.faults.target_slots_from_ns = 100 * MS;
    let (trial, facts) = run4(&mut rig, Pace::Closed { depth: 20 }, 1.0);
    assert_eq!(facts.slots_in_use, 20);
    assert_near(trial.achieved_rate, 3000.0, 5.0);
}

#[test]
fn a_slot_whose_call_was_given_up_rests_until_its_reply_or_a_new_session() {
    for is_late in [true, false] {
        let mut rig = rig4("getattr:1", Client { timeout_ns: 20 * MS, ..Client::default() });
        rig.prepare(uniform(1000.0)).unwrap();
        // The trial has a set-up of its own.
        let by_set_up = ran(&rig, Opcode::DestroySession);
        (rig.faults.slots_per_session, rig.faults.max_sessions) = (Some(32), Some(1));
        rig.faults.delay = Duration::from_millis(60);
        *if is_late { &mut rig.faults.delay_reply } else { &mut rig.faults.lose_reply } = 0.03;
        let (trial, _) = run4(&mut rig, uniform(1000.0), 2.0);
        assert_near(trial.all.counts.timed_out as f64, 60.0, 25.0);
        assert!(trial.all.counts.ok > 1850, "{:?}", trial.all.counts);
        assert_eq!(ran(&rig, Opcode::DestroySession) == 2 * by_set_up + 1, is_late);
    }
}

#[test]
fn a_session_whose_target_leaves_only_unanswered_slots_is_replaced() {
    let mut rig = rig4("getattr:1", Client { timeout_ns: 20 * MS, ..Client::default() });
    (rig.faults.max_sessions, rig.faults.lose_reply) = (Some(1), 0.02);
    (rig.faults.target_slots, rig.faults.target_slots_from_ns) = (Some(1), 1000 * MS);
    let (trial, _) = run4(&mut rig, uniform(200.0), 3.0);
    assert!(trial.all.counts.ok > 540, "{:?}", trial.all.counts);
}

#[test]
fn a_session_that_was_only_put_off_is_asked_for_again() {
    let mut rig = rig4("getattr:1", Client::default());
    (rig.faults.slots_per_session, rig.weather.delay_ns) = (Some(1), 10 * MS);
    rig.faults.errors =
        vec![ErrorRule { ops: vec![Op::Session], status: Status::JUKEBOX, chance: 0.2 }];
    let (_, facts) = run4(&mut rig, Pace::Closed { depth: 20 }, 15.0);
    assert_eq!((facts.were_sessions_refused, facts.slots_in_use), (true, 20));
}

#[test]
fn a_cut_connection_resends_the_same_slot_and_sequence() {
    let mut rig = rig4("mkdir:1,rmdir:1,rename:1", Client::default());
    rig.faults.cut_connection = 0.02;
    let (trial, facts) = run4(&mut rig, uniform(1000.0), 1.8);
    assert_all_succeeded(&trial);
    assert!(trial.all.counts.retransmitted > 30 && facts.sessions_lost == 0);
    // The copies got the first reply, and ran nothing.
    assert_near(ran(&rig, Opcode::Rename) as f64, 2000.0 / 3.0, 1.0);
    assert!(rig.differences().is_empty());
}

#[test]
fn delay_is_waited_out_and_the_wait_is_latency() {
    for is_in_sequence in [true, false] {
        let mut rig = rig4("getattr:1", Client::default());
        match is_in_sequence {
            true => rig.faults.delay_sequence = 0.05,
            false => rig.faults.errors = vec![ErrorRule::any_call(Status::JUKEBOX, 0.05)],
        }
        let (trial, facts) = run4(&mut rig, uniform(1000.0), 2.0);
        assert_all_succeeded(&trial);
        // Each costs a round trip and a pause of 10 ms, and the engine may wake 1 ms late.
        let delays = trial.all.counts.retransmitted as f64;
        assert_near(trial.all.latency_us.mean, 1000.0 + delays / 2000.0 * 11_500.0, 100.0);
        assert_near(facts.delayed_replies as f64, delays + 10.0, 10.0);
    }
}

#[test]
fn a_call_that_keeps_the_last_slot_through_a_delay_is_not_stuck_behind_those_that_want_it() {
    let mut rig = rig4("read:1", Client { open_files: 0, ..Client::default() });
    (rig.faults.slots_per_session, rig.faults.max_sessions) = (Some(1), Some(1));
    rig.faults.delay_sequence = 0.05;
    let (trial, _) = run4(&mut rig, uniform(200.0), 2.0);
    assert_all_succeeded(&trial);
    assert!(trial.all.latency_us.max < 500_000.0, "{:?}", trial.all.latency_us);
}

#[test]
fn a_call_that_is_put_off_for_ever_fails_with_that_error() {
    let mut rig = rig4("getattr:1", Client { timeout_ns: 100 * MS, ..Client::default() });
    rig.faults.errors = vec![ErrorRule::always(&[Op::Getattr], Status::JUKEBOX)];
    let (trial, _) = run4(&mut rig, uniform(100.0), 1.0);
    assert_eq!((trial.verdict, trial.errors["NFS4ERR_DELAY"]), (Verdict::Invalid, 100));
}

#[test]
fn a_failed_open_fails_the_read_that_needed_it() {
    let mut rig = rig4("read:1,getattr:1", Client::default());
    rig.faults.errors = vec![ErrorRule::always(&[Op::Open], Status::IO)];
    let (trial, _) = run4(&mut rig, uniform(100.0), 2.0);
    assert_eq!((trial.verdict, ran(&rig, Opcode::Read)), (Verdict::Invalid, 0));
    assert_eq!(trial.errors["NFS4ERR_IO"], trial.ops[&Op::Read].counts.scheduled);
}

#[test]
fn a_dead_session_is_replaced_and_its_files_stay_open() {
    let mut rig = rig4("read:1", Client { files: 10, ..Client::default() });
    rig.faults.kill_sessions_at_ns = vec![1000 * MS];
    let (trial, facts) = run4(&mut rig, uniform(500.0), 2.0);
    assert_all_succeeded(&trial);
    assert_eq!((trial.verdict, facts.sessions_lost, facts.clients_lost), (Verdict::Ok, 1, 0));
    assert_near(time_of(&trial, IncidentKind::SessionLost), 1.001, 0.001);
    assert_near(trial.all.latency_us.max, 3000.0, 10.0);
    assert_eq!(ran(&rig, Opcode::Open), facts.open_files);
}

#[test]
fn an_expired_lease_gets_a_new_client_id_and_the_wait_is_recovery() {
    let mut rig = rig4("read:1", Client { files: 1, ..Client::default() });
    (rig.faults.expire_leases_at_ns, rig.weather.delay_ns) = (vec![1000 * MS], 5 * MS);
    let (trial, facts) = run4(&mut rig, uniform(500.0), 2.0);
    assert_all_succeeded(&trial);
    assert_eq!((facts.clients_lost, ran(&rig, Opcode::Open)), (1, 2));
    assert_near(time_of(&trial, IncidentKind::StateLost), 1.016, 0.001);
    // Four round trips after the loss.
    assert_near(facts.slot_wait_s.recovery, 0.04, 0.002);
    assert_eq!(facts.slot_wait_s.overload, 0.0);
}

#[test]
fn a_restart_with_its_grace_period_weighs_in_full_and_fails_no_call() {
    let mut rig = rig4("read:1,write:1,getattr:1", Client::default());
    (rig.weather.down_ns, rig.faults.grace) = (1000 * MS..1500 * MS, Duration::from_millis(500));
    let (trial, facts) = run4(&mut rig, uniform(600.0), 3.0);
    assert_all_succeeded(&trial);
    assert_eq!((trial.verdict, facts.clients_lost), (Verdict::Saturated, 1));
    assert!(facts.delayed_replies > 0 && trial.all.lag_us.mean < 100.0);
    assert_near(trial.all.latency_us.max, 1_100_000.0, 100_000.0);
    assert_near(time_of(&trial, IncidentKind::StateLost), 1.5, 0.02);
}

#[test]
fn a_frozen_server_is_saturated_though_reads_never_get_past_their_opens() {
    let client = Client { timeout_ns: 200 * MS, open_files: 0, ..Client::default() };
    let mut rig = rig4("read:1", client);
    rig.weather.frozen_ns = 500 * MS..1500 * MS;
    let (trial, _) = run4(&mut rig, uniform(1000.0), 2.0);
    assert_eq!(trial.verdict, Verdict::Saturated, "{:?}", trial.reasons);
    assert!(trial.all.counts.unsent > 500 && trial.all.lag_us.mean < 100.0);
}

#[test]
fn an_idle_lease_is_renewed() {
    let mut rig = rig4("read:1", Client { files: 1, ..Client::default() });
    rig.faults.lease_s = Some(10);
    let (trial, facts) = run4(&mut rig, uniform(0.05), 60.0);
    assert_all_succeeded(&trial);
    assert_eq!((facts.clients_lost, ran(&rig, Opcode::Open)), (0, 1));
    // One for each third of a lease without a reply.
    assert_near(trial.added[&Op::Session].counts.ok as f64, 16.0, 2.0);
}
