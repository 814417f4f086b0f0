//! Choosing the I/O back end, and opening each worker's connections on it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::errors::no_nfs_service;
use super::sources::Sources;
use crate::data::{Failure, IoBackend, Setup, Transport};
use crate::engine::Lane;
use crate::net::{self, Channel, LinkUser, SocketIo, xdp};
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::sys::limits;

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
/// The server has answered before, so it may only be restarting.
const RETURN_PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone)]
enum Backend {
    Sockets(SocketIo),
    Xdp(Arc<xdp::Device>),
}

#[derive(Clone)]
pub struct Connector {
    backend: Backend,
    transport: Transport,
    addresses: Vec<SocketAddr>,
    sources: Arc<Sources>,
    interrupt: Interrupt,
}

/// One worker's connections, to be turned into a link on its own thread.
pub struct WorkerSockets {
    pub channels: Vec<Channel>,
    transport: Transport,
    driver: Driver,
}

enum Driver {
    Sockets(SocketIo),
    Xdp { pass: xdp::Pass, worker: usize },
}

fn uring_obstacle(error: &io::Error) -> String {
    let cause = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "a seccomp profile (Docker's default) or the sysctl kernel.io_uring_disabled blocks it"
        }
        Some(libc::ENOSYS) => "the kernel lacks it, or a seccomp profile hides it",
        Some(libc::EINVAL) => "it needs Linux 6.1 or later",
        Some(libc::ENOMEM) => "the limit on locked memory (ulimit -l) is too low",
        _ => return format!("io_uring is not available: {error}"),
    };
    format!("io_uring is not available: {cause}")
}

impl Connector {
    pub fn new(
        setup: &Setup,
        addresses: &[SocketAddr],
        notifier: &dyn Notifier,
        interrupt: Interrupt,
    ) -> Result<Connector, Failure> {
        let backend = match setup.io {
            Some(IoBackend::Epoll) => Backend::Sockets(SocketIo::Epoll),
            Some(IoBackend::Xdp) => {
                let hosts: Vec<_> = addresses.iter().map(SocketAddr::ip).collect();
                let interface = setup.interface.as_deref().ok_or_else(|| {
                    Failure::new(
                        "--io xdp needs a network interface, and none was named",
                        "Give --interface the one that `ip route get SERVER` shows.",
                    )
                })?;
                let device = xdp::Device::attach(interface, &hosts)?;
                device.handicaps().iter().for_each(|handicap| notifier.notice(handicap));
                Backend::Xdp(device)
            }
            chosen => match net::probe_uring() {
                Ok(()) => Backend::Sockets(SocketIo::Uring),
                Err(error) if chosen.is_some() => {
                    return Err(Failure::new(
                        uring_obstacle(&error),
                        "Allow it, or give --io epoll.",
                    ));
                }
                Err(error) => {
                    notifier.notice(&format!("{}; using epoll", uring_obstacle(&error)));
                    Backend::Sockets(SocketIo::Epoll)
                }
            },
        };
        limits::allow_many_open_files();
        Ok(Connector {
            backend,
            transport: setup.transport,
            addresses: addresses.to_vec(),
            sources: Arc::new(Sources::new(&setup.sources, addresses)?),
            interrupt,
        })
    }

    /// The same back end, for some of its addresses.
    pub fn only_to(&self, addresses: &[SocketAddr]) -> Connector {
        Connector { addresses: addresses.to_vec(), ..self.clone() }
    }

    /// Has connections begin that many addresses on, in an order on which all hosts agree.
    pub fn begin_at(&mut self, address: usize) {
        let first = address % self.addresses.len();
        self.addresses.sort();
        self.addresses.rotate_left(first);
    }

    pub fn io(&self) -> IoBackend {
        match self.backend {
            Backend::Sockets(SocketIo::Uring) => IoBackend::Uring,
            Backend::Sockets(SocketIo::Epoll) => IoBackend::Epoll,
            Backend::Xdp(_) => IoBackend::Xdp,
        }
    }

    pub fn max_workers(&self) -> usize {
        match &self.backend {
            Backend::Sockets(_) => usize::MAX,
            Backend::Xdp(device) => device.max_workers(),
        }
    }

    /// What links past the kernel's sockets have lost since the last call.
    pub fn take_losses(&self) -> xdp::Losses {
        match &self.backend {
            Backend::Sockets(_) => xdp::Losses::default(),
            Backend::Xdp(device) => device.take_losses(),
        }
    }

    /// Opens `connections` in all, going round the server's addresses, and shares them out.
    pub fn connect(
        &self,
        workers: usize,
        connections: usize,
    ) -> Result<Vec<WorkerSockets>, Failure> {
        let drivers: Vec<Driver> = match &self.backend {
            Backend::Sockets(io) => (0..workers).map(|_| Driver::Sockets(*io)).collect(),
            Backend::Xdp(device) => {
                let pass = xdp::Pass::new(device, workers)?;
                (0..workers).map(|worker| Driver::Xdp { pass: pass.clone(), worker }).collect()
            }
        };
        let mut addresses = self.addresses.iter().cycle();
        let mut sockets = |(driver, index)| {
            let count = Lane { index, count: workers as u32 }.share_of(connections as u32);
            let channels =
                addresses.by_ref().take(count as usize).map(|&address| self.open(address));
            Ok(WorkerSockets {
                channels: channels.collect::<Result<_, _>>()?,
                transport: self.transport,
                driver,
            })
        };
        drivers.into_iter().zip(0..).map(&mut sockets).collect()
    }

    fn open(&self, address: SocketAddr) -> Result<Channel, Failure> {
        let (began, source) = (Instant::now(), self.sources.next_for(address));
        loop {
            match Channel::open_from(source, address, self.transport, CONNECT_PATIENCE) {
                Ok(channel) => return Ok(channel),
                Err(_) if self.interrupt.is_raised() => return Err(Failure::Interrupted),
                Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                    return Err(Failure::new(
                        format!("cannot open another connection: {error}"),
                        "Give fewer --connections, or raise `ulimit -n`.",
                    ));
                }
                Err(error) if began.elapsed() > RETURN_PATIENCE => {
                    return Err(no_nfs_service(address, self.transport, error.into()));
                }
                Err(_) => std::thread::sleep(RETRY_PAUSE),
            }
        }
    }
}

impl WorkerSockets {
    /// Makes the link on this thread, and gives it to `user`.
    pub fn run<U: LinkUser>(self, max_message_bytes: usize, user: U) -> Result<U::Output, Failure> {
        let broken = |error| {
            Failure::new(
                format!("the I/O back end failed: {error}"),
                "Try another with --io, fewer --connections, or a higher `ulimit -l`.",
            )
        };
        match self.driver {
            Driver::Sockets(io) => io.run(self.transport, self.channels, max_message_bytes, user),
            Driver::Xdp { pass, worker } => user.run(pass.link(worker, self.channels)?),
        }
        .map_err(broken)
    }
}
