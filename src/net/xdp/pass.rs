//! What the workers of one trial or set-up pass have in common.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use super::device::Device;
use super::handover::Inbox;
use super::kernel::{self, Socket};
use super::packet::{ETHERNET_BYTES, Path};
use super::receiver::Queue;
use super::sender::{FragmentTurn, Ids, Sender};
use crate::data::Failure;
use crate::net::Channel;

/// Worker `w` sends on queue `w`, and receives on every queue that leaves the remainder `w`.
#[derive(Clone)]
pub struct Pass {
    pub(super) device: Arc<Device>,
    pub(super) inboxes: Arc<[Inbox]>,
    fragment_turn: FragmentTurn,
}

impl Pass {
    /// The links of an earlier pass must have been dropped.
    pub fn new(device: &Arc<Device>, workers: usize) -> Result<Pass, Failure> {
        let (name, queues) = (&device.interface.name, device.max_workers());
        if workers > queues {
            return Err(Failure::new(
                format!(
                    "--io xdp needs a queue for each of {workers} threads; {name} has {queues}"
                ),
                format!("Use --threads {queues}, or add queues with `ethtool -L {name}`."),
            ));
        }
        let frames = if workers > 1 { Socket::RECEIVE_FRAMES as usize } else { 1 };
        let inboxes = (0..workers).map(|_| Inbox::new(frames, ETHERNET_BYTES + device.mtu()));
        let inboxes = inboxes.collect::<Result<_, _>>().map_err(cannot_set_up)?;
        Ok(Pass { device: device.clone(), inboxes, fragment_turn: FragmentTurn::default() })
    }

    pub(super) fn open_queues(&self, worker: usize) -> Result<(Sender, Vec<Queue>), Failure> {
        let workers = self.inboxes.len();
        let (socket, rings) = self.device.open(worker, true)?;
        let (socket, ids) = (Arc::new(socket), Ids::new(worker, workers, rand::random()));
        let turn = self.fragment_turn.clone();
        let sender = Sender::new(socket.clone(), rings.tx, rings.completion, ids, turn);
        let mut queues = vec![Queue { number: worker, socket, rx: rings.rx, fill: rings.fill }];
        for number in (worker..self.device.interface.receive_queues).step_by(workers).skip(1) {
            let (socket, rings) = self.device.open(number, false)?;
            queues.push(Queue { number, socket: Arc::new(socket), rx: rings.rx, fill: rings.fill });
        }
        Ok((sender, queues))
    }

    pub(super) fn path(&self, channel: &Channel) -> Result<Path, Failure> {
        let interface = &self.device.interface;
        let next_hop = kernel::next_hop(interface, channel.endpoint.server.ip())?;
        // Connecting sends nothing, but has the kernel pick the source address.
        let probe = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).map_err(cannot_set_up)?;
        let local = probe.connect(channel.endpoint.server).and_then(|()| probe.local_addr());
        let (SocketAddr::V4(mut source), SocketAddr::V4(destination)) =
            (local.map_err(cannot_set_up)?, channel.endpoint.server)
        else {
            unreachable!("only an IPv4 server has a next hop");
        };
        source.set_port(channel.local_port);
        // The route's MTU, or what the kernel has learnt about the path, may be the lower one.
        let mtu = rustix::net::sockopt::ip_mtu(&probe).map_or(usize::MAX, |mtu| mtu as usize);
        let mtu = mtu.min(self.device.mtu());
        Ok(Path { source_mac: interface.mac, next_hop, source, destination, mtu })
    }
}

pub(super) fn cannot_set_up(error: std::io::Error) -> Failure {
    Failure::new(
        format!("cannot set up the sockets for --io xdp: {error}"),
        "Raise `ulimit -n`, or use fewer --connections.",
    )
}
