//! The real engine and link, against the built-in server behind a strict responder.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::{Arrival, NfsVersion, Op, Pace, Rate};
use wbgen::proto::rdma::{Size, Thresholds};
use wbgen::testing::rdma::{Habits, Outcome, Scenario, Weather};
use wbgen::workload::Workload;

const VERSIONS: [NfsVersion; 2] = [NfsVersion::V3, NfsVersion::V4_1];

fn at_rate(per_s: f64) -> Pace {
    Pace::Open { rate: Rate::clamped(per_s), arrival: Arrival::Poisson }
}

fn transfers(weights: &str, io_size: &str, file_size: &str) -> Workload {
    let mut workload = Workload::from_name_or_weights(weights).unwrap();
    workload.set_all([("io_size", io_size), ("file.size", file_size)]).unwrap();
    workload
}

/// Every procedure, with transfers on both sides of each threshold and of every length modulo 4.
fn everything(version: NfsVersion) -> Scenario {
    let weight =
        |op: &Op| format!("{op}:{}", if matches!(op, Op::Read | Op::Write) { 8 } else { 1 });
    let weights = Vec::from_iter(Op::NFS3.iter().map(weight)).join(",");
    let workload = transfers(&weights, "1-5000:3, 5001-70000:1", "70001");
    Scenario { files: 200, ..Scenario::new(workload, version, at_rate(10_000.0)) }
}

#[track_caller]
fn assert_flawless(outcome: &Outcome) {
    let counts = outcome.whole.total().counts;
    assert!(counts.ok > 100 && counts.ok + counts.without_target == counts.scheduled, "{counts:?}");
}

#[test]
fn every_procedure_gets_through_whatever_the_thresholds() {
    for (version, bytes) in VERSIONS.into_iter().flat_map(|it| [(it, 1024), (it, 4096)]) {
        let mut scenario = everything(version);
        scenario.habits.thresholds = Thresholds { call_bytes: bytes, reply_bytes: bytes };
        let outcome = scenario.run();
        assert_flawless(&outcome);
        let tally = outcome.tally;
        assert!(
            tally.read_chunks > 50 && tally.write_chunks > 50 && tally.long_replies > 50,
            "{tally:?}"
        );
        assert_eq!((tally.closed_connections, outcome.facts.credit_wait_s), (1, 0.0));
    }
}

#[test]
fn a_wait_for_a_credit_is_latency_and_more_connections_end_it() {
    let run = |connections| {
        let workload = Workload::from_name_or_weights("getattr:1").unwrap();
        let weather = Weather { credits: 4, most_service_ns: 2_000_000, ..Weather::CALM };
        let outcome = Scenario {
            connections,
            weather,
            ..Scenario::new(workload, NfsVersion::V3, at_rate(6000.0))
        }
        .run();
        assert_flawless(&outcome);
        assert!(outcome.whole.total().lag.mean_ns() < 1e5);
        assert_eq!(outcome.tally.most_calls_at_once, 4);
        (outcome.whole.total().latency.mean_ns(), outcome.facts)
    };
    // Four credits and a mean of 1 ms carry 4,000 calls a second.
    let (latency_ns, facts) = run(1);
    assert!(latency_ns > 30e6 && facts.credit_wait_s > 0.19, "{latency_ns} {facts:?}");
    assert_eq!((facts.credits, facts.buffer_wait_s), (4, 0.0));
    let (latency_ns, facts) = run(6);
    assert!(latency_ns < 1.2e6 && facts.credit_wait_s < 0.001, "{latency_ns} {facts:?}");
}

#[test]
fn whole_mebibytes_wait_for_buffers_and_say_so() {
    for (version, weights) in VERSIONS.into_iter().zip(["read:3,write:1", "read:1,write:3"]) {
        let mut scenario =
            Scenario::new(transfers(weights, "1MiB", "1MiB"), version, Pace::Closed { depth: 8 });
        (scenario.files, scenario.weather.most_service_ns) = (16, 8_000_000);
        let outcome = scenario.run();
        // One call is still held back when the load ends.
        let counts = outcome.whole.total().counts;
        assert!(counts.ok > 100 && counts.ok + 1 >= counts.scheduled, "{counts:?}");
        assert!(
            outcome.facts.buffer_wait_s > 0.1 && outcome.facts.credit_wait_s == 0.0,
            "{:?}",
            outcome.facts
        );
    }
}

