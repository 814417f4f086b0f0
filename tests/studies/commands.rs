use serde_json::{Value, json};

use crate::shell::{BRIEF, Shell};

pub fn column<'a>(rows: &'a Value, pointer: &str) -> Vec<&'a Value> {
    rows.as_array().unwrap().iter().map(|row| row.pointer(pointer).unwrap()).collect()
}

#[test]
fn wrong_usage_is_refused_before_any_load() {
    let shell = Shell::new();
    for (arguments, hint) in [
        ("study surface", "needs a factor"),
        ("study surface --factor nfsd=1,2", "nothing would read"),
        ("study surface --factor io-sise=4k,8k --setup 'touch ran'", "did you mean io_size"),
        (
            "study surface --factor nfds=1,2 --setup 'touch ran $WBGEN_FACTOR_NFSD'",
            "no factor sets",
        ),
        ("study surface --factor io-size=4k,huge", "io-size=huge"),
        ("study surface --factor threads=1,4 --connections 2", "at least as many"),
        ("study surface --factor threads=1,1", "twice"),
        ("study surface --factor threads=1,", "empty"),
        ("study surface --factor io-size=1k --factor io_size=2k", "two factors"),
        (
            "study surface --factor threads=1,2,3 --factor files=1,2,3 --design d-optimal --samples 5",
            "--samples 6 to 9",
        ),
        ("study surface --factor threads=1,2 --samples 2", "d-optimal"),
        ("study surface --factor threads=1,2 --metric p99", "--rate"),
        ("study surface --factor threads=1,2 --metric speed", "mb-per-s"),
        ("study surface --factor depth=1,2 --rate 5", "--rate max only"),
        ("study surface --factor a=1,2 --command 'touch ran' --mix null", "leave out"),
        ("study surface --factor a=1,2 --setup ''", "is empty"),
        ("study screen --factor threads=1,2,4", "two values"),
        ("study scale --factor size=4k", "mean-size"),
        ("study scale --mix null", "itself"),
        ("study scale --factor unique-bytes=1m,2m --factor mean-size=1m", "would not fit"),
        ("compare run.json", "two or more"),
        ("compare run.json a.invalid:/x", "either"),
        ("compare run.json run.json --rate 5", "as they are"),
        ("compare run.json run.json --json run.json", "is an input"),
        ("measure", "after --"),
        ("measure -- echo {work}", "--work"),
        ("measure --work 5..5 -- true", "several"),
    ] {
        shell.run(&format!("wbgen {arguments}")).exits(2).says(hint);
    }
    assert_eq!(shell.run("ls").stdout, "curve.json\npeak.json\nrun.json\n");
    shell.run("wbgen study predict run.json").exits(1).says("study scale");
    shell.run("wbgen study coverage run.json run.json").exits(1).says("study screen");
    shell.run("wbgen compare run.json peak.json").exits(1).says("one kind");
    shell.edit("curve.json", "to.json", |saved| saved["peak"] = Value::Null);
    shell.run("wbgen compare to.json to.json").exits(1).says("is a curve up to --to");
}

#[test]
fn factors_shape_the_load_and_every_call_is_counted() {
    let factors = "--factor mix=getattr:1,read:1 --factor io-size=1k,2k --metric mean,mb-per-s";
    let line = format!("wbgen study surface {BRIEF} --file-size 8k {factors} --json -");
    let result = Shell::new().run(&line).measured().json();
    let samples = &result["study"]["samples"];
    assert_eq!(samples[3]["factors"], json!({ "mix": "read:1", "io-size": "2k" }));
    let log = &result["study"]["log"];
    assert_eq!(column(log, "/trials/start")[..6], [0, 1, 2, 3, 4, 5]);
    assert_eq!(column(log, "/value"), column(&result["trials"], "/latency_us/mean"));
    let figure = |sample: usize, pointer| {
        let trial = samples[sample]["trials"]["start"].as_u64().unwrap() as usize;
        result["trials"][trial].pointer(pointer).unwrap().as_u64().unwrap()
    };
    assert_eq!([0, 2, 3].map(|i| figure(i, "/bytes") / figure(i, "/counts/ok")), [0, 1024, 2048]);
    assert!(
        result["calls"]["read"].as_u64().unwrap()
            >= figure(2, "/counts/ok") + figure(3, "/counts/ok")
    );
}

