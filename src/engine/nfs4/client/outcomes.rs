//! What the end of a session operation, or the loss of state, does to a client id.

use super::{Client, Goal, SessionOp};
use crate::engine::backoff;
use crate::engine::caller::{Loss, SessionFailure};
use crate::engine::nfs4::setbacks::Setback;
use crate::engine::nfs4::slots::SlotId;
use crate::engine::nfs4::waiters::Waiters;
use crate::proto::nfs4::{ClientId, ClientRole, Done, ReplyError, Sequenced, Status};
use crate::workload::call::CallError;

/// A session with this small a part of an earlier one's slots shows that the server has run out.
const STINGY_PART: u32 = 4;

impl Client {
    /// For a session operation that was not sent, or whose session was lost under it.
    pub fn drop_session_op(&mut self) {
        (self.is_busy, self.is_creating_session) = (false, false);
    }

    /// Says whether it has done what it was for. `None` stands for no reply.
    pub fn session_op_ended(
        &mut self,
        session_op: SessionOp,
        ending: Option<Result<Done<'_>, ReplyError>>,
        waiters: &mut Waiters,
        now_ns: u64,
    ) -> bool {
        self.drop_session_op();
        let is_outdated = |id| self.id.is_none_or(|known| known.id != id);
        let status = match (session_op, ending) {
            (SessionOp::CreateSession { client_id, .. }, _) if is_outdated(client_id) => {
                return false;
            }
            (_, Some(Ok(done))) if self.succeeded(session_op, done, waiters) => {
                self.failure = None;
                return true;
            }
            (_, Some(Err(ReplyError::Nfs(status)))) => Some(status),
            _ => None,
        };
        match (session_op, status) {
            // The session may have been made.
            (SessionOp::CreateSession { .. }, None) => self.has_state = true,
            (SessionOp::CreateSession { .. }, Some(Status::DELAY)) => {
                self.refusal_ends_ns = now_ns + backoff::LONGEST_PAUSE_NS;
            }
            _ => {}
        }
        let was_expected = status.is_some_and(|status| self.copes(session_op, status, waiters));
        if !was_expected {
            let error = ending.map_or(CallError::NO_REPLY, |ending| {
                ending.err().map_or(CallError::MALFORMED, CallError::from)
            });
            self.failure = Some(SessionFailure { name: session_op.name(), error });
            self.new_setback = Some(Setback { cause: error, is_ordinary: false });
            if self.is_leaving() && status != Some(Status::DELAY) {
                self.goal = Goal::Left;
            }
        }
        false
    }

    fn succeeded(&mut self, session_op: SessionOp, done: Done<'_>, waiters: &mut Waiters) -> bool {
        match (session_op, done) {
            (SessionOp::ExchangeId, Done::ExchangeId(id, server)) => {
                (self.id, self.unused_id, self.server, self.is_guest) =
                    (Some(id), None, server, false);
            }
            (
                SessionOp::CreateSession { client_id, sequence, connection },
                Done::CreateSession(id, limits),
            ) => {
                self.id = Some(ClientId { id: client_id, sequence: sequence.wrapping_add(1) });
                self.slots.add_session(id, client_id, connection, limits.slots);
                let best = self.limits.filter(|best| best.slots > limits.slots).unwrap_or(limits);
                self.is_refused = limits.slots.saturating_mul(STINGY_PART) < best.slots;
                (self.limits, self.guessed_steps) = (Some(best), 0);
                (self.is_confirmed, self.has_state, self.has_lost_session) = (true, true, false);
                // A data server has no open files to reclaim.
                self.has_reclaimed |= self.metadata_client.is_some();
                self.facts.note_sessions(self.slots.live_sessions, self.slots.usable());
                self.facts.were_sessions_refused |= self.is_refused;
                if self.goal == Goal::RestartToLeave {
                    self.goal = Goal::LeaveAfterRestart;
                }
            }
            (SessionOp::ExchangeId | SessionOp::CreateSession { .. }, _) => return false,
            (SessionOp::ReclaimComplete, _) => {
                (self.has_reclaimed, self.keeps_verifier) = (true, false);
            }
            (SessionOp::Renew | SessionOp::BindConnection(_), _) => {}
            (SessionOp::DestroySession(id), _) => {
                self.slots.destroyed(id);
                self.is_refused = false;
            }
            (SessionOp::DestroyClientid(_), _) => self.id_destroyed(waiters),
        }
        true
    }

