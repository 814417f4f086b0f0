//! Causing the outages of `wbgen failover`: by the user's command, by the user, or by the built-in server.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::process::{Hook, Limits, shell};
use crate::control::Operator;
use crate::data::Failure;
use crate::report::figures::{counted, micros};
use crate::rig::{self, Interrupt, Notifier};
use crate::server::Outage;
use crate::study::Halt;

const BUILT_IN_OUTAGE: Outage =
    Outage { lost: None, down: Duration::from_secs(2), grace: Duration::from_secs(1) };

pub enum Cause {
    Command(String),
    BuiltIn,
    ByHand,
}

pub struct Injector {
    cause: Cause,
    outages: usize,
    notifier: Arc<dyn Notifier>,
    /// Ends a command that outlasts the load.
    load_ended: Interrupt,
    running: Option<std::io::Result<JoinHandle<Result<(), String>>>>,
}

impl Injector {
    pub fn new(cause: Cause, outages: usize, notifier: Arc<dyn Notifier>) -> Injector {
        Injector { cause, outages, notifier, load_ended: Interrupt::default(), running: None }
    }
}

fn run(command: &str, limits: &Limits) -> Result<(), String> {
    Hook::run("the command", &mut shell(command), limits).map(drop).map_err(|halt| match halt {
        Halt::Failed(Failure::Cannot { cause, .. }) => {
            cause.split_whitespace().collect::<Vec<_>>().join(" ")
        }
        _ => "the load ended before the command did".into(),
    })
}

impl Operator for Injector {
    fn begin(&mut self, baseline_ns: f64) {
        let (thread, outages) = (thread::Builder::new(), self.outages);
        let next = match &self.cause {
            Cause::Command(command) => {
                let (command, limits) = (command.clone(), Limits::until(self.load_ended.clone()));
                self.running = Some(thread.spawn(move || run(&command, &limits)));
                "running --inject"
            }
            Cause::BuiltIn => {
                self.running = Some(thread.spawn(move || {
                    let server =
                        rig::built_in_server().ok_or("the built-in server has gone")?.filer();
                    for _ in 0..outages {
                        server.play(BUILT_IN_OUTAGE);
                        thread::sleep(BUILT_IN_OUTAGE.down);
                    }
                    Ok(())
                }));
                "the built-in server now restarts"
            }
            Cause::ByHand => "cause the outage now",
        };
        self.notifier
            .notice(&format!("the baseline is a mean of {}; {next}", micros(baseline_ns / 1e3)));
    }

    fn outcome(&mut self) -> Option<Result<(), String>> {
        match self.running.take_if(|it| it.as_ref().map_or(true, JoinHandle::is_finished))? {
            Ok(thread) => thread.join().ok(),
            Err(error) => Some(Err(format!("cannot start a thread: {error}"))),
        }
    }

    fn recovered(&mut self, outages: usize) {
        let is_users_turn = outages < self.outages && matches!(self.cause, Cause::ByHand);
        let next = if is_users_turn { "; cause the next one now" } else { "" };
        if outages > 0 {
            self.notifier
                .notice(&format!("recovered from {}{next}", counted(outages as u64, "outage")));
        }
    }
}

impl Drop for Injector {
    fn drop(&mut self) {
        self.load_ended.raise();
        if let (Cause::Command(_), Some(Ok(thread))) = (&self.cause, self.running.take()) {
            _ = thread.join();
        }
    }
}
