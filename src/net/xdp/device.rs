//! An interface with wbgen's XDP program on it.

use std::net::{IpAddr, SocketAddrV4};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::bpf::{Filter, Mode, Stamp};
use super::kernel::{self, Interface, Rings, Socket};
use super::packet::{ETHERNET_BYTES, Unfinished};
use crate::data::Failure;

const SMALL_FRAME_BYTES: usize = 2048;
const LARGE_FRAME_BYTES: usize = 4096;
/// Many NICs restart their link when a program is attached.
const CARRIER_TIME: Duration = Duration::from_secs(20);

/// Frames and datagrams that reached this machine, or its driver, and went no further.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    /// For lack of room.
    pub dropped: u64,
    /// For a wrong checksum or length.
    pub damaged: u64,
    /// Times that the card had no frame to receive into.
    pub fill_ring_misses: u64,
}

pub struct Device {
    pub(super) interface: Interface,
    pub(super) filter: Filter,
    mode: Mode,
    pub is_zero_copy: bool,
    losses: Mutex<Losses>,
    _attachment: OwnedFd,
}

impl Device {
    /// Attaches to the interface `name`, which must lead to all of `servers`.
    pub fn attach(name: &str, servers: &[IpAddr]) -> Result<Arc<Device>, Failure> {
        let interface = Interface::find(name)?;
        for &server in servers {
            kernel::check_route(&interface, server)?;
        }
        let max_frame_bytes = ETHERNET_BYTES + max_packet_bytes(&interface);
        let jumbo = interface.mtu > max_packet_bytes(&interface);
        let filter = Filter::load(interface.receive_queues, max_frame_bytes, jumbo)
            .map_err(|error| refusal(name, "load its XDP program", error))?;
        let attach = |mode| filter.attach(interface.index, mode).map(|link| (mode, link));
        let (mode, _attachment) = match attach(Mode::Native) {
            Err(error) if !matches!(error, Errno::BUSY | Errno::EXIST) => attach(Mode::Generic),
            result => result,
        }
        .map_err(|error| refusal(name, "attach its XDP program", error))?;
        let losses = Mutex::default();
        let mut device =
            Device { interface, filter, mode, is_zero_copy: false, losses, _attachment };
        wait_for_carrier(&device.interface)?;
        device.is_zero_copy = device.open(0, false)?.0.is_zero_copy();
        Ok(Arc::new(device))
    }

    /// Those of the links that have ended since the last call.
    pub fn take_losses(&self) -> Losses {
        std::mem::take(&mut self.losses.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn add_losses(&self, more: Losses) {
        let mut losses = self.losses.lock().unwrap_or_else(PoisonError::into_inner);
        losses.dropped += more.dropped;
        losses.damaged += more.damaged;
        losses.fill_ring_misses += more.fill_ring_misses;
    }

    /// Each worker needs a queue of its own to send on.
    pub fn max_workers(&self) -> usize {
        self.interface.send_queues.min(self.interface.receive_queues)
    }

    /// What makes this interface slower than AF_XDP can be, in words for the user.
    pub fn handicaps(&self) -> Vec<String> {
        let Interface { name, mtu, .. } = &self.interface;
        let mut handicaps = Vec::new();
        if self.mode == Mode::Generic {
            handicaps.push(format!(
                "the driver of {name} refused native XDP, so the slower generic mode is used"
            ));
        } else if !self.is_zero_copy {
            handicaps.push(format!("the driver of {name} has no zero-copy, so frames are copied"));
        }
        let limit = self.mtu();
        if *mtu > limit {
            handicaps.push(format!(
                "{name} has an MTU of {mtu}: replies above {limit} bytes come through the kernel"
            ));
        }
        handicaps
    }

    /// The longest IP packet that both the interface and our frames take.
    pub(super) fn mtu(&self) -> usize {
        self.interface.mtu.min(max_packet_bytes(&self.interface))
    }

    /// Generic mode also serves devices stacked on a veth, and those of virtual machines.
    pub(super) fn unfinished_checksums(&self) -> Unfinished {
        let is_virtual = self.interface.is_veth || self.mode == Mode::Generic;
        if is_virtual { Unfinished::Accept } else { Unfinished::Refuse }
    }

    /// A socket that gets our frames from `queue` until it is closed.
    pub(super) fn open(&self, queue: usize, sends: bool) -> Result<(Socket, Rings), Failure> {
        let open = || {
            let (socket, rings) = Socket::new(frame_bytes(&self.interface), sends)?;
            socket.bind(self.interface.index, queue, self.mode == Mode::Generic)?;
            self.filter.add_socket(queue, socket.fd.as_fd())?;
            Ok((socket, rings))
        };
        let action = format!("open an AF_XDP socket for queue {queue}");
        let opened = open().map_err(|error| refusal(&self.interface.name, &action, error))?;
        // Some drivers restart the link for a zero-copy socket too.
        wait_for_carrier(&self.interface).map(|()| opened)
    }

    /// Takes datagrams for `local` away from the kernel while the claim lives.
    pub(super) fn claim(
        self: &Arc<Self>,
        local: SocketAddrV4,
        stamp: Stamp,
    ) -> Result<Claim, Failure> {
        self.filter
            .add_flow(local, stamp)
            .map_err(|error| refusal(&self.interface.name, "redirect its port", error))?;
        Ok(Claim { device: self.clone(), local })
    }
}

pub struct Claim {
    device: Arc<Device>,
    local: SocketAddrV4,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.device.filter.remove_flow(self.local);
    }
}

fn frame_bytes(interface: &Interface) -> usize {
    let needed = Socket::HEADROOM_BYTES + ETHERNET_BYTES + interface.mtu;
    if needed <= SMALL_FRAME_BYTES { SMALL_FRAME_BYTES } else { LARGE_FRAME_BYTES }
}

fn max_packet_bytes(interface: &Interface) -> usize {
    frame_bytes(interface) - Socket::HEADROOM_BYTES - ETHERNET_BYTES
}

fn wait_for_carrier(interface: &Interface) -> Result<(), Failure> {
    let (name, started) = (&interface.name, Instant::now());
    while !Interface::find(name)?.has_carrier {
        if !interface.has_carrier || started.elapsed() > CARRIER_TIME {
            let remedy = "Check the cable, and that the other end is up.";
            return Err(Failure::new(format!("the interface {name} has no carrier"), remedy));
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn refusal(interface: &str, action: &str, error: Errno) -> Failure {
    let remedy = match error {
        Errno::PERM | Errno::ACCESS => {
            "--io xdp needs CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW: run as root (in \
             a container, a privileged one), or use --io uring."
                .into()
        }
        Errno::NOBUFS | Errno::NOMEM => format!(
            "Each queue locks up to 24 MiB: raise `ulimit -l`, grant CAP_IPC_LOCK, or use fewer \
             queues (ethtool -L {interface})."
        ),
        Errno::BUSY | Errno::EXIST => format!(
            "Another XDP program or socket, perhaps another wbgen, has the interface (see `ip link \
             show {interface}`). Stop it, or use --io uring."
        ),
        _ => "--io xdp needs Linux 5.12 or later with CONFIG_BPF_SYSCALL and CONFIG_XDP_SOCKETS; \
              otherwise use --io uring."
            .into(),
    };
    Failure::new(format!("wbgen cannot {action} on {interface}: {error}"), remedy)
}
