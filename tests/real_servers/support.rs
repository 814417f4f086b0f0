//! What the cases share: running wbgen and other commands, and checks that hold on any server.

use std::collections::BTreeMap;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use wbgen::trial::Op;

pub const TRANSPORTS: [&str; 2] = ["tcp", "udp"];
/// Light enough for a slow server on a busy machine, with no call lost or late.
pub const LIGHT_LOAD: &str = "--rate 500 --duration 2s --warmup 0 --files 200 --timeout 30s";

/// Calls by the procedure's name. Those never made are absent.
pub type Calls = BTreeMap<String, u64>;

pub fn calls_by_number(counts: impl IntoIterator<Item = u64>) -> Calls {
    let named = Op::ALL.iter().map(|op| op.name().to_owned()).zip(counts);
    named.filter(|(_, count)| *count > 0).collect()
}

/// A variable that the scripts set.
pub fn from_script(name: &str) -> String {
    std::env::var(name)
        .unwrap_or_else(|_| panic!("{name} is not set: run this through scripts/test"))
}

/// Runs a shell command that must succeed, and returns what it prints.
pub fn sh(script: &str) -> String {
    let end = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(end.status.success(), "{script}: {}", String::from_utf8_lossy(&end.stderr));
    String::from_utf8_lossy(&end.stdout).into()
}

pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < Duration::from_secs(60), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// `words` are split at spaces. `prefix` is a command that runs wbgen, or empty.
fn output(prefix: &str, words: &str) -> Output {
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
    pub fn assert_every_call_succeeded(&self) {
        let (counts, reasons) = (&self.trial()["counts"], &self.trial()["reasons"]);
        assert!(self.count("ok") > 0, "{counts} {reasons}");
        assert_eq!(self.count("ok"), self.count("scheduled"), "{counts} {reasons}");
    }
}

/// Asserts that wbgen gives up within seconds, with a cause and a remedy that hold all of `hints`.
#[track_caller]
pub fn assert_refused(prefix: &str, words: &str, hints: &[&str]) {
    let began = Instant::now();
    let end = output(prefix, &format!("{words} {LIGHT_LOAD}"));
    let message = String::from_utf8_lossy(&end.stderr);
    println!("wbgen {words} ({:.1?})\n{message}", began.elapsed());
    assert_eq!(end.status.code(), Some(1));
    assert!(began.elapsed() < Duration::from_secs(20));
    let (_, error) = message.split_once("error: ").expect("there is an error message");
    assert!(error.lines().count() >= 2, "the remedy is missing");
    hints.iter().for_each(|hint| assert!(error.contains(hint), "{hint:?} is missing"));
}

/// Weights that use all 22 procedures alike.
pub fn every_procedure() -> String {
    Op::ALL.iter().map(|op| format!("{op}:1")).collect::<Vec<_>>().join(",")
}

/// A real server, and a way to run commands in the folder that it exports.
pub struct Export {
    pub target: String,
    pub in_folder: fn(&str) -> String,
}

impl Export {
    pub fn run(&self, dir: &str, flags: &str) -> Ran {
        wbgen(&format!("{} --dir {dir} {LIGHT_LOAD} {flags}", self.target))
    }

    pub fn every_procedure_succeeds(&self) {
        for transport in TRANSPORTS {
            let flags = format!("--transport {transport} --mix {} --cleanup", every_procedure());
            let ran = self.run("every", &flags);
            ran.assert_every_call_succeeded();
            Op::ALL.iter().for_each(|op| assert!(ran.ok(op.name()) > 30, "{op} over {transport}"));
            assert_eq!((self.in_folder)("find . -path './every*'"), "");
        }
    }

    pub fn a_second_run_reuses_the_files(&self) {
        let list = || {
            (self.in_folder)("/usr/bin/find again -type f -size +0 -printf '%i %s %p\\n' | sort")
        };
        let first = self.run("again", "--mix getattr:1,read:1,lookup:1").calls();
        let files = list();
        let second = self.run("again", "--mix getattr:1,read:1,lookup:1");
        second.assert_every_call_succeeded();
        assert!(first["create"] >= 200 && files.lines().count() > 100, "{first:?}");
        // The folder's lock and its marker may be written anew.
        let made = |op| second.calls().get(op).copied().unwrap_or(0);
        assert!(made("create") + made("write") < 10, "{:?}", second.calls());
        let after = list();
        assert!(files.lines().filter(|file| !after.contains(file)).count() <= 1, "{files}{after}");
    }

    pub fn clean_leaves_what_strangers_made(&self) {
        self.run("tidy", "--mix spec97");
        (self.in_folder)(
            "mkdir theirs; echo a >theirs/file; echo b >tidy/stray; ln -s ../theirs tidy/link",
        );
        wbgen(&format!("clean {} --dir tidy", self.target));
        assert_eq!((self.in_folder)("cat theirs/file tidy/stray tidy/link/file"), "a\nb\na\n");
        let left = (self.in_folder)("find tidy");
        assert!(left.lines().count() <= 4, "only the folder and its marker may stay too:\n{left}");

        (self.in_folder)("rm tidy/stray tidy/link");
        wbgen(&format!("clean {} --dir tidy", self.target));
        assert_eq!((self.in_folder)("find . -path './tidy*'"), "");

        assert_refused("", &format!("{} --dir theirs", self.target), &["theirs", "--dir"]);
        output("", &format!("clean {} --dir theirs", self.target));
        assert_eq!((self.in_folder)("find theirs"), "theirs\ntheirs/file\n");
    }
}
