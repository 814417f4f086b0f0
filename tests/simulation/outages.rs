//! Stalls as the real engine finds them, and what a flood of incidents must not hide.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use wbgen::data::{Incident, IncidentKind, NfsVersion, Op, Transport, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::ErrorRule;
use wbgen::testing::simulation::audit_stalls;

use crate::*;

fn stalls(trial: &TrialResult) -> Vec<&Incident> {
    trial.incidents.iter().filter(|incident| incident.kind == IncidentKind::Stall).collect()
}

#[track_caller]
fn assert_one_stall(trial: &TrialResult, at_s: f64, length_s: f64) {
    let [stall] = stalls(trial)[..] else { panic!("not one stall: {:?}", trial.incidents) };
    assert_near(stall.at_s, at_s, 0.03);
    assert_near(stall.length_s, length_s, 0.06);
}

#[test]
fn seeded_outages_are_timed_for_each_address_and_none_is_invented() {
    let mut reported = 0;
    for seed in 0..60 {
        let dice = &mut rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let open = |arrival| Pace::Open { rate: Rate::clamped(300.0), arrival };
        let bursts = "on:300ms,off:700ms".parse().unwrap();
        let paces = [open(Arrival::Uniform), open(Arrival::Poisson), open(bursts)];
        let pace = *[&paces[..], &[Pace::Closed { depth: 6 }]].concat().choose(dice).unwrap();
        let protocols = [
            (NfsVersion::V3, Transport::Tcp),
            (NfsVersion::V3, Transport::Udp),
            (NfsVersion::V4_1, Transport::Tcp),
        ];
        let (version, transport) = *protocols.choose(dice).unwrap();
        let (addresses, workers) = (dice.random_range(1..=3), dice.random_range(1..=3));
        let paused_ns = 200 * MS..*[200, 500, 1000].choose(dice).unwrap() * MS;
        let client =
            Client { version, transport, addresses, workers, paused_ns, ..Client::default() };
        let mut rig = rig("getattr:1,lookup:1", client);
        let start_ns = dice.random_range(1300 * MS..2000 * MS);
        let out_ns = start_ns..start_ns + *[0, 800, 1500, 2500].choose(dice).unwrap() * MS;
        *(if dice.random() { &mut rig.weather.down_ns } else { &mut rig.weather.frozen_ns }) =
            out_ns;
        rig.weather.only_at = dice.random_bool(0.5).then(|| dice.random_range(0..addresses));
        rig.weather.delay_ns = *[5, 15].choose(dice).unwrap() * MS;
        println!("seed {seed}: {pace:?} {:?}", rig.client);
        let trial = run(&mut rig, pace, 6.0);
        audit_stalls(&trial, pace, &rig.client, &rig.weather);
        reported += stalls(&trial).len();
    }
    assert!(reported > 40, "{reported}");
}

#[test]
#[should_panic(expected = "is invented")]
fn the_audit_sees_a_stall_that_never_was() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.frozen_ns = 500 * MS..1500 * MS;
    let trial = run(&mut rig, uniform(100.0), 2.0);
    rig.weather.frozen_ns = 500 * MS..1200 * MS;
    audit_stalls(&trial, uniform(100.0), &rig.client, &rig.weather);
}

#[test]
fn error_replies_do_not_end_a_stall() {
    for pace in [Pace::Closed { depth: 8 }, uniform(200.0)] {
        let mut rig = rig("read:1", Client { version: NfsVersion::V4_1, ..Client::default() });
        (rig.weather.down_ns, rig.weather.delay_ns) = (1000 * MS..1600 * MS, MS);
        rig.faults.grace = Duration::from_secs(2);
        let trial = run(&mut rig, pace, 6.0);
        let [stall] = stalls(&trial)[..] else { panic!("not one stall: {:?}", trial.incidents) };
        assert_near(stall.at_s, 1.0, 0.02);
        // A closed loop learns of the grace period's end only when a back-off is over.
        assert!((2.59..3.6).contains(&stall.length_s), "{stall:?}");
    }
}

#[test]
fn a_server_that_only_refuses_is_stalled_until_the_load_ends() {
    let mut rig = rig("getattr:1", Client::default());
    rig.faults.errors = vec![ErrorRule::always(&[Op::Getattr], Status::JUKEBOX)];
    let trial = run(&mut rig, uniform(100.0), 2.0);
    assert_one_stall(&trial, 0.0, 2.0);
    assert!(stalls(&trial)[0].text.ends_with("until the load ended"));
}

