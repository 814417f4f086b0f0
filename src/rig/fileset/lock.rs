//! Keeps two runs, on one host or two, out of one folder.
//!
//! Each run puts a file of its own into the folder and then looks for others, so of two that start
//! together at least one sees the other. While it lives it raises its file's size every two
//! seconds. A lock that stands still is a dead run's; no clocks need agree for that.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, test_kill_process};

use super::folder::Folder;
use crate::data::Failure;
use crate::data::units::printable;
use crate::rig::client::mount::Mount;
use crate::rig::client::nfs::NfsClient;
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::workload::call::{ErrorKind, Request, Response};

const BEAT: Duration = Duration::from_secs(2);
/// Looks are counted, not timed, so a slow server stretches the watch as it does the beats.
const LOOKS_UNTIL_DEAD: u32 = 32;
const LOOK_PAUSE: Duration = Duration::from_millis(250);
/// The beats of two hours, which is longer than any server caches a size.
const LOOK_BYTES: u32 = 4096;
/// With one more, another run could take the lock for dead.
const MOST_REFUSED_BEATS: u32 = 3;
const RELEASE_PATIENCE: Duration = Duration::from_secs(2);

/// `lock-<host>-<process>-<luck>`. The host part is equal where process ids mean the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Owner {
    host: u64,
    process: u32,
    luck: u32,
}

impl Owner {
    fn this_run() -> Owner {
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").ok();
        let place = boot.zip(std::fs::read_link("/proc/self/ns/pid").ok());
        let hash = |place| BuildHasherDefault::<DefaultHasher>::default().hash_one(place);
        Owner {
            host: place.map_or_else(rand::random, hash),
            process: std::process::id(),
            luck: rand::random(),
        }
    }

    fn name(self) -> String {
        format!("lock-{:016x}-{}-{:08x}", self.host, self.process, self.luck)
    }

    fn parse(name: &str) -> Option<Owner> {
        let mut parts = name.strip_prefix("lock-")?.split('-');
        let owner = Owner {
            host: u64::from_str_radix(parts.next()?, 16).ok()?,
            process: parts.next()?.parse().ok()?,
            luck: u32::from_str_radix(parts.next()?, 16).ok()?,
        };
        (owner.name() == name).then_some(owner)
    }

    fn process_is_gone(self) -> bool {
        let process = i32::try_from(self.process).ok().and_then(Pid::from_raw);
        process.is_none_or(|process| test_kill_process(process) == Err(rustix::io::Errno::SRCH))
    }
}

pub fn is_lock_name(name: &str) -> bool {
    Owner::parse(name).is_some()
}

/// Held until it is dropped.
pub struct Lock {
    loss: Arc<OnceLock<Failure>>,
    /// `None` if this run has no lock file of its own.
    beating: Option<Beating>,
}

