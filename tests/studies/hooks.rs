//! Commands that fail, hang or print nonsense, and signals.

use rustix::process::Signal;
use wbgen::data::Op;
use wbgen::server::{self, Options};

use crate::shell::{BRIEF, Shell};

const SURFACE: &str = "wbgen study surface --json s.json";

fn samples(shell: &Shell) -> usize {
    shell.json("s.json")["study"]["samples"].as_array().unwrap().len()
}

#[test]
fn values_reach_hooks_through_the_environment_alone() {
    let shell = Shell::new();
    let hooks = r#"--setup 'printf "%s|" "$WBGEN_FACTOR_MY_TEXT" >> seen' --command 'echo 1'"#;
    shell
        .run(&format!(r#"{SURFACE} --factor 'my-text=$(touch x),a\,b; touch x' {hooks}"#))
        .exits(0);
    assert_eq!(shell.read("seen"), "$(touch x)|a,b; touch x|");
    assert!(!shell.path("x").exists());
}

#[test]
fn a_bad_hook_stops_the_study_with_its_output_shown_and_the_samples_saved() {
    for (flags, bad, cause) in [
        ("--command", "exit 7", "exit status: 7"),
        ("--command", "exit 0", "printed no number"),
        ("--command", "echo nan; exit 0", "no usable number"),
        ("--command", "yes", "printed over"),
        ("--hook-timeout 2s --command", "sleep 600", "did not end within 2 s"),
        ("--command 'echo 1' --setup", "exit 7", "--setup with n=2 failed"),
    ] {
        let shell = Shell::new();
        let hook = format!(
            "'if [ $WBGEN_FACTOR_N = 2 -a ! -e mended ]; then echo oops >&2; {bad}; fi; echo 5'"
        );
        shell
            .run(&format!("{SURFACE} --factor n=1,2,3 {flags} {hook}"))
            .exits(1)
            .says(cause)
            .says("  oops");
        assert_eq!((samples(&shell), &shell.json("s.json")["status"]), (1, &"failed".into()));
        shell.run("touch mended; wbgen study --resume s.json").exits(0);
        assert_eq!(samples(&shell), 3);
    }
}

#[test]
fn a_study_waits_for_a_server_that_its_setup_restarts() {
    let (shell, first) = (Shell::new(), server::spawn(Options::default()).unwrap());
    let listen = first.address();
    // The second sample's hook ends only once the server is gone.
    let setup = "'[ $WBGEN_FACTOR_N = 1 ] || until [ -e gone ]; do sleep 0.05; done'";
    let target = format!("'nfs://{listen}/?mountport={}'", listen.port());
    let mut study =
        shell.start(&format!("{SURFACE} {target} {BRIEF} --factor n=1,2 --setup {setup}"));
    study.until("sample 1");
    drop(first);
    shell.run("touch gone").exits(0);
    study.until("waiting for the server");
    let second = server::spawn(Options { listen, ..Options::default() }).unwrap();
    study.wait().measured();
    assert_eq!(samples(&shell), 2);
    // The new server is empty, so the files were built again.
    assert!(second.core().calls()[Op::Create] >= 50);
    assert_eq!(shell.json("s.json")["trials"][1]["counts"]["ok"], 200);
}

#[test]
fn a_daemon_that_a_hook_starts_holds_nothing_up() {
    let shell = Shell::new();
    let setup = "--setup 'sleep 60 & echo $! > pid # $WBGEN_FACTOR_N'";
    shell
        .run(&format!("{SURFACE} --factor n=1 {setup} --command 'echo 1' && kill $(cat pid)"))
        .exits(0);
}

#[test]
fn a_signal_or_the_budget_ends_a_hook_and_its_children() {
    let shell = Shell::new();
    let hook = "'if [ $WBGEN_FACTOR_N = 2 ]; then sleep 600 & echo $! > pid; wait; fi; echo 1'";
    let started = shell.start(&format!("{SURFACE} --factor n=1,2 --command {hook}"));
    shell.run("until [ -s pid ]; do sleep 0.05; done").exits(0);
    started.signal(Signal::INT);
    started.wait().exits(130).says("--resume s.json");
    shell.run("timeout 10 sh -c 'while grep -qs \"^State:.[RS]\" /proc/$(cat pid)/status; do sleep 0.05; done'").exits(0);
    shell
        .run("wbgen study surface --resume s.json --budget 300ms")
        .exits(3)
        .prints("out-of-budget");
    assert_eq!(samples(&shell), 1);
}

#[test]
fn a_killed_study_resumes_in_mid_search_without_repeating_a_trial() {
    let shell = Shell::new();
    let flags =
        "--mix null --factor connections=1,2 --threads 1 --start 200 --warmup 0 --duration 300ms";
    let mut started = shell.start(&format!("{SURFACE} {flags}"));
    started.until("trial  2");
    started.signal(Signal::KILL);
    started.wait();
    let before = shell.json("s.json")["trials"].as_array().unwrap().clone();
    let mut resumed = shell.start("wbgen --resume s.json");
    resumed.until("trial ");
    resumed.signal(Signal::TERM);
    resumed.wait();
    let after = shell.json("s.json");
    assert_eq!(after["trials"].as_array().unwrap()[..before.len()], before);
    // Each trial of a search has a seed of its own, which a repeat would share.
    let seed = &after["trials"][before.len()]["seed"];
    assert!(seed.is_string() && before.iter().all(|trial| trial["seed"] != *seed));
    assert!(after.get("peak").is_none());
}

#[test]
fn a_killed_command_study_and_a_killed_measurement_resume() {
    let once = "echo >> runs; [ $(wc -l < runs) = 3 ] && kill -9 $PPID; echo 5";
    for (line, runs) in [
        (format!("{SURFACE} --factor n=1,2,3,4 --command '{once} # $WBGEN_FACTOR_N'"), 7),
        (format!("wbgen measure --json s.json -- '{once}'"), 11),
    ] {
        let shell = Shell::new();
        assert_eq!(shell.start(&line).wait().code, None);
        assert_eq!(shell.json("s.json")["status"], "running");
        shell.run("wbgen --resume s.json").exits(0);
        assert_eq!(shell.read("runs").len(), runs);
    }
}
