//! Lets tests see what clients hold and have done.

use std::sync::atomic::Ordering::Relaxed;

use super::clients::Clients;
use super::gauge::Gauge;
use crate::data::{Opcode, PerOpcode};
use crate::server::fs::FileSystem;
use crate::server::nfs4::args::Stateid;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Held {
    pub clients: usize,
    pub sessions: usize,
    pub opens: usize,
}

/// Operations that got NFS4ERR_BAD_STATEID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BadStateids {
    /// With one that was never valid for that client and file, or is closed. CLOSE is apart.
    pub used: u64,
    /// Likewise. A client that lost a CLOSE's reply with its session cannot avoid one.
    pub closed: u64,
    /// With one of a client id that has ended.
    pub outlived: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    pub now: Held,
    pub most: Held,
    /// Those that were answered, well or not. Of a retry, only its SEQUENCE counts again.
    pub operations: PerOpcode<u64>,
    pub bad_stateids: BadStateids,
    /// Killed by a test while their clients lived on.
    pub sessions_lost: usize,
    pub layouts: usize,
}

impl Clients {
    pub fn census(&self, fs: &FileSystem) -> Census {
        let clients = self.by_id.keys().filter_map(|&id| self.lock(id));
        clients.for_each(|mut client| client.opens.forget_removed(fs));
        let held = |read: fn(&Gauge) -> usize| Held {
            clients: read(&self.clients),
            sessions: read(&self.sessions),
            opens: read(&self.opens),
        };
        let [used, closed, outlived] = self.tally.bad_stateids.each_ref().map(|n| n.load(Relaxed));
        Census {
            now: held(|gauge| gauge.now.load(Relaxed)),
            most: held(|gauge| gauge.most.load(Relaxed)),
            operations: PerOpcode::from_fn(|opcode| self.tally.operations[opcode].load(Relaxed)),
            bad_stateids: BadStateids { used, closed, outlived },
            sessions_lost: self.tally.sessions_lost,
            layouts: self
                .by_id
                .keys()
                .filter_map(|&id| self.lock(id))
                .map(|it| it.layouts.count())
                .sum(),
        }
    }

    /// Those whose serial numbers are `doomed`. No two sessions have the same.
    pub fn kill_sessions(&mut self, doomed: impl Fn(u64) -> bool) {
        let before = self.sessions.now.load(Relaxed);
        self.retain(|client| {
            client.sessions.retain(|&serial, _| !doomed(serial));
            true
        });
        self.tally.sessions_lost += before - self.sessions.now.load(Relaxed);
    }

    #[inline]
    pub fn count_operation(&self, opcode: u32) {
        if let Some(opcode) = Opcode::from_repr(opcode) {
            self.tally.operations[opcode].fetch_add(1, Relaxed);
        }
    }

    pub fn count_bad_stateid(&self, stateid: Stateid, in_close: bool) {
        let was_given = (1..=self.ids_given).contains(&stateid.client.wrapping_sub(self.instance));
        let outlived = was_given && !self.by_id.contains_key(&stateid.client);
        self.tally.bad_stateids[if outlived { 2 } else { in_close.into() }].fetch_add(1, Relaxed);
    }
}