#[test]
fn factors_that_multiply_are_screened_as_ratios() {
    let shell = Shell::new();
    let line = "wbgen study screen --factor a=1,40 --factor b=2,1 --fold-over --metric x,y \
                --command 'echo $((WBGEN_FACTOR_A * WBGEN_FACTOR_B)) $((WBGEN_FACTOR_B - 1))'";
    shell.run(line).exits(0).prints("--ratios");
    let ran = shell.run(&format!("{line} --ratios --json s.json")).exits(0);
    ran.prints("×40 to ×40").prints("×0.5 to ×0.5").prints("y is not always above zero");
    let study = &shell.json("s.json")["study"];
    assert_eq!(column(&study["screenings"], "/metric"), ["ln(x)", "y"]);
    assert!((study["effects"][0]["effect"].as_f64().unwrap() - 40f64.ln()).abs() < 1e-9);
}

#[test]
fn a_dry_run_lists_the_samples_and_runs_nothing() {
    let shell = Shell::new();
    let line =
        "wbgen study surface a.invalid:/x --factor threads=1,2,4 --setup 'touch ran' --dry-run";
    shell
        .run(&format!("{line} --rate 1k --warmup 10s --duration 50s"))
        .exits(0)
        .prints("about 3m 00s");
    let result = shell.run(&format!("{line} --json -")).exits(0).json();
    assert_eq!(column(&result["study"]["planned"], "/threads"), ["1", "2", "4"]);
    assert!(!shell.path("ran").exists());
}

#[test]
fn a_plan_file_gives_flags_and_the_command_line_wins() {
    let shell = Shell::new();
    let plan = "version = 1\nstudy = 'screen'\ntarget = 'a.invalid:/x'\nfold-over = true\nrepeats = 5\n\
                [factors]\nops.read = ['10%', '20%']\nio-size = ['1k:1,2k:1', 4096]\n";
    std::fs::write(shell.path("plan.toml"), plan).unwrap();
    let result =
        shell.run("wbgen study --plan plan.toml --repeats 2 --dry-run --json -").exits(0).json();
    let study = &result["study"]["plan"];
    assert_eq!(
        study["method"],
        json!({ "kind": "screen", "fold_over": true, "repeats": 2, "shuffle": true })
    );
    assert_eq!(
        column(&study["factors"], "/levels"),
        [&json!(["1k:1,2k:1", "4096"]), &json!(["10%", "20%"])]
    );
    assert_eq!(result["plan"]["setup"]["target"]["export"], "/x");
    shell.run("wbgen study scale --plan plan.toml").exits(2).says("another study");
    shell
        .run("echo 'repets = 1' > p; wbgen study screen --plan p")
        .exits(2)
        .says("repets: there is no such flag; did you mean repeats?");
    shell.run("echo 'version = 2' > p; wbgen study screen --plan p").exits(1).says("version is 2");
}

#[test]
fn the_five_parameters_become_the_load() {
    let factors =
        "unique-bytes=4m,8m mean-size=8k read-fraction=1 sequential-fraction=0.5 concurrency=2";
    let factors = factors.split(' ').map(|it| format!("--factor {it} ")).collect::<String>();
    let server = wbgen::server::spawn(wbgen::server::Options::default()).unwrap();
    let target = format!("'nfs://{}/?mountport={}'", server.address(), server.address().port());
    let line = format!("wbgen study scale {target} {factors} --warmup 0 --duration 200ms --json -");
    let ran = Shell::new().run(&line).measured();
    assert_eq!(ran.stderr.matches("earlier, larger set").count(), 1);
    let result = ran.json();
    let sizes = column(&result["study"]["samples"], "/factors/unique-bytes");
    let trial = &result["trials"][sizes.iter().position(|&it| it == "8388608").unwrap()];
    assert_eq!([&trial["file_bytes"], &trial["depth"]], [8 << 20, 2]);
    assert_eq!(trial["ops"].as_object().unwrap().keys().collect::<Vec<_>>(), ["read"]);
    let (bytes, calls) =
        (trial["bytes"].as_f64().unwrap(), trial["counts"]["ok"].as_f64().unwrap());
    assert!((bytes / calls / 8192.0 - 1.0).abs() < 0.05 + 5.0 / calls.sqrt());
}

