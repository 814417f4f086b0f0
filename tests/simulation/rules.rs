//! The rules of measurement, each with the figure that it must give.

use wbgen::data::{IncidentKind, Op, Transport, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::ErrorRule;

use crate::*;

fn udp() -> Client {
    Client { transport: Transport::Udp, ..Client::default() }
}

#[test]
fn a_calm_run_keeps_its_rate_and_its_mix_and_has_no_lag() {
    let mut rig = rig("spec97", Client { workers: 3, ..Client::default() });
    let trial = run(&mut rig, uniform(12_000.0), 2.0);
    assert_eq!((trial.verdict, trial.all.counts.ok), (Verdict::Ok, 24_000));
    assert_near(trial.achieved_rate, 12_000.0, 1.0);
    assert_near(trial.all.latency_us.mean, 100.0, 0.1);
    assert!(trial.all.lag_us.max < 1.0);
    for (op, measured) in &trial.ops {
        assert_near(measured.counts.ok as f64 / 24_000.0, rig.workload.ops[*op], 0.001);
    }
    assert!(rig.differences().is_empty());
}

#[test]
fn a_freeze_of_one_second_in_five_weighs_in_full_and_is_no_lag() {
    // With the small window nearly all of the wait is spent unsent, behind it.
    for window_bytes in [2000, usize::MAX] {
        let mut rig = rig("getattr:1", Client::default());
        (rig.weather.frozen_ns, rig.weather.window_bytes) = (2000 * MS..3000 * MS, window_bytes);
        rig.weather.delay_ns = 1000;
        let trial = run(&mut rig, uniform(12_000.0), 5.0);
        assert_eq!((trial.verdict, trial.all.counts.ok), (Verdict::Saturated, 60_000));
        assert_near(trial.all.latency_us.mean, 100_000.0, 1500.0);
        assert_near(trial.all.latency_us.p99, 950_000.0, 5000.0);
        assert!(trial.all.lag_us.mean < 10.0, "{:?}", trial.all.lag_us);
        assert_eq!(trial.incidents[0].kind, IncidentKind::Stall);
        assert_near(trial.incidents[0].at_s, 2.0, 0.001);
    }
}

#[test]
fn a_pause_of_the_generator_is_not_blamed_on_the_server() {
    let mut rig = rig("getattr:1", Client { paused_ns: 2000 * MS..3000 * MS, ..Client::default() });
    let trial = run(&mut rig, uniform(12_000.0), 5.0);
    assert_eq!(trial.verdict, Verdict::GeneratorLimited);
    assert_near(trial.all.lag_us.mean, 100_000.0, 1500.0);
    assert_eq!(trial.incidents, []);
}

#[test]
fn a_rate_beyond_the_generator_ends_on_time_and_counts_every_call() {
    for arrival in [Arrival::Uniform, Arrival::Poisson] {
        let mut rig = rig("spec97", Client { call_cost_ns: 200_000, ..Client::default() });
        let trial = run(&mut rig, Pace::Open { rate: Rate::clamped(1e9), arrival }, 1.0);
        assert_eq!(trial.verdict, Verdict::GeneratorLimited);
        assert_near(trial.all.counts.scheduled as f64, 1e9, 2e5);
        assert_near(trial.all.counts.ok as f64, 7500.0, 300.0);
        // Each has waited from its due time until half a second after the end.
        assert_near(trial.all.latency_us.mean, 1_000_000.0, 60_000.0);
        assert_near(trial.ops[&Op::Read].counts.unsent as f64 / 1e9, 18.0 / 99.0, 0.001);
    }
}

#[test]
fn a_rate_beyond_the_server_is_saturated_at_the_servers_own_rate() {
    let mut rig = rig("null", Client::default());
    (rig.weather.service_ns, rig.weather.window_bytes) = (200_000, 10_000);
    let trial = run(&mut rig, uniform(50_000.0), 2.0);
    assert_eq!(trial.verdict, Verdict::Saturated);
    assert_near(trial.achieved_rate, 5000.0, 5.0);
    assert!(
        trial.all.counts.unsent > 80_000 && trial.all.lag_us.mean < 100.0,
        "{:?}",
        trial.all.lag_us
    );
}

#[test]
fn calls_in_flight_at_the_end_are_waited_for() {
    let mut rig = rig("null", Client::default());
    rig.weather.delay_ns = 250 * MS;
    let trial = run(&mut rig, uniform(1000.0), 1.0);
    assert_eq!((trial.all.counts.ok, trial.achieved_rate), (1000, 500.0));
}

#[test]
fn a_call_without_a_reply_is_sent_again_and_then_weighs_its_whole_timeout() {
    let mut rig = rig("null", Client { timeout_ns: 1000 * MS, retries: 2, ..udp() });
    rig.faults.lose_reply = 1.0;
    let trial = run(&mut rig, uniform(100.0), 1.0);
    assert_eq!((trial.all.counts.timed_out, trial.all.counts.retransmitted), (100, 200));
    assert_eq!(rig.server.calls()[Op::Null], 300);
    assert_near(trial.all.latency_us.mean, 1_003_000.0, 3000.0);
}

#[test]
fn a_send_that_this_machine_refuses_is_not_the_servers_loss() {
    let mut rig = rig("null", udp());
    rig.weather.refuse_send = 0.2;
    let trial = run(&mut rig, uniform(1000.0), 1.0);
    let counts = trial.all.counts;
    assert_eq!((trial.verdict, counts.timed_out), (Verdict::GeneratorLimited, 0));
    assert_eq!((counts.send_errors, rig.server.calls()[Op::Null]), (counts.unsent, counts.ok));
}

#[test]
fn an_error_is_never_a_success_and_try_later_is_counted_apart() {
    let mut rig = rig("getattr:9,access:1", Client::default());
    rig.faults.errors = vec![ErrorRule::always(&[Op::Access], Status::JUKEBOX)];
    let trial = run(&mut rig, uniform(10_000.0), 1.0);
    assert_eq!(
        (trial.verdict, trial.all.counts.jukebox),
        (Verdict::Invalid, trial.all.counts.failed)
    );
    assert_near(trial.achieved_rate, 9000.0, 5.0);
    assert_eq!(trial.errors["NFS3ERR_JUKEBOX"], trial.all.counts.failed);
}

#[test]
fn a_closed_loop_keeps_its_depth_over_all_workers() {
    let mut rig = rig("null", Client { workers: 3, ..Client::default() });
    rig.weather.delay_ns = 5 * MS;
    let trial = run(&mut rig, Pace::Closed { depth: 20 }, 2.0);
    assert_near(trial.achieved_rate * trial.all.latency_us.mean / 1e6, 20.0, 0.2);
    assert_eq!((trial.verdict, trial.offered_rate), (Verdict::Ok, None));
}

#[test]
fn a_closed_loop_does_not_hide_an_outage_among_its_quick_calls() {
    for (outage_ms, verdict) in [(700, Verdict::Ok), (1300, Verdict::Saturated)] {
        let mut rig = rig("null", Client::default());
        (rig.weather.delay_ns, rig.weather.frozen_ns) = (MS, 3000 * MS..(3000 + outage_ms) * MS);
        let trial = run(&mut rig, Pace::Closed { depth: 4 }, 10.0);
        assert!(trial.all.latency_us.mean < 2500.0);
        assert_eq!(trial.verdict, verdict, "{:?}", trial.reasons);
    }
}

#[test]
fn a_closed_loop_whose_connections_cannot_hold_its_depth_says_so() {
    for (depth, is_shallow) in [(4, false), (2000, true)] {
        let mut rig = rig("write:1", Client::default());
        (rig.weather.service_ns, rig.weather.window_bytes) = (200_000, 200_000);
        let warnings = run(&mut rig, Pace::Closed { depth }, 1.0).warnings.concat();
        assert_eq!(warnings.contains("calls were in flight"), is_shallow, "{warnings}");
    }
}

#[test]
fn a_closed_loop_that_never_rests_convicts_the_generator() {
    let mut rig = rig("null", Client { call_cost_ns: 100_000, ..Client::default() });
    assert_eq!(run(&mut rig, Pace::Closed { depth: 64 }, 1.0).verdict, Verdict::GeneratorLimited);
}

#[test]
fn no_backlog_and_no_burst_crosses_into_the_next_trial() {
    let mut rig = rig("getattr:1", Client::default());
    (rig.weather.service_ns, rig.weather.window_bytes) = (200_000, 10_000);
    assert_eq!(run(&mut rig, uniform(50_000.0), 0.5).verdict, Verdict::Saturated);
    let trial = run(&mut rig, uniform(1000.0), 0.5);
    assert_eq!(trial.all.counts.scheduled, 500);
    assert_near(trial.all.latency_us.max, 300.0, 1.0);
}

#[test]
fn a_restart_is_reported_and_its_calls_are_sent_again() {
    let mut rig = rig("write:1", Client::default());
    (rig.weather.down_ns, rig.weather.delay_ns) = (1000 * MS..1800 * MS, 2 * MS);
    let trial = run(&mut rig, uniform(1000.0), 3.0);
    assert_eq!(trial.all.counts.ok, 3000);
    assert_near(trial.all.counts.retransmitted as f64, 3.0, 2.0);
    let time_of =
        |kind| trial.incidents.iter().find(|incident| incident.kind == kind).unwrap().at_s;
    assert_near(time_of(IncidentKind::ConnectionLost), 1.0, 0.001);
    assert_near(time_of(IncidentKind::Reconnected), 1.8, 0.001);
    assert_near(time_of(IncidentKind::ServerRestarted), 1.8, 0.01);
}

#[test]
fn an_outage_that_finds_no_call_in_flight_is_a_stall_too() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.down_ns = 1005 * MS..1800 * MS;
    let trial = run(&mut rig, uniform(100.0), 3.0);
    let stall = trial.incidents.iter().find(|incident| incident.kind == IncidentKind::Stall);
    assert_near(stall.unwrap().at_s, 1.01, 0.001);
}

