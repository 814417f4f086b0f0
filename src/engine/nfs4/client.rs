//! One client id at one address: getting it, keeping it in sessions, and giving it back.
//!
//! It does one session operation at a time. The same steps set it up and recover from every loss.

use super::open_files::OpenFiles;
use super::slots::{SlotId, Slots};
use super::waiters::Waiters;
use crate::data::{SessionFacts, SlotWait};
use crate::engine::backoff;
use crate::engine::caller::{Loss, SessionFailure};
use crate::proto::nfs4::{ClientId, Done, Limits, ReplyError, SessionId, Status};
use crate::workload::call::{CallError, ErrorKind};

/// More than any server is known to grant.
const MOST_SESSION_SLOTS: u32 = 256;
const MOST_SESSIONS: usize = 4096;
/// Where the slots that were planned run short, up to so many times as many are opened.
const MOST_GROWTH: u32 = 4;
/// A session with this small a part of an earlier one's slots shows that the server has run out.
const STINGY_PART: u32 = 4;
/// 1 MiB of data, and its headers.
const MESSAGE_BYTES: u32 = (1 << 20) + 4096;
/// Holds OPEN's reply. Linux grants fewer slots to one who asks for more.
const CACHED_REPLY_BYTES: u32 = 1024;
const MOST_OPERATIONS: u32 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionOp {
    ExchangeId,
    CreateSession { client_id: u64, sequence: u32, connection: u16 },
    ReclaimComplete,
    Renew,
    DestroySession(SessionId),
    DestroyClientid(u64),
}

impl SessionOp {
    pub fn needs_slot(self) -> bool {
        matches!(self, SessionOp::ReclaimComplete | SessionOp::Renew)
    }

