//! Signals, and carrying on afterwards.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::shell::{BRIEF, LONG, Shell};

#[test]
fn a_signal_drains_reports_and_saves() {
    let shell = Shell::new();
    let runs = [Signal::INT, Signal::TERM]
        .map(|signal| (signal, shell.start(&format!("wbgen {LONG} --json -"))));
    for (signal, mut run) in runs {
        run.until(", mean ");
        run.signal(signal);
        let saved = run.wait().exits(130).says("achieved").json();
        assert_eq!(saved["status"], "interrupted");
        let count = |key: &str| saved["trials"][0]["counts"][key].as_u64().unwrap();
        assert!(count("ok") > 0);
        assert_eq!(
            count("scheduled"),
            count("ok") + count("failed") + count("timed_out") + count("unsent")
        );
    }
}

#[test]
fn a_second_signal_exits_at_once() {
    let shell = Shell::new();
    // Nobody reads this pipe and it is full, so wbgen can never finish its report.
    let full_pipe = "mkfifo pipe; exec 3<>pipe; dd if=/dev/zero of=pipe oflag=nonblock 2>&-";
    let mut run = shell.start(&format!("sh -c '{full_pipe}; exec wbgen {LONG} >pipe'"));
    run.until("calls/s");
    run.signal(Signal::INT);
    run.until("interrupt again");
    std::thread::sleep(Duration::from_millis(100));
    run.signal(Signal::INT);
    run.wait().exits(130);
}

#[test]
fn a_killed_curve_carries_on_without_repeating_a_trial() {
    let shell = Shell::new();
    let flags =
        "--to 300 --points 3 --mix null --warmup 0 --duration 1s --hold 1s --max-latency 5s";
    let mut curve = shell.start(&format!("wbgen curve {flags} --json a.json"));
    curve.until("trial  1");
    curve.signal(Signal::KILL);
    curve.wait();
    let before = shell.json("a.json");
    assert_eq!(before["status"], "running");
    assert_eq!(
        before["calls"]["null"],
        before["trials"][0]["offered_rate"].as_f64().unwrap() as u64
    );
    shell.run("wbgen report a.json").exits(0).prints("unfinished");

    shell.run("wbgen --resume a.json").measured();
    let after = shell.json("a.json");
    let trials = after["trials"].as_array().unwrap();
    assert_eq!((&after["status"], &after["seed"]), (&json!("finished"), &before["seed"]));
    assert_eq!(trials[0], before["trials"][0]);
    // On a busy machine a load may be generator-limited, which earns it another try.
    let is_repeat = |trial: &&serde_json::Value| {
        ["offered_rate", "purpose"].iter().all(|&key| trial[key] == trials[0][key])
    };
    assert!(trials[0]["verdict"] != "ok" || trials.iter().filter(is_repeat).count() == 1);
    let due: u64 = trials.iter().map(|trial| trial["counts"]["scheduled"].as_u64().unwrap()).sum();
    assert_eq!(after["calls"]["null"], due);

    shell.run(&format!("wbgen curve {flags} --json a.json --resume a.json")).measured();
    assert_eq!(shell.json("a.json")["trials"], after["trials"]);
}

#[test]
fn a_resumed_plan_is_held_to_the_limits() {
    let shell = Shell::new();
    shell.run(&format!("wbgen {BRIEF} --dry-run --json - >plan.json")).exits(0);
    for (pointer, value) in [
        ("/plan/setup/dir", json!("../other")),
        ("/plan/setup/threads", json!(0)),
        ("/plan/setup/timeout_s", json!(-1)),
        ("/plan/trial/duration_s", json!(1e300)),
        ("/plan/workload/toml", json!("= 1")),
        ("/plan", json!(null)),
    ] {
        shell.edit("plan.json", "a.json", |saved| *saved.pointer_mut(pointer).unwrap() = value);
        shell.run("wbgen --resume a.json").exits(1).says("cannot carry on a.json");
    }
    shell.run("wbgen --resume plan.json").measured().prints("200 due");
}

#[test]
fn a_search_saved_before_there_were_holds_is_carried_on_with_its_trials() {
    let shell = Shell::new();
    for name in ["peak.json", "curve.json"] {
        shell.edit(name, "a.json", |saved| {
            for key in ["target", "nfs_port", "mount_port"] {
                saved["plan"]["setup"][key] = json!(null);
            }
        });
        let before = shell.json(name);
        shell.run("wbgen --resume a.json --budget 2s").exits(3);
        let (before, after) = (before["trials"].as_array().unwrap(), shell.json("a.json"));
        assert!(after["trials"].as_array().unwrap().len() >= before.len());
        for (before, after) in before.iter().zip(after["trials"].as_array().unwrap()) {
            assert!(["seed", "latency_us"].iter().all(|&key| before[key] == after[key]));
            for (name, count) in before["counts"].as_object().unwrap() {
                assert_eq!(*count, after["counts"][name], "{name}");
            }
        }
    }
}
