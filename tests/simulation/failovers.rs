//! Loads that are held through outages, and their journals. `cargo bench --bench referee` runs more.

use std::collections::BTreeSet;
use std::time::Duration;

use wbgen::data::{Damage, FindingKind, NfsVersion, Op, Opcode, TrialPlan, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::ErrorRule;
use wbgen::testing::simulation::{Client, FailoverTrial, WireRig};
use wbgen::workload::journal::Ledger;

use crate::{MS, assert_near};

const VERSIONS: [NfsVersion; 2] = [NfsVersion::V3, NfsVersion::V4_1];

/// It is down from 2 s to 4 s.
fn restarting(mix: &str, changes: &[(&str, &str)], version: NfsVersion) -> WireRig {
    let mut rig =
        WireRig::for_failover(mix, changes, Client { version, files: 300, ..Client::default() }, 1);
    rig.weather.down_ns = 2000 * MS..4000 * MS;
    rig
}

fn assert_no_objection(seeds: std::ops::Range<u64>, lies: bool) {
    let objected = Vec::from_iter(seeds.filter_map(|seed| {
        let mut rig = WireRig::with_random_restart(seed, lies);
        let objections = rig.hold_through_outages(400.0, 1).objections(&rig);
        (!objections.is_empty()).then(|| format!("seed {seed}: {objections:?}"))
    }));
    assert!(objected.is_empty(), "{}: {}", objected.len(), objected.join("\n"));
}

#[test]
fn an_honest_restart_is_timed_and_loses_nothing() {
    assert_no_objection(0..100, false);
}

#[test]
fn a_restart_that_loses_what_was_acknowledged_is_found_out() {
    assert_no_objection(100..200, true);
}

#[test]
fn each_kind_of_change_that_is_rolled_back_is_found_and_named() {
    use Damage::*;
    let stable = ("write.stable", "100%");
    type Settings<'a> = &'a [(&'a str, &'a str)];
    let cases: [(&str, Settings, &[Damage]); 6] = [
        (
            "write:1,getattr:9",
            &[("write.pattern", "random"), ("io-size", "1000"), stable],
            &[NotOverwritten],
        ),
        (
            "write:1,commit:1,getattr:9",
            &[("write.pattern", "random"), ("write.stable", "0%")],
            &[NotOverwritten],
        ),
        ("write:1,getattr:9", &[("write.pattern", "append"), stable], &[Zeroed]),
        ("create:1,getattr:9", &[], &[NameGone]),
        ("rename:1,getattr:9", &[], &[NameGone, NameBack]),
        ("remove:1,create:1,getattr:9", &[], &[NameBack]),
    ];
    for (version, (mix, changes, damages)) in
        VERSIONS.into_iter().flat_map(|it| cases.map(|case| (it, case)))
    {
        let mut rig = restarting(mix, changes, version);
        rig.weather.lost_ns = 1000 * MS;
        let FailoverTrial { held, read_back, .. } = rig.hold_through_outages(300.0, 1);
        let found = BTreeSet::from_iter(read_back.first_lost.iter().map(|loss| loss.damage));
        assert!(damages.iter().all(|it| found.contains(it)), "{mix} in {version}: {found:?}");
        assert_eq!(
            (held.trial.verdict, held.failover.lost_writes),
            (Verdict::Invalid, Some(read_back.lost_writes))
        );
    }
}

#[test]
fn a_truncation_that_is_rolled_back_is_found() {
    let changes = [
        ("write.pattern", "append"),
        ("write.stable", "100%"),
        ("setattr.truncate", "100%"),
        ("popularity.files", "uniform"),
    ];
    let mut rig = restarting("write:1,setattr:3", &changes, NfsVersion::V3);
    (rig.client.files, rig.weather.lost_ns) = (3000, 1000 * MS);
    let lost = rig.hold_through_outages(1000.0, 1).read_back.first_lost;
    assert!(lost.iter().any(|loss| loss.damage == Damage::NotTruncated), "{lost:?}");
}

#[test]
fn the_count_is_that_of_the_appends_that_were_lost() {
    let changes = [("write.pattern", "append"), ("write.stable", "100%"), ("io-size", "1000")];
    let mut rig = restarting("write:1", &changes, NfsVersion::V3);
    rig.weather.lost_ns = 500 * MS;
    assert_eq!(rig.hold_through_outages(200.0, 1).read_back.lost_writes, 100);
}

#[test]
fn unstable_writes_that_a_restart_took_are_sent_again_and_are_no_error() {
    for version in VERSIONS {
        let changes = [("write.pattern", "append"), ("write.stable", "0%"), ("io-size", "1000")];
        let mut rig = restarting("write:1", &changes, version);
        let FailoverTrial { held, read_back, .. } = rig.hold_through_outages(200.0, 1);
        assert_eq!(
            (held.trial.verdict, &held.trial.errors),
            (Verdict::Ok, &[].into()),
            "{:?}",
            held.trial.reasons
        );
        assert_eq!(held.trial.verification.unwrap().rewrites, 400);
        assert_eq!((read_back.writes, read_back.lost_writes), (held.trial.all.counts.ok, 0));
    }
}

#[test]
fn late_copies_of_calls_and_failing_ones_are_no_loss() {
    for seed in 0..100 {
        let mut rig = WireRig::with_random_restart(seed, false);
        (rig.weather.straggle_ns, rig.faults.cut_connection) = (400 * MS, 0.01);
        let ops = vec![Op::Write, Op::Commit, Op::Setattr, Op::Rename, Op::Remove, Op::Create];
        rig.faults.errors = vec![ErrorRule { ops, status: Status::IO, chance: 0.02 }];
        let FailoverTrial { held, read_back, .. } = rig.hold_through_outages(400.0, 1);
        assert!(
            read_back.findings().is_empty() && read_back.writes > 0,
            "seed {seed}: {read_back:?}"
        );
        assert!(!held.trial.has_wrong_data(), "seed {seed}");
    }
}

#[test]
fn a_long_grace_period_stalls_only_the_transfers_and_gets_few_calls() {
    let mut rig = restarting("read:3,write:3,getattr:3,commit:1", &[], NfsVersion::V4_1);
    rig.faults.grace = Duration::from_secs(45);
    let trial = rig.hold_through_outages(200.0, 1);
    assert_eq!(trial.objections(&rig), [""; 0]);
    let (stalls, sessions) =
        (trial.held.failover.outages[0].stalls, trial.held.trial.sessions.unwrap());
    assert_near(stalls.read_stall_s.unwrap(), 47.0, 0.1);
    assert_near(stalls.metadata_stall_s.unwrap(), 2.0, 0.1);
    assert!(sessions.delayed_replies < 45 * 3000, "{sessions:?}");
    assert!(sessions.reclaimed_files > 20 && sessions.reclaims_refused == 0, "{sessions:?}");
    assert_eq!(trial.held.trial.verdict, Verdict::Ok, "{:?}", trial.held.trial.reasons);
}

#[test]
fn a_server_that_keeps_its_sessions_through_a_restart_gets_its_reclaims() {
    let mut rig = restarting("read:1,write:1,getattr:1", &[], NfsVersion::V4_1);
    rig.weather.down_ns = 0..0;
    (rig.faults.restart_keeping_sessions_at_ns, rig.faults.grace) =
        (vec![2000 * MS], Duration::from_secs(3));
    let held = rig.hold_through_outages(200.0, 1).held;
    let sessions = held.trial.sessions.unwrap();
    assert!(
        sessions.reclaimed_files > 20 && sessions.sessions_lost + sessions.reclaims_refused == 0,
        "{sessions:?}"
    );
    assert_near(held.failover.outages[0].stalls.stall_s, 3.0, 0.1);
    assert_eq!((held.trial.verdict, &held.trial.errors), (Verdict::Ok, &[].into()));
}

#[test]
fn a_grace_period_that_holds_up_only_opens_is_a_stall() {
    let mut rig = restarting("read:1", &[("popularity.files", "uniform")], NfsVersion::V4_1);
    (rig.weather.down_ns, rig.client.open_files) = (0..0, 150);
    rig.faults.failing_operation = Some((Opcode::Open, wbgen::proto::nfs4::Status::GRACE));
    rig.faults.failing_from_ns = 2000 * MS;
    let limits = TrialPlan { budget_s: Some(8.0), ..TrialPlan::default() };
    let held = rig.hold_within(&limits, 50.0, 1).held;
    assert_near(held.failover.outages[0].stalls.change_stall_s.unwrap(), 6.0, 0.2);
    assert_eq!(held.trial.findings[0].kind, FindingKind::StillOut);
}

#[test]
fn the_journal_of_the_first_format_is_read() {
    let ledger = Ledger::read(&include_bytes!("samples/format-1.journal")[..]).unwrap();
    let (set, started) = (&ledger.sets[0], ledger.started.unwrap().to_string());
    assert_eq!(
        (set.name(), set.names(), &*started),
        ("set-data-22a1f56e26c11055", 68, "2027-01-02T07:22:08.071Z")
    );
    assert_eq!((ledger.writes_standing(0..u64::MAX), ledger.damaged_at), (20, None));
    assert_eq!(ledger.setup.unwrap().dir, "sample");
}

#[test]
fn an_outage_of_one_address_holds_up_no_other() {
    for version in VERSIONS {
        let mut rig = restarting("read:1,write:1,getattr:1", &[], version);
        (rig.client.addresses, rig.weather.only_at) = (2, Some(1));
        rig.weather.down_ns.end = 40_000 * MS;
        let held = rig.hold_through_outages(300.0, 1).held;
        let [outage] = &held.failover.outages[..] else { panic!("{:?}", held.failover) };
        assert_eq!(outage.addresses[0].stalls.stall_s, 0.0);
        assert_near(outage.addresses[1].stalls.stall_s, 38.0, 0.1);
        let during = held.trial.timeline.iter().find(|point| point.start_s > 30.0).unwrap();
        assert_near(during.achieved as f64 / during.length_s, 150.0, 30.0);
        assert_eq!(held.trial.verdict, Verdict::Ok, "{:?}", held.trial.reasons);
    }
}

#[test]
fn a_takeover_and_a_giveback_each_get_a_row_and_one_that_does_not_come_is_missed() {
    for version in VERSIONS {
        let mut rig = restarting("read:1,write:1,getattr:1", &[], version);
        rig.weather.frozen_ns = 9000 * MS..34_000 * MS;
        let held = rig.hold_through_outages(300.0, 3).held;
        let rows = Vec::from_iter(
            held.failover.outages.iter().map(|it| [it.at_s, it.stalls.stall_s].map(f64::round)),
        );
        assert_eq!(rows, [[2.0, 2.0], [9.0, 25.0]]);
        assert_eq!(held.trial.causes(), [FindingKind::TooFewOutages.against(2.0, 3.0)]);
        assert_eq!(held.trial.all.counts.ok, held.trial.all.counts.scheduled);
    }
}

#[test]
fn a_backlog_counts_in_the_recovery_and_not_in_the_stall() {
    let mut rig = restarting("getattr:1", &[], NfsVersion::V3);
    rig.weather.service_ns = 2 * MS;
    let outage = rig.hold_through_outages(300.0, 1).held.failover.outages.remove(0);
    assert_near(outage.stalls.stall_s, 2.0, 0.05);
    // 600 calls wait, and the server has room for 200 more each second.
    assert_near(outage.recovery_s.unwrap(), 5.0, 0.2);
}

#[test]
fn a_load_without_an_outage_or_a_baseline_or_an_end_of_its_errors_is_invalid() {
    let first_reason = |change: fn(&mut WireRig)| {
        let mut rig = restarting("getattr:1", &[], NfsVersion::V4_1);
        change(&mut rig);
        rig.hold_through_outages(100.0, 1).held.trial.findings.remove(0).kind
    };
    assert_eq!(first_reason(|rig| rig.weather.down_ns = 0..0), FindingKind::TooFewOutages);
    assert_eq!(first_reason(|rig| rig.weather.down_ns.start = 100 * MS), FindingKind::NoBaseline);
    assert_eq!(first_reason(|rig| rig.weather.service_ns = 20 * MS), FindingKind::NoBaseline);
    let stale = |rig: &mut WireRig| {
        rig.faults.failing_operation = Some((Opcode::Putfh, wbgen::proto::nfs4::Status::STALE));
        rig.faults.failing_from_ns = 3000 * MS;
    };
    assert_eq!(first_reason(stale), FindingKind::StillOut);
}

#[test]
fn a_journal_that_is_cut_at_any_byte_claims_no_loss_and_still_finds_one() {
    for (mix, takes_names) in [
        ("write:4,commit:1,create:1", false),
        ("write:4,commit:1,create:1,remove:1,rename:1,setattr:1", true),
    ] {
        let mut rig = restarting(
            mix,
            &[("write.stable", "50%"), ("setattr.truncate", "100%")],
            NfsVersion::V3,
        );
        rig.client.files = 20;
        let journal = rig.hold_through_outages(20.0, 1).journal;
        let (mut checked, mut last) = (0, None);
        for bytes in 0..=journal.len() {
            let ledger = Ledger::read(&journal[..bytes]).unwrap();
            assert_eq!(ledger.damaged_at, None);
            let read_back = rig.read_back(&ledger).unwrap();
            assert!(
                read_back.lost_writes == 0 && (takes_names || read_back.unchecked == 0),
                "{bytes}: {read_back:?}"
            );
            checked += read_back.writes;
            last = Some(read_back);
        }
        assert!(checked > 1000 && last.is_some_and(|it| !it.ends_early && it.unchecked == 0));
    }
    let mut rig = restarting(
        "write:1",
        &[("write.stable", "100%"), ("write.pattern", "append")],
        NfsVersion::V3,
    );
    rig.weather.lost_ns = 500 * MS;
    let FailoverTrial { journal, read_back, .. } = rig.hold_through_outages(100.0, 1);
    let cut = rig.read_back(&Ledger::read(&journal[..journal.len() * 2 / 3]).unwrap()).unwrap();
    assert_eq!((cut.lost_writes, cut.ends_early), (read_back.lost_writes, true));
}

#[test]
fn a_flipped_bit_in_a_journal_is_noticed() {
    let mut journal =
        restarting("write:1", &[], NfsVersion::V3).hold_through_outages(20.0, 1).journal;
    for at in 0..journal.len() {
        journal[at] ^= 1 << (at % 8);
        assert!(Ledger::read(&journal[..]).map_or(true, |it| it.damaged_at.is_some()), "{at}");
        journal[at] ^= 1 << (at % 8);
    }
}

#[test]
fn a_later_run_on_the_set_is_no_loss() {
    let mut rig = restarting("write:4,rename:1", &[("write.stable", "100%")], NfsVersion::V3);
    let journal = rig.hold_through_outages(100.0, 1).journal;
    rig.hold_through_outages(100.0, 1);
    let read_back = rig.read_back(&Ledger::read(&journal[..]).unwrap()).unwrap();
    assert!(
        read_back.lost_writes == 0 && read_back.first_unchecked[0].contains("later run"),
        "{read_back:?}"
    );
}

#[test]
fn an_ordinary_load_names_the_stall_of_its_transfers_in_a_grace_period() {
    let mut rig =
        crate::rig("read:1,getattr:9", Client { version: NfsVersion::V4_1, ..Client::default() });
    (rig.weather.down_ns, rig.faults.grace) = (1000 * MS..3000 * MS, Duration::from_secs(4));
    let trial = crate::run(&mut rig, crate::uniform(200.0), 10.0);
    let stall =
        trial.incidents.iter().find(|it| it.op == Some(Op::Read)).expect("READs stood still");
    assert_near(stall.length_s, 6.0, 1.0);
    assert!(!trial.reasons.concat().contains("lower the rate"), "{:?}", trial.reasons);
}