    pub fn name(self) -> &'static str {
        match self {
            SessionOp::ExchangeId => "EXCHANGE_ID",
            SessionOp::CreateSession { .. } => "CREATE_SESSION",
            SessionOp::ReclaimComplete => "RECLAIM_COMPLETE",
            SessionOp::Renew => "SEQUENCE",
            SessionOp::DestroySession(_) => "DESTROY_SESSION",
            SessionOp::DestroyClientid(_) => "DESTROY_CLIENTID",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Goal {
    Serve,
    Leave,
    /// The server still had state that wbgen does not know, such as that of an OPEN which was
    /// given up. It drops all of that for an owner who seems to have restarted.
    RestartToLeave,
    LeaveAfterRestart,
    Left,
}

#[derive(Debug)]
pub struct Client {
    pub address: u16,
    /// The worker's numbers of its connections.
    connections: Vec<u16>,
    session_counts: Vec<u16>,
    pub owner: Vec<u8>,
    pub verifier: u64,
    id: Option<ClientId>,
    /// One that got no session, and that the server keeps until the next EXCHANGE_ID.
    unused_id: Option<ClientId>,
    /// Servers differ on whether a refused CREATE_SESSION uses up its sequence number. So many
    /// have been taken to do so.
    guessed_steps: u32,
    /// The id has had a session, which ended any earlier id of this owner.
    is_confirmed: bool,
    has_reclaimed: bool,
    /// The server may hold something of this owner's.
    pub has_state: bool,
    goal: Goal,
    is_busy: bool,
    rests_until_ns: u64,
    /// Since it was last ready for calls. An EXCHANGE_ID that succeeds does not end the row.
    failures_in_a_row: u8,
    pub last_heard_ns: u64,
    wanted_slots: u32,
    is_refused: bool,
    refusal_ends_ns: u64,
    /// Of the most generous session so far.
    pub limits: Option<Limits>,
    pub slots: Slots,
    pub files: OpenFiles,
    /// Why a call last found no slot, and when.
    last_shortage: Option<(SlotWait, u64)>,
    pub loss: Option<Loss>,
    pub failure: Option<SessionFailure>,
    pub facts: SessionFacts,
}

impl Client {
    pub fn new(
        address: u16,
        connections: Vec<u16>,
        owner: Vec<u8>,
        wanted_slots: u32,
        open_files: usize,
    ) -> Client {
        let count = connections.len();
        let session_slots = wanted_slots.div_ceil(count as u32).clamp(2, MOST_SESSION_SLOTS);
        let most_sessions = (wanted_slots as usize).min(MOST_SESSIONS) + 2 * count + 2;
        Client {
            address,
            connections,
            session_counts: vec![0; count],
            owner,
            verifier: 0,
            id: None,
            unused_id: None,
            guessed_steps: 0,
            is_confirmed: false,
            has_reclaimed: false,
            has_state: false,
            goal: Goal::Serve,
            is_busy: false,
            rests_until_ns: 0,
            failures_in_a_row: 0,
            last_heard_ns: 0,
            wanted_slots,
            is_refused: false,
            refusal_ends_ns: u64::MAX,
            limits: None,
            slots: Slots::new(count, most_sessions, session_slots),
            files: OpenFiles::new(open_files, 2 * wanted_slots as usize),
            last_shortage: None,
            loss: None,
            failure: None,
            facts: SessionFacts { clients: 1, ..SessionFacts::default() },
        }
    }

    pub fn asked_limits(&self) -> Limits {
        Limits {
            call_bytes: MESSAGE_BYTES,
            reply_bytes: MESSAGE_BYTES,
            cached_reply_bytes: CACHED_REPLY_BYTES,
            operations: MOST_OPERATIONS,
            slots: self.slots.session_slots(),
        }
    }

    pub fn restart_clock(&mut self) {
        (self.rests_until_ns, self.last_heard_ns, self.last_shortage) = (0, 0, None);
    }

    pub fn leave(&mut self) {
        if self.goal == Goal::Serve {
            (self.goal, self.files.most_held, self.rests_until_ns) = (Goal::Leave, 0, 0);
            (self.id, self.failures_in_a_row) = (self.id.or(self.unused_id.take()), 0);
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.goal != Goal::Serve
    }

    pub fn stop_leaving(&mut self) {
        self.goal = Goal::Left;
    }

    /// Whether no slot will ever come.
    pub fn is_past_serving(&self) -> bool {
        self.is_leaving() && (self.slots.usable() == 0 || !self.has_reclaimed)
    }

    pub fn is_settled(&self) -> bool {
        match self.goal {
            Goal::Serve => {
                self.failure.is_some_and(|failure| failure.error.kind != ErrorKind::TryLater)
                    || self.has_reclaimed && !self.wants_session()
            }
            goal => goal == Goal::Left,
        }
    }

    /// `None` if a call may take a slot now.
    #[inline(always)]
    pub fn shortage(&mut self, now_ns: u64) -> Option<SlotWait> {
        let has_slot = self.slots.free > 0 && self.has_reclaimed;
        if has_slot && self.last_shortage.is_none() {
            None
        } else {
            self.note_wait(has_slot, now_ns)
        }
    }

    #[cold]
    fn note_wait(&mut self, has_slot: bool, now_ns: u64) -> Option<SlotWait> {
        let cause = if self.slots.usable() >= self.wanted_slots && self.has_reclaimed {
            SlotWait::Overload
        } else if self.is_refused {
            SlotWait::Refused
        } else if self.slots.has_room_for_session() || self.slots.live_sessions == 0 {
            SlotWait::Recovery
        } else {
            SlotWait::OwnLimit
        };
        let shortage = (!has_slot).then_some((cause, now_ns));
        if let Some((cause, since_ns)) = std::mem::replace(&mut self.last_shortage, shortage)
            && !self.is_leaving()
        {
            *self.facts.slot_wait_s.of(cause) += (now_ns - since_ns) as f64 / 1e9;
        }
        (!has_slot).then_some(cause)
    }

    /// The CLOSEs at the end take every slot, and are no part of the load.
    #[inline(always)]
    pub fn note_in_use(&mut self) {
        if !self.is_leaving() {
            self.facts.note_in_use(self.slots.busy, self.slots.free, self.files.count);
        }
    }

    #[inline]
    fn wants_session(&self) -> bool {
        let (slots, usable) = (&self.slots, self.slots.usable());
        let is_short = usable < self.wanted_slots
            || slots.live_sessions < self.connections.len()
            || slots.free * 8 < usable && usable < MOST_GROWTH * self.wanted_slots;
        is_short && !self.is_refused && slots.has_room_for_session()
    }

    /// With the connection that it should take.
    #[inline]
    pub fn next_session_op(
        &mut self,
        renew_after_ns: u64,
        now_ns: u64,
    ) -> Option<(SessionOp, u16)> {
        if self.is_busy || now_ns < self.rests_until_ns {
            return None;
        }
        if now_ns >= self.refusal_ends_ns {
            (self.is_refused, self.refusal_ends_ns) = (false, u64::MAX);
        }
        let (session_op, connection) = match (self.goal, self.id) {
            (Goal::Left, _) => None,
            (Goal::Serve | Goal::RestartToLeave, None) => {
                self.verifier += 1;
                Some((SessionOp::ExchangeId, 0))
            }
            (Goal::RestartToLeave, Some(id)) => Some(self.create_session(id)),
            (Goal::Serve, Some(id)) => {
                self.session_op_to_serve(id, now_ns >= self.last_heard_ns + renew_after_ns)
            }
            (Goal::Leave | Goal::LeaveAfterRestart, id) => self.session_op_to_leave(id),
        }?;
        self.is_busy = true;
        Some((session_op, self.connections[usize::from(connection)]))
    }

    #[inline]
    fn session_op_to_serve(
        &mut self,
        id: ClientId,
        is_renewal_due: bool,
    ) -> Option<(SessionOp, u16)> {
        let has_slot = self.slots.free > 0;
        if has_slot && !self.has_reclaimed {
            Some((SessionOp::ReclaimComplete, 0))
        } else if self.wants_session() {
            Some(self.create_session(id))
        } else {
            self.destroy_session().or((has_slot && is_renewal_due).then_some((SessionOp::Renew, 0)))
        }
    }

    fn session_op_to_leave(&mut self, id: Option<ClientId>) -> Option<(SessionOp, u16)> {
        let Some(ClientId { id, .. }) = id else {
            let may_restart = self.has_state && self.goal == Goal::Leave;
            self.goal = if may_restart { Goal::RestartToLeave } else { Goal::Left };
            return None;
        };
        if self.files.count > 0 {
            return None;
        }
        if self.slots.live_sessions > 0 {
            self.slots.retire_all();
        }
        let is_last = !self.slots.has_sessions();
        self.destroy_session().or(is_last.then_some((SessionOp::DestroyClientid(id), 0)))
    }

    fn create_session(&mut self, ClientId { id, sequence }: ClientId) -> (SessionOp, u16) {
        let connection = self.slots.neediest_connection(&mut self.session_counts);
        (SessionOp::CreateSession { client_id: id, sequence, connection }, connection)
    }

    #[inline]
    fn destroy_session(&self) -> Option<(SessionOp, u16)> {
        self.slots.to_destroy().map(|(id, connection)| (SessionOp::DestroySession(id), connection))
    }

    /// For a session operation that was not sent, or whose session was lost under it.
    pub fn drop_session_op(&mut self) {
        self.is_busy = false;
    }

    /// Says whether it has done what it was for. `None` stands for no reply.
    pub fn session_op_ended(
        &mut self,
        session_op: SessionOp,
        ending: Option<Result<Done<'_>, ReplyError>>,
        waiters: &mut Waiters,
        now_ns: u64,
    ) -> bool {
        self.is_busy = false;
        let is_outdated = |id| self.id.is_none_or(|known| known.id != id);
        let status = match (session_op, ending) {
            (SessionOp::CreateSession { client_id, .. }, _) if is_outdated(client_id) => {
                return false;
            }
            (_, Some(Ok(done))) if self.succeeded(session_op, done, waiters) => {
                self.failure = None;
                if self.has_reclaimed {
                    self.failures_in_a_row = 0;
                }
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
            self.rests_until_ns = now_ns + backoff::pause_ns(self.failures_in_a_row);
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            if self.is_leaving() && status != Some(Status::DELAY) {
                self.goal = Goal::Left;
            }
        }
        false
    }

    fn succeeded(&mut self, session_op: SessionOp, done: Done<'_>, waiters: &mut Waiters) -> bool {
        match (session_op, done) {
            (SessionOp::ExchangeId, Done::ExchangeId(id)) => {
                (self.id, self.unused_id) = (Some(id), None)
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
                (self.is_confirmed, self.has_state) = (true, true);
                self.facts.note_sessions(self.slots.live_sessions, self.slots.usable());
                self.facts.were_sessions_refused |= self.is_refused;
                if self.goal == Goal::RestartToLeave {
                    self.goal = Goal::LeaveAfterRestart;
                }
            }
            (SessionOp::ExchangeId | SessionOp::CreateSession { .. }, _) => return false,
            (SessionOp::ReclaimComplete, _) => self.has_reclaimed = true,
            (SessionOp::Renew, _) => {}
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
            (_, Status::RETRY_UNCACHED_REP) => {}
            (SessionOp::DestroySession(_) | SessionOp::DestroyClientid(_), Status::DELAY) => {
                return false;
            }
            (SessionOp::DestroySession(id), _) => {
                self.slots.destroyed(id);
                self.is_refused = false;
            }
            (SessionOp::DestroyClientid(_), Status::STALE_CLIENTID) => self.id_destroyed(waiters),
            (SessionOp::DestroyClientid(_), _) => self.forget(waiters),
            (SessionOp::CreateSession { .. }, Status::STALE_CLIENTID | Status::EXPIRED) => {
                let was_in_use = self.has_reclaimed;
                self.lose_id(waiters);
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
    pub fn lose_session(&mut self, slot: SlotId, waiters: &mut Waiters) {
        if self.slots.is_live(slot) {
            self.slots.retire(slot);
            self.is_refused = false;
            self.facts.sessions_lost += 1;
            self.loss.get_or_insert(Loss::Session);
        }
        if self.is_leaving() && self.slots.live_sessions == 0 {
            self.files.forget_all(waiters);
        }
    }

    /// The server has dropped the client id, or some of its files. A new one starts afresh.
    pub fn lose_id(&mut self, waiters: &mut Waiters) {
        self.forget(waiters);
        self.facts.clients_lost += 1;
        self.loss = Some(Loss::ClientId);
    }

    fn id_destroyed(&mut self, waiters: &mut Waiters) {
        self.has_state &= !self.is_confirmed;
        self.forget(waiters);
    }

    fn forget(&mut self, waiters: &mut Waiters) {
        self.is_confirmed = false;
        (self.id, self.has_reclaimed, self.is_refused) = (None, false, false);
        self.slots.forget_all();
        self.files.forget_all(waiters);
    }
}
