//! `wbgen mix`, and the workload flags of the other commands.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use wbgen::data::Op;
use wbgen::server::{self, Options};

use crate::sample;

fn wbgen(line: &str, stdin: &str) -> Output {
    let mut child = Command::new(env!("CARGO_BIN_EXE_wbgen"))
        .args(line.split(' '))
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/workloads/samples"))
        .env_remove("WBGEN_TARGET")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(stdin.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

fn printed(line: &str, stdin: &str) -> String {
    let output = wbgen(line, stdin);
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(line: &str) -> Value {
    serde_json::from_str(&printed(&format!("{line} --json -"), "")).unwrap()
}

#[test]
fn what_is_printed_reads_back() {
    let lines = [
        "mix show mail --io-size 4k:3,1M:1 --set tree.depth=2",
        "mix import fstress",
        "mix import mountstats.txt",
        "mix import v4-1-mountstats.txt",
        "mix proxy --memory-hit 50% --disk-hit 0.2",
    ];
    for line in lines {
        let toml = printed(line, "");
        assert_eq!(printed("mix show -", &printed(&format!("{line} --rate 1k"), "")), toml);
        assert_eq!(printed("mix show -", &json(&format!("{line} --files 9")).to_string()), toml);
    }
}

#[test]
fn json_holds_shares_counts_and_the_size_of_the_set() {
    let shown = json("mix show spec97 --rate 12k");
    assert_eq!(shown["ops"]["lookup"], 27.0 / 99.0);
    assert_eq!(shown["file_set"]["files"], 504_000);
    for preset in ["spec97", "sfs2008", "web-server"] {
        let shown = json(&format!("mix show {preset} --rate 1k --files-per-rate 390"));
        let files = shown["file_set"]["files"].as_f64().unwrap();
        assert!((files / 390_000.0 - 1.0).abs() < 0.001, "{preset}: {files}");
    }
    assert_eq!(json("mix import nfsstat-l.txt")["counts"]["getattr"], 37);
    assert_eq!(json("mix list").as_array().unwrap().len(), printed("mix list", "").lines().count());
}

#[test]
fn two_snapshots_give_their_difference() {
    let later = sample("nfsstat-s.txt").replace("37 ", "47 ");
    for line in ["mix import nfsstat-s.txt -", "mix show - --since nfsstat-s.txt"] {
        assert!(printed(line, &later).contains("[ops]\ngetattr = 100\n\n"), "{line}");
    }
}

#[test]
fn version_4_is_taken_on_request_and_only_then_has_its_operations_listed() {
    let import = |flags| json(&format!("mix import v4-and-v3-nfsstat.txt --pick client{flags}"));
    for (flags, ops) in [("", 22), (" --nfs-version 3", 22), (" --nfs-version 4.1", 24)] {
        let json = import(flags);
        let shares = json["ops"].as_object().unwrap();
        assert_eq!((shares.len(), json["counts"].as_object().unwrap().len()), (ops, ops));
        assert!((shares.values().filter_map(Value::as_f64).sum::<f64>() - 1.0).abs() < 1e-9);
        assert!(json["notes"].to_string().contains("are left out"));
    }
    assert_eq!(import(" --nfs-version 4"), import(" --nfs-version 4.2"));
    assert_eq!(json("mix import fstress --nfs-version 4.1"), json("mix import fstress"));
}

#[test]
fn a_workloads_latency_limit_yields_to_the_flag() {
    let limit = |flags| {
        let plan = json(&format!("--rate 10 --dry-run --mix {flags}"));
        plan["plan"]["trial"]["max_latency_s"].clone()
    };
    assert_eq!(limit("sfs2008"), 0.02);
    assert_eq!(limit("sfs2008 --max-latency 5ms"), 0.005);
    assert_eq!(limit("nfsstat-s.txt"), 0.04);
}

#[test]
fn a_dry_run_counts_what_the_mix_adds() {
    let dry_run = |flags| printed(&format!("--dry-run --files 10k {flags}"), "");
    let mix = "--mix getattr:90,create:3,link:4,remove:2,mkdir:1";
    for (flags, growth) in [
        ("--rate 50k --duration 9m --warmup 1m", "1,500,000 files and 300,000 folders more in 10m"),
        ("--rate 1k", "3,000 files and 600 folders more in each minute"),
        ("--rate max", "50,000 files and 10,000 folders more per million calls"),
    ] {
        let text = dry_run(format!("{mix} {flags}"));
        assert!(text.contains(growth), "{text}");
    }
    assert!(!dry_run(format!("{mix} --rate 1k --balance")).contains("growth"));
}

#[test]
fn balance_gives_the_nearest_level_mix() {
    let level = json("mix show getattr:80,create:3,link:9,remove:4,rmdir:4 --balance");
    let percent = |op: &str| (level["ops"][op].as_f64().unwrap() * 1e8).round() / 1e6;
    let ops = ["getattr", "create", "link", "remove", "mkdir", "rmdir"];
    assert_eq!(ops.map(percent), [80.0, 2.0, 6.0, 8.0, 2.0, 2.0]);
    assert!(json("mix import nfsstat-netapp.txt")["warnings"].to_string().contains("--balance"));
    let read_back = wbgen("mix show -", &printed("mix import nfsstat-netapp.txt --balance", ""));
    assert_eq!(String::from_utf8_lossy(&read_back.stderr), "");
}

#[test]
fn a_trial_whose_growth_cannot_fit_is_refused_before_the_build() {
    let server = server::spawn(Options { max_objects: 1000, ..Options::default() }).unwrap();
    let (address, port) = (server.address(), server.address().port());
    let line = format!(
        "nfs://{address}:/?mountport={port} --files 100 --fill sparse --rate 100 --duration 1h \
         --mix getattr:1,create:1 --warmup 0"
    );
    let output = wbgen(&line, "");
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains("adds 180,000 files and 0 directories"), "{message}");
    assert_eq!(output.status.code(), Some(1));
    assert!(server.core().calls()[Op::Create] < 10);
}

#[test]
fn bad_input_ends_at_once_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    rustix::fs::mkfifoat(rustix::fs::CWD, &fifo, rustix::fs::Mode::RWXU).unwrap();
    let cases = [
        ("mix show spec79", 2, "\"spec97\""),
        ("mix show mail --set tree.deph=2", 2, "\"tree.depth\""),
        ("mix show mail --file-size 5TiB", 2, "1TiB"),
        ("mix show mail --pick server", 2, "counters"),
        ("mix proxy --memory-hit 56 --disk-hit 0.2", 2, "30%"),
        ("mix show absent.toml", 1, "cannot read absent.toml"),
        ("mix show spec97 --set tree.depth=30 --rate 1", 1, "directories"),
        ("mix import /dev/zero", 1, "16 MiB"),
        ("mix import nfsstat-s.txt --nfs-version 5", 2, "4.1"),
        ("mix import nfsstat-s.txt --nfs-version 4.1", 1, "only NFSv3"),
        ("mix import .", 1, "no file named op"),
        (&format!("mix import {}", fifo.display()), 1, "empty"),
    ];
    for (line, code, words) in cases {
        let output = wbgen(line, "");
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{line}");
        assert!(message.contains(words), "{line}: {message}");
    }
}

#[test]
fn read_only_takes_out_all_that_changes_something() {
    for mix in ["spec97", "nfsstat-s.txt", "mail:1,database:1"] {
        let shown = printed(&format!("mix show {mix} --read-only"), "");
        let ops = crate::import(shown).unwrap().workload.ops;
        assert!(ops[Op::Read] > 0.0, "{mix}");
        assert!(ops.iter().all(|(op, share)| !op.changes_something() || *share == 0.0), "{mix}");
    }
    assert_eq!(wbgen("mix show write:1 --read-only", "").status.code(), Some(2));
}
