//! The build script: tells a release build which commit it is made from.

use std::path::Path;
use std::process::Command;

fn git(words: &str) -> Option<String> {
    let end = Command::new("git").args(words.split(' ')).output().ok()?;
    end.status.success().then(|| String::from_utf8_lossy(&end.stdout).trim().into())
}

/// `cargo package` leaves this file in place of the repository.
fn packaged_commit() -> Option<String> {
    let info = std::fs::read_to_string(".cargo_vcs_info.json").ok()?;
    let hash = info.split_once("\"sha1\"")?.1.split('"').nth(1)?.get(..7)?;
    Some(format!("{hash}{}", if info.contains("\"dirty\"") { "-dirty" } else { "" }))
}

fn checked_out_commit() -> Option<String> {
    // Otherwise git would answer for a repository that merely holds this folder.
    Path::new(".git").exists().then_some(())?;
    for file in ["HEAD", "logs/HEAD"] {
        let path = git(&format!("rev-parse --git-path {file}"))?;
        if Path::new(&path).exists() {
            println!("cargo::rerun-if-changed={path}");
        }
    }
    let changes = git("status --porcelain -- src Cargo.toml Cargo.lock")?;
    let mark = if changes.is_empty() { "" } else { "-dirty" };
    Some(git("rev-parse --short=7 HEAD")? + mark)
}

fn main() {
    println!("cargo::rerun-if-changed=tools/commit.rs");
    // To follow the commit, a debug build would have to be made again after each one.
    let commit = if std::env::var("PROFILE").is_ok_and(|profile| profile == "release") {
        println!("cargo::rerun-if-changed=src\ncargo::rerun-if-changed=Cargo.lock");
        packaged_commit().or_else(checked_out_commit).unwrap_or("unknown commit".into())
    } else {
        "debug build".into()
    };
    println!("cargo::rustc-env=WBGEN_COMMIT={commit}");
}
