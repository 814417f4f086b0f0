//! A server with several addresses, and the COMMITs that end a trial.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use wbgen::data::{Dimension, Op, Row, Transport, Trouble, Verdict};
use wbgen::proto::nfs3::{Call, Stability, Status};
use wbgen::testing::faulty_server::ErrorRule;

use crate::*;

/// What the server has seen of each file, by its handle.
#[derive(Default)]
struct Seen {
    addresses: HashMap<Vec<u8>, HashSet<IpAddr>>,
    uncommitted: HashSet<Vec<u8>>,
    commits: u64,
}

fn watch(rig: &mut WireRig) -> Arc<Mutex<Seen>> {
    rig.prepare(uniform(1.0)).unwrap();
    let seen = Arc::new(Mutex::new(Seen::default()));
    let writer = seen.clone();
    rig.server.core().watch(move |peer, call| {
        let (Call::Read { file, .. } | Call::Write { file, .. } | Call::Commit { file, .. }) =
            *call
        else {
            return;
        };
        let mut seen = writer.lock().unwrap();
        seen.addresses.entry(file.into()).or_default().insert(peer.address.ip());
        match call {
            Call::Write { stability: Stability::Unstable, .. } => {
                _ = seen.uncommitted.insert(file.into())
            }
            Call::Commit { .. } => {
                seen.uncommitted.remove(file);
                seen.commits += 1;
            }
            _ => {}
        }
    });
    seen
}

fn on(addresses: usize, workers: u32) -> Client {
    Client { addresses, workers, ..Client::default() }
}

fn flat(mix: &str, client: Client) -> WireRig {
    WireRig::new(workload(mix, &[("popularity.files", "flat")]), client, 1)
}

#[track_caller]
fn assert_even(trial: &TrialResult) {
    let equal = trial.all.counts.scheduled as f64 / trial.rows.of(Dimension::Address).len() as f64;
    for row in trial.rows.of(Dimension::Address) {
        assert_near(row.counts.scheduled as f64, equal, equal / 10.0);
    }
}

fn troubles(trial: &TrialResult) -> Vec<Option<Trouble>> {
    trial.rows.of(Dimension::Address).iter().map(|row| row.trouble).collect()
}

#[test]
fn a_file_s_transfers_and_commits_stay_on_one_address() {
    // With 40 files all workers use all of them.
    for (transport, files) in [(Transport::Tcp, 1000), (Transport::Tcp, 40), (Transport::Udp, 1000)]
    {
        let mut rig =
            rig("mail", Client { transport, files, connections_per_worker: 2, ..on(4, 2) });
        // Calls that are sent again must stay too.
        (rig.faults.cut_connection, rig.faults.lose_call) =
            if transport == Transport::Tcp { (0.01, 0.0) } else { (0.0, 0.01) };
        let seen = watch(&mut rig);
        let trial = run(&mut rig, uniform(4000.0), 1.0);
        let seen = seen.lock().unwrap();
        assert!(trial.all.counts.retransmitted > 0 && seen.commits > 900);
        assert!(seen.addresses.values().all(|addresses| addresses.len() == 1));
        assert_eq!(seen.addresses.values().flatten().collect::<HashSet<_>>().len(), 4);
    }
}

#[test]
fn addresses_get_equal_load_under_flat_popularity() {
    // One pass over `mail`'s largest file would be a quarter of the share of one address in 64.
    let without_passes = "lookup:27,write:24,commit:24,setattr:4";
    for (mix, addresses, workers, files) in [
        ("mail", 4, 1, 500),
        (without_passes, 64, 3, 2000),
        ("spec97", 7, 4, 2000),
        ("read:1", 5, 2, 2000),
    ] {
        // Fewer calls for each address would differ by 10% through chance alone.
        let calls_per_s = (1200.0 * addresses as f64).max(20_000.0);
        let trial = run(
            &mut flat(mix, Client { files, ..on(addresses, workers) }),
            uniform(calls_per_s),
            1.0,
        );
        assert_eq!(
            (trial.verdict, trial.rows.of(Dimension::Address).len()),
            (Verdict::Ok, addresses)
        );
        assert_even(&trial);
        assert!(trial.reasons.is_empty() && !trial.warnings.concat().contains("unequal"));
    }
}

#[test]
fn the_address_of_a_hot_file_gets_fewer_others() {
    for workers in [1, 2] {
        let workload =
            workload("write:1", &[("popularity.files", "zipf(1)"), ("write.pattern", "append")]);
        let mut rig = WireRig::new(workload, Client { files: 1000, ..on(4, workers) }, 1);
        assert_even(&run(&mut rig, uniform(8000.0), 1.0));
    }
}

#[test]
fn a_load_that_cannot_be_even_says_so() {
    let trial = run(&mut rig("read:1", Client { files: 1, ..on(2, 1) }), uniform(1000.0), 1.0);
    assert!(trial.warnings.concat().contains("unequal loads"), "{:?}", trial.warnings);
}

