//! What a job file means, and what is said about a wrong one. Nothing here offers load.

use serde_json::{Value, json};

use crate::shell::Shell;

pub const SAMPLE: &str = include_str!("samples/jobs/version-1.toml");

pub fn with_job(text: &str) -> Shell {
    let shell = Shell::new();
    std::fs::write(shell.path("a.toml"), text).unwrap();
    shell
}

fn planned(shell: &Shell, words: &str) -> Value {
    shell.run(&format!("wbgen job {words} --dry-run --json -")).exits(0).json()
}

#[test]
fn a_step_overrides_the_top_and_the_command_line_both() {
    let shell = with_job(
        "files = 10\nrate = 5\nset = ['tree.depth=2']\n[[step]]\n[[step]]\nfiles = 20\nset.lookup.miss = '9%'\n",
    );
    let files = |job: &Value| [0, 1].map(|at| job["steps"][at]["plan"]["setup"]["files"].clone());
    let job = planned(&shell, "a.toml");
    assert_eq!(files(&job), [10, 20]);
    assert_eq!([&job["steps"][0]["name"], &job["steps"][1]["name"]], ["run", "run 2"]);
    let workload = job["steps"][1]["plan"]["workload"]["toml"].as_str().unwrap();
    assert!(workload.contains("depth = 2") && workload.contains("9%"), "{workload}");
    assert_eq!(files(&planned(&shell, "a.toml a:/x --files 30")), [30, 30]);
}

#[test]
fn the_first_format_is_read_whole() {
    let job = planned(&with_job(SAMPLE), "a.toml --duration 7s");
    assert_eq!(job["job"]["title"], "Before the upgrade");
    assert_eq!(job["job"]["system"], json!([["model", "A <b>900</b>"], ["firmware", "9.15"]]));
    let tenants = &job["steps"][2]["tenants"];
    let of = |at: usize, part: &str, key: &str| tenants[at]["plan"][part][key].clone();
    assert_eq!(
        [of(0, "setup", "uid"), of(0, "trial", "duration_s"), of(1, "trial", "duration_s")],
        [json!(1001), json!(1.0), Value::Null]
    );
    assert_eq!([of(0, "setup", "dir"), of(1, "setup", "dir")], ["wbgen-victim", "wbgen-bully"]);
    assert_eq!(job["steps"][1]["metadata"]["files"], 200);
}

#[test]
fn a_slip_anywhere_is_named_with_its_line_before_any_load() {
    for (old, new, complaint) in [
        (
            "points = 2",
            "pionts = 2",
            "line 14: pionts: there is no such flag; did you mean points?",
        ),
        ("points = 2", "points = 0", "line 14: points: give a whole number"),
        ("points = 2", "points = [2, 3]", "line 14: points: give one value"),
        ("files =", "fiels =", "line 3: fiels: there is no such flag"),
        ("files =", "inject =", "line 3: inject: no step of the job takes it"),
        (
            "\"metadata\"",
            "\"metadat\"",
            "line 20: command: there is no such command; did you mean metadata?",
        ),
        ("\"metadata\"", "\"serve\"", "line 20: command: a step is one of"),
        ("dirs = 0", "json = 'x'", "line 21: json: it holds for the whole job"),
        ("nfsops >=", "nfsop >=", "line 17: require: \"nfsop >= 100\": there is no figure"),
        ("victim.p99", "victin.p99", "line 23: the step \"noisy neighbour\": --require"),
        ("100..1k@500ms", "100..1k", "line 36: rate: write steps and ramps"),
        ("\"bully\"", "\"Victim\"", "line 34: name: \"Victim\" is taken"),
        ("verify = true", "verify = false", "line 45: a step that reads back must follow"),
        ("rate = 200\n", "\n", "line 38: the step \"written\": --rate is missing"),
    ] {
        assert!(SAMPLE.contains(old), "{old}");
        let shell = with_job(&SAMPLE.replacen(old, new, 1));
        shell.run("wbgen job a.toml --json r.json").exits(2).says(&format!("a.toml, {complaint}"));
        assert!(!shell.path("r.json").exists());
    }
    with_job("[step]\nrate = 5")
        .run("wbgen job a.toml")
        .exits(2)
        .says("[[step]], in double brackets");
    with_job(SAMPLE).run("wbgen job a.toml --json a.toml").exits(2);
    with_job(SAMPLE)
        .run("wbgen job a.toml --require stall\\<1s")
        .exits(2)
        .says("no step has that figure");
    with_job(SAMPLE).run("wbgen --plan a.toml").exits(2).says("wbgen job FILE");
}

#[test]
fn a_built_in_job_is_the_file_that_it_prints() {
    let shell = Shell::new();
    for (form, steps) in [("acceptance", 8), ("acceptance --quick", 8), ("four-corners", 4)] {
        shell.run(&format!("wbgen job {form} --print >a.toml")).exits(0);
        let plan = planned(&shell, &format!("{form} a:/x"))["job"].clone();
        assert_eq!(plan, planned(&shell, "a.toml a:/x")["job"]);
        assert_eq!(plan["steps"].as_array().unwrap().len(), steps);
    }
    let job = planned(
        &shell,
        "acceptance a:/x --inject true --cleanup --require 'seqread.bw>1GB/s' --require 'stall<9s' --require 'create>5'",
    );
    let steps = job["job"]["steps"].as_array().unwrap();
    let required = steps.iter().filter(|step| step["require"] != json!([]));
    assert_eq!(Vec::from_iter(required.map(|it| &it["name"])), ["seqread", "metadata", "failover"]);
    assert_eq!(steps[9]["words"], json!(["clean", "a:/x"]));
    // The four corners share their files.
    shell
        .run("wbgen job four-corners --dry-run")
        .exits(0)
        .prints("space     16.00 GiB")
        .prints("about 6m");
}

#[test]
fn any_command_takes_a_plan_and_a_studys_plan_is_a_job() {
    let shell = with_job("rate = '5k'\nfiles = 7\n");
    let plan =
        shell.run("wbgen --plan a.toml --files 9 --dry-run --json -").exits(0).json()["plan"]
            .clone();
    assert_eq!(
        (&plan["pace"]["open"]["rate"], &plan["setup"]["files"]),
        (&json!(5000.0), &json!(9))
    );
    let shell =
        with_job("study = 'surface'\ncommand = 'echo $WBGEN_FACTOR_X'\n[factors]\nx = [1, 2]\n");
    let job = shell.run("wbgen job a.toml --require 'value>1.5' --json -").exits(4).json();
    assert_eq!(job["steps"][0]["study"]["samples"].as_array().unwrap().len(), 2);
    assert_eq!(job["requirements"][0]["value"], 1.0);
}