#[test]
fn all_operations_at_once_on_few_files_never_fail_each_other() {
    let weight = |op| if op == Op::Remove { 4 } else { 1 };
    let mix: Vec<String> = Op::NFS3.iter().map(|&op| format!("{op}:{}", weight(op))).collect();
    for (files, workers) in [(1, 1), (3, 4), (200, 2)] {
        let workload = workload(&mix.join(","), &[("io_size", "100"), ("readdir.size", "1KiB")]);
        let mut rig = WireRig::new(workload, Client { files, workers, ..udp() }, files);
        (rig.weather.delay_ns, rig.weather.jitter_ns) = (MS, 5 * MS);
        let trial = run(&mut rig, Pace::Closed { depth: 200 }, 1.0);
        assert_eq!(trial.all.counts.ok, trial.all.counts.scheduled, "{:?}", trial.errors);
        assert_eq!(trial.ops.len(), 22);
        assert!(rig.differences().is_empty(), "{:?}", rig.differences());
    }
}

#[test]
fn a_mix_that_drains_the_set_is_invalid_and_sends_no_call_that_would_fail() {
    let mut rig = rig("remove:1,getattr:1", Client { files: 100, ..Client::default() });
    let trial = run(&mut rig, uniform(100.0), 10.0);
    assert_eq!((trial.verdict, trial.all.counts.failed), (Verdict::Invalid, 0));
    assert!(trial.all.counts.without_target > 300);
}
