//! The first reason of a trial is the cause, and its latency is the server's.

use std::num::NonZeroU32;
use std::time::Duration;

use wbgen::data::{FindingKind, IncidentKind, NfsVersion, Op, Tail, Transport, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::server::Quota;
use wbgen::testing::faulty_server::ErrorRule;

use crate::*;

fn kinds_of_incident(trial: &TrialResult, kind: IncidentKind) -> usize {
    trial.incidents.iter().filter(|it| it.kind == kind).count()
}

fn refusing(calls: u32, window_ms: u64) -> Option<Quota> {
    let (calls, window) = (NonZeroU32::new(calls)?, Duration::from_millis(window_ms));
    Some(Quota { calls, window, refuses_excess: true })
}

#[test]
fn a_worker_that_shares_its_core_does_not_pass_its_lag_off_as_a_quick_servers_latency() {
    for (pace, away_us) in
        [(uniform(1000.0), 3000), (uniform(1000.0), 700), (Pace::Closed { depth: 1 }, 6000)]
    {
        let (paused_ns, pause_period_ns) = (0..away_us * 1000, away_us * 1700);
        let trial = run(
            &mut rig("null", Client { paused_ns, pause_period_ns, ..Client::default() }),
            pace,
            1.0,
        );
        assert!(trial.all.latency_us.mean > 200.0 && trial.all.lag_us.mean < 1000.0);
        assert_eq!(trial.verdict, Verdict::GeneratorLimited, "{pace:?}, {away_us}");
    }
}

#[test]
fn a_hang_is_named_first_and_nobody_is_told_to_lower_the_rate() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.frozen_ns = 5000 * MS..11_000 * MS;
    let trial = run(&mut rig, uniform(100.0), 10.0);
    assert_eq!(trial.verdict, Verdict::Saturated);
    assert!(matches!(trial.findings[0].kind, FindingKind::Outage { .. }), "{:?}", trial.reasons);
    assert!(
        trial.reasons.len() == 4 && !trial.reasons.concat().contains("lower"),
        "{:?}",
        trial.reasons
    );
}

#[test]
fn an_overload_gets_its_advice_once() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.service_ns = 20 * MS;
    let reasons = run(&mut rig, uniform(100.0), 5.0).reasons;
    assert_eq!((reasons.len(), reasons.concat().matches("lower the rate").count()), (3, 1));
}

#[test]
fn calls_that_find_nothing_to_remove_have_no_latency_and_are_no_outage() {
    let mut rig = rig("remove:1", Client { files: 20, ..Client::default() });
    rig.client.turn_cost_ns = MS;
    let trial = run(&mut rig, Pace::Closed { depth: 4 }, 1.0);
    assert!(trial.all.counts.without_target > trial.all.counts.ok);
    assert_eq!(trial.findings[0].kind, FindingKind::FileSetUsedUp);
    assert!(!trial.reasons.concat().contains("outage") && trial.all.latency_us.mean >= 100.0);
}

#[test]
fn a_restart_is_one_incident_however_late_each_connection_notices() {
    let mut rig = rig("write:1", Client { workers: 3, addresses: 3, ..Client::default() });
    rig.weather.down_ns = 9000 * MS..9100 * MS;
    let trial = run(&mut rig, uniform(2.0), 20.0);
    assert_eq!(
        kinds_of_incident(&trial, IncidentKind::ServerRestarted),
        1,
        "{:?}",
        trial.incidents
    );
    assert_eq!(kinds_of_incident(&trial, IncidentKind::VerifierChanged), 0);
}

#[test]
fn a_new_verifier_with_no_other_sign_is_not_called_a_restart() {
    let mut rig = rig("write:1", Client { transport: Transport::Udp, ..Client::default() });
    rig.weather.down_ns = 505 * MS..506 * MS;
    let trial = run(&mut rig, uniform(100.0), 1.0);
    let kinds = [IncidentKind::VerifierChanged, IncidentKind::ServerRestarted];
    assert_eq!(kinds.map(|kind| kinds_of_incident(&trial, kind)), [1, 0]);
}

#[test]
fn a_call_that_is_put_off_is_made_again_and_its_wait_is_latency() {
    for (version, transport) in [
        (NfsVersion::V3, Transport::Tcp),
        (NfsVersion::V3, Transport::Udp),
        (NfsVersion::V4_1, Transport::Tcp),
    ] {
        let mut rig = rig("getattr:1", Client { version, transport, ..Client::default() });
        rig.faults.errors =
            vec![ErrorRule { ops: vec![Op::Getattr], status: Status::JUKEBOX, chance: 0.1 }];
        let trial = run(&mut rig, uniform(2000.0), 2.0);
        let counts = trial.all.counts;
        assert_eq!((trial.verdict, counts.ok), (Verdict::Ok, 4000), "{:?}", trial.reasons);
        assert_near(counts.put_off as f64, 400.0, 60.0);
        assert_eq!(rig.server.calls()[Op::Getattr], 4000 + counts.retransmitted);
        // 10 ms for a tenth of the calls, 20 ms more for a tenth of those, and so on.
        assert_near(trial.all.latency_us.mean, 1400.0, 350.0);
        assert!(trial.warnings.concat().contains("the server throttles"));
    }
}

#[test]
fn a_server_that_refuses_its_excess_is_saturated_and_its_rate_and_window_are_given() {
    for version in [NfsVersion::V3, NfsVersion::V4_1] {
        let under_quota = |rate: f64, duration_s| {
            let mut rig =
                rig("getattr:1", Client { version, timeout_ns: 3000 * MS, ..Client::default() });
            rig.prepare(uniform(rate)).unwrap();
            rig.faults.quota = refusing(250, 500);
            run(&mut rig, uniform(rate), duration_s)
        };
        assert_eq!(under_quota(490.0, 3.0).findings, []);
        let trial = under_quota(1000.0, 6.0);
        let FindingKind::Throttled { rate, window_s, .. } = trial.findings[0].kind else {
            panic!("{:?}", trial.reasons);
        };
        assert_eq!((trial.verdict, window_s), (Verdict::Saturated, Some(0.5)));
        assert_near(rate.unwrap(), 500.0, 45.0);
    }
}

#[test]
fn too_few_calls_for_a_percentile_that_was_asked_for_are_named() {
    let max_tail = Tail { quantile: 0.99, limit_s: 0.1 };
    for (duration_s, is_named) in [(5.0, true), (7.0, false)] {
        let plan = TrialPlan { duration_s: Some(duration_s), max_tail, ..TrialPlan::default() };
        let trial =
            run_trial(&mut rig("null", Client::default()), uniform(150.0), &plan, 1, &mut ());
        assert_eq!(
            trial.unwrap().warnings.concat().contains("too few to know their p99"),
            is_named
        );
    }
}
