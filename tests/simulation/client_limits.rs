//! Telling a client that holds the server back from one that only works hard.

use wbgen::data::Verdict;

use crate::*;

/// Another thread has the workers' cores for `share` of every 6 ms.
fn preempted(share: f64, client: Client) -> Client {
    Client { paused_ns: 0..(share * 6e6) as u64, pause_period_ns: 6 * MS, ..client }
}

#[test]
fn a_closed_loop_whose_replies_trickle_in_is_busy_but_no_limit() {
    for share in [0.0, 0.1, 0.6] {
        // A turn takes as long as the server does for a call, and a call in a batch far less.
        let client = Client { turn_cost_ns: 20_000, ..Client::default() };
        let mut rig = rig("null", preempted(share, client));
        rig.weather.service_ns = 20_000;
        let trial = run(&mut rig, Pace::Closed { depth: 1000 }, 0.6);
        assert_near(trial.achieved_rate, 50_000.0, 500.0);
        assert!(trial.busy_share > 0.95, "{}", trial.busy_share);
        assert_eq!(trial.verdict, Verdict::Ok, "{share}: {:?}", trial.reasons);
    }
}

#[test]
fn a_closed_loop_at_the_clients_limit_is_convicted_at_any_depth_and_distance() {
    let loops = [(1, 1000), (8, 1000), (20, 1000), (2000, 1000), (500, 10 * MS)];
    for ((depth, delay_ns), addresses) in loops.into_iter().flat_map(|it| [(it, 1), (it, 4)]) {
        let mut rig = rig("null", Client { call_cost_ns: 100_000, addresses, ..Client::default() });
        rig.weather.delay_ns = delay_ns;
        let trial = run(&mut rig, Pace::Closed { depth }, 1.0);
        assert_near(trial.achieved_rate, 10_000.0, 500.0);
        assert_eq!(trial.verdict, Verdict::GeneratorLimited, "{depth}: {}", trial.behind_share);
    }
}

#[test]
fn a_closed_loop_that_runs_dry_while_its_worker_is_away_is_convicted() {
    let mut rig = rig("null", preempted(0.6, Client::default()));
    rig.weather.service_ns = 20_000;
    let trial = run(&mut rig, Pace::Closed { depth: 16 }, 0.5);
    assert!(trial.achieved_rate < 25_000.0);
    assert_eq!(trial.verdict, Verdict::GeneratorLimited);
}

/// 400 READs of 1 MiB a second, by a worker that can take in 490.
fn large_reads(preempted_share: f64, service_ns: u64) -> TrialResult {
    let client =
        Client { max_transfer_bytes: 1 << 20, read_cost_ns: 2000, files: 50, ..Client::default() };
    let reads = workload("read:1", &[("io_size", "1MiB"), ("file.size", "8MiB")]);
    let mut client = preempted(preempted_share, client);
    (client.paused_ns.end, client.pause_period_ns) = (client.paused_ns.end * 2, 12 * MS);
    let mut rig = WireRig::new(reads, client, 1);
    rig.weather.service_ns = service_ns;
    run(&mut rig, uniform(400.0), 0.6)
}

#[test]
fn replies_that_wait_in_the_clients_own_socket_are_not_the_servers_fault() {
    assert_eq!(large_reads(0.0, 0).verdict, Verdict::Ok);
    assert_eq!(large_reads(0.0, 5 * MS).verdict, Verdict::Saturated);
    let shared = large_reads(0.5, 0);
    assert!(shared.all.lag_us.mean < 4000.0 && shared.all.latency_us.mean > 40_000.0);
    assert_eq!(shared.verdict, Verdict::GeneratorLimited);
    assert!(shared.reasons[0].contains("behind with the server's replies"), "{:?}", shared.reasons);
}