#[test]
fn predictions_give_the_ratio_and_on_request_their_own_error() {
    let shell = Shell::new();
    let ranges = "--factor unique-bytes=1m,2m --factor mean-size=4k,16k --factor concurrency=1,4";
    for (name, speed) in [("a", 1), ("b", 3)] {
        let command =
            format!("'echo $(({speed} * WBGEN_FACTOR_MEAN_SIZE * WBGEN_FACTOR_CONCURRENCY))'");
        shell
            .run(&format!("wbgen study scale {ranges} --command {command} --json {name}"))
            .exits(0);
    }
    let line = "wbgen study predict a b --factor mean-size=8k --factor concurrency=3 --json -";
    let predicted = &shell.run(line).exits(0).json()["study"]["samples"][0];
    let (metrics, ratios) = (&predicted["metrics"], &predicted["intervals"]["ratio"]);
    assert!(ratios[0].as_f64() < Some(3.0) && Some(3.0) < ratios[1].as_f64(), "{ratios}");
    assert_eq!(["a", "ratio"].map(|key| metrics[key].as_f64().unwrap().round()), [24576.0, 3.0]);
    shell.run("wbgen study predict a --factor mean-size=1m").exits(2).says("only from 4");
    shell
        .run("wbgen study predict a --validate 5")
        .exits(0)
        .prints("5 random workloads")
        .prints("of 5 measured again")
        .prints("median error");
    assert!(
        shell.json("a")["study"]["scaling"]["validation"]["median_error"].as_f64().unwrap() < 1e-9
    );
}

#[test]
fn a_regression_fails_the_job_and_unlike_results_are_named() {
    let shell = Shell::new();
    shell.edit("peak.json", "a.json", |result| {
        result["peak"]["outcome"] = "ok".into();
        result["peak"]["confirmed"] = true.into();
        [("low", 980), ("rate", 1000), ("high", 1020)]
            .iter()
            .for_each(|(key, n)| result["peak"][key] = json!(n));
    });
    shell.edit("a.json", "b.json", |result| {
        [("low", 780), ("rate", 800), ("high", 820)]
            .iter()
            .for_each(|(key, n)| result["peak"][key] = json!(n));
        result["plan"]["setup"]["connections"] = 77.into();
    });
    shell
        .run("wbgen compare a.json b.json")
        .exits(0)
        .prints("a.json beats b.json in peak by 25%")
        .prints("--connections (77 against not set)");
    shell
        .run("wbgen compare a.json b.json --fail-on-regression")
        .exits(3)
        .prints("regression: b.json is 20% lower in peak than a.json");
    shell.run("wbgen compare b.json a.json --fail-on-regression").exits(0);
    shell.run("wbgen compare a.json a.json --fail-on-regression").exits(0).prints("undecided");
    shell.edit("b.json", "c.json", |result| result["peak"]["outcome"] = "generator-limited".into());
    shell.run("wbgen compare a.json c.json").exits(3).prints("cannot be trusted");
}

#[test]
fn live_targets_take_turns() {
    let shell = Shell::new();
    let mut servers = [(); 2].map(|()| shell.start("wbgen serve --listen 127.0.0.1:0 1>&2"));
    let [a, b] = servers.each_mut().map(|server| {
        let line = server.until("127.0.0.1:");
        let port: String = line
            .split("127.0.0.1:")
            .nth(1)
            .unwrap()
            .chars()
            .take_while(char::is_ascii_digit)
            .collect();
        format!("nfs://127.0.0.1/x?nfsport={port}&mountport={port}")
    });
    let flags = "--rate 500 --files 9 --warmup 0 --duration 200ms --rounds 3 --cleanup --json -";
    let ran = shell.run(&format!("wbgen compare '{a}' '{b}' {flags}")).measured();
    assert_eq!(ran.stderr.matches("removed ").count(), 2, "{}", ran.stderr);
    let study = &ran.json()["study"];
    let turns = column(&study["samples"], "/factors/target");
    assert_eq!(turns.len(), 6);
    assert!(turns.chunks(2).all(|round| round == [&*a, &b] || round == [&*b, &a]), "{turns:?}");
    let comparison = &study["comparison"];
    assert_eq!(comparison["ranking"][0]["name"], comparison["pairs"][0]["better"]);
}

#[test]
fn measure_runs_any_command() {
    let shell = Shell::new();
    shell
        .run("wbgen measure --after t= --json a -- echo t=4 n=9")
        .exits(0)
        .prints("mean 4, between 4 and 4");
    shell.run("wbgen measure --json b -- 'echo 6'").exits(0);
    shell.run("wbgen compare a b --better lower").exits(0).prints("a beats b");
    shell.run("wbgen measure -- true").exits(1).says("--time");
    shell.run("wbgen measure -- no-such-command x").exits(1).says("cannot run");
    let line =
        "wbgen measure --work 1..9 --min-round 0 --rounds 2 -- 'echo {work} $WBGEN_WORK >> seen'";
    shell.run(line).exits(3);
    assert_eq!(shell.read("seen"), "1 1\n2 2\n");
}
