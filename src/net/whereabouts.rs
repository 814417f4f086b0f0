//! Where the servers are that a hard mount follows through their outages.
//!
//! Everything else knows a server by the address that it had at first. Only a dialler asks here.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What the diallers have met at an address since the last look.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Absence {
    Silent,
    /// The host is there, and nothing listens on the port.
    Refusing,
}

#[derive(Clone, Copy, Debug)]
struct Whereabouts {
    address: SocketAddr,
    absence: Option<Absence>,
}

/// A worker's connections and those of set-up must all follow, and share nothing else.
static FOLLOWED: Mutex<BTreeMap<SocketAddr, Whereabouts>> = Mutex::new(BTreeMap::new());

fn followed() -> MutexGuard<'static, BTreeMap<SocketAddr, Whereabouts>> {
    FOLLOWED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One server, for as long as this lives.
#[derive(Debug)]
pub struct Followed(SocketAddr);

impl Followed {
    pub fn new(server: SocketAddr) -> Followed {
        followed().insert(server, Whereabouts { address: server, absence: None });
        Followed(server)
    }

    pub fn address(&self) -> SocketAddr {
        present_address(self.0).unwrap_or(self.0)
    }

    pub fn take_absence(&self) -> Option<Absence> {
        followed().get_mut(&self.0)?.absence.take()
    }

    pub fn update(&self, change: impl FnOnce(&mut SocketAddr)) {
        followed().entry(self.0).and_modify(|server| change(&mut server.address));
    }
}

impl Drop for Followed {
    fn drop(&mut self) {
        followed().remove(&self.0);
    }
}

/// `None` for a server that is not followed.
pub fn present_address(server: SocketAddr) -> Option<SocketAddr> {
    followed().get(&server).map(|it| it.address)
}

pub(super) fn note_absence(server: SocketAddr, absence: Absence) {
    followed().entry(server).and_modify(|it| it.absence = it.absence.max(Some(absence)));
}
