//! Several exports in one load, on real connections.

use std::collections::HashMap;
use std::time::Duration;

use wbgen::control::{Reporter, run_trial};
use wbgen::data::*;
use wbgen::proto::nfs3::Status as NfsStatus;
use wbgen::report::{self, Metrics, Named};
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

const BRIEF: &str = "--files 60 --fill sparse --rate 300 --duration 1s --warmup 0 --timeout 30s";

fn filers(count: usize) -> Vec<Filer> {
    (0..count).map(|_| Filer::sound()).collect()
}

fn targets(filers: &[Filer]) -> Vec<String> {
    filers.iter().map(|filer| filer.0.target()).collect()
}

fn name(filer: &Filer) -> String {
    format!("nfs://{}/export", filer.0.address())
}

fn setup(filers: &[Filer]) -> Setup {
    let targets = targets(filers).iter().map(|text| text.parse().unwrap()).collect();
    Setup { targets, fill: Some(Fill::Sparse), ..light_setup("127.0.0.1", "/export") }
}

fn calls_seen(filers: &[Filer]) -> PerOp<u64> {
    PerOp::from_fn(|op| filers.iter().map(|filer| filer.calls_seen(op)).sum())
}

/// Runs the binary, which may come to any verdict.
#[track_caller]
fn result(words: &str) -> (Saved, String) {
    let (code, json, text) = Running::start(&format!("{words} --json -")).end();
    assert!(matches!(code, Some(0 | 3)), "{text}");
    (serde_json::from_str(&json).unwrap(), text)
}

#[track_caller]
fn refused(words: &str, code: i32, hint: &str) {
    let (exit, _, text) = Running::start(words).end();
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(exit == Some(code) && text.contains(hint), "{exit:?}: {text}");
}

#[test]
fn each_export_has_its_own_folder_lock_files_and_share() {
    for transport in [Transport::Tcp, Transport::Udp] {
        let filers = filers(3);
        let setup = Setup { transport, files: Some(301), ..setup(&filers) };
        let mut client = Client::open(&setup, &every_procedure()).unwrap();
        for _ in 0..2 {
            let trial = client.flawless_trial();
            let rows = trial
                .rows
                .of(Dimension::Export)
                .iter()
                .map(|row| (row.key.name.to_string(), row.files.unwrap()));
            assert!(
                rows.eq(filers.iter().map(name).zip([101, 100, 100])),
                "{:?}",
                trial.rows.of(Dimension::Export)
            );
            assert_eq!((trial.files, trial.threads, trial.connections), (301, 2, 6));
            for row in trial.rows.of(Dimension::Export) {
                assert!(row.counts.ok.abs_diff(trial.all.counts.ok / 3) <= 2, "{row:?}");
            }
            assert_eq!(
                trial.rows.of(Dimension::Export).iter().map(|row| row.bytes).sum::<u64>(),
                trial.all.bytes
            );
            assert!(!trial.warnings.concat().contains("unequal"));
        }
        assert!(filers.iter().all(|filer| filer.locks().len() == 1));
        assert!(client.rig.clean().unwrap().files > 301);
        assert!(filers.iter().all(|filer| filer.paths().is_empty()));
        assert_eq!(calls_seen(&filers), client.rig.calls().calls);
    }
}

#[test]
fn one_worker_loads_many_exports_and_commits_on_each() {
    let filers = filers(8);
    let mut mix = workload("write:1");
    mix.set("write.stable", "0%").unwrap();
    let setup = Setup { threads: Some(1), files: Some(8), ..setup(&filers) };
    let mut client = Client::open(&setup, &mix).unwrap();
    client.pace = Pace::Open { rate: Rate::clamped(160.0), arrival: Arrival::Uniform };
    let trial = client.flawless_trial();
    assert_eq!(
        (trial.threads, trial.rows.of(Dimension::Export).len(), trial.final_commit.files),
        (1, 8, 8)
    );
    for (row, filer) in trial.rows.of(Dimension::Export).iter().zip(&filers) {
        let seen = [Op::Write, Op::Commit].map(|op| filer.calls_seen(op));
        assert_eq!((row.counts.ok, seen), (10, [10, 1]));
    }
}

#[test]
fn an_export_on_several_addresses_keeps_its_calls_to_those() {
    let mut filers = filers(2);
    let mut setup = setup(&filers);
    filers.push(Filer(filers[1].0.another_node([127, 0, 0, 2].into()).unwrap()));
    setup.targets[1].target.hosts.push("127.0.0.2".into());
    let mut client = Client::open(&setup, &workload("pathconf:1")).unwrap();
    client.pace = Pace::Open { rate: Rate::clamped(1600.0), arrival: Arrival::Uniform };
    let trial = client.flawless_trial();
    assert!(filers.iter().map(|filer| filer.calls_seen(Op::Pathconf)).eq([400, 200, 200]));
    assert!(!trial.warnings.concat().contains("unequal"), "{:?}", trial.warnings);

    let too_few = Setup { connections: Some(5), ..setup };
    let outcome = Client::open(&too_few, &workload("pathconf:1")).unwrap().trial();
    assert_refused(outcome, "3 addresses", "--connections 6");
}

