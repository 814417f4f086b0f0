//! The ways in which calls can travel, and what each of them can do.
//!
//! The rest of wbgen asks a transport about its abilities, and does not ask which one it is.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::Display;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "UPPERCASE")]
pub enum Transport {
    Tcp,
    Udp,
    Rdma,
}

struct Abilities {
    is_stream: bool,
    is_reliable: bool,
    uses_sockets: bool,
    usual_port: u16,
    calls_per_connection: u32,
    max_transfer_bytes: u32,
    call_cost_s: f64,
    netids: [&'static str; 2],
    ip_protocol: u32,
}

impl Transport {
    /// Every server offers it, so it is the default, and wbgen asks over it what else a server offers.
    pub const UNIVERSAL: Transport = Transport::Tcp;
    /// The only one that AF_XDP carries.
    pub const OF_XDP: Transport = Transport::Udp;

    #[inline(always)]
    const fn abilities(self) -> Abilities {
        match self {
            Transport::Tcp => Abilities {
                is_stream: true,
                is_reliable: true,
                uses_sockets: true,
                usual_port: 2049,
                // NetApp serves this many, and holds the rest back.
                calls_per_connection: 128,
                max_transfer_bytes: 1 << 20,
                call_cost_s: 1e-6,
                netids: ["tcp", "tcp6"],
                ip_protocol: 6,
            },
            Transport::Udp => Abilities {
                is_stream: false,
                is_reliable: false,
                uses_sockets: true,
                usual_port: 2049,
                calls_per_connection: 128,
                // Linux's own limit. A datagram is lost whenever one of its many fragments is.
                max_transfer_bytes: 32 << 10,
                call_cost_s: 8e-6,
                netids: ["udp", "udp6"],
                ip_protocol: 17,
            },
            Transport::Rdma => Abilities {
                // Its link takes the marks off and puts them on.
                is_stream: true,
                is_reliable: true,
                uses_sockets: false,
                usual_port: 20049,
                // The credits that Linux grants.
                calls_per_connection: 64,
                max_transfer_bytes: 1 << 20,
                call_cost_s: 1e-6,
                netids: ["rdma", "rdma6"],
                ip_protocol: 0,
            },
        }
    }

    /// Whether its link takes and gives records with marks, which may arrive in pieces of any size.
    #[inline(always)]
    pub const fn is_stream(self) -> bool {
        self.abilities().is_stream
    }

    /// Whether it has connections with flow control. A message is then lost only with its
    /// connection, and a full send buffer is the server's doing.
    #[inline(always)]
    pub const fn is_reliable(self) -> bool {
        self.abilities().is_reliable
    }

    /// Only such a one carries MOUNT, is listed by portmappers, and reaches the built-in server.
    pub const fn uses_sockets(self) -> bool {
        self.abilities().uses_sockets
    }

    /// What stands in for it where only sockets will do.
    pub const fn on_sockets(self) -> Transport {
        if self.uses_sockets() { self } else { Transport::UNIVERSAL }
    }

    /// Of NFS.
    pub const fn usual_port(self) -> u16 {
        self.abilities().usual_port
    }

    /// How many calls at once a server may be expected to take on one connection.
    pub const fn calls_per_connection(self) -> u32 {
        self.abilities().calls_per_connection
    }

    /// Version 4 needs a transport that is reliable (RFC 8881, 2.9.1).
    pub const fn carries_version_4(self) -> bool {
        self.is_reliable()
    }

    /// The most data that wbgen puts into one READ or WRITE.
    pub const fn max_transfer_bytes(self) -> u32 {
        self.abilities().max_transfer_bytes
    }

    /// Roughly what a call without data costs a core of today, on the safe side.
    pub const fn call_cost_s(self) -> f64 {
        self.abilities().call_cost_s
    }

    /// Its name for rpcbind (RFC 5665).
    pub const fn netid(self, is_ipv6: bool) -> &'static str {
        self.abilities().netids[is_ipv6 as usize]
    }

    /// Its number for the portmapper.
    pub const fn ip_protocol(self) -> u32 {
        self.abilities().ip_protocol
    }

    /// The one to try where a server lacks this one.
    pub fn other(self) -> Transport {
        if self == Transport::Tcp { Transport::Udp } else { Transport::Tcp }
    }
}
