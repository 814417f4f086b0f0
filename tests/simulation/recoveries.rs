//! No recovery of version 4's state loops without a back-off and a limit.

use wbgen::data::{IncidentKind, NfsVersion, Op, Opcode, Verdict};
use wbgen::proto::nfs4::Status;

use crate::*;

fn rig4(connections_per_worker: usize) -> WireRig {
    let client = Client { connections_per_worker, files: 10, ..Client::default() };
    let mut rig = rig("read:1,getattr:1", client);
    rig.prepare(uniform(1.0)).unwrap();
    (rig.client.version, rig.weather.delay_ns) = (NfsVersion::V4_1, MS / 20);
    rig
}

fn offer(rig: &mut WireRig, pace: Pace, duration_s: f64) -> Option<TrialResult> {
    let plan =
        TrialPlan { duration_s: Some(duration_s), warmup_s: Some(0.0), ..TrialPlan::default() };
    run_trial(rig, pace, &plan, 1, &mut ()).ok()
}

#[test]
fn whatever_operation_keeps_failing_with_whatever_error_few_session_calls_are_made() {
    use Opcode::*;
    let opcodes = [ExchangeId, CreateSession, Sequence, ReclaimComplete, DestroySession];
    let statuses = [
        Status::STALE_CLIENTID,
        Status::EXPIRED,
        Status::STALE_STATEID,
        Status::ADMIN_REVOKED,
        Status::BADSESSION,
        Status::SEQ_MISORDERED,
        Status::RETRY_UNCACHED_REP,
        Status::CLIENTID_BUSY,
        Status::SERVERFAULT,
        Status::DELAY,
    ];
    for opcode in opcodes.into_iter().chain([DestroyClientid, Open, Read, Close]) {
        for (status, from_ns) in statuses.into_iter().flat_map(|it| [(it, 0), (it, 400 * MS)]) {
            let mut rig = rig4(2);
            (rig.faults.failing_operation, rig.faults.failing_from_ns) =
                (Some((opcode, status)), from_ns);
            rig.faults.kill_sessions_at_ns = vec![500 * MS];
            offer(&mut rig, uniform(20.0), 30.0);
            // Set-up waits two minutes for a server that asks for time, with two calls in each second.
            let most = if status == Status::DELAY { 300 } else { 130 };
            let calls = rig.server.calls()[Op::Session];
            assert!(calls <= most, "{calls} session calls for {} on {opcode:?}", status.name());
        }
    }
}

#[test]
fn a_server_with_one_session_for_each_client_id_is_loaded_through_that() {
    let mut rig = rig4(4);
    rig.faults.one_session_per_id = true;
    let trial = offer(&mut rig, uniform(5000.0), 2.0).unwrap();
    let facts = trial.sessions.unwrap();
    assert_eq!((trial.verdict, trial.all.counts.ok), (Verdict::Ok, 10_000));
    assert_eq!((facts.sessions, facts.clients_lost, facts.were_sessions_refused), (1, 0, true));
}

#[test]
fn two_nodes_behind_one_address_are_given_up_and_named() {
    for pace in [uniform(500.0), Pace::Closed { depth: 4 }] {
        let mut rig = rig4(2);
        (rig.faults.two_nodes, rig.weather.delay_ns) = (true, 5 * MS);
        let trial = offer(&mut rig, pace, 12.0).unwrap();
        assert!(rig.server.calls()[Op::Session] < 130, "{:?}", rig.server.calls());
        assert_eq!(trial.verdict, Verdict::Invalid);
        assert!(trial.reasons.concat().contains("one and the same node"), "{:?}", trial.reasons);
    }
}

#[test]
fn losses_that_come_now_and_then_are_all_recovered_from_at_once() {
    let mut rig = rig4(4);
    rig.faults.expire_leases_at_ns = (1..40).map(|at| at * 3000 * MS).collect();
    let trial = offer(&mut rig, uniform(100.0), 120.0).unwrap();
    assert_eq!((trial.all.counts.ok, trial.sessions.unwrap().clients_lost), (12_000, 39));
    assert!(trial.all.latency_us.max < 5000.0, "{:?}", trial.all.latency_us);
}

#[test]
fn a_session_that_wbgen_replaces_is_not_blamed_on_the_server() {
    let mut rig = rig4(1);
    rig.faults.failing_operation = Some((Opcode::Sequence, Status::SEQ_MISORDERED));
    rig.faults.failing_from_ns = 500 * MS;
    let trial = offer(&mut rig, uniform(100.0), 1.0).unwrap();
    let lost = trial.incidents.iter().find(|it| it.kind == IncidentKind::SessionLost).unwrap();
    assert_eq!(lost.text, "wbgen replaced a session that got NFS4ERR_SEQ_MISORDERED");
}

/// A call that found the link full goes first afterwards, and may by then need a new session.
#[test]
fn a_hard_mount_recovers_although_its_link_is_full() {
    let is_stuck = |&seed: &u64| {
        let client = Client {
            version: wbgen::data::NfsVersion::V4_1,
            is_hard_mount: true,
            files: 40,
            addresses: 2,
            ..Client::default()
        };
        let mut rig = WireRig::new(workload("spec97:1,mail:1", &[]), client, seed);
        (rig.weather.window_bytes, rig.weather.service_ns) = (1000, MS / 10 * (1 + seed % 9));
        rig.weather.down_ns = 200 * MS..(900 + seed) * MS;
        rig.faults.grace = std::time::Duration::from_millis(100 + 3 * seed % 400);
        rig.faults.kill_sessions_at_ns =
            Vec::from_iter((0..seed % 8).map(|at| (900 + seed + at * 47) * MS));
        rig.faults.slots_per_session = [None, Some(8)][seed as usize % 2];
        rig.faults.cut_connection = [0.0, 0.01, 0.03][seed as usize % 3];
        let counts = run(&mut rig, uniform(400.0), 4.0).all.counts;
        counts.timed_out + counts.unsent > counts.without_target
    };
    assert_eq!(Vec::from_iter((0..60).filter(is_stuck)), [0; 0]);
}
