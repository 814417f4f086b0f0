//! Faults that strike under load, on every transport and back end.

use std::thread::sleep;
use std::time::Duration;

use wbgen::data::IncidentKind::{self, *};
use wbgen::data::{Op, Pace, Setup, Transport, TrialResult, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::{ErrorRule, Faults, FaultyServer};

use crate::disturbances::assert_no_incident_but_stalls;
use crate::support::*;

/// A trial in which `faults` hold for 300 calls, and when they did.
fn spell_of(filer: &Filer, client: &mut Client, faults: Faults) -> (TrialResult, (f64, f64)) {
    client.during(|stage| {
        let from_s = stage.now_s();
        filer.set(faults);
        filer.await_calls(300);
        filer.heal();
        stage.await_successes(100);
        (from_s, stage.now_s())
    })
}

fn open(setup: &Setup) -> Client {
    Client::open(setup, &every_procedure()).unwrap()
}

/// The client still knows the set: no call of a further trial fails, and nothing is left behind.
#[track_caller]
fn assert_recovers(filer: &Filer, client: &mut Client) {
    client.flawless_trial();
    assert_eq!(client.rig.clean().unwrap().left_alone, [""; 0]);
    assert_eq!(filer.paths(), [""; 0]);
}

fn has(trial: &TrialResult, kind: IncidentKind) -> bool {
    trial.incidents.iter().any(|incident| incident.kind == kind)
}

#[test]
fn a_sound_server_gives_no_incident_and_the_same_count() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&setup);
        let trial = client.flawless_trial();
        assert_no_incident_but_stalls(&trial);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn a_connection_cut_inside_a_record_costs_no_call() {
    on_each_link(&[Transport::Tcp], |filer, setup| {
        let mut client = open(&setup);
        let faults = Faults { cut_connection: 0.03, ..Faults::default() };
        let (trial, span_s) = spell_of(&filer, &mut client, faults);
        incident(&trial, ConnectionLost, span_s);
        incident(&trial, Reconnected, span_s);
        assert!(trial.all.counts.retransmitted > 0 && !has(&trial, ServerRestarted));
        assert_no_error_of_our_own(&trial, &client);
        assert_recovers(&filer, &mut client);
    });
}

#[test]
fn large_reads_arrive_whole_through_cut_connections_and_in_fragments() {
    let mut large = workload("read:1,getattr:1");
    large.set("io-size", "256KiB").unwrap();
    large.set("file.size", "1MiB").unwrap();
    on_each_link(&[Transport::Tcp], |filer, setup| {
        let mut client = Client::open(&Setup { files: Some(20), ..setup }, &large).unwrap();
        for fragment_bytes in [None, Some(100_000)] {
            let faults = Faults { cut_connection: 0.03, fragment_bytes, ..Faults::default() };
            let (trial, _) = spell_of(&filer, &mut client, faults);
            let (counts, reads) = (trial.all.counts, &trial.ops[&Op::Read]);
            assert!(counts.retransmitted > 0 && counts.ok == counts.scheduled, "{counts:?}");
            assert_eq!(reads.bytes, reads.counts.ok * (256 << 10));
        }
    });
}

/// A server knows a repeated call by its source port, which only a privileged client gets back.
#[track_caller]
fn assert_no_error_of_our_own(trial: &TrialResult, client: &Client) {
    let counts = trial.all.counts;
    assert_eq!(counts.timed_out + counts.unsent - counts.without_target, 0, "{counts:?}");
    assert!(counts.failed == 0 || !client.rig.facts().reserved_ports, "{:?}", trial.errors);
}

fn restart(filer: &mut Filer, client: &mut Client) -> TrialResult {
    outage(client, &mut filer.0, [FaultyServer::stop, |server| server.restart().unwrap()])
}

#[test]
fn a_restart_is_reported_and_weighs_on_the_latency() {
    on_each_link(&BOTH, |mut filer, setup| {
        let mut client = open(&Setup { timeout_s: 8.0, ..setup });
        let trial = restart(&mut filer, &mut client);
        assert_ne!(trial.verdict, Verdict::Ok);
        assert_eq!(trial.all.counts.timed_out, 0);
        assert_recovers(&filer, &mut client);
    });
}