    /// Whether the error has a way on that needs no pause.
    fn copes(&mut self, session_op: SessionOp, status: Status, waiters: &mut Waiters) -> bool {
        match (session_op, status) {
            (SessionOp::ReclaimComplete, Status::COMPLETE_ALREADY) => self.has_reclaimed = true,
            // The session's next SEQUENCE shows what is wrong with it.
            (SessionOp::BindConnection(_), _) => {}
            (_, Status::RETRY_UNCACHED_REP) => self.note_setback(status),
            (SessionOp::DestroySession(_) | SessionOp::DestroyClientid(_), Status::DELAY) => {
                return false;
            }
            (SessionOp::DestroySession(id), _) => {
                self.slots.destroyed(id);
                self.is_refused = false;
            }
            (SessionOp::DestroyClientid(_), Status::STALE_CLIENTID) => self.id_destroyed(waiters),
            (SessionOp::DestroyClientid(_), _) => self.forget(waiters),
            // So older FreeBSD refuses a second session. If the id is gone, the others will show it.
            (SessionOp::CreateSession { .. }, Status::STALE_CLIENTID)
                if self.slots.live_sessions > 0 && !self.has_lost_session =>
            {
                (self.is_refused, self.facts.were_sessions_refused) = (true, true);
            }
            (SessionOp::CreateSession { .. }, Status::STALE_CLIENTID | Status::EXPIRED) => {
                let was_in_use = self.has_reclaimed;
                self.lose_id(status, waiters);
                return was_in_use;
            }
            (SessionOp::CreateSession { .. }, _) if !self.is_confirmed => {
                self.unused_id = self.id;
                self.forget(waiters);
                return false;
            }
            (SessionOp::CreateSession { .. }, Status::SEQ_MISORDERED) if self.guessed_steps > 0 => {
                self.step_sequence(-1);
            }
            (SessionOp::CreateSession { .. }, _) if self.slots.has_sessions() => {
                self.step_sequence(1);
                (self.is_refused, self.facts.were_sessions_refused) = (true, true);
            }
            (SessionOp::CreateSession { .. }, _) => {
                self.forget(waiters);
                return false;
            }
            _ => return false,
        }
        true
    }

    fn step_sequence(&mut self, step: i32) {
        self.guessed_steps = self.guessed_steps.saturating_add_signed(step);
        self.id.iter_mut().for_each(|id| id.sequence = id.sequence.wrapping_add_signed(step));
    }

    /// The server has answered that the slot's session is of no more use.
    pub fn lose_session(&mut self, slot: SlotId, status: Status, waiters: &mut Waiters) {
        if self.slots.is_live(slot) {
            self.slots.retire(slot);
            (self.is_refused, self.has_lost_session) = (false, true);
            self.facts.sessions_lost += 1;
            self.loss.get_or_insert(Loss::Session(status));
            self.note_setback(status);
        }
        if self.is_leaving() && self.slots.live_sessions == 0 {
            self.files.forget_all(waiters);
        }
    }

    /// The server has dropped the client id, or some of its files. A new one starts afresh.
    pub fn lose_id(&mut self, status: Status, waiters: &mut Waiters) {
        let has_restarted = matches!(status, Status::STALE_CLIENTID | Status::STALE_STATEID);
        self.keeps_verifier = self.is_hard_mount && has_restarted && !self.is_leaving();
        if self.keeps_verifier {
            self.files.reclaim_all(waiters);
        }
        self.note_setback(status);
        self.forget(waiters);
        self.facts.clients_lost += 1;
        self.loss = Some(Loss::ClientId);
    }

    /// Acts on the flags of a SEQUENCE, and says whether the id is still good.
    #[cold]
    pub fn heed_flags(&mut self, sequenced: &Sequenced<'_>, waiters: &mut Waiters) -> bool {
        let has_layouts = self.role == ClientRole::OfMetadataServer;
        let is_revoked =
            sequenced.has_revoked_state() || has_layouts && sequenced.has_revoked_layouts();
        if has_layouts && sequenced.lacks_back_channel() {
            self.unbound =
                self.slots.connection_of(sequenced.session).map(|it| (*sequenced.session, it));
        }
        if is_revoked {
            self.lose_id(Status::ADMIN_REVOKED, waiters);
        } else if sequenced.needs_reclaim() && self.is_hard_mount && self.has_reclaimed {
            self.note_setback(Status::STALE_STATEID);
            self.files.reclaim_all(waiters);
            (self.has_reclaimed, self.loss) = (false, Some(Loss::ClientId));
        }
        !is_revoked
    }

    fn id_destroyed(&mut self, waiters: &mut Waiters) {
        self.has_state &= !self.is_confirmed;
        self.forget(waiters);
    }

    pub(super) fn forget(&mut self, waiters: &mut Waiters) {
        (self.is_confirmed, self.unbound, self.generation) = (false, None, self.generation + 1);
        (self.id, self.has_reclaimed, self.is_refused) = (None, false, false);
        self.slots.forget_all();
        self.files.forget_all(waiters);
    }
}
