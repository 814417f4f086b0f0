//! An option means the same as a flag, as a factor, in a plan file and in a saved result.
//!
//! The walks take the flags from `--help`, so they cover a new flag without a change here.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use wbgen::cli::{plans_of, result_json};
use wbgen::data::{Plan, Saved};
use wbgen::study::differences;

use crate::shell::{Shell, sample};

const TARGET: &str = "a.invalid:/x";
/// Each flag is tried with the first of these that it takes, and with all of its own words.
const VALUES: [&str; 7] = ["2", "2s", "8k", "99:1s", "4.1", "poisson", "192.0.2.1"];
/// Other flags, beside which one is tried.
const CONTEXTS: [&str; 15] = [
    "",
    "--policy=linear",
    "--rate=5",
    "--rate=max",
    "--rate=5 --nfs-version=3",
    "--rate=5 --nfs-version=4.1",
    "--rate=5 --transport=udp",
    "--rate=5 --io=xdp",
    "--rate=5 --auth=none",
    "--rate=5 --mix=read",
    "--rate=5 --mix=read --existing=.",
    "--rate=5 --verify",
    "--rate=5 --tls",
    "--rate=5 --tls --tls-cert=a.pem",
    "--rate=5 --threads=3 --budget=1s",
];
/// These name files or lists, or hold for a whole study. Every other flag must be a factor.
const NO_FACTORS: &str = "help json html csv hlog timeline journal plan require set-size prometheus resume label dry-run quiet mpi hosts launcher mpi-library seed \
                          budget cleanup targets pick since set balance read-only";

/// A flag's name and value. A switch has none.
type Given = (String, Option<String>);

fn plans(line: &str) -> Result<Vec<Plan>, String> {
    plans_of(["wbgen"].into_iter().chain(line.split_whitespace()).map(Into::into).collect())
}

fn word((name, value): &Given) -> String {
    value.as_ref().map_or(format!("--{name}"), |value| format!("--{name}={value}"))
}

/// The plan of `run` or of `peak`, whichever takes these flags.
fn plan_by_flags(flags: &str) -> Result<Plan, String> {
    let command = if flags.contains("--rate=") { "run" } else { "peak" };
    plans(&format!("{command} {TARGET} {flags}")).map(|mut plans| plans.remove(0))
}

/// Each flag of the commands, with the name of its value.
fn flags_in_help(commands: &[&str]) -> BTreeMap<String, Option<String>> {
    let (shell, mut flags) = (Shell::new(), BTreeMap::new());
    for command in commands {
        let help = shell.run(&format!("wbgen {command} --help")).exits(0).stdout;
        for line in help.lines().filter(|line| line.starts_with("      --")) {
            let mut words = line.split_whitespace().map(|it| it.trim_matches(['-', '<', '>']));
            flags.insert(words.next().unwrap().into(), words.next().map(String::from));
        }
    }
    assert!(flags.len() > 50, "{flags:?}");
    flags
}

/// Values for every flag of `run` and `peak` that must be a factor.
fn flags_with_values() -> Vec<Given> {
    let mut all = Vec::new();
    for (name, value_name) in flags_in_help(&["run", "peak"]) {
        if NO_FACTORS.split(' ').any(|it| it == name) {
            continue;
        }
        let is_taken = |value: &&str| {
            let refusal = plan_by_flags(&format!("--{name}={value}")).err();
            !refusal.is_some_and(|why| why.contains("invalid value"))
        };
        let values: Vec<Option<&str>> = match (&*name, value_name.as_deref()) {
            (_, None) => vec![None],
            ("mix", _) => vec![Some("mail"), Some("checkpoint")],
            ("policy", _) => vec![Some("model")],
            ("rate", _) => vec![Some("2"), Some("max"), Some("1MB/s")],
            ("transport", _) => vec![Some("tcp"), Some("udp"), Some("rdma")],
            ("retries", _) => vec![Some("0"), Some("3"), Some("5")],
            (_, Some(words)) if words.contains('|') => words.split('|').map(Some).collect(),
            _ => vec![Some(VALUES.into_iter().find(is_taken).expect("add a value for it"))],
        };
        all.extend(values.into_iter().map(|value| (name.clone(), value.map(String::from))));
    }
    all
}

/// What a sample of a study shares with the plan of `run` or `peak`.
fn load_of(plan: &Plan, flags: &str) -> Value {
    let mut load = json!(plan);
    if plan.pace.is_some() {
        load.as_object_mut().unwrap().remove("search");
    } else if !flags.contains("--hold") {
        load["search"]["hold_s"].take();
    }
    load
}

