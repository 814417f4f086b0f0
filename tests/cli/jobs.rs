//! Jobs that run: their one result, their page, and carrying on.

use rustix::process::Signal;
use serde_json::{Value, json};
use wbgen::data::ReadBack;

use crate::job_files::{SAMPLE, with_job};
use crate::shell::Shell;

fn each<'a>(job: &'a Value, key: &str) -> Vec<&'a Value> {
    job["steps"].as_array().unwrap().iter().map(|step| &step[key]).collect()
}

#[test]
fn the_steps_make_one_result_and_one_page() {
    let shell = with_job(SAMPLE);
    let flags = "--json a.json --html a.html --csv a.csv --timeline t.csv --label old";
    shell
        .run(&format!("wbgen job a.toml {flags}"))
        .measured()
        .prints("old: Before the upgrade on the built-in server");
    let job = shell.json("a.json");
    assert_eq!(each(&job, "command"), ["curve", "metadata", "run", "run", "verify"]);
    assert_eq!(each(&job, "status"), ["finished"; 5]);
    assert_eq!(job["requirements"].as_array().unwrap().len(), 3);
    let sum = &job["steps"][2]["trials"][0];
    let calls = [&sum["tenants"][0], &sum["tenants"][1], sum].map(|it| &it["counts"]["scheduled"]);
    assert_eq!(calls, [200, 325, 525]);
    assert_eq!(sum["tenants"][0]["started"], sum["tenants"][1]["started"]);
    assert!(
        job["steps"][4]["read_back"]["writes"].as_u64() > Some(0)
            && !shell.path("a.json.journal").exists()
    );
    let page = shell.read("a.html");
    assert!(
        page.contains("A &lt;b&gt;900") && page.contains("<a href=\"#part-3\">noisy neighbour: ")
    );
    assert!(page.contains("The p99 of victim against the others"));
    assert!(shell.read("a.csv").contains(",noisy neighbour,bully"));
    assert_eq!(shell.read("t.csv").matches("time,trial").count(), 1);
    shell.run("wbgen report a.json").exits(0).prints("0 lost writes").prints("first done");
}

#[test]
fn a_step_that_fails_or_misses_loses_no_other() {
    let step = |more: &str| format!("[[step]]\ncommand = 'measure'\n{more}\n");
    let (passes, misses) = (
        step("shell = 'echo 5'\nrequire = 'value>4'"),
        step("shell = 'echo 5'\nrequire = 'value>6'"),
    );
    let shell = with_job(&[&*misses, &passes].concat());
    shell
        .run("wbgen job a.toml --json a.json")
        .exits(4)
        .prints("FAIL: measure\n")
        .prints("value>6: FAIL at 5");
    let shell = with_job(&[step("shell = 'cat number'"), passes].concat());
    shell
        .run("wbgen job a.toml --json a.json")
        .exits(1)
        .prints("could not run")
        .says("--resume a.json");
    let before = shell.json("a.json");
    assert_eq!(each(&before, "exit_code"), [1, 0]);
    shell.run("echo 3 >number; wbgen --resume a.json").exits(0).prints("pass: 2 steps");
    assert_eq!(shell.json("a.json")["steps"][1], before["steps"][1]);

    shell.edit("a.json", "b.json", |job| {
        job["job"]["steps"][0]["words"] = json!(["measure", "--json=x", "--", "true"])
    });
    shell.run("wbgen --resume b.json").exits(2).says("has been changed");
}

#[test]
fn a_job_that_was_killed_after_it_found_a_loss_does_not_resume_to_a_pass() {
    let shell = with_job("[[step]]\ncommand = 'measure'\nshell = 'echo 5'\n");
    shell.run("wbgen job a.toml --json a.json").exits(0);
    shell.edit("a.json", "a.json", |job| {
        let step = &mut job["steps"][0];
        (step["status"], step["exit_code"]) = ("running".into(), Value::Null);
        step["read_back"] = json!(ReadBack { lost_writes: 1, ..ReadBack::default() });
    });
    shell.run("wbgen --resume a.json").exits(3).says("the job stops here");
}

