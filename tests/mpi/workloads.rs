//! Version 4, blends, bursts, existing trees and checked data, from three ranks.

use wbgen::control::run_trial;
use wbgen::data::*;
use wbgen::rig::RigLifecycle;
use wbgen::server::Held;
use wbgen::testing::faulty_server::{ClientFaults, Faults, FaultyServer};

use crate::disturbances::repeat_if_the_host_paused;
use crate::ranks::*;

const RANKS: usize = 3;
const VERSIONS: [Option<NfsVersion>; 2] = [Some(NfsVersion::V3), Some(NfsVersion::V4_1)];

/// One trial of 450 calls, with the calls of all ranks.
fn launch(setup: &Setup, mix: &str, arrival: Arrival) -> (TrialResult, WireCounts) {
    let ran = Launch::of(RANKS).run(|rank_0| {
        let mut rig = rank_0.open(setup, mix)?;
        let pace = Pace::Open { rate: Rate::clamped(900.0), arrival };
        let plan = TrialPlan { warmup_s: Some(0.0), duration_s: Some(0.5), ..TrialPlan::default() };
        let trial = run_trial(&mut rig, pace, &plan, 1, &mut ())?;
        rig.close();
        Ok((trial, rig.calls()))
    });
    ran.unwrap()
}

#[test]
fn every_rank_has_its_own_client_id_and_the_merged_counts_are_the_servers() {
    repeat_if_the_host_paused(|| {
        for nfs_version in [Some(NfsVersion::V4_1), None] {
            let server =
                FaultyServer::start(Faults { no_nfs3: true, ..Faults::default() }).unwrap();
            let setup = Setup { nfs_version, ..against(&server) };
            let (trial, counts) = launch(&setup, "spec97", Arrival::Uniform);
            assert_eq!((trial.all.counts.scheduled, trial.all.counts.ok), (450, 450));
            let (facts, census) = (trial.sessions.unwrap(), server.core().census());
            assert_eq!((facts.clients, facts.clients_lost), (RANKS as u64, 0));
            assert!(trial.added[&Op::Open].counts.ok > 10 && trial.operations > Some(3 * 450));
            assert_eq!((census.now, census.operations), (Held::default(), counts.operations));
            assert_eq!(server.lock().client_faults(), ClientFaults::default());
        }
    });
}

#[test]
fn a_blend_in_bursts_has_one_row_for_each_part_and_each_burst() {
    repeat_if_the_host_paused(|| {
        for nfs_version in VERSIONS {
            let server = FaultyServer::start(Faults::default()).unwrap();
            let setup = Setup { nfs_version, users: Some(4), ..against(&server) };
            let (trial, _) =
                launch(&setup, "web-server:60,web-proxy:40", "on:50ms,off:200ms".parse().unwrap());
            let parts = trial.rows.of(Dimension::Part);
            let calls: Vec<_> = parts.iter().map(|row| row.counts.ok).collect();
            assert_eq!(calls, [270, 180]);
            assert_eq!(parts.iter().filter_map(|row| row.files).sum::<u64>(), 100);
            let bursts: Vec<_> = trial.bursts.unwrap().each.iter().map(|row| row.calls).collect();
            assert_eq!(bursts, [225, 225]);
        }
    });
}

#[test]
fn the_ranks_share_an_existing_tree_out() {
    repeat_if_the_host_paused(|| {
        for nfs_version in VERSIONS {
            let server = FaultyServer::start(Faults::default()).unwrap();
            (0..90).for_each(|n| server.lock().plant_file(&format!("data/{}/{n}", n % 7)));
            let before = server.core().walk();
            let existing = Some("data".into());
            let setup =
                Setup { nfs_version, existing, fill: None, files: None, ..against(&server) };
            let (trial, _) = launch(&setup, "getattr:1,lookup:1,read:1", Arrival::Uniform);
            assert_eq!((trial.files, trial.all.counts.ok), (90, 450));
            assert_eq!(server.core().walk(), before);
        }
    });
}

#[test]
fn wrong_data_is_named_whichever_rank_reads_it() {
    repeat_if_the_host_paused(|| {
        let server = FaultyServer::start(Faults::default()).unwrap();
        let setup = Setup { verify: true, fill: None, files: Some(6), ..against(&server) };
        let (trial, _) = launch(&setup, "read:1", Arrival::Uniform);
        let found = trial.verification.unwrap();
        assert_eq!((trial.verdict, trial.all.counts.corrupt), (Verdict::Invalid, 450));
        let set_of = |it: &Corruption| {
            it.file.split('/').find(|it| it.starts_with("set-")).map(String::from)
        };
        let sets: std::collections::BTreeSet<_> =
            found.corruptions.iter().flat_map(set_of).collect();
        assert_eq!((found.corrupt_reads, sets.len()), (450, RANKS));
    });
}

#[test]
fn the_clients_are_shared_out_and_numbered_over_all_ranks() {
    repeat_if_the_host_paused(|| {
        let server = FaultyServer::start(Faults::default()).unwrap();
        let setup = Setup { nfs_version: VERSIONS[1], clients: Some(7), ..against(&server) };
        let (trial, _) =
            launch(&Setup { connections: None, ..setup }, "getattr:1", Arrival::Uniform);
        let farm = trial.clients.unwrap();
        assert_eq!((farm.count, farm.fewest_calls, farm.most_calls), (7, 50, 75));
        assert_eq!(trial.sessions.unwrap().clients, 7);
        let numbers = std::collections::BTreeSet::from_iter(farm.worst.iter().map(|it| it.number));
        assert!(numbers.len() == 3 && numbers.last() < Some(&7), "{numbers:?}");
    });
}
