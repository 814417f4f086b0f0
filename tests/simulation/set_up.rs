//! Calls that are not timed, and the sessions before a load, on a server that is busy or unwilling.

use std::time::Duration;

use wbgen::control::run_trial;
use wbgen::data::{Fill, NfsVersion, Op, Transport, TrialPlan};
use wbgen::proto::nfs3::Status;
use wbgen::server::Held;
use wbgen::testing::faulty_server::ErrorRule;
use wbgen::testing::simulation::{Client, WireRig};

use crate::{MS, assert_near, rig, uniform};

const WAYS: [(NfsVersion, Transport); 3] = [
    (NfsVersion::V3, Transport::Tcp),
    (NfsVersion::V3, Transport::Udp),
    (NfsVersion::V4_1, Transport::Tcp),
];

fn builder((version, transport): (NfsVersion, Transport), files: u64) -> WireRig {
    let mut rig = rig("read:1", Client { version, transport, files, ..Client::default() });
    rig.set_up.fill = Fill::Data;
    rig
}

#[test]
fn a_build_waits_out_a_server_that_puts_half_of_its_calls_off() {
    for way in WAYS {
        let mut rig = builder(way, 200);
        rig.set_up.faults.errors = vec![ErrorRule::any_call(Status::JUKEBOX, 0.5)];
        rig.prepare(uniform(1.0)).unwrap();
        assert!(rig.differences().is_empty(), "{way:?}: {:?}", rig.differences());
        assert_near(rig.server.calls()[Op::Create] as f64, 400.0, 80.0);
    }
}

#[test]
fn a_call_that_is_put_off_for_ever_backs_off_and_fails_after_two_minutes_with_that_error() {
    for (way, error) in WAYS.into_iter().zip(["JUKEBOX", "JUKEBOX", "NFS4ERR_DELAY"]) {
        let mut rig = builder(way, 1);
        rig.set_up.faults.errors = vec![ErrorRule::always(&[Op::Create], Status::JUKEBOX)];
        let failure = rig.prepare(uniform(1.0)).unwrap_err().to_string();
        assert!(failure.contains(error), "{way:?}: {failure}");
        assert_near(rig.set_up.took_ns as f64 / 1e9, 120.0, 1.5);
        // Seven pauses that double from 10 ms, and then one each second.
        assert_near(rig.server.calls()[Op::Create] as f64, 126.0, 2.0);
    }
}

#[test]
fn writes_wait_for_an_open_that_is_put_off_beyond_their_own_timeout() {
    let mut rig = builder((NfsVersion::V4_1, Transport::Tcp), 3000);
    // The server restarts in mid-build, when many files are made and not yet written.
    (rig.set_up.weather.delay_ns, rig.set_up.weather.down_ns) = (5 * MS, 100 * MS..200 * MS);
    rig.set_up.faults.grace = Duration::from_secs(90);
    rig.prepare(uniform(1.0)).unwrap();
    assert!(rig.differences().is_empty(), "{:?}", rig.differences());
    assert!(rig.set_up.took_ns > 90_000 * MS, "it never met the grace period");
}

#[test]
fn a_worker_that_gets_no_session_ends_the_trial_and_the_others_leave() {
    let mut rig = rig("getattr:1", Client { workers: 3, ..Client::default() });
    rig.prepare(uniform(1.0)).unwrap();
    (rig.client.version, rig.faults.max_sessions) = (NfsVersion::V4_1, Some(2));
    let failure =
        run_trial(&mut rig, uniform(100.0), &TrialPlan::default(), 1, &mut ()).unwrap_err();
    assert!(failure.to_string().contains("CREATE_SESSION"), "{failure}");
    assert_eq!(rig.server.calls()[Op::Getattr], 0);
    assert_eq!(rig.server.core().census().now, Held::default());
}

#[test]
fn a_server_that_puts_every_session_off_is_asked_ever_less_often() {
    let mut rig = rig("getattr:1", Client::default());
    rig.prepare(uniform(1.0)).unwrap();
    rig.client.version = NfsVersion::V4_1;
    rig.faults.errors = vec![ErrorRule::always(&[Op::Session], Status::JUKEBOX)];
    let failure =
        run_trial(&mut rig, uniform(100.0), &TrialPlan::default(), 1, &mut ()).unwrap_err();
    assert!(failure.to_string().contains("NFS4ERR_DELAY"), "{failure}");
    // Once a second for two minutes, and a few times more as each timeout starts the pauses anew.
    assert_near(rig.server.calls()[Op::Session] as f64, 135.0, 10.0);
}
