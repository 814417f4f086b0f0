//! Connecting again without ever blocking a worker.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::Channel;
use crate::data::Transport;

const PAUSE: Duration = Duration::from_millis(50);
/// A fresh attempt beats waiting on the kernel's ever longer gaps between SYNs.
const PATIENCE: Duration = Duration::from_secs(2);
const LOOK_EVERY: Duration = Duration::from_micros(200);

#[derive(Debug)]
pub struct Redial {
    server: SocketAddr,
    source: Option<IpAddr>,
    /// Servers recognise a repeated call only if it comes from the same port.
    local_port: u16,
    attempt: Option<Channel>,
    attempted_at: Option<Instant>,
    next_look: Instant,
}

impl Redial {
    pub fn of(channel: &Channel) -> Redial {
        let Channel { server, source, local_port, .. } = *channel;
        Redial {
            server,
            source,
            local_port,
            attempt: None,
            attempted_at: None,
            next_look: Instant::now(),
        }
    }

    pub fn poll(&mut self, now: Instant) -> Option<Channel> {
        if now < self.next_look {
            return None;
        }
        self.next_look = now + LOOK_EVERY;
        let since_attempt = self.attempted_at.map_or(Duration::MAX, |at| now - at);
        let Some(attempt) = self.attempt.take() else {
            if since_attempt >= PAUSE {
                self.attempted_at = Some(now);
                self.attempt =
                    Channel::begin(self.source, self.server, Transport::Tcp, Some(self.local_port))
                        .ok();
            }
            return None;
        };
        match attempt.is_connected(Duration::ZERO) {
            Ok(true) => return Some(attempt),
            Ok(false) if since_attempt < PATIENCE => self.attempt = Some(attempt),
            _ => {}
        }
        None
    }
}
