//! Runs command lines in a folder of their own.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

/// A light, brief load. Its verdict depends on the machine, so no test relies on it.
pub const BRIEF: &str = "--rate 500 --files 50 --warmup 200ms --duration 400ms";
/// Outlasts any test that does not end it.
pub const LONG: &str = "--rate 500 --files 50 --warmup 0 --duration 60s";

pub fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/cli/samples/schema-1-{name}.json"))
}

pub struct Shell(tempfile::TempDir);

impl Shell {
    /// The folder starts with the samples, as `run.json`, `peak.json` and `curve.json`.
    pub fn new() -> Shell {
        let shell = Shell(tempfile::tempdir().unwrap());
        for name in ["run", "peak", "curve"] {
            std::fs::copy(sample(name), shell.path(&format!("{name}.json"))).unwrap();
        }
        shell
    }

    fn command(&self, line: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_wbgen")).parent().unwrap().display();
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).stdin(Stdio::null());
        command.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()));
        command.env("TMPDIR", self.0.path()).env_remove("WBGEN_TARGET").env_remove("NO_COLOR");
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.spawn(line).wait()
    }

    /// `line` is one command, which takes the shell's place and so its signals.
    pub fn start(&self, line: &str) -> Started {
        self.spawn(&format!("exec {line}"))
    }

    fn spawn(&self, line: &str) -> Started {
        let stdout = tempfile::NamedTempFile::new().unwrap();
        let mut command = self.command(line);
        let mut child =
            command.stdout(stdout.reopen().unwrap()).stderr(Stdio::piped()).spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        Started { line: line.into(), child, stdout, stderr, heard: String::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Writes a changed copy of the result `from`.
    pub fn edit(&self, from: &str, to: &str, change: impl FnOnce(&mut Value)) {
        let mut result = self.json(from);
        change(&mut result);
        std::fs::write(self.path(to), result.to_string()).unwrap();
    }
}

pub struct Started {
    line: String,
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: BufReader<ChildStderr>,
    heard: String,
}

impl Started {
    /// Waits for a line on standard error that holds `text`.
    pub fn until(&mut self, text: &str) -> String {
        loop {
            let mut line = String::new();
            let has_ended = self.stderr.read_line(&mut line).unwrap() == 0;
            assert!(!has_ended, "`{}` never said {text:?}:\n{}", self.line, self.heard);
            self.heard += &line;
            if line.contains(text) {
                return line.trim_end().into();
            }
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(mut self) -> Ran {
        self.stderr.read_to_string(&mut self.heard).unwrap();
        let code = self.child.wait().unwrap().code();
        let stdout = std::fs::read_to_string(self.stdout.path()).unwrap();
        assert!(!self.heard.contains("panicked"), "`{}`: {}", self.line, self.heard);
        Ran { line: self.line.clone(), code, stdout, stderr: self.heard.clone() }
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[derive(Debug)]
pub struct Ran {
    line: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert_eq!(self.code, Some(code), "`{}`:\n{}{}", self.line, self.stdout, self.stderr);
        self
    }

    /// It ran its load, whatever the verdict.
    #[track_caller]
    pub fn measured(self) -> Ran {
        let code = if self.code == Some(3) { 3 } else { 0 };
        self.exits(code)
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Ran {
        assert!(self.stderr.contains(text), "`{}` lacks {text:?}:\n{}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Ran {
        assert!(self.stdout.contains(text), "`{}` lacks {text:?}:\n{}", self.line, self.stdout);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
