//! The public API.

use std::time::Duration;

use wbgen::Trial;

use crate::shell::Shell;

#[test]
fn a_trial_gives_figures_and_a_result_that_the_command_reads() {
    let trial =
        Trial::at_rate(500.0).mix("getattr:1").files(10).duration(Duration::from_millis(400));
    let (outcome, shell) = (trial.run().unwrap(), Shell::new());
    std::fs::write(shell.path("a.json"), outcome.to_json()).unwrap();
    shell.run("wbgen report a.json").exits(0).prints(&outcome.verdict());

    let saved = &shell.json("a.json")["trials"][0];
    assert_eq!((&saved["counts"]["scheduled"], &saved["files"]), (&200.into(), &10.into()));
    assert_eq!(saved["achieved_rate"], outcome.achieved_rate());
    assert_eq!(saved["latency_us"]["p99"], outcome.latency_at(0.99).as_nanos() as f64 / 1e3);
    assert_eq!(outcome.is_ok(), outcome.reasons().is_empty());
}

#[test]
fn bad_input_is_an_error_with_its_cause() {
    let good = Trial::at_rate(1.0);
    for (trial, cause) in [
        (Trial::at_rate(f64::NAN), "out of range"),
        (good.clone().mix("gettatr:1"), "getattr"),
        (good.clone().target("filer"), "names no export"),
        (good.clone().files(0), "files"),
        (good.clone().duration(Duration::ZERO), "duration"),
        (good.duration(Duration::MAX), "duration"),
    ] {
        let error = trial.run().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
