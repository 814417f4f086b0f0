//! Ctrl-C, SIGTERM and a lost terminal: the first winds wbgen down, the second ends it at once.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::exit::Exit;
use crate::data::Failure;
use crate::rig::{Interrupt, Notifier};

/// `timeout` and `sudo` deliver one signal twice: to the process and to its group.
const ECHO: Duration = Duration::from_millis(20);

fn cannot(error: std::io::Error) -> Failure {
    Failure::new(format!("cannot watch for signals: {error}"), "Raise `ulimit -n` and `-u`.")
}

pub fn on_each_sigusr1(act: impl Fn() + Send + 'static) -> Result<(), Failure> {
    let mut signals = Signals::new([SIGUSR1]).map_err(cannot)?;
    let watch = move || signals.forever().for_each(|_| act());
    std::thread::Builder::new().spawn(watch).map(drop).map_err(cannot)
}

/// What is raised by a signal, and who is told of it.
static WATCH: Mutex<Option<(Interrupt, Arc<dyn Notifier>)>> = Mutex::new(None);

fn watch() -> MutexGuard<'static, Option<(Interrupt, Arc<dyn Notifier>)>> {
    WATCH.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes over the signals. A later call, as by each step of a job, only replaces the notifier.
pub fn install(notifier: Arc<dyn Notifier>) -> Result<Interrupt, Failure> {
    if let Some((interrupt, told)) = &mut *watch() {
        *told = notifier;
        return Ok(interrupt.clone());
    }
    // With SIGXFSZ caught, a write beyond `ulimit -f` fails like one to a full disk.
    let mut watched = vec![SIGINT, SIGTERM, SIGXFSZ];
    watched.extend((!is_ignored(SIGHUP)).then_some(SIGHUP));
    let mut signals = Signals::new(watched).map_err(cannot)?;
    let interrupt = Interrupt::default();
    let raised = Arc::clone(&interrupt.0);
    *watch() = Some((interrupt.clone(), notifier));
    let listen = move || {
        let mut first: Option<Instant> = None;
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            match first {
                None => {
                    first = Some(Instant::now());
                    raised.store(true, Ordering::Relaxed);
                    watch().iter().for_each(|(_, notifier)| announce(Arc::clone(notifier)));
                }
                Some(at) if signal == SIGHUP || at.elapsed() < ECHO => {}
                Some(_) => signal_hook::low_level::exit(Exit::Interrupted as i32),
            }
        }
    };
    std::thread::Builder::new().name("signals".into()).spawn(listen).map_err(cannot)?;
    Ok(interrupt)
}

/// On a thread of its own, so that a blocked standard error cannot hold up the second signal.
fn announce(notifier: Arc<dyn Notifier>) {
    let text = "winding down; interrupt again to exit at once";
    let _ = std::thread::Builder::new().spawn(move || notifier.notice(text));
}

/// Whether the parent had `signal` ignored, as `nohup` does.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 == 1)
}
