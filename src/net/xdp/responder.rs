//! A server's end: answers each datagram for one port, on all queues, from one thread.

use std::io;
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use super::bpf::Stamp;
use super::device::{Claim, Device};
use super::packet::{MAX_MESSAGE_BYTES, Path};
use super::pass::Pass;
use super::poll_set::PollSet;
use super::receiver::{Queue, Unpacker};
use super::sender::Sender;
use crate::data::Failure;

/// Replies leave in batches of this many, so that the client need not wait for the last one.
const REPLIES_PER_FLUSH: usize = 32;
const FULL_RING_TIME: Duration = Duration::from_millis(10);

pub struct Responder {
    device: Arc<Device>,
    sender: Sender,
    queues: Vec<Queue>,
    unpacker: Unpacker,
    poll_set: PollSet,
    reply: Vec<u8>,
    _claim: Claim,
}

impl Responder {
    /// The caller holds `address` with a kernel socket, and answers what still arrives there. An
    /// unspecified address stands for the interface's first.
    pub fn open(device: &Arc<Device>, address: SocketAddr) -> Result<Responder, Failure> {
        let ip = match address {
            _ if address.ip().is_unspecified() => device.interface.address(),
            SocketAddr::V4(address) if !address.ip().is_loopback() => Some(*address.ip()),
            _ => None,
        };
        let Some(ip) = ip else {
            let name = &device.interface.name;
            return Err(Failure::new(
                format!("--io xdp cannot serve {address} on {name}"),
                format!("Give {name} an IPv4 address, and name that in --listen."),
            ));
        };
        let (sender, queues) = Pass::new(device, 1)?.open_queues(0)?;
        let mut poll_set = PollSet::default();
        for queue in &queues {
            poll_set.add(queue.fd());
        }
        let stamp = Stamp { worker: 0, connection: 0 };
        let _claim = device.claim(SocketAddrV4::new(ip, address.port()), stamp)?;
        let unpacker = Unpacker::new(device.unfinished_checksums());
        let reply = Vec::with_capacity(MAX_MESSAGE_BYTES);
        Ok(Responder { device: device.clone(), sender, queues, unpacker, poll_set, reply, _claim })
    }

    /// Waits up to `wait` for calls, and returns how many it got. `answer` gets each with its
    /// sender and an empty buffer for the reply; a buffer left empty sends nothing.
    pub fn serve(
        &mut self,
        wait: Duration,
        mut answer: impl FnMut(SocketAddrV4, &[u8], &mut Vec<u8>),
    ) -> io::Result<usize> {
        let has_backlog = self.sender.flush()?;
        if !self.queues.iter().any(Queue::has_frames) {
            self.poll_set.wait(if has_backlog { Duration::ZERO } else { wait })?;
        }
        let (source_mac, mtu) = (self.device.interface.mac, self.device.mtu());
        let (mut calls, mut outcome, reply) = (0, Ok(()), &mut self.reply);
        self.unpacker.start_batch();
        for queue in &mut self.queues {
            queue.drain(|frame| {
                let Some(call) = self.unpacker.unpack(frame) else { return };
                reply.clear();
                answer(call.source, call.message, reply);
                let (source, destination) = (call.destination, call.source);
                let path = Path { source_mac, next_hop: call.source_mac, source, destination, mtu };
                calls += 1;
                if outcome.is_ok() && !reply.is_empty() {
                    outcome = send(&mut self.sender, &path, reply, calls % REPLIES_PER_FLUSH == 0);
                }
            });
        }
        outcome.and(self.sender.flush()).map(|_| calls)
    }
}

/// A reply for which no room comes free is lost, as it is on a socket.
fn send(sender: &mut Sender, path: &Path, reply: &[u8], must_flush: bool) -> io::Result<()> {
    if sender.reserve(path, reply.len()).is_none() {
        sender.finish(FULL_RING_TIME)?;
    }
    if let Some(room) = sender.reserve(path, reply.len()) {
        room.copy_from_slice(reply);
        sender.commit(path, reply.len());
    }
    if must_flush {
        sender.flush()?;
    }
    Ok(())
}