#[test]
fn a_job_that_is_killed_in_any_step_carries_on() {
    let kill_in = |number: usize| {
        // Each step then lasts long enough to be killed in.
        let shell = with_job(&SAMPLE.replace("dirs = 0", "files = '300k'"));
        let mut job = shell.start("wbgen job a.toml --json a.json");
        job.until(&format!("step {number} of"));
        if number == 1 {
            job.until("trial  1");
        }
        while number > 1 && each(&shell.json("a.json"), "name").len() < number {
            std::thread::yield_now();
        }
        job.signal(Signal::KILL);
        job.wait();
        let before = shell.json("a.json");
        shell.run("wbgen report a.json").exits(0);
        shell.run("wbgen --resume a.json").measured();
        let after = shell.json("a.json");
        assert_eq!(each(&after, "status"), ["finished"; 5]);
        // The built-in server's files have gone, so those for a read-back are written again.
        let kept = (number - 1).min(3);
        assert_eq!(
            after["steps"].as_array().unwrap()[..kept],
            before["steps"].as_array().unwrap()[..kept]
        );
        assert_eq!(after["steps"][0]["trials"][0], before["steps"][0]["trials"][0]);
    };
    (1..=5).for_each(kill_in);
}

#[test]
fn two_results_of_a_job_are_compared_step_by_step() {
    let shell = Shell::new();
    let job = |name: &str, factor: f64| {
        let mut step = shell.json("run.json");
        let trial = &mut step["trials"][0];
        trial["verdict"] = "ok".into();
        let mean_us = 100.0 * factor;
        let interval = [mean_us * 0.99, mean_us * 1.01];
        trial["estimate"] = json!({"mean_us": mean_us, "low_us": interval[0], "high_us": interval[1], "confidence": 0.95,
            "accuracy": 0.99, "samples_us": vec![mean_us; 20], "autocorrelation": 0.0});
        trial["ops"]["read"]["latency_us"]["mean"] = (1e4 * factor).into();
        trial["ops"]["read"]["latency_us"]["stddev"] = 1.into();
        (step["name"], step["exit_code"]) = ("steady".into(), 0.into());
        shell.edit("run.json", name, |job| {
            (job["command"], job["trials"], job["steps"]) =
                ("job".into(), json!([]), json!([step]));
            job["job"] = json!({"title": "t", "system": [], "steps": []});
        });
    };
    job("a.json", 1.0);
    job("b.json", 1.5);
    let compared = shell.run("wbgen compare a.json b.json --fail-on-regression").exits(3);
    let compared =
        compared.prints("regression: the second is worse in steady").prints("steady: read");
    assert!(!compared.stdout.contains("steady: lookup"));
    shell
        .run("wbgen compare b.json a.json --fail-on-regression")
        .exits(0)
        .prints("better in steady");
    shell.run("wbgen compare a.json run.json").exits(2).says("one other of the same job");
}

#[test]
fn acceptance_runs_with_nothing_set_up() {
    let shell = Shell::new();
    let brief = "--duration 300ms --hold 300ms --budget 3s --files 64 --set-size 64MiB --points 2";
    shell
        .run(&format!("wbgen job acceptance --quick {brief} --json a.json"))
        .measured()
        .prints(" IOPS, ");
    let job = shell.json("a.json");
    assert_eq!(each(&job, "status"), ["finished"; 8]);
    for (at, op, bytes) in
        [(0, "read", 4096), (1, "write", 4096), (2, "read", 1 << 20), (3, "write", 1 << 20)]
    {
        let trial = &job["steps"][at]["trials"][0];
        let (figure, calls) = (|key: &str| trial[key].as_f64().unwrap(), &trial["ops"][op]);
        assert_eq!(calls["bytes"], calls["counts"]["ok"].as_u64().unwrap() * bytes);
        assert!((figure("mb_per_s") * 1e6 / figure("iops") / bytes as f64 - 1.0).abs() < 1e-9);
        assert!(
            trial["depth_search"].as_array().unwrap().len() >= 2
                && trial["final_commit"]["files"] == 0
        );
    }
}
