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
}

struct Abilities {
    is_stream: bool,
    is_reliable: bool,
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
                max_transfer_bytes: 1 << 20,
                call_cost_s: 1e-6,
                netids: ["tcp", "tcp6"],
                ip_protocol: 6,
            },
            Transport::Udp => Abilities {
                is_stream: false,
                is_reliable: false,
                // Linux's own limit. A datagram is lost whenever one of its many fragments is.
                max_transfer_bytes: 32 << 10,
                call_cost_s: 8e-6,
                netids: ["udp", "udp6"],
                ip_protocol: 17,
            },
        }
    }

    /// Whether bytes arrive in pieces of any size, so that each message needs a record mark.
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
