//! Nothing measured is lost.

use crate::shell::{BRIEF, LONG, Ran, Shell};

#[track_caller]
fn assert_rescued(shell: &Shell, ran: Ran) {
    let ran = ran.exits(1);
    let named = ran.stderr.lines().find_map(|line| line.strip_prefix("The result is in "));
    assert_eq!(shell.json(named.expect(&ran.stderr))["trials"][0]["counts"]["scheduled"], 200);
}

#[test]
fn an_unwritable_place_is_refused_before_any_load() {
    let shell = Shell::new();
    for output in ["--json absent/a.json", "--json .", "--html absent/a.html", "--csv /proc/a"] {
        let ran = shell.run(&format!("wbgen {LONG} {output}")).exits(1).says("cannot write");
        assert!(ran.stdout.is_empty() && !ran.stderr.contains("calls/s"));
    }
}

#[test]
fn a_full_disk_moves_the_result_to_a_named_place() {
    let shell = Shell::new();
    let ran = shell.run(&format!("wbgen {BRIEF} --json /dev/full"));
    assert_rescued(&shell, ran.says("No space left").prints("achieved"));
    assert_rescued(&shell, shell.run(&format!("wbgen {BRIEF} --html /dev/full")));
}

#[test]
fn a_write_that_fails_midway_leaves_the_earlier_result_whole() {
    let shell = Shell::new();
    let earlier = shell.read("run.json");
    let ran =
        shell.run(&format!("ulimit -f 10; wbgen {BRIEF} --json run.json >/dev/null")).exits(1);
    assert_eq!(shell.read("run.json"), earlier);
    let last_resort: serde_json::Value =
        serde_json::from_str(ran.stderr.lines().last().unwrap()).unwrap();
    assert_eq!(last_resort["trials"][0]["counts"]["scheduled"], 200);
}

#[test]
fn a_standard_output_that_takes_nothing_is_an_error() {
    let shell = Shell::new();
    for redirection in [">&-", ">/dev/full", "--json - >&-"] {
        let ran = shell.run(&format!("wbgen {BRIEF} {redirection}"));
        assert_rescued(&shell, ran.says("cannot write to standard output"));
    }
    // Descriptor 4 is a pipe whose reader has gone.
    shell.run("mkfifo pipe").exits(0);
    for command in
        ["--help", "report run.json", "report run.json --csv -", "completions zsh", "man"]
    {
        let line = format!("exec 3<>pipe 4>pipe 3<&-; wbgen {command} >&4");
        shell.run(&line).exits(1).says("Broken pipe");
    }
}

#[test]
fn a_broken_standard_error_does_not_end_a_run() {
    let shell = Shell::new();
    let ran = shell.run(&format!("wbgen {BRIEF} --json - 2>/dev/full")).measured();
    assert_eq!(ran.json()["status"], "finished");
}

#[test]
fn resuming_leaves_no_page_out_of_date_unsaid() {
    let shell = Shell::new();
    let curve =
        "wbgen curve --to 400 --points 2 --mix null --warmup 0 --duration 200ms --hold 200ms";
    let first = shell.run(&format!("{curve} --budget 100ms --json a.json --html 'a b.html'"));
    first.exits(3).says("carry on with: wbgen --resume a.json --html 'a b.html'\n");
    let resume = "wbgen --resume a.json --budget 1m";
    shell.run(resume).measured().says("a b.html will be out of date");
    assert!(shell.read("a b.html").contains("out-of-budget"));
    let again = shell.run(&format!("{resume} --html 'a b.html'")).measured();
    assert!(
        !again.stderr.contains("out of date") && !shell.read("a b.html").contains("out-of-budget")
    );
}

#[test]
fn a_pipe_gets_one_document_from_many_trials() {
    let shell = Shell::new();
    let curve =
        "wbgen curve --to 400 --points 2 --mix null --warmup 0 --duration 200ms --hold 200ms";
    shell.run(&format!("mkfifo pipe; cat pipe >a.json & {curve} --json pipe; wait")).exits(0);
    assert_eq!(shell.json("a.json")["status"], "finished");
    shell.run("test -p pipe && ! ls wbgen-*.json").exits(0);
    shell.run(curve).measured().says("saving to wbgen-curve-");
    shell.run("wbgen report wbgen-curve-*.json").exits(0);
}

#[test]
fn no_output_replaces_an_input() {
    let shell = Shell::new();
    let inputs =
        "wbgen mix show mail >a.toml; echo 'rate = 5' >plan.toml; echo 127.0.0.1:/x >hosts";
    shell.run(&format!("{inputs}; ln -s a.toml link; cksum * >.sums")).exits(0);
    for arguments in [
        "--rate 5 --mix a.toml --json a.toml",
        "--rate 5 --mix a.toml:1,database:1 --csv link",
        "--rate 5 --targets hosts --html ./hosts",
        "check --mix a.toml -q --json a.toml",
        "mix import a.toml --json a.toml",
        "compare --plan plan.toml --factor threads=1,2 --json plan.toml",
        "compare --rate 5 --factor mix=a.toml,database --json a.toml",
    ] {
        shell.run(&format!("wbgen {arguments}")).exits(2).says("is an input");
    }
    shell.run("wbgen report --html *.json").exits(2).says("--html all.html");
    shell.run("cksum * | cmp - .sums").exits(0);
}

#[test]
fn a_run_that_used_up_its_budget_runs_again_with_a_larger_one() {
    let shell = Shell::new();
    let run = "wbgen --rate 200 --mix null --warmup 0 --accuracy 99.99 --json a.json";
    let length_s = |line: &str| {
        shell.run(line).measured();
        let trials = shell.json("a.json")["trials"].take();
        assert_eq!(trials.as_array().unwrap().len(), 1);
        trials[0]["duration_s"].as_f64().unwrap()
    };
    let first_s = length_s(&format!("{run} --budget 400ms"));
    let trial = shell.json("a.json")["trials"].take();
    length_s("wbgen --resume a.json");
    assert_eq!(shell.json("a.json")["trials"], trial);
    assert!(length_s("wbgen --resume a.json --budget 1s") > first_s * 1.5);
}