#[test]
fn a_refused_chunk_fails_its_own_call_and_no_other() {
    for version in VERSIONS {
        let mut scenario =
            Scenario::new(transfers("read:1,getattr:1", "8KiB", "64KiB"), version, at_rate(5000.0));
        scenario.weather.refuse = 0.1;
        let Outcome { whole, facts, tally } = scenario.run();
        let counts = whole.total().counts;
        assert!(tally.refused_calls > 20 && tally.closed_connections == 1, "{tally:?}");
        assert_eq!([counts.failed, facts.refused_calls], [tally.refused_calls; 2]);
        assert_eq!(counts.ok + counts.failed, counts.scheduled);
    }
}

#[test]
fn broken_connections_and_garbled_replies_lose_no_call() {
    for version in VERSIONS {
        let workload = transfers("read:1,write:1,getattr:1", "1-20000", "64KiB");
        let mut scenario =
            Scenario { connections: 2, ..Scenario::new(workload, version, at_rate(10_000.0)) };
        (scenario.weather.cut, scenario.weather.garble) = (0.005, 0.005);
        let outcome = scenario.run();
        assert_flawless(&outcome);
        assert!(
            outcome.tally.closed_connections > 10
                && outcome.whole.total().counts.retransmitted > 10
        );
    }
}

#[test]
fn credits_that_the_server_never_returns_come_back_with_a_new_connection() {
    let mut scenario =
        Scenario::new(transfers("read:1", "8KiB", "64KiB"), NfsVersion::V3, at_rate(20.0));
    scenario.weather = Weather { credits: 2, stall: 0.02, stall_ns: u64::MAX / 2, ..Weather::CALM };
    (scenario.end_ns, scenario.timeout_ns) = (100_000_000_000, 1_000_000_000);
    let Outcome { whole, tally, .. } = scenario.run();
    assert!(tally.closed_connections == 2 && whole.total().counts.timed_out > 2, "{tally:?}");
}

/// The responder checks the credits and the buffers, and the verifier the data.
#[test]
fn any_weather_keeps_the_rules_and_the_data() {
    let seeds = std::env::var("RDMA_SEEDS").map_or(24, |text| text.parse().unwrap());
    let mut seen = [0; 5];
    for seed in 0..seeds {
        println!("seed {seed}");
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut chance = |most: f64| if rng.random() { rng.random_range(0.0..most) } else { 0.0 };
        let [regrant, cut, refuse, stall, garble] = [0.2, 0.01, 0.02, 0.01, 0.003].map(&mut chance);
        let [call_bytes, reply_bytes] = [(); 2].map(|()| 1024 << rng.random_range(0..3));
        let scenario = Scenario {
            connections: rng.random_range(1..4),
            size: Size {
                credits: rng.random_range(1..=128),
                data_bytes: rng.random_range(2..16) << 17,
            },
            habits: Habits {
                thresholds: Thresholds { call_bytes, reply_bytes },
                fills_any_reply_chunk: rng.random(),
                echoes_unused_segments: rng.random(),
            },
            weather: Weather {
                credits: rng.random_range(1..200),
                most_service_ns: rng.random_range(500_000..4_000_000),
                stall_ns: rng.random_range(0..100_000_000),
                send_room: 1 << rng.random_range(0..8),
                regrant,
                cut,
                refuse,
                stall,
                garble,
            },
            pace: if rng.random() { at_rate(8000.0) } else { Pace::Closed { depth: 24 } },
            timeout_ns: 50_000_000,
            seed,
            ..everything(VERSIONS[seed as usize % 2])
        };
        let Outcome { whole, tally, facts } = scenario.run();
        let counts = whole.total().counts;
        assert!(counts.ok > 0 && counts.corrupt == 0, "{counts:?}");
        let waits = u64::from(facts.buffer_wait_s > 0.0);
        let more = [
            counts.timed_out,
            counts.retransmitted,
            tally.shrunk_grants,
            tally.refused_calls,
            waits,
        ];
        seen = std::array::from_fn(|at| seen[at] + more[at]);
    }
    assert!(!seen.contains(&0), "{seen:?}");
}
