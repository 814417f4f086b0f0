//! `--clients`. `WBGEN_FARM_SEEDS=0..10000` tells more stories, and `=17..18` one again.

use wbgen::data::{Claim, FindingKind, NfsVersion, Verdict};
use wbgen::server::Held;
use wbgen::testing::simulation::{BentTrial, FIRST_FARM_SEED, objections};

use crate::stories::tell;
use crate::*;

const BOTH: [NfsVersion; 2] = [NfsVersion::V3, NfsVersion::V4_1];

fn farm(version: NfsVersion, clients: usize) -> WireRig {
    let client = Client {
        version,
        files: 50,
        open_files: 0,
        max_transfer_bytes: 1 << 20,
        ..Client::default()
    };
    let mut rig = rig("getattr:3,read:1", Client { timeout_ns: 500 * MS, ..client });
    rig.prepare(uniform(1.0)).unwrap();
    (rig.client.is_farm, rig.client.connections_per_worker) = (true, clients);
    rig
}

fn kinds(trial: &TrialResult) -> Vec<&FindingKind> {
    trial.findings.iter().map(|finding| &finding.kind).collect()
}

#[test]
fn every_story_keeps_the_accounts_and_leaves_no_client() {
    let things = ["timed out", "retransmitted", "ConnectionLost", "recovery", "left nothing"];
    tell("WBGEN_FARM_SEEDS", FIRST_FARM_SEED, 200, &things);
}

#[test]
fn the_referee_bears_out_each_ok_and_objects_to_a_neglected_client_or_a_wrong_count() {
    let (mut sound, mut passed_off) = (0, 0);
    for seed in FIRST_FARM_SEED..FIRST_FARM_SEED + 100 {
        let mut trial = BentTrial::of(seed);
        assert_eq!(objections(&trial), [""; 0], "seed {seed}: {:?}", trial.bends);
        if trial.result.verdict == Verdict::Ok {
            sound += 1;
            let farm = trial.result.clients.as_mut().unwrap();
            (farm.count, farm.fewest_calls) = (farm.count + 1, 1);
            assert!(!objections(&trial).is_empty(), "seed {seed}");
        } else if trial.bends.is_empty() {
            (trial.result.verdict, trial.result.findings) = (Verdict::Ok, Vec::new());
            passed_off += objections(&trial).iter().filter(|it| it.contains("client")).count();
        }
    }
    assert!(sound > 25 && passed_off > 0, "{sound}, {passed_off}");
}

#[test]
fn the_clients_take_equal_turns_and_each_has_an_id_of_its_own() {
    for (version, pace) in BOTH.into_iter().zip([Pace::Closed { depth: 7 }, uniform(3000.0)]) {
        let mut rig = farm(version, 300);
        let trial = run(&mut rig, pace, 0.2);
        let farm = trial.clients.as_ref().unwrap();
        assert!(trial.findings.is_empty() && trial.checked.contains(&Claim::Clients), "{trial:?}");
        assert!(farm.count == 300 && farm.most_calls - farm.fewest_calls <= 1, "{farm:?}");
        let census = rig.server.core().census();
        let ids = if version == NfsVersion::V3 { 0 } else { 300 };
        assert_eq!((census.most.clients, census.now), (ids, Held::default()));
    }
}

/// It has a 200th of the calls, so the figures of all calls are within every limit.
#[test]
fn one_neglected_client_keeps_its_share_holds_up_no_other_and_is_named() {
    for version in BOTH {
        for (neglect_ms, verdict) in [(100, Verdict::Saturated), (5000, Verdict::Invalid)] {
            let mut rig = farm(version, 200);
            rig.weather.neglect = Some((17, neglect_ms * MS));
            let trial = run(&mut rig, uniform(8000.0), 0.5);
            let farm = trial.clients.as_ref().unwrap();
            assert_eq!(trial.verdict, verdict, "{:?}", trial.reasons);
            assert!(trial.reasons[0].contains("1 of the 200 clients, such as number 17"));
            assert_eq!((farm.worst[0].number, farm.fewest_calls, farm.most_calls), (17, 20, 20));
            assert!(farm.worst[1].mean_us < 300.0 && farm.worst[1].failed == 0, "{farm:?}");
        }
    }
}

#[test]
fn clients_without_a_call_are_said_and_keep_their_leases() {
    let mut rig = farm(NfsVersion::V4_1, 60);
    rig.faults.lease_s = Some(10);
    let trial = run(&mut rig, uniform(2.0), 25.0);
    assert_eq!((trial.verdict, kinds(&trial)), (Verdict::Ok, vec![&FindingKind::ClientsIdle]));
    assert_eq!(trial.findings[0].value, Some(10.0));
    assert_eq!((trial.all.counts.ok, trial.sessions.unwrap().sessions_lost), (50, 0));
}

#[test]
fn all_clients_come_back_after_a_restart_under_a_hard_mount() {
    for version in BOTH {
        let mut rig = farm(version, 100);
        (rig.client.is_hard_mount, rig.weather.down_ns) = (true, 200 * MS..900 * MS);
        let trial = run(&mut rig, uniform(2000.0), 2.0);
        assert_eq!((trial.all.counts.ok, trial.clients.unwrap().dropped), (4000, 100), "{version}");
        assert_eq!(rig.server.core().census().now, Held::default());
    }
}

/// Each part has an id there, and one's renewal begins before the other's has timed out.
#[test]
fn a_load_ends_although_a_client_with_two_ids_is_never_answered() {
    let client = Client { version: NfsVersion::V4_1, files: 40, ..Client::default() };
    let mut rig = rig("web-server:1,web-proxy:1", Client { timeout_ns: 4000 * MS, ..client });
    rig.prepare(uniform(1.0)).unwrap();
    (rig.client.is_farm, rig.client.connections_per_worker) = (true, 5);
    rig.weather.neglect = Some((1, 1_000_000 * MS));
    let trial = run(&mut rig, uniform(100.0), 1.0);
    assert_eq!(trial.all.counts.ok, 80);
}