#[test]
fn calls_that_time_out_do_not_end_a_stall() {
    for transport in [Transport::Tcp, Transport::Udp] {
        for pace in [Pace::Closed { depth: 1 }, uniform(50.0)] {
            let client = Client { transport, timeout_ns: 40 * MS, ..Client::default() };
            let mut rig = rig("getattr:1", client);
            (rig.weather.frozen_ns, rig.weather.delay_ns) = (1000 * MS..2500 * MS, MS);
            assert_one_stall(&run(&mut rig, pace, 3.0), 1.0, 1.5);
        }
    }
}

#[test]
fn gaps_between_calls_are_no_stalls_even_where_calls_fail() {
    let poisson = Pace::Open { rate: Rate::clamped(1.0), arrival: Arrival::Poisson };
    for pace in [uniform(0.5), poisson] {
        let mut rig = rig("getattr:1", Client { workers: 2, ..Client::default() });
        rig.weather.delay_ns = 15 * MS;
        rig.faults.errors = vec![ErrorRule::any_call(Status::IO, 0.5)];
        let trial = run(&mut rig, pace, 60.0);
        assert!(trial.all.counts.failed > 5 && trial.all.counts.ok > 5);
        assert!(stalls(&trial).is_empty(), "{:?}", trial.incidents);
    }
}

#[test]
fn a_lone_call_that_waits_is_a_stall() {
    let mut rig = rig("getattr:1", Client::default());
    rig.weather.frozen_ns = 1500 * MS..2800 * MS;
    assert_one_stall(&run(&mut rig, uniform(0.5), 6.0), 2.0, 0.8);
}

#[test]
fn a_stall_goes_on_through_a_brief_pause_of_the_client() {
    let mut rig = rig("getattr:1", Client { paused_ns: 1700 * MS..2000 * MS, ..Client::default() });
    rig.weather.frozen_ns = 1000 * MS..3000 * MS;
    assert_one_stall(&run(&mut rig, uniform(500.0), 4.0), 1.0, 2.0);
}

#[test]
fn one_address_of_several_stalls_alone() {
    let mut rig = rig("getattr:1", Client { addresses: 3, workers: 2, ..Client::default() });
    (rig.weather.down_ns, rig.weather.only_at) = (1000 * MS..1800 * MS, Some(1));
    let trial = run(&mut rig, uniform(1000.0), 3.0);
    assert_one_stall(&trial, 1.0, 0.8);
    assert_eq!(stalls(&trial)[0].address, Some(trial.rows.0[1].key.address().unwrap()));
}

#[test]
fn the_quiet_between_bursts_is_no_stall_of_the_server_while_one_address_is_out() {
    let mut rig = rig("getattr:1", Client { addresses: 2, ..Client::default() });
    (rig.weather.frozen_ns, rig.weather.only_at) = (1000 * MS..4000 * MS, Some(0));
    let arrival = "on:300ms,off:700ms".parse().unwrap();
    let trial = run(&mut rig, Pace::Open { rate: Rate::clamped(100.0), arrival }, 5.0);
    assert_one_stall(&trial, 1.0, 3.0);
}

#[test]
fn only_the_part_of_an_outage_inside_the_window_counts_for_the_verdict() {
    for (warmup_s, verdict) in [(2.9, Verdict::Ok), (2.0, Verdict::Saturated)] {
        let mut rig = rig("getattr:1", Client::default());
        (rig.weather.frozen_ns, rig.weather.delay_ns) = (500 * MS..3000 * MS, MS);
        let plan =
            TrialPlan { duration_s: Some(3.0), warmup_s: Some(warmup_s), ..TrialPlan::default() };
        let trial = run_trial(&mut rig, Pace::Closed { depth: 4 }, &plan, 1, &mut ()).unwrap();
        assert_eq!(trial.verdict, verdict, "{:?}", trial.reasons);
        assert_one_stall(&trial, 0.5, 2.5);
    }
}

#[test]
fn a_restart_after_hundreds_of_incidents_is_listed() {
    let mut rig = rig("write:1", Client::default());
    (rig.faults.cut_connection, rig.weather.down_ns) = (0.2, 115_000 * MS..115_100 * MS);
    let trial = run(&mut rig, uniform(20.0), 120.0);
    assert!(trial.incidents.len() >= 200);
    assert!(trial.incidents.iter().any(|it| it.kind == IncidentKind::ServerRestarted));
}