#[test]
fn an_address_that_is_slow_frozen_or_down_keeps_its_share_and_holds_up_no_other() {
    let forever = 0..100_000 * MS;
    for transport in [Transport::Tcp, Transport::Udp] {
        for (service_ns, frozen_ns, down_ns) in
            [(4 * MS, 0..0, 0..0), (0, forever.clone(), 0..0), (0, 0..0, forever.clone())]
        {
            // Its calls outgrow both its room in flight and its queue.
            let mut rig = flat(
                "getattr:2,write:1,commit:1",
                Client { transport, timeout_ns: 20_000 * MS, retries: 0, ..on(2, 1) },
            );
            let weather = &mut rig.weather;
            (weather.service_ns, weather.frozen_ns, weather.down_ns) =
                (service_ns, frozen_ns, down_ns);
            (weather.only_at, weather.window_bytes) = (Some(1), 20_000);
            let trial = run(&mut rig, uniform(1000.0), 16.0);
            let [healthy, sick]: &[Row; 2] =
                trial.rows.of(Dimension::Address)[..].try_into().unwrap();
            assert_even(&trial);
            assert_eq!(healthy.counts.ok, healthy.counts.scheduled);
            assert!(healthy.latency_us.max < 200.0, "{healthy:?}");
            assert_near(healthy.achieved_rate, 500.0, 50.0);
            assert!(sick.counts.unsent > 0 || transport == Transport::Udp, "{sick:?}");
            assert_eq!(
                (trial.verdict, troubles(&trial)),
                (Verdict::Saturated, vec![None, Some(Trouble::Saturated)])
            );
            assert!(
                trial.reasons[0].starts_with("127.0.0.2:2049 is saturated"),
                "{:?}",
                trial.reasons
            );
            assert!(trial.all.lag_us.mean < 10_000.0, "{:?}", trial.all.lag_us);
        }
    }
}

#[test]
fn an_address_that_saturates_alone_decides_the_verdict_although_the_mean_hides_it() {
    let mut rig = flat("getattr:1", on(16, 1));
    (rig.weather.only_at, rig.weather.service_ns) = (Some(2), 12 * MS);
    let trial = run(&mut rig, uniform(1600.0), 2.0);
    assert!(trial.all.latency_us.mean < 20_000.0);
    assert_eq!((trial.verdict, trial.reasons.len()), (Verdict::Saturated, 1));
    assert!(trial.reasons[0].starts_with("127.0.0.3:2049 is saturated"));
}

#[test]
fn a_slow_address_within_the_limits_is_named_in_either_loop() {
    for pace in [uniform(400.0), Pace::Closed { depth: 4 }] {
        let mut rig = flat("getattr:1", on(4, 1));
        (rig.weather.only_at, rig.weather.service_ns) = (Some(0), 5 * MS);
        let trial = run(&mut rig, pace, 2.0);
        assert_even(&trial);
        assert_eq!(
            (trial.verdict, troubles(&trial)),
            (Verdict::Ok, vec![Some(Trouble::Slow), None, None, None])
        );
        assert!(trial.reasons[0].starts_with("127.0.0.1:2049 is slow"));
    }
}

#[test]
fn no_address_is_blamed_for_a_slow_server_or_a_slow_client() {
    for (service_ns, call_cost_ns, verdict) in
        [(MS, 200, Verdict::Saturated), (0, MS, Verdict::GeneratorLimited)]
    {
        let mut rig = flat("getattr:1", Client { call_cost_ns, ..on(4, 1) });
        (rig.weather.service_ns, rig.weather.window_bytes) = (service_ns, 2000);
        let trial = run(&mut rig, uniform(2000.0), 2.0);
        assert_eq!((trial.verdict, troubles(&trial)), (verdict, vec![None; 4]));
    }
}

#[test]
fn a_commit_fails_if_the_server_has_restarted_since_its_writes() {
    let mut rig = flat("write:3,commit:1", Client::default());
    rig.weather.down_ns = 500 * MS..510 * MS;
    let trial = run(&mut rig, uniform(2000.0), 1.0);
    assert!(trial.errors["changed write verifier"] > 0);
    assert_eq!(trial.ops[&Op::Commit].counts.failed, trial.all.counts.failed);
    assert!(trial.final_commit.files_left > 0);
}

#[test]
fn a_trial_leaves_nothing_uncommitted_and_its_window_does_not_count_that() {
    for (addresses, workers) in [(1, 1), (4, 3)] {
        // More files get written than a worker keeps in line for the mix's own COMMITs.
        let mut rig = rig("spec97", Client { files: 20_000, ..on(addresses, workers) });
        rig.weather.delay_ns = MS;
        let seen = watch(&mut rig);
        let trial = run(&mut rig, uniform(60_000.0), 1.0);
        let (mut seen, last) = (seen.lock().unwrap(), trial.final_commit);
        let files: HashSet<Vec<u8>> =
            rig.server.core().walk().into_iter().map(|it| it.handle.into()).collect();
        seen.uncommitted.retain(|file| files.contains(file));
        assert_eq!((seen.uncommitted.len(), last.files_left), (0, 0));
        assert_eq!(seen.commits, trial.ops[&Op::Commit].counts.ok + last.files);
        assert_eq!((trial.all.counts.scheduled, trial.duration_s), (60_000, 1.0));
        let round_trips = last.files.div_ceil(64 * u64::from(workers)) as f64;
        assert_near(last.duration_s, round_trips * 0.002, round_trips * 0.001);
    }
}

#[test]
fn a_final_commit_that_fails_is_reported_and_a_dead_server_costs_one_timeout() {
    for is_down in [false, true] {
        let mut rig = flat("write:1", Client { timeout_ns: 1000 * MS, ..on(2, 1) });
        if is_down {
            rig.weather.down_ns = 900 * MS..100_000 * MS;
        } else {
            rig.faults.errors = vec![ErrorRule::always(&[Op::Commit], Status::IO)];
        }
        rig.workload.set("write.stable", "0%").unwrap();
        let trial = run(&mut rig, uniform(2000.0), 1.0);
        let last = trial.final_commit;
        assert!(last.files == 0 && last.files_left > 200 && last.duration_s < 1.1, "{last:?}");
        assert!(trial.warnings.concat().contains("the COMMIT after the load failed"));
    }
}
