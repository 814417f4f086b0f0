//! Runs the user's commands, which may fail, hang or never stop printing.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::cli::signals;
use crate::data::units::bytes_text;
use crate::data::{DecodedText, Failure};
use crate::report::figures::seconds;
use crate::rig::{Interrupt, Notifier};
use crate::study::Halt;

const MAX_OUTPUT_BYTES: u64 = 64 << 20;
const SHOWN_BYTES: u64 = 2000;
const POLL_GAP: Duration = Duration::from_millis(50);
/// Between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(1);

/// What ends a command before it ends by itself.
pub struct Limits {
    timeout_s: f64,
    /// The flag that sets the timeout.
    flag: &'static str,
    budget_s: Option<f64>,
    began: Instant,
    pub interrupt: Interrupt,
}

impl Limits {
    /// The budget runs from now, and from now on a signal ends the command that is running.
    pub fn start(
        timeout_s: f64,
        flag: &'static str,
        budget_s: Option<f64>,
        notifier: Arc<dyn Notifier>,
    ) -> Result<Limits, Failure> {
        let began = Instant::now();
        Ok(Limits { timeout_s, flag, budget_s, began, interrupt: signals::install(notifier)? })
    }

    /// For a command that may take as long as it likes.
    pub fn until(interrupt: Interrupt) -> Limits {
        Limits {
            timeout_s: f64::INFINITY,
            flag: "",
            budget_s: None,
            began: Instant::now(),
            interrupt,
        }
    }

    /// What is left of the budget, unless it is time to stop.
    pub fn left_s(&self) -> Result<Option<f64>, Halt> {
        match self.budget_s.map(|budget_s| budget_s - self.began.elapsed().as_secs_f64()) {
            _ if self.interrupt.is_raised() => Err(Failure::Interrupted.into()),
            Some(..=0.0) => Err(Halt::OutOfBudget),
            left_s => Ok(left_s),
        }
    }
}

/// Its output goes to files, not pipes, so that a daemon that it starts holds nothing up.
pub struct Hook {
    name: String,
    stdout: File,
    stderr: File,
    pub duration_s: f64,
}

pub fn shell(text: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", "--", text]);
    command
}

impl Hook {
    /// Returns once `command` has succeeded. Messages call it `name`.
    pub fn run(name: &str, command: &mut Command, limits: &Limits) -> Result<Hook, Halt> {
        match Hook::run_to_end(name, command, limits)? {
            (hook, status) if status.success() => Ok(hook),
            (hook, status) => {
                Err(hook.fault(&format!("failed ({status})"), "Make it exit with 0.").into())
            }
        }
    }

    pub fn run_to_end(
        name: &str,
        command: &mut Command,
        limits: &Limits,
    ) -> Result<(Hook, ExitStatus), Halt> {
        let cannot = |error: io::Error| {
            Failure::new(format!("cannot run {name}: {error}"), "Check its name, PATH and TMPDIR.")
        };
        limits.left_s()?;
        let (stdout, stderr) =
            (tempfile::tempfile().map_err(cannot)?, tempfile::tempfile().map_err(cannot)?);
        command
            .stdout(stdout.try_clone().map_err(cannot)?)
            .stderr(stderr.try_clone().map_err(cannot)?);
        let mut hook = Hook { name: name.into(), stdout, stderr, duration_s: 0.0 };
        let began = Instant::now();
        // In a group of its own, so that its children can be ended with it.
        let mut child = command.stdin(Stdio::null()).process_group(0).spawn().map_err(cannot)?;
        let (group, (sender, ended)) = (Pid::from_child(&child), mpsc::channel());
        let wait = move || sender.send((child.wait(), began.elapsed()));
        let waiter = std::thread::Builder::new().spawn(wait).map_err(|error| cannot(error).into());
        let (status, duration) =
            waiter.and_then(|_| hook.watch(&ended, began, limits)).inspect_err(|_| {
                // A group that has already gone is no error.
                let _ = kill_process_group(group, Signal::TERM);
                let _ = ended.recv_timeout(GRACE);
                let _ = kill_process_group(group, Signal::KILL);
            })?;
        hook.duration_s = duration.as_secs_f64();
        Ok((hook, status.map_err(cannot)?))
    }

    fn watch(
        &self,
        ended: &mpsc::Receiver<(io::Result<ExitStatus>, Duration)>,
        began: Instant,
        limits: &Limits,
    ) -> Result<(io::Result<ExitStatus>, Duration), Halt> {
        loop {
            let end = ended.recv_timeout(POLL_GAP);
            if length(&self.stdout).max(length(&self.stderr)) > MAX_OUTPUT_BYTES {
                let what = format!("printed over {}", bytes_text(MAX_OUTPUT_BYTES));
                return Err(self.fault(&what, "Make it print less.").into());
            }
            if let Ok(end) = end {
                return Ok(end);
            }
            limits.left_s()?;
            if began.elapsed().as_secs_f64() > limits.timeout_s {
                let what = format!("did not end within {}", seconds(limits.timeout_s));
                let remedy = format!("Raise {}, or see what it waits for.", limits.flag);
                return Err(self.fault(&what, &remedy).into());
            }
        }
    }

    /// Without colour codes, whose digits would pass for numbers.
    pub fn printed(&self) -> String {
        let bytes = tail(&self.stdout, MAX_OUTPUT_BYTES);
        console::strip_ansi_codes(&DecodedText::of(&bytes).text).into()
    }

    /// What it wrote to its standard error.
    pub fn complaints(&self) -> String {
        String::from_utf8_lossy(&tail(&self.stderr, MAX_OUTPUT_BYTES)).into()
    }

    /// Says `what` it did, with the end of its output.
    pub fn fault(&self, what: &str, remedy: &str) -> Failure {
        let mut cause = format!("{} {what}", self.name);
        for (stream, file) in [("output", &self.stdout), ("error", &self.stderr)] {
            // The cut may fall inside a letter, which would mislead a guess of the encoding.
            let text = String::from_utf8_lossy(&tail(file, SHOWN_BYTES)).into_owned();
            if !text.trim().is_empty() {
                cause += &format!("\nits standard {stream} ended:");
                cause.extend(text.trim_end().lines().flat_map(|line| ["\n  ", line]));
            }
        }
        Failure::new(cause, remedy)
    }
}

fn length(file: &File) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

fn tail(file: &File, most_bytes: u64) -> Vec<u8> {
    let length = length(file);
    let mut bytes = vec![0; length.min(most_bytes) as usize];
    let read = file.read_exact_at(&mut bytes, length.saturating_sub(most_bytes));
    read.map_or(Vec::new(), |()| bytes)
}
