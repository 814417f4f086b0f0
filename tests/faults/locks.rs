//! Two runs at once, from one host or two, never corrupt each other's files or results.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use wbgen::data::{Op, Setup};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::{ErrorRule, Faults};

use crate::support::*;

const FAR_LOCK: &str = "wbgen/lock-0000000000000001-4242-00000001";

#[test]
fn a_second_run_and_clean_are_kept_out_of_a_folder_in_use() {
    let filer = Filer::sound();
    let (trial, ()) = filer.client().during(|_| {
        assert_refused(filer.read(), "on this host, is using the folder wbgen", "--dir");
        assert_refused(filer.clean(), "is using the folder", "Wait");
        assert_eq!(filer.locks().len(), 1);
        filer.read_with(&Setup { dir: "other".into(), ..filer.setup() }).unwrap();
    });
    assert_flawless(&trial);
    assert_eq!(filer.locks(), [""; 0]);
}

#[test]
fn of_runs_that_start_together_at_most_one_has_the_folder() {
    let filer = Filer::sound();
    let outcomes = std::thread::scope(|scope| {
        let run = || {
            let mut client = filer.client();
            client.trial().map(|trial| (trial, client))
        };
        [(); 4].map(|()| scope.spawn(run)).map(|thread| thread.join().unwrap())
    });
    let (admitted, refused): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    assert!(admitted.len() <= 1 && filer.locks().len() == admitted.len());
    admitted.iter().flatten().for_each(|(trial, _)| assert_flawless(trial));
    refused.into_iter().for_each(|one| assert_refused(one, "is using the folder", "--dir"));
}

#[test]
fn another_hosts_lock_holds_while_it_beats_and_no_longer() {
    let (filer, is_dead) = (Filer::sound(), AtomicBool::new(false));
    [MARKER, FAR_LOCK].iter().for_each(|path| filer.0.lock().plant_file(path));
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            for beat in (1..).take_while(|_| !is_dead.load(Relaxed)) {
                filer.resize(FAR_LOCK, beat);
                std::thread::sleep(Duration::from_millis(100));
            }
        });
        let outcome = filer.clean();
        is_dead.store(true, Relaxed);
        outcome
    });
    assert_refused(outcome, "process 4242 on another host", "--dir");
    assert!(filer.read().unwrap().notices.0.lock().unwrap().contains("watching for 8 s"));
    assert_eq!(filer.locks(), [""; 0]);
}

#[test]
fn a_run_that_slept_through_a_takeover_stops_and_is_invalid() {
    let filer = Filer::sound();
    let sleeper = filer.spawn(
        "--rate 100 --duration 100s --warmup 0 --mix access:1 --files 20 --cleanup --json -",
    );
    wait_until("its load flows", || filer.calls_seen(Op::Access) > 20);
    sleeper.signal(Signal::STOP);
    let mut heir = filer.client();
    let (trial, (code, json, message)) = heir.during(|_| {
        sleeper.signal(Signal::CONT);
        sleeper.end()
    });
    assert_flawless(&trial);
    assert!(code == Some(1) && message.contains("is using the folder"), "{code:?} {message}");
    let slept = &serde_json::from_str::<serde_json::Value>(&json).unwrap()["trials"][0];
    assert_eq!(slept["verdict"], "invalid");
    assert!(slept["incidents"].to_string().contains("folder-lost"));
    assert!(slept["duration_s"].as_f64().unwrap() < 90.0);
    heir.flawless_trial();
}

#[test]
fn a_build_and_a_clean_stop_when_their_lock_is_taken() {
    for op in [Op::Write, Op::Rmdir] {
        let filer = Filer::sound();
        if op == Op::Rmdir {
            filer.read().unwrap();
        }
        filer.set(failing(op, Status::JUKEBOX));
        let began = Instant::now();
        let outcome = std::thread::scope(|scope| {
            scope.spawn(|| {
                wait_until("the work is under way", || filer.calls_seen(op) > 0);
                filer.remove(&filer.locks()[0]);
            });
            if op == Op::Write { filer.read().map(drop) } else { filer.clean().map(drop) }
        });
        assert_refused(outcome, "taken wbgen's folder over", "--dir");
        assert!(began.elapsed() < Duration::from_secs(60));
    }
}

#[test]
fn a_busy_server_does_not_hold_up_the_end() {
    let filer = Filer::sound();
    let mut client = filer.client();
    client.flawless_trial();
    filer.set(Faults {
        errors: vec![ErrorRule::any_call(Status::JUKEBOX, 1.0)],
        ..Faults::default()
    });
    let began = Instant::now();
    client.rig.close();
    assert!(began.elapsed() < Duration::from_secs(30));
}

#[test]
fn a_lock_that_cannot_beat_is_lost() {
    let filer = Filer::sound();
    let run =
        filer.spawn("--rate 100 --duration 30s --warmup 0 --mix access:1 --files 20 --json -");
    wait_until("its load flows", || filer.calls_seen(Op::Access) > 20);
    filer.set(failing(Op::Setattr, Status::PERM));
    let (code, json, message) = run.end();
    assert!(code == Some(3) && json.contains("folder-lost"), "{code:?} {message}");
    assert!(message.contains("cannot keep the lock") && message.contains("PERM"), "{message}");
    assert_eq!(filer.locks(), [""; 0]);
}
