//! The XDP program that picks wbgen's frames out of an interface's traffic.

mod assembler;
mod program;
mod syscall;

use std::net::SocketAddrV4;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, Result};

use syscall::Map;
pub use syscall::Mode;

const MAP_HASH: u32 = 1;
const MAP_LRU_HASH: u32 = 9;
const MAP_XSK: u32 = 17;
const MAX_FLOWS: usize = 2 * crate::data::Setup::MAX_CONNECTIONS;
const MAX_OPEN_DATAGRAMS: usize = 16_384;

/// Whose frame it is. The program writes this over the start of the destination MAC address, so
/// that a later fragment, which has no ports, finds its owner from any queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub worker: usize,
    pub connection: usize,
}

impl Stamp {
    pub fn read(frame: &[u8]) -> Option<Stamp> {
        let word = u32::from_ne_bytes(*frame.first_chunk()?).checked_sub(1)? as usize;
        Some(Stamp { worker: word >> 16, connection: word & 0xffff })
    }

    /// Never 0, which stands for the kernel.
    fn word(self) -> u32 {
        (self.worker << 16 | self.connection) as u32 + 1
    }
}

pub struct Filter {
    /// Local address and port to stamp.
    flows: Map<[u8; 8], u32>,
    /// Queue to socket.
    sockets: Map<u32, i32>,
    program: OwnedFd,
}

impl Filter {
    /// Frames longer than `max_frame_bytes` stay with the kernel; `jumbo` says to expect some.
    pub fn load(queues: usize, max_frame_bytes: usize, jumbo: bool) -> Result<Filter> {
        let flows = Map::new(MAP_HASH, MAX_FLOWS)?;
        let sockets = Map::new(MAP_XSK, queues)?;
        let datagrams = Map::<[u32; 3], [u64; 3]>::new(MAP_LRU_HASH, MAX_OPEN_DATAGRAMS)?;
        let maps =
            program::Maps { flows: flows.fd(), sockets: sockets.fd(), datagrams: datagrams.fd() };
        let code = program::assemble(&maps, max_frame_bytes);
        let program = match syscall::load(&code, jumbo) {
            // Before Linux 5.18 no program can take frames of several buffers.
            Err(Errno::INVAL) if jumbo => syscall::load(&code, false),
            result => result,
        }?;
        Ok(Filter { flows, sockets, program })
    }

    /// The program stays attached until the returned link is closed, as it is when a process dies.
    pub fn attach(&self, interface_index: u32, mode: Mode) -> Result<OwnedFd> {
        syscall::link(self.program.as_fd(), interface_index, mode)
    }

    pub fn add_flow(&self, local: SocketAddrV4, stamp: Stamp) -> Result<()> {
        self.flows.set(&flow_key(local), &stamp.word())
    }

    pub fn remove_flow(&self, local: SocketAddrV4) {
        self.flows.remove(&flow_key(local));
    }

    pub fn add_socket(&self, queue: usize, socket: BorrowedFd<'_>) -> Result<()> {
        self.sockets.set(&(queue as u32), &socket.as_raw_fd())
    }

    pub fn remove_socket(&self, queue: usize) {
        self.sockets.remove(&(queue as u32));
    }
}

fn flow_key(local: SocketAddrV4) -> [u8; 8] {
    let ([a, b, c, d], [high, low]) = (local.ip().octets(), local.port().to_be_bytes());
    [a, b, c, d, high, low, 0, 0]
}
