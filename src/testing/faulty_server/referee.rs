//! Counts what a client does against the rules of slots (RFC 8881, section 2.10.6.1).
//!
//! It takes a reply to arrive when it leaves, so it may miss a fault, and never invents one.

use rustc_hash::{FxHashMap, FxHashSet};

use super::outline::Turn;
use crate::proto::nfs4::{SessionId, Status};

/// A client that keeps to the protocol leaves this at its default, whatever the faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ClientFaults {
    /// Another call came on a slot before the reply to its last had left.
    pub reused_slots: u64,
    /// NFS4ERR_SEQ_MISORDERED, other than for a late copy of an earlier call.
    pub misordered: u64,
    /// NFS4ERR_BADSLOT.
    pub bad_slots: u64,
    /// A slot and sequence number that had been run came again with other bytes.
    pub changed_retries: u64,
    /// As `used` in [`BadStateids`](crate::server::BadStateids).
    pub bad_stateids: u64,
    /// As `closed` there, as long as no session has been lost.
    pub bad_closes: u64,
}

struct Latest {
    turn: Turn,
    has_run: bool,
    answered_at_ns: Option<u64>,
}

#[derive(Default)]
pub struct Referee {
    pub faults: ClientFaults,
    slots: FxHashMap<(SessionId, u32), Latest>,
    /// Of every call so far: one may come late, on a connection that its client has given up.
    digests: FxHashSet<u64>,
    now_ns: u64,
}

impl Referee {
    fn latest(&mut self, turn: Turn) -> Option<&mut Latest> {
        self.slots.get_mut(&(turn.session, turn.slot)).filter(|it| it.turn.digest == turn.digest)
    }

    pub fn see_call(&mut self, turn: Turn, now_ns: u64) {
        // A simulation starts its clock anew for each trial.
        if now_ns < std::mem::replace(&mut self.now_ns, now_ns) {
            self.slots.values_mut().for_each(|latest| latest.answered_at_ns = Some(0));
        }
        if !self.digests.insert(turn.digest) {
            return;
        }
        let key = (turn.session, turn.slot);
        if let Some(latest) = self.slots.get(&key) {
            if latest.has_run && latest.turn.sequence == turn.sequence {
                self.faults.changed_retries += 1;
                return;
            }
            if latest.answered_at_ns.is_none_or(|at_ns| now_ns < at_ns) {
                self.faults.reused_slots += 1;
            }
        }
        self.slots.insert(key, Latest { turn, has_run: false, answered_at_ns: None });
    }

    /// Whether this is a copy of a call whose reply is still held.
    pub fn is_running(&mut self, turn: Turn, now_ns: u64) -> bool {
        self.latest(turn).is_some_and(|it| it.has_run && it.answered_at_ns > Some(now_ns))
    }

    /// `outcome` is that of SEQUENCE, if the call got so far. A lost reply never leaves.
    pub fn see_reply(
        &mut self,
        turn: Turn,
        outcome: Option<Result<(), Status>>,
        leaves_at_ns: Option<u64>,
    ) {
        let Some(latest) = self.latest(turn) else { return };
        match (outcome, latest.has_run) {
            (Some(Ok(())), false) => (latest.has_run, latest.answered_at_ns) = (true, leaves_at_ns),
            (Some(Err(Status::DELAY)), true) => {}
            _ => {
                latest.answered_at_ns = latest.answered_at_ns.into_iter().chain(leaves_at_ns).min()
            }
        }
        self.faults.misordered += u64::from(outcome == Some(Err(Status::SEQ_MISORDERED)));
        self.faults.bad_slots += u64::from(outcome == Some(Err(Status::BADSLOT)));
    }
}
