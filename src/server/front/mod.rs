//! The server's sockets and threads.

mod bypass;
mod connection;
mod held;
mod outage;
mod security;
pub(super) mod sockets;
mod worker;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use crossbeam::queue::SegQueue;
use mio::net::TcpStream;
use mio::{Poll, Waker};

pub use self::bypass::Bypass;
pub use self::outage::{Filer, Outage};
use self::sockets::Sockets;
use self::worker::Worker;
use super::fs::BYTES_PER_OBJECT;
use super::quota::{Quota, QuotaUse};
use super::station::Station;
use super::{Core, CoreOptions, ServiceTime};
use crate::net::tls::TlsServer;
use crate::sys::{cores, limits, memory};

/// How long a pinned thread spins after a call, and any worker before a held reply is due.
const SPIN_NS: u64 = 2_000_000;
/// Also how soon `accept` is tried again when descriptors have run out.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub struct Options {
    /// For TCP and UDP alike. Port 0 takes a free one.
    pub listen: SocketAddr,
    /// One thread is pinned to each, and spins while calls come. With none, one thread runs
    /// anywhere and sleeps between calls.
    pub cpus: Vec<usize>,
    pub max_objects: u64,
    /// Up to a third of the memory.
    pub keeps_data: bool,
    pub service_time: Option<ServiceTime>,
    pub quota: Option<Quota>,
    /// Added to every reply. It takes nothing from the capacity.
    pub delay: Duration,
    /// A TCP connection with this many calls unanswered is not read.
    pub calls_per_connection: Option<NonZeroU32>,
    /// With it, a TCP connection may begin with TLS or with the probe for that.
    pub tls: Option<TlsServer>,
}

impl Default for Options {
    /// A free port on loopback, and as many objects as fit in a third of the memory.
    fn default() -> Options {
        Options {
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            cpus: Vec::new(),
            max_objects: memory::total_bytes() / 3 / BYTES_PER_OBJECT,
            keeps_data: false,
            service_time: None,
            quota: None,
            delay: Duration::ZERO,
            calls_per_connection: None,
            tls: None,
        }
    }
}

/// Time since the Unix epoch that never steps.
struct Clock {
    start: Instant,
    start_ns: u64,
}

impl Clock {
    fn new() -> Clock {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Clock { start: Instant::now(), start_ns: since_epoch.as_nanos() as u64 }
    }

    fn now_ns(&self) -> u64 {
        self.start_ns + self.start.elapsed().as_nanos() as u64
    }
}

/// How a worker is handed its connections.
struct Inbox {
    streams: SegQueue<(TcpStream, SocketAddr)>,
    waker: Waker,
    connections: AtomicUsize,
}

struct Shared {
    filer: Arc<Filer>,
    node: u32,
    clock: Clock,
    delay_ns: u64,
    station: Option<Mutex<Station>>,
    quota: Option<(Quota, Mutex<QuotaUse>)>,
    inboxes: Vec<Inbox>,
    stopping: AtomicBool,
}

/// A server that runs until this is dropped.
pub struct Running {
    address: SocketAddr,
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

/// Serves NFS, MOUNT and portmap queries on one port. Calls are accepted once this returns.
pub fn spawn(options: Options) -> io::Result<Running> {
    spawn_on(None, 0, options)
}

fn spawn_on(filer: Option<Arc<Filer>>, node: u32, options: Options) -> io::Result<Running> {
    limits::allow_many_open_files();
    let workers = options.cpus.len().max(1);
    let Sockets { address, listener, datagrams } = Sockets::bind(options.listen, workers)?;
    let polls = (0..workers).map(|_| Poll::new()).collect::<io::Result<Vec<_>>>()?;
    let clock = Clock::new();
    let (max_objects, born_ns) = (options.max_objects, clock.start_ns);
    let max_data_bytes = options.keeps_data.then(|| memory::total_bytes() / 3);
    let core = CoreOptions { max_objects, max_data_bytes, instance: born_ns, address, born_ns };
    let shared = Arc::new(Shared {
        filer: filer.unwrap_or_else(|| Filer::new(Core::new(core))),
        node,
        delay_ns: options.delay.as_nanos().try_into().unwrap_or(u64::MAX),
        clock,
        station: options.service_time.map(|time| Mutex::new(Station::new(time))),
        quota: options.quota.map(|quota| (quota, Mutex::default())),
        inboxes: polls.iter().map(worker::inbox).collect::<io::Result<_>>()?,
        stopping: AtomicBool::new(false),
    });
    let mut running = Running { address, shared, threads: Vec::new() };
    let mut listener = Some(listener);
    for (index, (poll, udp)) in polls.into_iter().zip(datagrams).enumerate() {
        let (shared, cpu) = (running.shared.clone(), options.cpus.get(index).copied());
        let worker = Worker::new(shared, index, poll, listener.take(), udp, &options)?;
        running.threads.push(
            thread::Builder::new()
                .name("wbgen-server".into())
                .spawn(move || worker.run(cpu.is_some_and(cores::pin)))?,
        );
    }
    Ok(running)
}

impl Running {
    /// Another server with the same files, and with its own threads, queue and write verifier.
    /// This one is node 0.
    pub fn spawn_node(&self, node: u32, options: Options) -> io::Result<Running> {
        spawn_on(Some(self.filer()), node, options)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn core(&self) -> &Core {
        &self.shared.filer.core
    }

    pub fn filer(&self) -> Arc<Filer> {
        self.shared.filer.clone()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        for inbox in &self.shared.inboxes {
            // A worker that misses this wakes by itself soon.
            _ = inbox.waker.wake();
        }
        for thread in self.threads.drain(..) {
            // A panic has been printed already.
            _ = thread.join();
        }
    }
}
