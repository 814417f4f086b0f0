//! The client machine's own load.

use serde::{Deserialize, Serialize};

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
}