#[test]
fn every_flag_is_the_same_as_a_factor_and_in_a_plan_file() {
    let (shell, mut refusals) = (Shell::new(), 0);
    for given @ (name, value) in &flags_with_values() {
        let value = value.as_deref().unwrap_or("true");
        let file = shell.path("plan.toml");
        let plan = format!(
            "study = 'surface'\n{name} = '{value}'\nsetup = ': $WBGEN_FACTOR_N'\nfactors.n = [1]"
        );
        std::fs::write(&file, plan).unwrap();
        let mut is_ever_taken = false;
        for context in CONTEXTS.iter().filter(|it| !it.contains(&format!("--{name}"))) {
            // In a study a depth alone asks for a closed loop.
            if name == "depth" && !context.contains("--rate") {
                continue;
            }
            let flags = format!("{context} {}", word(given));
            let by_flags = plan_by_flags(&flags).map(|plan| load_of(&plan, &flags));
            for line in [
                format!("study surface {TARGET} {context} --factor={name}={value}"),
                format!("study --plan={} {TARGET} {context}", file.display()),
            ] {
                let by_study = plans(&line).map(|plans| load_of(&plans[0], &flags));
                assert_eq!(by_study.as_ref().ok(), by_flags.as_ref().ok(), "{line}: {by_study:?}");
            }
            is_ever_taken |= by_flags.is_ok();
            refusals += usize::from(by_flags.is_err());
        }
        assert!(is_ever_taken, "add a context in which {} is taken", word(given));
    }
    assert!(refusals > 50, "{refusals}");
}

#[test]
fn a_flag_that_is_no_factor_is_called_a_flag() {
    for name in NO_FACTORS.split(' ').filter(|&name| name != "help") {
        let refusal = plans(&format!("study surface --factor={name}=1,2")).unwrap_err();
        assert!(refusal.contains(&format!("--{name} holds for the whole study")), "{refusal}");
    }
}

fn saved_with(plan: &Plan) -> Saved {
    let saved = result_json::load(&sample("run")).unwrap();
    Saved { plan: Some(plan.clone()), facts: None, trials: Vec::new(), ..saved }
}

fn resumed(shell: &Shell, plan: &Value) -> Result<Vec<Plan>, String> {
    let mut saved = json!(saved_with(&Plan::default()));
    saved["plan"] = plan.clone();
    std::fs::write(shell.path("a.json"), saved.to_string()).unwrap();
    plans(&format!("--resume={}", shell.path("a.json").display()))
}

/// The first context that takes the flag, as a plan without it and a plan with it.
fn without_and_with(given: &Given) -> (Plan, Plan) {
    let contexts = CONTEXTS.iter().filter(|it| !it.contains(&format!("--{}", given.0)));
    let mut pairs = contexts.map(|context| {
        Some((
            plan_by_flags(context).ok()?,
            plan_by_flags(&format!("{context} {}", word(given))).ok()?,
        ))
    });
    pairs.find_map(|pair| pair).unwrap()
}

#[test]
fn every_flag_survives_in_a_result_and_is_a_difference_between_two() {
    let shell = Shell::new();
    for given @ (name, _) in &flags_with_values() {
        let (without, with) = without_and_with(given);
        assert_eq!(resumed(&shell, &json!(with)), Ok(vec![with.clone()]), "{name}");
        let named = differences(&saved_with(&with), &saved_with(&without)).join(", ");
        let is_default = with == without || word(given) == "--stateid=open";
        if is_default || name.ends_with("-port") {
            assert_eq!(named, "", "{name}");
        } else {
            assert!(named.contains(&format!("--{name} (")) || named.contains("workload"), "{name}");
        }
    }
}

/// The place of every value that is no object.
fn leaves(value: &Value, at: &str, found: &mut BTreeMap<String, Value>) {
    match value.as_object() {
        Some(map) => map.iter().for_each(|(key, it)| leaves(it, &format!("{at}/{key}"), found)),
        None => drop(found.insert(at.into(), value.clone())),
    }
}

#[test]
fn every_number_of_a_saved_plan_is_held_to_limits() {
    let (shell, mut tried) = (Shell::new(), BTreeSet::new());
    let curve = plans(&format!("curve {TARGET} --to=5")).unwrap().remove(0);
    for plan in flags_with_values().iter().map(|given| without_and_with(given).1).chain([curve]) {
        let (plan, mut found) = (json!(plan), BTreeMap::new());
        leaves(&plan, "", &mut found);
        found.retain(|at, value| value.is_number() && !at.starts_with("/workload"));
        for (at, value) in found.into_iter().filter(|(at, _)| tried.insert(at.clone())) {
            let mut edited = plan.clone();
            *edited.pointer_mut(&at).unwrap() =
                if value.is_f64() { json!(-1.0) } else { json!(1_u64 << 40) };
            assert!(resumed(&shell, &edited).is_err(), "{at}");
        }
    }
    assert!(tried.len() > 25, "{tried:?}");
}

