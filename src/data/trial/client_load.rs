//! The client machine's own load.

use serde::{Deserialize, Serialize};

/// How io_uring sent large WRITEs, from the best way to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LargeSends {
    ZeroCopy,
    /// The kernel copied a zero-copy send after all, so plain ones followed.
    Copied,
    /// It is too old for them, or would lock no more memory.
    Refused,
}

/// How hard the client machine worked during a trial. `None`: not known here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClientLoad {
    /// On the core where it was highest, as a share of the time.
    pub softirq_share: Option<f64>,
    /// On the worker's core where it was highest, as a share of the time.
    pub steal_share: Option<f64>,
    /// The busier direction of the busiest link to the server, as a share of its speed.
    pub link_share: Option<f64>,
    /// Replies that reached this machine and were dropped at wbgen's sockets.
    pub socket_drops: Option<u64>,
    /// Packets that the queueing disciplines on the way to the server dropped, whoever sent them.
    #[serde(default)]
    pub qdisc_drops: Option<u64>,
    /// Over UDP sockets: the calls that such a packet held on average, on the worker with most.
    #[serde(default)]
    pub calls_per_packet: Option<f64>,
    /// How often a card found an AF_XDP fill ring empty. It then drops what arrives, uncounted.
    #[serde(default)]
    pub fill_ring_misses: Option<u64>,
    pub tcp_retransmissions: Option<u64>,
    /// A worker's CPU to which another wbgen had also pinned a thread.
    #[serde(default)]
    pub contested_cpu: Option<usize>,
    #[serde(default)]
    pub large_sends: Option<LargeSends>,
}

impl ClientLoad {
    /// Adds another machine's load: the higher of two shares, and the sum of two counts.
    pub fn merge(&mut self, other: &ClientLoad) {
        let highest = |a: Option<f64>, b| a.into_iter().chain(b).reduce(f64::max);
        let sum = |a: Option<u64>, b| a.into_iter().chain(b).reduce(u64::saturating_add);
        *self = ClientLoad {
            softirq_share: highest(self.softirq_share, other.softirq_share),
            steal_share: highest(self.steal_share, other.steal_share),
            link_share: highest(self.link_share, other.link_share),
            socket_drops: sum(self.socket_drops, other.socket_drops),
            qdisc_drops: sum(self.qdisc_drops, other.qdisc_drops),
            calls_per_packet: highest(self.calls_per_packet, other.calls_per_packet),
            fill_ring_misses: sum(self.fill_ring_misses, other.fill_ring_misses),
            tcp_retransmissions: sum(self.tcp_retransmissions, other.tcp_retransmissions),
            contested_cpu: self.contested_cpu.or(other.contested_cpu),
            large_sends: self.large_sends.max(other.large_sends),
        };
    }
}
