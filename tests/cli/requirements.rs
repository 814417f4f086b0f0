//! `--require`: its names, its verdicts and its exit code.

use serde_json::Value;
use wbgen::control::requirements::judge;
use wbgen::data::{Judged, Saved, Standing};

use crate::shell::{BRIEF, Shell, sample};

fn judged(saved: &Saved, text: &str, is_valid: bool) -> Judged {
    let requirements = vec![Judged::pending(&text.parse().unwrap())];
    judge(&Saved { requirements, ..saved.clone() }, is_valid).remove(0)
}

fn saved(name: &str) -> Saved {
    serde_json::from_slice(&std::fs::read(sample(name)).unwrap()).unwrap()
}

#[test]
fn only_a_valid_figure_beyond_its_interval_passes() {
    let peak = saved("peak");
    let (rate, low, high) =
        peak.peak.as_ref().map(|it| (it.rate, it.low, it.high.unwrap())).unwrap();
    let standing =
        |limit: f64, is_valid| judged(&peak, &format!("peak>={limit}"), is_valid).standing;
    assert_eq!(standing(low - 1.0, true), Standing::Met);
    assert_eq!(
        [low.midpoint(rate), rate.midpoint(high)].map(|it| standing(it, true)),
        [Standing::TooClose; 2]
    );
    assert_eq!(
        [standing(high + 1.0, true), standing(1.0, false)],
        [Standing::Missed, Standing::NotValid]
    );
}

#[test]
fn each_figure_is_the_results_own_in_plain_units() {
    let (run, curve) = (saved("run"), saved("curve"));
    let (trial, rating) = (&run.trials[0], curve.rating.as_ref().unwrap());
    let write = &trial.ops[&wbgen::data::Op::Write];
    for (saved, text, value) in [
        (&run, "iops>1", trial.achieved_rate),
        (&run, "mean<9s", trial.all.latency_us.mean / 1e6),
        (&run, "write.p99.9<9s", write.latency_us.p999 / 1e6),
        (&run, "write.max<9s", write.latency_us.max / 1e6),
        (&run, "write.bandwidth>1kB/s", trial.bytes_per_s(write)),
        (&curve, "nfsops>1", rating.nfsops),
        (&curve, "ort<9s", rating.ort_ms / 1e3),
    ] {
        let found = judged(saved, text, true);
        assert!(
            found.passed && (found.value.unwrap() / value - 1.0).abs() < 1e-9,
            "{found:?}: {value}"
        );
    }
}

#[test]
fn a_name_that_the_command_lacks_is_refused_before_any_load() {
    let shell = Shell::new();
    for (words, complaint) in [
        ("--rate 5 --require 'nfsops>1'", "this `wbgen run` has no such figure"),
        (
            "--rate 5 --mix read --require 'write.p99<1s'",
            "nothing is named \"write\"; there are read",
        ),
        ("--rate 5 --require 'p99<5'", "give a unit"),
        ("curve --to 50 --require 'peak>1'", "has no such figure"),
        ("metadata --require 'p99<1s'", "a dot before the figure: create, stat"),
        ("metadata --dirs 0 --require 'dir-stat>1'", "nothing is named"),
        ("failover --rate 50 --fill sparse --require lost_writes=0", "has no such figure"),
    ] {
        // Nothing listens there, so a load would end in another way.
        shell.run(&format!("wbgen {words} nfs://127.0.0.1:1/x")).exits(2).says(complaint);
    }
}

#[test]
fn a_miss_exits_4_and_a_result_that_is_not_valid_never_passes() {
    let shell = Shell::new();
    shell.run("wbgen measure --require 'value>=5' -- echo 5").exits(0).prints("pass  value>=5: 5");
    shell.run("wbgen measure --require 'value>5' --json a.json -- echo 5").exits(4).prints("FAIL");
    shell.run("wbgen --resume a.json").exits(4);
    shell.run("wbgen --resume a.json --require 'value>4'").exits(0);

    let flags = "--mix mail:1,web-server:1 --max-latency 1ns --require 'mail.p97<1h' --json -";
    let result = shell.run(&format!("wbgen {BRIEF} {flags}")).exits(3).json();
    let required = &result["requirements"][0];
    assert!(
        required["passed"] == Value::Bool(false) && required["value"].as_f64() > Some(0.0),
        "{required}"
    );
}