#[test]
fn a_factor_without_effect_is_refused_as_its_flag_is() {
    let shell = Shell::new();
    for (flags, factor, hint) in [
        ("--nfs-version 3", "stateid=open,anonymous", "version 4 only"),
        ("--nfs-version 3", "open-files=1,1024", "version 4 only"),
        ("", "retries=1,5", "UDP only"),
        ("", "retries=0,3", "UDP only"),
        ("--auth none", "uid=1,2", "no uid"),
        ("--auth none", "target=nfs://a.invalid/x?gid=1,nfs://a.invalid/x?gid=2", "no uid"),
        ("", "nfs-port=1,2", "need a TARGET"),
        ("a.invalid:/x --mix read --existing .", "dir=a,b", "--dir does not apply"),
        ("--duration 1s", "accuracy=90,99", "one of them"),
        ("", "hold=1s,2s", "takes the place of the search"),
    ] {
        let line = format!("wbgen compare --rate 5 {flags} --factor '{factor}' --dry-run");
        shell.run(&line).exits(2).says(hint);
    }
}

#[test]
fn an_option_may_be_meant_for_some_samples_only() {
    let shell = Shell::new();
    let study = "wbgen study surface --rate 5 --dry-run";
    let quiet = shell.run(&format!("{study} --retries 1 --factor transport=tcp,udp")).exits(0);
    assert_eq!(quiet.stderr, "");
    shell
        .run(&format!("{study} --factor nfs-version=3,4.1 --factor stateid=open,anonymous"))
        .exits(0)
        .says("stateid has no effect");
    shell
        .run(&format!("{study} --duration 1s --accuracy 99 --factor threads=1,2"))
        .exits(0)
        .says("accuracy has no effect");
    let samples = plans("study surface --rate=5 --depth=8 --factor=rate=max,7").unwrap();
    assert!(samples.iter().any(|plan| json!(plan.pace) == json!({"closed": {"depth": 8}})));
}

#[test]
fn a_switch_is_a_factor() {
    let line = format!("compare {TARGET} --rate 5 --factor verify=true,false --dry-run");
    Shell::new().run(&format!("wbgen {line}")).exits(0);
    let samples = plans(&format!("study surface {TARGET} --factor=verify=true,false")).unwrap();
    assert_eq!(BTreeSet::from_iter(samples.iter().map(|plan| plan.setup.verify)).len(), 2);
}

#[test]
fn a_hooks_factor_stays_its_own_though_a_flag_has_its_name() {
    let shell = Shell::new();
    let study = "wbgen study surface --dry-run --rate 5 --factor policy=lru,arc";
    shell.run(&format!("{study} --setup ': $WBGEN_FACTOR_POLICY'")).exits(0);
    shell.run(study).exits(2).says("binsearch");
    let study = "wbgen study surface --dry-run --rate 5 --factor interface=eth0,eth1";
    shell
        .run(&format!("{study} --setup ': $WBGEN_FACTOR_INTERFACE'"))
        .exits(0)
        .says("does not set --interface");

    // On the built-in server the flag --verify would be refused.
    let study = "study surface --rate 5 --factor n=true,false --setup ': $WBGEN_FACTOR_N'";
    shell.run(&format!("wbgen {study} --dry-run --json - >new.json")).exits(0);
    shell.edit("new.json", "old.json", |saved| {
        saved["study"]["plan"]["factors"][0]["name"] = json!("verify");
        saved["study"]["plan"].as_object_mut().unwrap().remove("options");
    });
    shell.run("wbgen --resume old.json --dry-run").exits(0);
}

#[test]
fn saved_results_that_differ_in_an_option_are_named_with_its_values() {
    let shell = Shell::new();
    shell
        .edit("run.json", "b.json", |saved| saved["plan"]["setup"]["stateid"] = json!("anonymous"));
    let compared = shell.run("wbgen compare run.json b.json --json -").json();
    let note = "b.json and run.json differ in --stateid (anonymous against open)";
    assert!(compared["study"]["notes"].as_array().unwrap().contains(&json!(note)), "{compared}");
}

#[test]
fn a_resumed_plan_may_hold_no_option_without_effect() {
    let shell = Shell::new();
    shell.run("wbgen --rate 5 --nfs-version 3 --dry-run --json - >plan.json").exits(0);
    for (key, value, hint) in
        [("stateid", json!("anonymous"), "version 4 only"), ("retries", json!(5), "UDP only")]
    {
        shell.edit("plan.json", "a.json", |saved| saved["plan"]["setup"][key] = value);
        shell.run("wbgen --resume a.json --dry-run").exits(1).says(hint);
    }
}
