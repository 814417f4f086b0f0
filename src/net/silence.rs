//! Finding a server that has gone without a reset, as when its address moves to another node.
//!
//! TCP would learn of that only with its next retransmission, after ever longer gaps. A server
//! that is merely stuck still acknowledges, and keeps its connections.

use std::time::{Duration, Instant};

use socket2::{Socket, TcpKeepalive};

use crate::sys::socket_counters::{TcpState, tcp_state};

pub const LOOK_GAP: Duration = Duration::from_millis(50);
/// Beside two round trips: how long a retransmission or a probe may go unanswered.
const PATIENCE: Duration = Duration::from_millis(100);
/// For a connection that has nothing to send. The kernel takes no shorter time.
const PROBE_GAP: Duration = Duration::from_secs(1);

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
