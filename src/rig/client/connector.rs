//! Choosing the I/O back end, and opening each worker's connections on it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::errors::no_nfs_service;
use super::sources::Sources;
use crate::data::units::count_text;
use crate::data::{Failure, FarmRecord, IoBackend, Setup, Transport};
use crate::engine::Lane;
use crate::net::tls::{Refusal, TlsClient};
use crate::net::{
    self, Channel, Endpoint, Link, Patience, SourcePort, Undialled, dial, dial_all, xdp,
};
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::sys::limits;

/// The server has answered before, so it may only be restarting.
const RETURN_PATIENCE: Duration = Duration::from_secs(30);
/// So many clients of a farm are connecting at one time.
const FARM_AT_ONCE: usize = 256;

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
    /// For the clients of a farm.
    farm_port: Option<SourcePort>,
    interrupt: Interrupt,
}

/// One worker's connections, to be turned into a link on its own thread.
pub struct WorkerSockets {
    pub channels: Vec<Channel>,
    /// How many connections the workers before it have.
    pub first: u32,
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
            farm_port: None,
            interrupt,
        })
    }

    /// The same back end, for some of its addresses.
    pub fn only_to(&self, addresses: &[SocketAddr]) -> Connector {
        Connector { addresses: addresses.to_vec(), ..self.clone() }
    }

    pub fn for_farm(self, farm_port: Option<SourcePort>) -> Connector {
        Connector { farm_port, ..self }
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

    pub fn copies_xdp_frames(&self) -> bool {
        matches!(&self.backend, Backend::Xdp(device) if !device.is_zero_copy)
    }

    /// Opens `connections` in all, going round the server's addresses, and shares them out.
    pub fn connect(
        &self,
        workers: usize,
        connections: usize,
    ) -> Result<Vec<WorkerSockets>, Failure> {
        self.connect_timed(workers, connections).map(|(sockets, _)| sockets)
    }

    /// The same, with how that went.
    pub fn connect_timed(
        &self,
        workers: usize,
        connections: usize,
    ) -> Result<(Vec<WorkerSockets>, FarmRecord), Failure> {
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
        let began = Instant::now();
        let (channels, refused) = self.open(connections)?;
        let (connect_s, refused) = (began.elapsed().as_secs_f64(), refused as u64);
        let mut channels = channels.into_iter();
        let sockets = |(backend, index)| {
            let first = (connections - channels.len()) as u32;
            let count = Lane { index, count: workers as u32 }.share_of(connections as u32);
            WorkerSockets {
                channels: channels.by_ref().take(count as usize).collect(),
                first,
                backend,
            }
        };
        let sockets = backends.into_iter().zip(0..).map(sockets).collect();
        Ok((sockets, FarmRecord { connect_s, refused, ..FarmRecord::default() }))
    }

    fn open(&self, connections: usize) -> Result<(Vec<Channel>, usize), Failure> {
        let (transport, source_port) =
            (self.transport, self.farm_port.unwrap_or(SourcePort::Reserved));
        let diallers = self.addresses.iter().cycle().take(connections).map(|&server| {
            let source = self.sources.next_for(server);
            dial(Endpoint { server, source, source_port, transport }).secured_by(self.tls.as_ref())
        });
        let has_no_descriptor =
            |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE));
        let patience = Patience {
            length: RETURN_PATIENCE,
            is_final: &|error| has_no_descriptor(error) || Refusal::is_lasting(error),
            is_interrupted: &|| self.interrupt.is_raised(),
        };
        let at_once = self.farm_port.map_or(1, |_| FARM_AT_ONCE);
        dial_all(diallers, at_once, patience).map_err(|Undialled { server, error, connected }| {
            match error {
                _ if self.interrupt.is_raised() => Failure::Interrupted,
                _ if has_no_descriptor(&error) => Failure::new(
                    format!("cannot open another connection: {error}"),
                    "Give fewer --connections, or raise `ulimit -n`.",
                ),
                _ if self.farm_port.is_some() && connected > 0 => {
                    let [connected, all] = [connected, connections].map(|it| count_text(it as u64));
                    Failure::new(
                        format!(
                            "only {connected} of {all} clients could connect to {server}: {error}"
                        ),
                        "Raise the server's limit on connections, or give fewer --clients.",
                    )
                }
                _ => no_nfs_service(server, transport, error.into()),
            }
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
