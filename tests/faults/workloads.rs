//! Blends, rates in bytes, several users and checked data, under both versions.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use wbgen::proto::nfs3::Call;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

pub const VERSIONS: [&str; 2] = ["3", "4.1"];

/// The saved result of a run that may have any verdict.
#[track_caller]
pub fn saved(filer: &Filer, words: &str) -> Value {
    let (code, json, message) = filer.spawn(&format!("{words} --warmup 0 --json -")).end();
    assert!(matches!(code, Some(0 | 3)), "{message}");
    serde_json::from_str(&json).unwrap()
}

#[test]
fn each_part_of_a_blend_has_its_share_and_its_own_files_on_every_export() {
    for version in VERSIONS {
        let (filer, second) = (Filer::sound(), Filer::sound());
        let load = "--mix web-server:70,web-proxy:25,null:5 --files 200 --rate 2000 --duration 1s";
        let flags = format!("{load} --fill sparse --nfs-version {version} {}", second.0.target());
        let trial = &saved(&filer, &flags)["trials"][0];
        let rows = |table: &str, key: fn(&Value) -> &Value| -> Vec<u64> {
            trial[table].as_array().unwrap().iter().map(|row| key(row).as_u64().unwrap()).collect()
        };
        assert_eq!(trial["counts"]["failed"], 0);
        assert_eq!(rows("parts", |row| &row["counts"]["scheduled"]), [1400, 500, 100]);
        assert_eq!(rows("exports", |row| &row["counts"]["scheduled"]), [1000, 1000]);
        assert_eq!(rows("parts", |row| &row["files"]).iter().sum::<u64>(), 200);
        let is_set =
            |path: &&String| path.starts_with("wbgen/set-") && path.matches('/').count() == 1;
        assert_eq!(filer.paths().iter().filter(is_set).count(), 2);
    }
}

#[test]
fn a_bandwidth_allows_for_the_servers_limit_and_for_files_that_end() {
    let filer =
        Filer::with(Faults { advertised_transfer_bytes: Some(64 << 10), ..Faults::default() });
    let load = "--mix ai-training --file-size 300000 --files 50 --fill sparse --duration 1s";
    let result = saved(&filer, &format!("{load} --rate 30MB/s"));
    let (bytes, counts) = (&result["trials"][0]["bytes"], &result["trials"][0]["counts"]);
    let offered = bytes.as_f64().unwrap() / counts["ok"].as_f64().unwrap()
        * counts["scheduled"].as_f64().unwrap();
    assert!((offered / 30e6 - 1.0).abs() < 0.05, "{offered}");
    let (_, text, _) = filer.spawn(&format!("{load} --rate 30MB/s --warmup 0")).end();
    let answer = text.lines().nth(2).unwrap();
    assert!(answer.find("MB/s").unwrap() < answer.find("calls/s").unwrap(), "{text}");
}

#[test]
fn shuffled_reads_take_every_file_once_and_some_calls_go_to_directories() {
    let (filer, seen) = (Filer::sound(), Arc::new(Mutex::new((Vec::new(), BTreeSet::new()))));
    let kept = seen.clone();
    filer.0.core().watch(move |_, call| match *call {
        Call::Read { file, .. } => kept.lock().unwrap().0.push(file.to_vec()),
        Call::Access { rights, .. } => _ = kept.lock().unwrap().1.insert(rights),
        _ => {}
    });
    let mix = "--mix ai-training --file-size 1000 --set ops.access=20% --set access.dirs=50%";
    saved(&filer, &format!("{mix} --files 100 --rate 400 --duration 500ms --threads 1"));
    let (reads, rights) = &*seen.lock().unwrap();
    assert_eq!(BTreeSet::from_iter(&reads[..100]).len(), 100);
    assert_eq!(*rights, BTreeSet::from([0x1f, 0x2d]));
}

#[test]
fn a_server_that_keeps_no_data_fails_the_check_by_file_offset_and_address() {
    for version in VERSIONS {
        let filer = Filer::sound();
        let load = "--mix read:1 --file-size 100KiB --io-size 100KiB --files 3 --rate 100";
        let result =
            saved(&filer, &format!("{load} --duration 300ms --verify --nfs-version {version}"));
        let (trial, found) =
            (&result["trials"][0], &result["trials"][0]["verification"]["corruptions"][0]);
        assert_eq!(
            (&trial["verdict"], &trial["counts"]["corrupt"]),
            (&"invalid".into(), &30.into())
        );
        assert!((1..=3).contains(&trial["verification"]["files_read"].as_u64().unwrap()));
        assert_eq!(found["address"], filer.0.address().to_string());
        assert!(
            found["wrong_bytes"].as_u64() > Some(100_000) && found["offset"].as_u64() < Some(4)
        );
        assert!(filer.paths().iter().any(|path| found["file"].as_str().unwrap().ends_with(path)));
    }
}

#[test]
fn commands_of_many_trials_name_wrong_data_and_rewritten_files() {
    let load = "--verify --mix read:1 --files 3 --duration 200ms --warmup 0 --json /dev/null";
    for command in
        ["curve --to 1MB/s --hold 1s", "compare --factor depth=1,2 --rate max --rounds 3"]
    {
        let filer = Filer::sound();
        let (code, text, message) = filer.spawn(&format!("{command} {load} --cleanup")).end();
        assert_eq!(code, Some(3), "{message}");
        assert!(text.contains("\ncorrupt ") && text.contains("3 of the files missing"), "{text}");
        assert!(!filer.paths().is_empty());
    }
}

#[test]
fn contradictions_are_refused_before_any_call() {
    let filer = Filer::sound();
    for (flags, hint) in [
        ("--rate 1 --existing .", "the mix has SETATTR, WRITE"),
        ("--rate 1 --existing ../a --mix read:1", "without .."),
        ("--rate 1 --existing . --mix read:1 --cleanup", "--cleanup"),
        ("--rate 1 --existing . --mix read:1 --verify", "--verify"),
        ("--rate 1 --existing . --mix read:1 --file-size 1k", "file-size does not apply"),
        ("--rate 1 --existing . --mix read:1 --set tree.depth=2", "tree.depth does not apply"),
        (
            "--rate 1 --existing . --mix web-server:1,null:1 --set part.null.file.size=1k",
            "part.null.file.size does not apply",
        ),
        (
            "compare --rate 1 --existing . --mix read:1 --factor file-size=1k,2k",
            "file-size does not apply",
        ),
        ("study scale --existing . --factor read-fraction=1", "files of its own"),
        ("--rate 1 --verify --fill sparse", "--fill sparse"),
        ("--rate 1 --verify --mix checkpoint", "has none"),
        ("--rate 1 --users 2 --auth none", "--users"),
        ("--rate 1GB/s --mix getattr:1", "moves no data"),
        ("--rate 1 --arrival on:1s", "on:2s,off:8s"),
        ("--rate 1 --mix checkpoint --accuracy 99", "whole periods"),
        ("--rate 1 --mix mail:1,read:1", "no operation"),
        ("peak --arrival on:1s,off:1s", "steady"),
    ] {
        let (code, _, message) = filer.spawn(flags).end();
        assert!(code == Some(2) && message.contains(hint), "{flags}: {message}");
    }
    assert_eq!(filer.0.lock().calls().values().sum::<u64>(), 0);
}