#[test]
fn trouble_with_one_export_names_it_and_builds_nothing_on_the_others() {
    let filers = filers(2);
    let open = || Client::open(&setup(&filers), &workload("getattr:1"));
    filers[1].set(Faults { exports: Some(vec![b"/other".into()]), ..Faults::default() });
    assert_refused(open(), &name(&filers[1]), "/other");

    filers[1].heal();
    filers[1].client().during(|_| {
        let cause = format!("{}: another wbgen", name(&filers[1]));
        assert_refused(open().unwrap().trial(), &cause, "--dir");
    });
    assert!(!filers[0].paths().iter().any(|path| path.contains("/set-")));
}

#[test]
fn a_lock_that_is_lost_on_any_export_makes_the_trial_invalid() {
    let filers = filers(2);
    let mut client = Client::open(&setup(&filers), &workload("getattr:1")).unwrap();
    let plan = TrialPlan { duration_s: Some(60.0), warmup_s: Some(0.0), ..TrialPlan::default() };
    let trial = std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the load flows", || filers[1].calls_seen(Op::Getattr) > 100);
            filers[1].remove(&filers[1].locks()[0]);
        });
        run_trial(&mut client.rig, client.pace, &plan, 1, &mut ()).unwrap()
    });
    assert_eq!(trial.verdict, Verdict::Invalid);
    assert_refused(client.trial(), &name(&filers[1]), "--dir");
}

#[test]
fn an_export_that_is_given_twice_is_refused() {
    let filer = Filer::sound();
    let (target, _node) = (filer.0.target(), filer.0.another_node([127, 0, 0, 2].into()).unwrap());
    refused(&format!("run {target} {target} {BRIEF}"), 2, "is given twice");
    let alias = target.replace("127.0.0.1", "127.0.0.2");
    refused(&format!("run {target} {alias} {BRIEF}"), 1, "a,b:/export");
}

#[test]
fn every_report_has_a_row_for_each_export_and_names_the_slow_one() {
    let filers = filers(3);
    filers[1].set(Faults { delay_reply: 1.0, delay: Duration::from_secs(1), ..Faults::default() });
    let (saved, text) = result(&format!("{} --mix pathconf:1 {BRIEF}", targets(&filers).join(" ")));
    let rows = saved.trials[0].rows.of(Dimension::Export);
    assert!(rows.iter().map(|row| row.counts.scheduled).eq([100; 3]), "{rows:?}");
    assert!(rows[1].latency_us.p50 > 0.99e6 && rows[1].trouble.is_some(), "{rows:?}");

    let named = [Named { name: String::new(), saved: &saved }];
    let (page, csv) = (report::page(&named), report::csv(&named));
    let csv: Vec<HashMap<String, String>> =
        csv::Reader::from_reader(&csv[..]).deserialize().map(Result::unwrap).collect();
    for name in filers.iter().map(name) {
        assert!(text.lines().any(|line| line.starts_with(&name)), "{text}");
        assert!(page.contains(&format!(">{name}<")));
        let cells = csv.iter().find(|cells| cells["export"] == name).unwrap();
        assert_eq!((&*cells["op"], &*cells["scheduled"]), ("", "100"));
    }

    let mut metrics = Metrics::new(&saved);
    let record = RowRecord { counts: rows[1].counts, ..RowRecord::default() };
    metrics.interval(&Interval {
        rows: [(rows[1].key.clone(), record)].into(),
        ..Interval::default()
    });
    let (slow, ok) = (name(&filers[1]), rows[1].counts.ok);
    let line = format!("wbgen_export_calls_total{{export=\"{slow}\",outcome=\"ok\"}} {ok}\n");
    assert!(metrics.exposition().contains(&line));
}

#[test]
fn every_command_takes_a_file_of_targets_and_a_result_resumes_without_it() {
    let (filers, folder) = (filers(2), tempfile::tempdir().unwrap());
    let [list, json] = ["list.txt", "a.json"].map(|name| folder.path().join(name));
    // As PowerShell saves it.
    let text = format!("\u{feff}# volumes\r\n{}\r\n", targets(&filers).join("\r\n"));
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(&list, &bytes).unwrap();
    let given = format!("--targets {}", list.display());

    let (checked, _) = result(&format!("check {given} --files 60"));
    for topic in [Topic::Reach, Topic::Rights, Topic::Space] {
        let found = checked.check.iter().filter(|finding| finding.topic == topic);
        let subjects = found.map(|finding| finding.text.split(": ").next().unwrap());
        assert!(subjects.eq(filers.iter().map(name)), "{:?}", checked.check);
    }

    let brief = "--files 60 --fill sparse --duration 300ms --warmup 0 --max-latency 10s";
    let (planned, _) = result(&format!("peak {given} {brief} --dry-run"));
    assert_eq!(planned.plan.unwrap().setup.targets.len(), 2);
    let (mut saved, _) = result(&format!("curve {given} {brief} --to 200 --points 1 --hold 300ms"));
    (saved.status, saved.rating, saved.trials) = (Status::Running, None, Vec::new());
    std::fs::write(&json, serde_json::to_vec(&saved).unwrap()).unwrap();
    std::fs::remove_file(&list).unwrap();
    let (resumed, _) = result(&format!("--resume {}", json.display()));
    assert!(
        resumed.trials[0]
            .rows
            .of(Dimension::Export)
            .iter()
            .map(|row| row.counts.scheduled)
            .eq([30, 30])
    );
    refused(&format!("clean {given}"), 1, "cannot read");

    std::fs::write(&list, &bytes).unwrap();
    filers[0].set(failing(Op::Remove, NfsStatus::ROFS));
    refused(&format!("clean {given}"), 1, &name(&filers[0]));
    assert!(!filers[0].paths().is_empty() && filers[1].paths().is_empty());
}
