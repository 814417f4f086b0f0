//! One client id at one address: getting it, keeping it in sessions, and giving it back.
//!
//! It does one session operation at a time. The same steps set it up and recover from every loss.

mod outcomes;
mod sharing;

use super::open_files::{FileId, OpenFiles};
use super::setbacks::{Setback, Setbacks};
use super::slots::Slots;
use crate::data::{SessionFacts, SlotWait};
use crate::engine::backoff::LONGEST_PAUSE_NS;
use crate::engine::caller::{Loss, SessionFailure};
use crate::proto::nfs4::{ClientId, ClientRole, Dialect, Limits, ReplyError, SessionId, Status};
use crate::workload::call::{CallError, ErrorKind};

/// More than any server is known to grant.
const MOST_SESSION_SLOTS: u32 = 256;
const MOST_SESSIONS: usize = 4096;
/// Where the slots that were planned run short, up to so many times as many are opened.
const MOST_GROWTH: u32 = 4;
/// A call may have many pieces at one data server.
const MOST_GROWTH_AT_DATA_SERVER: u32 = 256;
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
    BindConnection(SessionId),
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
            SessionOp::BindConnection(_) => "BIND_CONN_TO_SESSION",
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
    pub role: ClientRole,
    /// It rises whenever the id ends, which takes the layouts and the devices with it.
    pub generation: u32,
    /// A digest of who the server is.
    server: u64,
    /// These two are of a data server's client.
    pub metadata_client: Option<u16>,
    dialect: Option<Dialect>,
    /// Another client has the same id, and that one ends it.
    pub is_guest: bool,
    pub is_shared: bool,
    pub is_creating_session: bool,
    /// When it last sent EXCHANGE_ID.
    introduced_ns: u64,
    /// It does not end its sessions yet, although it is leaving.
    pub is_kept: bool,
    /// A session that has lost its back channel, with its connection, and the next time to mend one.
    unbound: Option<(SessionId, u16)>,
    next_bind_ns: u64,
    id: Option<ClientId>,
    /// One that got no session, and that the server keeps until the next EXCHANGE_ID.
    unused_id: Option<ClientId>,
    /// Servers differ on whether a refused CREATE_SESSION uses up its sequence number. So many
    /// have been taken to do so.
    guessed_steps: u32,
    /// The id has had a session, which ended any earlier id of this owner.
    is_confirmed: bool,
    has_reclaimed: bool,
    is_hard_mount: bool,
    /// The next EXCHANGE_ID must show the server the client that it knew before its restart.
    keeps_verifier: bool,
    /// The server may hold something of this owner's.
    pub has_state: bool,
    goal: Goal,
    is_busy: bool,
    setbacks: Setbacks,
    /// The last one since a session operation was sent.
    new_setback: Option<Setback>,
    /// Why it makes no more attempts to recover.
    pub gave_up_on: Option<CallError>,
    /// Since the last one was made.
    has_lost_session: bool,
    pub last_heard_ns: u64,
    wanted_slots: u32,
    most_growth: u32,
    is_refused: bool,
    refusal_ends_ns: u64,
    /// Of the most generous session so far.
    pub limits: Option<Limits>,
    pub slots: Slots,
    pub files: OpenFiles,
    /// The server has refused an OPEN by handle.
    pub opens_by_name: bool,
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
        is_hard_mount: bool,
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
            role: ClientRole::WithoutPnfs,
            generation: 0,
            server: 0,
            metadata_client: None,
            dialect: None,
            is_guest: false,
            is_shared: false,
            is_creating_session: false,
            introduced_ns: 0,
            is_kept: false,
            unbound: None,
            next_bind_ns: 0,
            id: None,
            unused_id: None,
            guessed_steps: 0,
            is_confirmed: false,
            has_reclaimed: false,
            is_hard_mount,
            keeps_verifier: false,
            has_state: false,
            goal: Goal::Serve,
            is_busy: false,
            setbacks: Setbacks::default(),
            new_setback: None,
            gave_up_on: None,
            has_lost_session: false,
            last_heard_ns: 0,
            wanted_slots,
            most_growth: MOST_GROWTH,
            is_refused: false,
            refusal_ends_ns: u64::MAX,
            limits: None,
            slots: Slots::new(count, most_sessions, session_slots),
            files: OpenFiles::new(open_files, 2 * wanted_slots as usize),
            opens_by_name: false,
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
        (self.last_heard_ns, self.last_shortage, self.next_bind_ns) = (0, None, 0);
        self.introduced_ns = 0;
        self.forget_setbacks();
    }

    fn forget_setbacks(&mut self) {
        (self.setbacks, self.new_setback, self.gave_up_on) = Default::default();
    }

    pub fn leave(&mut self) {
        if self.goal == Goal::Serve {
            (self.goal, self.files.most_held) = (Goal::Leave, 0);
            self.id = self.id.or(self.unused_id.take());
            self.forget_setbacks();
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.goal != Goal::Serve
    }

    pub fn stop_leaving(&mut self) {
        self.goal = Goal::Left;
    }

    pub fn has_left(&self) -> bool {
        self.goal == Goal::Left
    }

    /// Whether no slot will ever come.
    pub fn is_past_serving(&self) -> bool {
        (self.is_leaving() || self.gave_up_on.is_some())
            && (self.slots.usable() == 0 || !self.has_reclaimed)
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
            || slots.free * 8 < usable && usable / self.most_growth < self.wanted_slots;
        is_short && !self.is_refused && slots.has_room_for_session()
    }

    /// With the connection that it should take.
    #[inline]
    pub fn next_session_op(
        &mut self,
        renew_after_ns: u64,
        now_ns: u64,
    ) -> Option<(SessionOp, u16)> {
        if self.is_busy || now_ns < self.setbacks.rests_until_ns {
            return None;
        }
        if let Some(setback) = self.new_setback.take() {
            self.heed(setback, now_ns);
            return self.next_session_op(renew_after_ns, now_ns);
        }
        if now_ns >= self.refusal_ends_ns {
            (self.is_refused, self.refusal_ends_ns) = (false, u64::MAX);
        }
        let (session_op, connection) = match (self.goal, self.id) {
            (Goal::Left, _) => None,
            _ if self.gave_up_on.is_some() => None,
            (Goal::Serve | Goal::RestartToLeave, None) => {
                let is_given = self.metadata_client.is_some() && !self.is_leaving();
                self.verifier +=
                    u64::from(!is_given && (!self.keeps_verifier || self.is_leaving()));
                self.introduced_ns = now_ns;
                Some((SessionOp::ExchangeId, 0))
            }
            (Goal::RestartToLeave, Some(id)) => Some(self.create_session(id)),
            (Goal::Serve, Some(_))
                if let Some((id, connection)) =
                    self.unbound.take_if(|_| now_ns >= self.next_bind_ns) =>
            {
                self.next_bind_ns = now_ns + LONGEST_PAUSE_NS;
                Some((SessionOp::BindConnection(id), connection))
            }
            (Goal::Serve, Some(id)) => {
                self.session_op_to_serve(id, now_ns >= self.last_heard_ns + renew_after_ns)
            }
            (Goal::Leave | Goal::LeaveAfterRestart, id) => self.session_op_to_leave(id),
        }?;
        self.is_busy = true;
        self.is_creating_session = matches!(session_op, SessionOp::CreateSession { .. });
        Some((session_op, self.connections[usize::from(connection)]))
    }

    /// A file to be reclaimed. One that cannot be any more is let go, for its call to fail.
    #[inline]
    pub fn next_reclaim(&mut self) -> Option<FileId> {
        if self.files.reclaims == 0 {
            return None;
        }
        let most = if self.is_past_serving() { usize::MAX } else { self.slots.usable() as usize };
        self.files.next_reclaim(most)
    }

    pub fn is_reclaiming(&self, file: Option<FileId>) -> bool {
        file.is_some_and(|file| self.files[file].is_reclaim)
    }

    #[cold]
    fn heed(&mut self, setback: Setback, now_ns: u64) {
        // A restart takes each session, and then the id.
        if self.setbacks.note(setback, self.facts.sessions + 2, self.is_hard_mount, now_ns) {
            return;
        }
        self.gave_up_on = Some(setback.cause);
        self.failure.get_or_insert(SessionFailure { name: "SEQUENCE", error: setback.cause });
        if self.is_leaving() {
            self.goal = Goal::Left;
        }
    }

    /// For an error with a way on, such as a new session.
    pub fn note_setback(&mut self, status: Status) {
        let cause = ReplyError::Nfs(status).into();
        self.new_setback.get_or_insert(Setback { cause, is_ordinary: true });
    }

    #[inline]
    fn session_op_to_serve(
        &mut self,
        id: ClientId,
        is_renewal_due: bool,
    ) -> Option<(SessionOp, u16)> {
        let has_slot = self.slots.free > 0;
        if has_slot && !self.has_reclaimed && self.files.reclaims == 0 {
            Some((SessionOp::ReclaimComplete, 0))
        } else if self.wants_session() {
            Some(self.create_session(id))
        } else {
            self.destroy_session().or((has_slot && is_renewal_due).then_some((SessionOp::Renew, 0)))
        }
    }

    fn session_op_to_leave(&mut self, id: Option<ClientId>) -> Option<(SessionOp, u16)> {
        if self.is_kept {
            return None;
        }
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
        if is_last && self.is_guest {
            (self.goal, self.has_state) = (Goal::Left, false);
            return None;
        }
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
}