#[test]
fn a_closed_loop_comes_through_a_restart() {
    on_each_link(&BOTH, |mut filer, setup| {
        let mut client = open(&Setup { timeout_s: 8.0, ..setup });
        client.pace = Pace::Closed { depth: 16 };
        restart(&mut filer, &mut client);
        assert_recovers(&filer, &mut client);
    });
}

#[test]
fn a_freeze_is_reported_and_blamed_on_the_server() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = Client::open(&setup, &workload("getattr:1,write:1")).unwrap();
        let (trial, at_s) = client.during(|stage| {
            filer.set(Faults { frozen: true, ..Faults::default() });
            let at_s = stage.now_s();
            sleep(Duration::from_secs(2));
            filer.heal();
            stage.await_successes(100);
            at_s
        });
        incident(&trial, Stall, (at_s, at_s));
        assert_flawless(&trial);
        assert!(trial.all.service_us.p99 > 1.5e6, "{:?}", trial.all.service_us);
        assert_eq!(trial.verdict, Verdict::Saturated, "{:?}", trial.reasons);
    });
}

#[test]
fn a_server_that_never_comes_back_ends_no_trial_early_and_hangs_none() {
    for is_frozen in [true, false] {
        on_each_link(&BOTH, |mut filer, setup| {
            let mut client = open(&Setup { timeout_s: 0.5, ..setup });
            let (trial, down_s) = client.during(|stage| {
                if is_frozen {
                    filer.0.lock().faults.frozen = true
                } else {
                    filer.0.stop()
                }
                let down_s = stage.now_s();
                sleep(Duration::from_millis(1500));
                down_s
            });
            let counts = trial.all.counts;
            assert!(counts.timed_out + counts.unsent >= RATE_PER_S as u64, "{counts:?}");
            assert!(trial.all.latency_us.p90 >= 0.45e6, "{:?}", trial.all.latency_us);
            assert_ne!(trial.verdict, Verdict::Ok);
            incident(&trial, Stall, (down_s, down_s));
            let last = trial.incidents.iter().rfind(|one| one.kind != Stall);
            assert!(last.is_none_or(|last| last.kind == ConnectionLost), "{:?}", trial.incidents);
        });
    }
}

fn errors_make_the_trial_invalid(rule: ErrorRule) {
    let name = rule.status.name();
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&setup);
        let faults = Faults { errors: vec![rule.clone()], ..Faults::default() };
        let (trial, span_s) = spell_of(&filer, &mut client, faults);
        assert!(incident(&trial, Error, span_s).text.contains(name));
        assert_eq!(Vec::from_iter(trial.errors.keys()), [name]);
        assert_eq!(trial.verdict, Verdict::Invalid);
        assert!(trial.reasons[0].contains(name), "{:?}", trial.reasons);
        assert_eq!(trial.all.counts.jukebox, 0);
        assert_eq!(trial.ops[&Op::Null].counts.failed, 0);
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn running_out_of_space_makes_the_trial_invalid() {
    errors_make_the_trial_invalid(ErrorRule::out_of_space());
}

#[test]
fn turning_read_only_makes_the_trial_invalid() {
    errors_make_the_trial_invalid(ErrorRule::read_only());
}

#[test]
fn a_call_that_meets_jukebox_is_made_again_and_counted_apart() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&setup);
        let errors = vec![ErrorRule::any_call(Status::JUKEBOX, 0.2)];
        let (trial, _) = spell_of(&filer, &mut client, Faults { errors, ..Faults::default() });
        let counts = trial.all.counts;
        assert!(counts.put_off > 20 && counts.failed == 0, "{counts:?}");
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn files_that_go_stale_are_reported_and_built_again() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = Client::open(&setup, &workload("getattr:1,read:1")).unwrap();
        let (trial, (span_s, whole)) = client.during(|stage| {
            let (from_s, mut whole) = (stage.now_s(), filer.listing());
            whole.retain(|line| !line.contains("/lock-"));
            filer.remove(&filer.set_path());
            filer.await_calls(200);
            ((from_s, stage.now_s()), whole)
        });
        assert!(incident(&trial, Error, span_s).text.contains("NFS3ERR_STALE"));
        assert_eq!(trial.verdict, Verdict::Invalid);
        client.flawless_trial();
        client.rig.close();
        assert_eq!(filer.listing(), whole);
    });
}

