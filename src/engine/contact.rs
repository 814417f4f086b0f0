//! What an engine has heard from the server, from which set-up tells why a call takes so long.

use crate::net::Event;
use crate::workload::call::CallError;

#[derive(Clone, Copy, Debug, Default)]
pub struct Contact {
    pub has_answered: bool,
    /// When the server last asked to try a call later, and with which error.
    pub last_put_off: Option<(u64, CallError)>,
    pub closed_connections: u32,
    /// `None` once it has passed.
    pub fault: Option<LinkFault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFault {
    /// A connection closed or a send failed. The error is 0 if the server closed in good order.
    Os { os_error: i32 },
    /// What came was no RPC reply.
    Garbled,
}

impl Contact {
    pub(super) fn connection_closed(&mut self, os_error: i32) {
        self.closed_connections = self.closed_connections.saturating_add(1);
        if os_error != Event::RESET {
            self.fault = Some(LinkFault::Os { os_error });
        }
    }

    pub(super) fn connection_opened(&mut self) {
        self.fault.take_if(|fault| *fault != LinkFault::Garbled);
    }
}
