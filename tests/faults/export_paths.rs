//! An export's path reaches the server as the bytes that the user gave.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

/// In Latin-1.
const PATH: &[u8] = b"/caf\xe9";
const PLACE: &[u8] = b"127.0.0.1:/caf\xe9";
const BRIEF: &str = "--mix getattr --files 5 --rate 100 --duration 200ms --warmup 0 --timeout 30s";

/// It exports nothing else. Also returns the flags that reach it.
fn filer() -> (Filer, String) {
    let filer = Filer::with(Faults { exports: Some(vec![PATH.into()]), ..Faults::default() });
    let port = filer.0.address().port();
    (filer, format!("--nfs-port {port} --mount-port {port}"))
}

fn wbgen(folder: &Path, words: &str, targets: &[&[u8]], variable: &[u8]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command.args(words.split_whitespace()).args(targets.iter().map(|it| OsStr::from_bytes(it)));
    command.env("WBGEN_TARGET", OsStr::from_bytes(variable)).current_dir(folder).output().unwrap()
}

#[track_caller]
fn result(output: Output) -> Value {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 3)), "{said}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_path_that_is_not_utf_8_is_mounted_from_every_source_under_both_versions() {
    let ((_filer, ports), folder) = (filer(), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("list"), [PLACE, b"\r\n"].concat()).unwrap();
    for version in ["3", "4.1"] {
        let run = format!("run {BRIEF} {ports} --nfs-version {version} --json -");
        for (more, targets, variable) in [
            ("", &[PLACE][..], &b""[..]),
            ("nfs://127.0.0.1/caf%E9", &[], b""),
            ("--targets list", &[], b""),
            ("", &[], PLACE),
        ] {
            let saved = result(wbgen(folder.path(), &format!("{run} {more}"), targets, variable));
            assert_eq!(saved["plan"]["setup"]["target"]["export"], json!(PATH));
            assert_eq!(saved["trials"][0]["counts"]["scheduled"], 20);
        }
    }
}

#[test]
fn a_resumed_run_and_a_comparison_mount_the_same_path() {
    let ((_filer, ports), folder) = (filer(), tempfile::tempdir().unwrap());
    let run = |words: &str, targets: &[&[u8]]| result(wbgen(folder.path(), words, targets, b""));
    let planned = run(&format!("run {BRIEF} {ports} --dry-run --json -"), &[PLACE]);
    std::fs::write(folder.path().join("a.json"), planned.to_string()).unwrap();
    for repeated in [&[][..], &[PLACE]] {
        let resumed = run("run --resume a.json --json -", repeated);
        assert_eq!(resumed["facts"]["export"], r"/caf\xe9");
    }
    let compare = format!("compare {BRIEF} {ports} --rounds 3 --json -");
    assert_eq!(run(&compare, &[PLACE, PLACE])["trials"].as_array().unwrap().len(), 6);
}

#[test]
fn the_same_letters_in_utf_8_are_another_path_and_the_error_shows_the_bytes() {
    let ((_filer, ports), folder) = (filer(), tempfile::tempdir().unwrap());
    let refused = wbgen(folder.path(), &format!("clean {ports} 127.0.0.1:/café"), &[], b"");
    let said = String::from_utf8(refused.stderr).unwrap();
    assert!(said.contains("does not export /café") && said.contains(r"/caf\xe9"), "{said}");
}
