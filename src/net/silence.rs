//! Finding a server that has gone without a reset, as when its address moves to another node.
//!
//! TCP would learn of that only with its next retransmission, after ever longer gaps. A server
//! that is merely stuck still acknowledges, and keeps its connections.

use std::time::{Duration, Instant};

use socket2::{Socket, TcpKeepalive};

use crate::sys::socket_counters::{TcpState, tcp_state};

const LOOK_GAP_NS: u64 = 50_000_000;
/// Each look is a system call, so very many connections are looked at less often.
const LEAST_GAP_BETWEEN_LOOKS_NS: u64 = 20_000;
/// Beside two round trips: how long a retransmission or a probe may go unanswered.
const PATIENCE: Duration = Duration::from_millis(100);
/// For a connection that has nothing to send. The kernel takes no shorter time.
const PROBE_GAP: Duration = Duration::from_secs(1);

/// How often each of so many connections is looked at.
pub fn look_period_ns(connections: usize) -> u64 {
    LOOK_GAP_NS.max(connections as u64 * LEAST_GAP_BETWEEN_LOOKS_NS)
}

/// Of one connection.
#[derive(Clone, Copy, Debug, Default)]
pub struct SilenceWatch {
    unanswered_since: Option<Instant>,
}

impl SilenceWatch {
    pub fn begin(socket: &Socket) -> SilenceWatch {
        // Without it, only a connection with calls to send finds out.
        _ = socket
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_GAP).with_interval(PROBE_GAP));
        SilenceWatch::default()
    }

    pub fn is_gone(&mut self, socket: &Socket, now: Instant) -> bool {
        let Some(TcpState { round_trip, unheard_for, .. }) =
            tcp_state(socket).filter(|state| state.is_unanswered)
        else {
            self.unanswered_since = None;
            return false;
        };
        let since = *self.unanswered_since.get_or_insert(now);
        (now - since).min(unheard_for) >= PATIENCE + 2 * round_trip
    }
}
