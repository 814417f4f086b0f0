//! What the cases share: running wbgen and other commands.

use std::collections::BTreeMap;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use wbgen::data::Op;

pub use crate::disturbances::*;
pub use crate::scripts::from_script;
pub use crate::waiting::wait_until;

pub const TRANSPORTS: [&str; 2] = ["tcp", "udp"];
/// Light enough for a slow server on a busy machine, with no call lost or late.
pub const LIGHT_LOAD: &str = "--rate 500 --duration 2s --warmup 0 --files 200 --timeout 30s";

/// Calls by the procedure's name. Those never made are absent.
pub type Calls = BTreeMap<String, u64>;

pub fn calls_by_number(counts: impl IntoIterator<Item = u64>) -> Calls {
    let named = Op::NFS3.iter().map(|op| op.name().to_owned()).zip(counts);
    named.filter(|(_, count)| *count > 0).collect()
}

/// Runs a shell command that must succeed, and returns what it prints.
pub fn sh(script: &str) -> String {
    let end = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(end.status.success(), "{script}: {}", String::from_utf8_lossy(&end.stderr));
    String::from_utf8_lossy(&end.stdout).into()
}

/// `words` are split at spaces. `prefix` is a command that runs wbgen, or empty.
pub fn output(prefix: &str, words: &str) -> Output {
    let mut command = Command::new("timeout");
    command.args(["--kill-after=5", "120"]).args(prefix.split_whitespace());
    command.arg(env!("CARGO_BIN_EXE_wbgen")).args(words.split_whitespace());
    command.env_remove("WBGEN_TARGET").output().unwrap()
}

/// A saved result.
pub struct Ran(pub Value);

/// Runs wbgen to its end. On a busy machine any verdict may come, so exit code 3 passes too.
pub fn wbgen(words: &str) -> Ran {
    let end = output("", &format!("{words} --json -"));
    let message = String::from_utf8_lossy(&end.stderr);
    assert!(matches!(end.status.code(), Some(0 | 3)), "wbgen {words}: {}\n{message}", end.status);
    Ran(serde_json::from_slice(&end.stdout).unwrap())
}

/// Runs wbgen until nothing disturbs it, and requires that every call succeeds.
#[track_caller]
pub fn flawless(words: &str) -> Ran {
    repeat_if_disturbed(|| wbgen(words).if_flawless())
}

impl Ran {
    pub fn calls(&self) -> Calls {
        let mut calls: Calls = serde_json::from_value(self.0["calls"].clone()).unwrap();
        calls.retain(|_, count| *count > 0);
        calls
    }

    pub fn trial(&self) -> &Value {
        &self.0["trials"][0]
    }

    pub fn count(&self, name: &str) -> u64 {
        self.trial()["counts"][name].as_u64().unwrap()
    }

    /// The successful calls of `op` inside the window.
    pub fn ok(&self, op: &str) -> u64 {
        self.trial()["ops"][op]["counts"]["ok"].as_u64().unwrap_or(0)
    }

    #[track_caller]
    pub fn if_flawless(self) -> Result<Ran, Disturbance> {
        every_call_succeeded(self.trial())?;
        Ok(self)
    }
}

/// Asserts that wbgen gives up within seconds, with a cause and a remedy that hold all of `hints`.
#[track_caller]
pub fn assert_refused(prefix: &str, words: &str, hints: &[&str]) {
    repeat_if_the_host_paused(|| {
        let began = Instant::now();
        let end = output(prefix, &format!("{words} {LIGHT_LOAD}"));
        let message = String::from_utf8_lossy(&end.stderr);
        println!("wbgen {words} ({:.1?})\n{message}", began.elapsed());
        assert_eq!(end.status.code(), Some(1));
        assert!(began.elapsed() < Duration::from_secs(20));
        let (_, error) = message.split_once("error: ").expect("there is an error message");
        assert!(error.lines().count() >= 2, "the remedy is missing");
        hints.iter().for_each(|hint| assert!(error.contains(hint), "{hint:?} is missing"));
    });
}

/// Runs `check`, follows its advice if it has any, and requires an `ok` run without a failed call.
/// Returns the flags that it advised.
#[track_caller]
pub fn check_then_run(words: &str) -> String {
    let check = |flags: &str| output("", &format!("check {words} --files 200 {flags}"));
    let first = check("");
    let mut flags = String::new();
    if !first.status.success() {
        flags = crate::advice::flags_in(&String::from_utf8_lossy(&first.stderr));
        let second = check(&flags);
        assert!(second.status.success(), "{}", String::from_utf8_lossy(&second.stderr));
    }
    let load = format!("{words} {flags} {LIGHT_LOAD} --max-latency 2s --cleanup");
    repeat_if_disturbed(|| {
        let ran = wbgen(&load).if_flawless()?;
        let (verdict, reasons) = (&ran.trial()["verdict"], &ran.trial()["reasons"]);
        assert_ne!(verdict, "invalid", "{reasons}");
        // A busy machine can hold either side up, which says nothing about the advice. Against a
        // quick server, a core that other suites share is enough for a verdict of lag.
        let is_lag = |it: &Value| it["kind"] == "own-lag";
        let findings = ran.trial()["findings"].as_array();
        let is_good = verdict == "ok" || findings.is_some_and(|all| all.iter().any(is_lag));
        if is_good { Ok(()) } else { Err(Disturbance(reasons.to_string())) }
    });
    flags
}

/// Weights that use all 22 procedures alike.
pub fn every_procedure() -> String {
    Op::NFS3.iter().map(|op| format!("{op}:1")).collect::<Vec<_>>().join(",")
}
