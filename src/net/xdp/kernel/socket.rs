//! An AF_XDP socket on one queue, with its frames (the UMEM) and its rings.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use rustix::io::{Errno, Result};
use rustix::net::xdp::{
    self, SocketAddrXdp, SocketAddrXdpFlags, XdpOptionsFlags, XdpRingOffset, XdpUmemReg,
    XdpUmemRegFlags,
};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use crate::net::xdp::mapping::Mapping;
use crate::net::xdp::ring::{CompletionRing, Descriptor, FillRing, RxRing, Shared, TxRing};

/// The kernel frees the queue of a closed socket some time after the close.
const RELEASE_TIME: Duration = Duration::from_secs(3);

pub struct Socket {
    pub fd: OwnedFd,
    /// The frames to receive into, then those to send from.
    pub umem: Mapping,
    pub frame_bytes: usize,
}

pub struct Rings {
    pub fill: FillRing,
    pub rx: RxRing,
    pub tx: TxRing,
    pub completion: CompletionRing,
}

impl Socket {
    pub const RECEIVE_FRAMES: u32 = 4096;
    pub const SEND_FRAMES: u32 = 2048;
    /// What the kernel keeps free at the start of a received frame.
    pub const HEADROOM_BYTES: usize = 256;

    /// An unbound socket whose fill ring holds all the frames to receive into.
    pub fn new(frame_bytes: usize, sends: bool) -> Result<(Socket, Rings)> {
        let fd = net::socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
        let frames = Self::RECEIVE_FRAMES + if sends { Self::SEND_FRAMES } else { 0 };
        let bytes = frames as usize * frame_bytes;
        let umem = Mapping::anonymous(bytes)?;
        let registration = XdpUmemReg {
            addr: umem.at(0, bytes).as_ptr() as u64,
            len: bytes as u64,
            chunk_size: frame_bytes as u32,
            headroom: 0,
            flags: XdpUmemRegFlags::empty(),
            tx_metadata_len: 0,
        };
        sockopt::set_xdp_umem_reg(&fd, registration)?;
        // In copy mode, frames that the NIC has not sent yet count against this.
        let _ = sockopt::set_socket_send_buffer_size_force(&fd, bytes);
        let socket = Socket { fd, umem, frame_bytes };
        let mut rings = socket.map_rings()?;
        for frame in 0..u64::from(Self::RECEIVE_FRAMES) {
            rings.fill.push(frame * frame_bytes as u64);
        }
        rings.fill.publish();
        Ok((socket, rings))
    }

    /// Unless told to copy, the kernel picks zero-copy where the driver has it.
    pub fn bind(&self, interface_index: u32, queue: usize, must_copy: bool) -> Result<()> {
        let mut flags = SocketAddrXdpFlags::XDP_USE_NEED_WAKEUP;
        flags.set(SocketAddrXdpFlags::XDP_COPY, must_copy);
        let address = SocketAddrXdp::new(flags, interface_index, queue as u32);
        let started = Instant::now();
        loop {
            match net::bind(&self.fd, &address) {
                Err(Errno::BUSY) if started.elapsed() < RELEASE_TIME => {
                    std::thread::sleep(Duration::from_millis(2));
                }
                result => return result,
            }
        }
    }

    /// # Safety
    /// Nobody writes to the frame while the slice lives.
    pub unsafe fn frame(&self, descriptor: Descriptor) -> &[u8] {
        let bytes = descriptor.bytes as usize;
        let start = self.umem.at(descriptor.address as usize, bytes);
        // SAFETY: `at` has checked the range; the rest is the caller's promise.
        unsafe { std::slice::from_raw_parts(start.as_ptr(), bytes) }
    }

    pub fn is_zero_copy(&self) -> bool {
        sockopt::xdp_options(&self.fd)
            .is_ok_and(|options| options.contains(XdpOptionsFlags::XDP_OPTIONS_ZEROCOPY))
    }

    /// Frames that the kernel had no room for.
    pub fn drops(&self) -> u64 {
        sockopt::xdp_statistics(&self.fd)
            .map_or(0, |counts| counts.rx_dropped + counts.rx_ring_full.unwrap_or(0))
    }

    /// How often the driver found the fill ring empty. In copy mode each time is one of
    /// [`Self::drops`]; otherwise the card drops frames, and the socket never hears of them.
    pub fn fill_ring_misses(&self) -> u64 {
        let counts = sockopt::xdp_statistics(&self.fd).ok().filter(|_| self.is_zero_copy());
        counts.and_then(|counts| counts.rx_fill_ring_empty_descs).unwrap_or(0)
    }

    fn map_rings(&self) -> Result<Rings> {
        let (fd, receive, send) = (&self.fd, Self::RECEIVE_FRAMES, Self::SEND_FRAMES);
        // The kernel may publish its progress on the fill ring late, so that needs spare room.
        sockopt::set_xdp_umem_fill_ring_size(fd, 2 * receive)?;
        sockopt::set_xdp_rx_ring_size(fd, receive)?;
        sockopt::set_xdp_tx_ring_size(fd, 2 * send)?;
        sockopt::set_xdp_umem_completion_ring_size(fd, send)?;
        let at = sockopt::xdp_mmap_offsets(fd)?;
        let completion = self.map(xdp::XDP_UMEM_PGOFF_COMPLETION_RING, &at.cr, send)?;
        Ok(Rings {
            fill: FillRing::new(self.map(xdp::XDP_UMEM_PGOFF_FILL_RING, &at.fr, 2 * receive)?),
            rx: RxRing::new(self.map(xdp::XDP_PGOFF_RX_RING, &at.rx, receive)?),
            tx: TxRing::new(self.map(xdp::XDP_PGOFF_TX_RING, &at.tx, 2 * send)?),
            completion: CompletionRing::new(completion),
        })
    }

    fn map<T: Pod>(&self, ring: u64, layout: &XdpRingOffset, size: u32) -> Result<Shared<T>> {
        let memory = Mapping::of(self.fd.as_fd(), ring, Shared::<T>::bytes(layout, size))?;
        // SAFETY: the layout is the kernel's own, and `map_rings` maps each ring once.
        Ok(unsafe { Shared::new(Arc::new(memory), layout, size) })
    }
}