struct Beating {
    /// Ends the heartbeat's wait for a reply.
    interrupt: Interrupt,
    /// Dropping it ends the wait for the next beat.
    alive: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Lock {
    /// Also returns the folder's names. With `even_if_full`, an export without room for the lock
    /// is entered all the same, so that it can be cleaned.
    pub fn take(
        mount: &mut Mount,
        folder: &Folder,
        even_if_full: bool,
        notifier: &dyn Notifier,
    ) -> Result<(Lock, Vec<String>), Failure> {
        let owner = Owner::this_run();
        let full = if even_if_full { &[ErrorKind::NoSpace][..] } else { &[] };
        let exists = folder.create(&mut mount.client, &owner.name(), full)?.is_none();
        let mut lock = Lock { loss: Arc::default(), beating: None };
        if exists {
            let (interrupt, (alive, stopped)) = (Interrupt::default(), mpsc::channel());
            let heartbeat = Heartbeat {
                client: mount.another_client(interrupt.clone()),
                folder: folder.clone(),
                name: owner.name(),
                loss: Arc::clone(&lock.loss),
                notifier: mount.client.notifier.clone(),
                touch_gap: mount.touch_gap.unwrap_or(BEAT).min(BEAT),
            };
            let thread = std::thread::Builder::new().spawn(move || heartbeat.run(&stopped));
            let thread = thread.map_err(|error| {
                Failure::new(
                    format!("cannot start the thread that keeps the lock: {error}"),
                    "Raise `ulimit -u` and `ulimit -v`, or give fewer targets.",
                )
            })?;
            lock.beating = Some(Beating { interrupt, alive, thread });
        }

        let names = folder.names(&mut mount.client)?;
        for other in
            names.iter().filter_map(|name| Owner::parse(name)).filter(|&other| other != owner)
        {
            let is_here = other.host == owner.host;
            if !(is_here && other.process_is_gone())
                && is_beating(&mut mount.client, folder, other, notifier)?
            {
                let place = if is_here { "on this host" } else { "on another host" };
                return Err(Failure::new(
                    format!(
                        "another wbgen, process {} {place}, is using the folder {}",
                        other.process,
                        printable(folder.path.as_bytes())
                    ),
                    "Wait for it to end. Runs that overlap each need a --dir of their own.",
                ));
            }
            folder.remove(&mut mount.client, &other.name())?;
        }
        Ok((lock, names))
    }

    /// For a rank that works under rank 0's lock.
    pub fn held_elsewhere() -> Lock {
        Lock { loss: Arc::default(), beating: None }
    }

    /// Whether another run took this one for dead, or could.
    pub fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    pub fn check(&self) -> Result<(), Failure> {
        self.loss.get().cloned().map_or(Ok(()), Err)
    }
}

/// A node of a cluster may give a size that it cached a minute ago, but a READ goes to the file.
fn true_size(client: &mut NfsClient, folder: &Folder, name: &str) -> Result<Option<u64>, Failure> {
    let path = folder.path_of(name);
    let Some((file, attrs)) = client.find(&folder.handle, name, &path)? else { return Ok(None) };
    let offset = attrs.size_bytes;
    client.ask(Request::Read { file: &file, offset, bytes: LOOK_BYTES }, &path, |reply| {
        let beyond = if let Ok(Response::Read { bytes }) = reply { bytes } else { 0 };
        Ok(Some(offset.saturating_add(beyond.into())))
    })
}

fn is_beating(
    client: &mut NfsClient,
    folder: &Folder,
    owner: Owner,
    notifier: &dyn Notifier,
) -> Result<bool, Failure> {
    let (name, mut first_size) = (owner.name(), None);
    for look in 0..LOOKS_UNTIL_DEAD {
        let Some(size_bytes) = true_size(client, folder, &name)? else { break };
        if *first_size.get_or_insert(size_bytes) != size_bytes {
            return Ok(true);
        }
        if client.interrupt.is_raised() {
            return Err(Failure::Interrupted);
        }
        if look == 0 {
            notifier.notice(
                "another run has locked the folder; watching for 8 s whether it still lives",
            );
        }
        std::thread::sleep(LOOK_PAUSE);
    }
    Ok(false)
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some(Beating { interrupt, alive, thread }) = self.beating.take() {
            interrupt.raise();
            drop(alive);
            _ = thread.join();
        }
    }
}

struct Heartbeat {
    client: NfsClient,
    folder: Folder,
    name: String,
    loss: Arc<OnceLock<Failure>>,
    notifier: Option<Arc<dyn Notifier>>,
    touch_gap: Duration,
}

impl Heartbeat {
    fn run(mut self, stopped: &mpsc::Receiver<()>) {
        let (mut beats, mut refused_beats, mut beaten) = (0, 0, Instant::now());
        while stopped.recv_timeout(self.touch_gap) == Err(RecvTimeoutError::Timeout) {
            if beaten.elapsed() < BEAT {
                _ = self.client.attempt(Request::Getattr(&self.folder.handle), "", &[]);
                continue;
            }
            (beats, beaten) = (beats + 1, Instant::now());
            match self.beat(beats) {
                Ok(true) => refused_beats = 0,
                Ok(false) => {
                    return self.lose(Failure::new(
                        "another run has taken wbgen's folder over, or it was removed",
                        "Give each run a folder of its own with --dir.",
                    ));
                }
                // An outage, which the load reports, and in which no other run gets in.
                Err(_) if self.client.is_unanswered => {}
                Err(_) if self.client.last_error == Some(ErrorKind::TryLater) => {}
                Err(refusal) => {
                    refused_beats += 1;
                    if refused_beats == MOST_REFUSED_BEATS {
                        self.lose(refusal.of("cannot keep the lock on wbgen's folder"));
                    }
                }
            }
        }
        // A lock that cannot be removed stands still from now on, and the next run clears it.
        self.client.interrupt = Interrupt::default();
        (self.client.patience, self.client.busy_patience) = (RELEASE_PATIENCE, RELEASE_PATIENCE);
        _ = self.folder.remove(&mut self.client, &self.name);
    }

    /// Says whether the lock is still there.
    fn beat(&mut self, size_bytes: u64) -> Result<bool, Failure> {
        let path = self.folder.path_of(&self.name);
        // By name each time, since a server may go on serving the handle of a removed file.
        let Some((file, _)) = self.client.find(&self.folder.handle, &self.name, &path)? else {
            return Ok(false);
        };
        self.client.attempt(Request::Resize { file: &file, size_bytes }, &path, &[]).map(|_| true)
    }

    fn lose(&self, loss: Failure) {
        if let (Some(notifier), Failure::Cannot { cause, .. }) = (&self.notifier, &loss) {
            notifier.notice(cause);
        }
        _ = self.loss.set(loss);
    }
}
