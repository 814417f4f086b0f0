//! Choosing the I/O back end, and opening each worker's connections on it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::errors::no_nfs_service;
use super::sources::Sources;
use crate::data::{Failure, IoBackend, Setup, Transport};
use crate::engine::Lane;
use crate::net::tls::{Refusal, TlsClient};
use crate::net::{self, Channel, Endpoint, Link, dial, xdp};
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::sys::limits;

/// The server has answered before, so it may only be restarting.
const RETURN_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone)]
enum Backend {
    Uring,
    Epoll,
    Xdp(Arc<xdp::Device>),
}

#[derive(Clone)]
pub struct Connector {
    backend: Backend,
    transport: Transport,
    tls: Option<TlsClient>,
    addresses: Vec<SocketAddr>,
    sources: Arc<Sources>,
    interrupt: Interrupt,
}

/// One worker's connections, to be turned into a link on its own thread.
pub struct WorkerSockets {
    pub channels: Vec<Channel>,
    backend: WorkerBackend,
}

enum WorkerBackend {
    Uring,
    Epoll,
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
        tls: Option<TlsClient>,
        notifier: &dyn Notifier,
        interrupt: Interrupt,
    ) -> Result<Connector, Failure> {
        let backend = match setup.io {
            Some(IoBackend::Epoll) => Backend::Epoll,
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
                Ok(()) => Backend::Uring,
                Err(error) if chosen.is_some() => {
                    return Err(Failure::new(
                        uring_obstacle(&error),
                        "Allow it, or give --io epoll.",
                    ));
                }
                Err(error) => {
                    notifier.notice(&format!("{}; using epoll", uring_obstacle(&error)));
                    Backend::Epoll
                }
            },
        };
        limits::allow_many_open_files();
        Ok(Connector {
            backend,
            transport: setup.transport,
            tls,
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
            Backend::Uring => IoBackend::Uring,
            Backend::Epoll => IoBackend::Epoll,
            Backend::Xdp(_) => IoBackend::Xdp,
        }
    }

    pub fn max_workers(&self) -> usize {
        match &self.backend {
            Backend::Uring | Backend::Epoll => usize::MAX,
            Backend::Xdp(device) => device.max_workers(),
        }
    }

    /// What links past the kernel's sockets have lost since the last call.
    pub fn take_losses(&self) -> xdp::Losses {
        match &self.backend {
            Backend::Uring | Backend::Epoll => xdp::Losses::default(),
            Backend::Xdp(device) => device.take_losses(),
        }
    }

    /// Opens `connections` in all, going round the server's addresses, and shares them out.
    pub fn connect(
        &self,
        workers: usize,
        connections: usize,
    ) -> Result<Vec<WorkerSockets>, Failure> {
        let backends: Vec<WorkerBackend> = match &self.backend {
            Backend::Uring => (0..workers).map(|_| WorkerBackend::Uring).collect(),
            Backend::Epoll => (0..workers).map(|_| WorkerBackend::Epoll).collect(),
            Backend::Xdp(device) => {
                let pass = xdp::Pass::new(device, workers)?;
                (0..workers)
                    .map(|worker| WorkerBackend::Xdp { pass: pass.clone(), worker })
                    .collect()
            }
        };
        let mut addresses = self.addresses.iter().cycle();
        let mut sockets = |(backend, index)| {
            let count = Lane { index, count: workers as u32 }.share_of(connections as u32);
            let channels =
                addresses.by_ref().take(count as usize).map(|&address| self.open(address));
            Ok(WorkerSockets { channels: channels.collect::<Result<_, _>>()?, backend })
        };
        backends.into_iter().zip(0..).map(&mut sockets).collect()
    }

    fn open(&self, server: SocketAddr) -> Result<Channel, Failure> {
        let (source, transport) = (self.sources.next_for(server), self.transport);
        let has_no_descriptor =
            |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE));
        let is_final = |error: &io::Error| has_no_descriptor(error) || Refusal::is_lasting(error);
        dial(Endpoint { server, source, transport })
            .secured_by(self.tls.as_ref())
            .wait(RETURN_PATIENCE, &is_final, &|| self.interrupt.is_raised())
            .map_err(|error| match error {
                _ if self.interrupt.is_raised() => Failure::Interrupted,
                _ if has_no_descriptor(&error) => Failure::new(
                    format!("cannot open another connection: {error}"),
                    "Give fewer --connections, or raise `ulimit -n`.",
                ),
                _ => no_nfs_service(server, transport, error.into()),
            })
    }
}

pub fn back_end_failed(error: io::Error) -> Failure {
    Failure::new(
        format!("the I/O back end failed: {error}"),
        "Try another with --io, fewer --connections, or a higher `ulimit -l`.",
    )
}

impl WorkerSockets {
    /// By connection.
    pub fn servers(&self) -> Vec<SocketAddr> {
        self.channels.iter().map(|channel| channel.endpoint.server).collect()
    }

    /// Call it on the thread that will use the link.
    pub fn into_link(self, max_message_bytes: usize) -> Result<Box<dyn Link>, Failure> {
        let driver = net::driver(self.channels[0].endpoint.transport);
        match self.backend {
            WorkerBackend::Uring => driver.uring_link(self.channels, max_message_bytes),
            WorkerBackend::Epoll => {
                driver.epoll_link(self.channels, max_message_bytes).map(|it| it as _)
            }
            WorkerBackend::Xdp { pass, worker } => {
                Ok(Box::new(pass.link(worker, self.channels)?) as _)
            }
        }
        .map_err(back_end_failed)
    }
}
