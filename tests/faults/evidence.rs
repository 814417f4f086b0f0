//! A report says what went over the wire, and a trial is `ok` only if that is what was asked for.
//! These run the binary and read its output, so `WBGEN=path` can show what another one does.

use serde_json::{Value, json};
use wbgen::data::Op;
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;
use crate::workloads::{VERSIONS, saved};

const LARGE: &str =
    "--files 4 --file-size 4MiB --fill sparse --io-size 1MiB --rate 40 --duration 500ms";

#[track_caller]
fn finding<'a>(trial: &'a Value, kind: &str) -> &'a Value {
    let mut findings = trial["findings"].as_array().into_iter().flatten();
    findings
        .find(|it| it["kind"] == kind)
        .unwrap_or_else(|| panic!("no {kind}: {}", trial["reasons"]))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn with_tree(files: usize, bytes: u64) -> Filer {
    let filer = Filer::sound();
    filer.make("data", None);
    (0..files).for_each(|n| filer.make(&format!("data/{n}"), Some(bytes)));
    filer
}

/// The text, on one line.
fn report(filer: &Filer, words: &str) -> String {
    let (_, out, _) = filer.spawn(&format!("{words} --warmup 0")).end();
    out.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_curve_up_to_a_bandwidth_offers_it_whatever_the_files_and_the_transport() {
    for load in ["--existing data", "--transport udp --files 9 --file-size 1MiB --fill sparse"] {
        let curve = "curve --to 4MB/s --points 2 --hold 500ms --duration 500ms --max-latency 1s";
        let result =
            saved(&with_tree(50, 16 << 10), &format!("{curve} --mix read --io-size 1MiB {load}"));
        let offered = |trial: &Value| {
            number(&trial["bytes"]) / number(&trial["counts"]["ok"])
                * number(&trial["offered_rate"])
        };
        let first = offered(&result["trials"][0]);
        assert!((1.9e6..2.1e6).contains(&first), "{load}: {first}");
    }
}

#[test]
fn a_transfer_just_beyond_the_limit_goes_in_two_halves_and_the_headline_says_so() {
    for (version, op) in VERSIONS.into_iter().zip(["write", "read"]) {
        let filer = Filer::with(Faults {
            advertised_transfer_bytes: Some(1023 << 10),
            ..Faults::default()
        });
        let load = format!("{LARGE} --mix {op} --nfs-version {version}");
        let trial = &saved(&filer, &load)["trials"][0];
        let split = finding(trial, "transfers-split");
        assert_eq!(
            [&split["subject"], &split["value"], &split["limit"]],
            [&json!(op), &json!(524_288.0), &json!(1_048_576.0)]
        );
        assert_eq!(number(&trial["bytes"]), number(&trial["counts"]["ok"]) * 524_288.0);
        assert!(report(&filer, &load).contains(&format!("; {op}s split into calls of 512.00 KiB")));
    }
}

#[test]
fn transfers_that_the_server_cuts_short_are_invalid_with_both_figures() {
    for (version, op) in VERSIONS.into_iter().flat_map(|it| [(it, "read"), (it, "write")]) {
        let filer =
            Filer::with(Faults { short_transfer_bytes: Some(64 << 10), ..Faults::default() });
        let trial =
            &saved(&filer, &format!("{LARGE} --mix {op} --nfs-version {version}"))["trials"][0];
        let short = finding(trial, "short-transfers");
        assert_eq!(trial["verdict"], "invalid");
        assert!(number(&short["limit"]) > 10.0 * number(&short["value"]), "{short}");
        assert_eq!(trial["counts"]["short"], trial["counts"]["ok"]);
    }
}

#[test]
fn reads_of_existing_files_that_were_emptied_are_invalid() {
    let filer = with_tree(10, 64 << 10);
    let running =
        filer.spawn("--existing data --mix read --rate 200 --duration 3s --warmup 0 --json -");
    wait_until("the load has begun", || filer.calls_seen(Op::Read) > 0);
    (0..10).for_each(|n| filer.resize(&format!("data/{n}"), 0));
    let trial = &serde_json::from_str::<Value>(&running.end().1).unwrap()["trials"][0];
    assert_eq!(
        [&trial["verdict"], &finding(trial, "short-transfers")["subject"]],
        ["invalid", "read"]
    );
}

#[test]
fn stable_writes_that_are_answered_as_unstable_are_invalid_and_unstable_ones_are_not() {
    for (version, stable) in VERSIONS.into_iter().flat_map(|it| [(it, 100), (it, 0)]) {
        let filer = Filer::with(Faults { leaves_writes_unstable: true, ..Faults::default() });
        let load = "--mix write --files 9 --fill sparse --rate 100 --duration 200ms";
        let words = format!("{load} --set write.stable={stable}% --nfs-version {version}");
        let trial = &saved(&filer, &words)["trials"][0];
        assert_eq!(trial["counts"]["left_unstable"], stable / 5);
        assert_eq!(trial["verdict"] == "invalid", stable > 0);
        assert_eq!(trial["checked"].as_array().unwrap().contains(&json!("stability")), stable == 0);
    }
}

#[test]
fn a_small_part_that_fails_every_call_makes_the_blend_invalid() {
    let (filer, file) = (Filer::sound(), tempfile::NamedTempFile::new().unwrap());
    let parts = "version = 2\n[[part]]\nname = 'looks'\nshare = 992\nops = { getattr = 1 }\n\
                 [[part]]\nname = 'logs'\nshare = 8\nops = { write = 1 }\n";
    std::fs::write(file.path(), parts).unwrap();
    let load = "--files 200 --fill sparse --rate 1000 --warmup 2s --duration 1s --json -";
    let running = filer.spawn(&format!("--mix {} {load}", file.path().display()));
    wait_until("the load has begun", || filer.calls_seen(Op::Getattr) > 100);
    filer.set(failing(Op::Write, Status::NOSPC));
    let trial = &serde_json::from_str::<Value>(&running.end().1).unwrap()["trials"][0];
    assert_eq!(
        [&trial["verdict"], &finding(trial, "failed-calls")["subject"]],
        ["invalid", "write"]
    );
    assert_eq!(finding(trial, "row-failing")["subject"], "logs");
    assert!(trial["reasons"][0].as_str().unwrap().contains("NOSPC"));
}

#[test]
fn a_verification_that_read_nothing_is_no_pass() {
    let load =
        "--verify --mix getattr:1000000,read:1 --files 5 --file-size 1k --rate 50 --duration 200ms";
    let trial = &saved(&Filer::sound(), &format!("{load} --max-latency 9s"))["trials"][0];
    assert_ne!(trial["verdict"], "ok");
    finding(trial, "nothing-verified");
}

#[test]
fn hard_links_count_as_one_file() {
    let filer = with_tree(3, 1 << 20);
    let file = filer.0.core().walk().into_iter().find(|it| it.path == "data/0").unwrap().handle;
    (0..300).for_each(|n| filer.0.lock().plant_link(&file, &format!("data/{}/{n}", n % 7 + 10)));
    for version in VERSIONS {
        let load = "--existing data --mix read:1,lookup:1 --rate 100 --duration 200ms";
        let result = saved(&filer, &format!("{load} --nfs-version {version}"));
        let (found, trial) = (&result["facts"]["existing"]["found"], &result["trials"][0]);
        assert_eq!([&found["files"], &found["bytes"], &found["hard_links"]], [3, 3 << 20, 300]);
        assert_eq!(
            [&trial["files"], &trial["file_bytes"], &trial["counts"]["failed"]],
            [3, 3 << 20, 0]
        );
    }
}

#[test]
fn every_report_says_how_few_files_took_most_calls() {
    let load = "--mix write --io-size 4k --files 20 --file-size 1MiB --fill sparse --duration 500ms --max-latency 9s";
    for threads in [1, 2] {
        let result = saved(&Filer::sound(), &format!("{load} --rate 1000 --threads {threads}"));
        let hot = &result["trials"][0]["hot_files"];
        assert!(
            (1.0..=3.0).contains(&number(&hot["files"])) && number(&hot["bytes"]) > 0.0,
            "{hot}"
        );
    }
    let json = tempfile::NamedTempFile::new().unwrap();
    for command in [
        "run --rate 99",
        "curve --to 99 --points 1 --hold 500ms",
        "study surface --rate 99 --factor users=1,2",
    ] {
        let text =
            report(&Filer::sound(), &format!("{command} {load} --json {}", json.path().display()));
        assert!(text.contains("reached 90% of "), "{text}");
    }
}

#[test]
fn a_result_is_not_carried_on_in_another_version() {
    let (filer, json) = (Filer::sound(), tempfile::NamedTempFile::new().unwrap());
    let curve = "curve --to 100 --points 10 --duration 1s --budget 3s --mix getattr --files 5";
    let path = json.path().display();
    filer.spawn(&format!("{curve} --warmup 0 --json {path}")).end();
    let read = || serde_json::from_slice::<Value>(&std::fs::read(json.path()).unwrap()).unwrap();
    let before = read();
    filer.set(Faults { no_nfs3: true, ..Faults::default() });
    let (code, _, message) = Running::start(&format!("--resume {path}")).end();
    assert!(code == Some(1) && message.contains("had NFS version 3"), "{code:?}: {message}");
    assert_eq!([&read()["trials"], &read()["facts"]], [&before["trials"], &before["facts"]]);
    assert_eq!(before["trials"][0]["protocol"]["nfs_version"], "3");
}

#[test]
fn the_load_follows_a_mount_line_and_says_what_it_does_not_follow() {
    let (filer, list) = (Filer::sound(), tempfile::NamedTempFile::new().unwrap());
    let run = |options: &str, flags: &str| {
        let port = filer.0.address().port();
        let line = format!("127.0.0.1:/a on /mnt type nfs (rw,hard,mountport={port},{options})");
        std::fs::write(list.path(), line).unwrap();
        let load = "--mix read --io-size 64k --files 5 --file-size 1M --fill sparse --rate 50 --duration 200ms";
        let words = format!(
            "--targets {} --nfs-port {port} {load} {flags} --json -",
            list.path().display()
        );
        Running::start(&words).end()
    };
    let result = |options, flags| serde_json::from_str::<Value>(&run(options, flags).1).unwrap();
    for (options, key, value) in [
        ("proto=udp", "/protocol/transport", json!("udp")),
        ("udp,vers=3", "/protocol/transport", json!("udp")),
        ("v4.1", "/protocol/nfs_version", json!("4.1")),
        ("nfsv4,minorversion=2", "/protocol/nfs_version", json!("4.2")),
        ("sec=none", "/protocol/auth", json!("none")),
        ("sec=krb5:sys,xprtsec=none", "/protocol/auth", json!("sys")),
        ("nconnect=9,nconnect=3,proto=tcp", "/connections", json!(3)),
        ("rsize=16384,wsize=16384", "/bytes", json!(10 << 14)),
    ] {
        let trial = &result(options, "")["trials"][0];
        assert_eq!(trial.pointer(key), Some(&value), "{options}");
        assert_eq!(trial["protocol"]["ignored_mount_options"], json!([]));
    }
    let trial = &result("proto=rdma,port=20049,sync,nconnect=4", "--connections 2 --transport tcp")
        ["trials"][0];
    assert_eq!(
        finding(trial, "mount-options-ignored")["options"],
        json!(["proto=rdma", "sync", "nconnect=4"])
    );
    for security in ["sec=krb5p", "sec=krb5:krb5i", "xprtsec=mtls"] {
        let (code, _, message) = run(security, "");
        assert!(code != Some(0) && message.contains(&format!("asks for {security}")), "{message}");
    }
}