#[test]
fn udp_loss_is_made_good_and_no_call_is_run_twice() {
    on_each_link(&[Transport::Udp], |filer, setup| {
        let mut client = open(&Setup { timeout_s: 8.0, retries: 12, ..setup });
        let faults = Faults { lose_call: 0.1, lose_reply: 0.1, ..Faults::default() };
        let (trial, _) = spell_of(&filer, &mut client, faults);
        assert_flawless(&trial);
        assert!(trial.all.counts.retransmitted > 20, "{:?}", trial.all.counts);
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn a_change_that_a_forgetful_server_runs_twice_leaves_the_set_true() {
    on_each_link(&[Transport::Udp], |filer, setup| {
        let setup = Setup { timeout_s: 8.0, retries: 12, ..setup };
        let mix = workload("create:1,remove:1,rename:1,lookup:2,getattr:2");
        let mut client = Client::open(&setup, &mix).unwrap();
        let (trial, ()) = client.during(|stage| {
            filer.set(Faults { lose_reply: 0.3, ..Faults::default() });
            for _ in 0..30 {
                filer.await_calls(10);
                filer.0.core().restart(None);
            }
            filer.heal();
            stage.await_successes(100);
        });
        assert!(trial.ops[&Op::Remove].counts.failed > 0, "{:?}", trial.errors);
        assert_eq!(trial.ops[&Op::Lookup].counts.failed + trial.ops[&Op::Getattr].counts.failed, 0);
        assert_recovers(&filer, &mut client);
    });
}

#[test]
fn repeated_unknown_and_overtaken_replies_are_matched_rightly() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&setup);
        let faults = Faults {
            duplicate_reply: 0.3,
            unknown_reply: 0.3,
            delay_reply: 0.3,
            delay: Duration::from_millis(30),
            ..Faults::default()
        };
        let (trial, _) = spell_of(&filer, &mut client, faults);
        assert_flawless(&trial);
        assert!(
            trial.stray_replies > 120 && !has(&trial, ConnectionLost),
            "{}",
            trial.stray_replies
        );
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn a_reply_after_the_timeout_is_no_success() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&Setup { timeout_s: 1.5, retries: 0, ..setup });
        let (trial, ()) = client.during(|stage| {
            let delay = Duration::from_millis(2500);
            filer.set(Faults { delay_reply: 0.2, delay, ..Faults::default() });
            filer.await_calls(200);
            filer.heal();
            sleep(delay);
            stage.await_successes(200);
        });
        let counts = trial.all.counts;
        assert!(counts.timed_out > 15 && counts.failed == 0, "{counts:?} {:?}", trial.errors);
        assert_eq!(trial.stray_replies, counts.timed_out);
        assert!(trial.all.latency_us.max >= 1.5e6);
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}

#[test]
fn truncated_and_garbage_replies_fail_their_calls_alone() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = open(&setup);
        let faults = Faults { truncate_reply: 0.1, garbage_reply: 0.1, ..Faults::default() };
        let (trial, span_s) = spell_of(&filer, &mut client, faults);
        assert!(incident(&trial, Error, span_s).text.contains("malformed"));
        assert_eq!(Vec::from_iter(trial.errors.keys()), ["a malformed reply"]);
        assert!(trial.all.counts.failed > 25 && !has(&trial, ConnectionLost));
        assert_eq!(trial.verdict, Verdict::Invalid);
        assert_recovers(&filer, &mut client);
        filer.assert_same_count(&mut client);
    });
}
