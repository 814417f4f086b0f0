//! One client id's sessions and their slots (RFC 8881, 2.10.6).
//!
//! A session belongs to one connection, since servers limit the connections of a session. A call
//! takes another connection's slot only when its own has none.

use crate::proto::nfs4::{Sequence, Sequenced, SessionId};

const END: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SlotState {
    Free,
    Busy,
    /// Its call was given up, and may still be running.
    Unanswered,
    /// Above what the server wants used.
    Resting,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    /// Of its next call, or of the one that it carries.
    number: u32,
    next_free: u32,
    /// These two make a copy of its call equal to the first.
    highest_slot: u32,
    nonce: u32,
    session: u16,
    state: SlotState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SessionState {
    Live,
    /// It takes no more calls, and is to be destroyed.
    Retired,
    /// The server does not have it. Its place is free once its calls have ended.
    Gone,
}

#[derive(Clone, Copy, Debug)]
struct Session {
    id: SessionId,
    client_id: u64,
    state: SessionState,
    /// By the client's own numbers.
    connection: u16,
    /// The server's last word on the highest slot that it has, and that it wants used.
    told: (u32, u32),
    /// Slots below this may take calls.
    limit: u32,
    /// None above this is in use.
    highest_slot: u32,
    busy: u32,
    unanswered: u32,
}

/// A slot that a call has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotId {
    index: u32,
    /// As in the slot, which saves a load that all others would wait for.
    session: u16,
}

#[derive(Debug)]
pub struct Slots {
    sessions: Vec<Session>,
    most_sessions: usize,
    /// So many for each session.
    stride: u32,
    slots: Vec<Slot>,
    /// By connection. The last to be freed is the first to be taken, so few are ever in use.
    first_free: Vec<u32>,
    pub live_sessions: usize,
    retired_sessions: usize,
    pub free: u32,
    /// In live sessions.
    pub busy: u32,
}

impl Slots {
    pub fn new(connections: usize, most_sessions: usize, session_slots: u32) -> Slots {
        Slots {
            sessions: Vec::with_capacity(most_sessions),
            most_sessions,
            stride: session_slots,
            slots: Vec::with_capacity(most_sessions * session_slots as usize),
            first_free: vec![END; connections],
            live_sessions: 0,
            retired_sessions: 0,
            free: 0,
            busy: 0,
        }
    }

    pub fn session_slots(&self) -> u32 {
        self.stride
    }

    #[inline]
    pub fn usable(&self) -> u32 {
        self.free + self.busy
    }

    fn vacancy(&self) -> Option<usize> {
        let is_vacant =
            |session: &Session| session.state == SessionState::Gone && session.busy == 0;
        if self.sessions.len() < self.most_sessions {
            Some(self.sessions.len())
        } else {
            self.sessions.iter().position(is_vacant)
        }
    }

    pub fn has_room_for_session(&self) -> bool {
        self.live_sessions + self.retired_sessions < self.most_sessions && self.vacancy().is_some()
    }

    /// One of those with the fewest sessions. `counts` is room to count them in.
    pub fn neediest_connection(&self, counts: &mut [u16]) -> u16 {
        counts.fill(0);
        let live = self.sessions.iter().filter(|session| session.state == SessionState::Live);
        live.for_each(|session| counts[usize::from(session.connection)] += 1);
        (0..counts.len()).min_by_key(|&connection| counts[connection]).unwrap_or(0) as u16
    }

    pub fn add_session(&mut self, id: SessionId, client_id: u64, connection: u16, granted: u32) {
        let Some(index) = self.vacancy() else { return };
        let session = Session {
            id,
            client_id,
            state: SessionState::Live,
            connection,
            told: (0, 0),
            limit: 0,
            highest_slot: 0,
            busy: 0,
            unanswered: 0,
        };
        let state = SlotState::Resting;
        let slot = Slot {
            number: 1,
            next_free: END,
            highest_slot: 0,
            nonce: 0,
            session: index as u16,
            state,
        };
        if index == self.sessions.len() {
            self.sessions.push(session);
            self.slots.extend(std::iter::repeat_n(slot, self.stride as usize));
        } else {
            self.sessions[index] = session;
            self.slots_of(index).fill(slot);
        }
        self.live_sessions += 1;
        let highest = granted.saturating_sub(1);
        self.heed(index, (highest, highest));
    }

    fn slots_of(&mut self, session: usize) -> &mut [Slot] {
        &mut self.slots[session * self.stride as usize..][..self.stride as usize]
    }

    #[inline]
    fn session_of(&self, id: SlotId) -> (usize, &Session) {
        let index = usize::from(id.session);
        (index, &self.sessions[index])
    }

    #[inline(always)]
    pub fn take(&mut self, connection: usize, nonce: u32) -> Option<SlotId> {
        let connection = match self.first_free[connection] {
            END => self.first_free.iter().position(|&first| first != END)?,
            _ => connection,
        };
        let index = self.first_free[connection];
        let slot = &mut self.slots[index as usize];
        let session = &mut self.sessions[usize::from(slot.session)];
        assert!(slot.state == SlotState::Free, "a slot in the free list is in use");
        debug_assert!(session.state == SessionState::Live, "a slot of a lost session is free");
        self.first_free[connection] = slot.next_free;
        (slot.state, slot.highest_slot, slot.nonce) =
            (SlotState::Busy, session.highest_slot, nonce);
        (session.busy, self.busy, self.free) = (session.busy + 1, self.busy + 1, self.free - 1);
        Some(SlotId { index, session: slot.session })
    }

    /// The arguments of its SEQUENCE, its session's client id, and its nonce.
    #[inline(always)]
    pub fn describe(&self, id: SlotId) -> (Sequence, u64, u32) {
        let (Slot { number, highest_slot, nonce, .. }, (index, session)) =
            (self.slots[id.index as usize], self.session_of(id));
        let slot = id.index - index as u32 * self.stride;
        (Sequence { session: session.id, number, slot, highest_slot }, session.client_id, nonce)
    }

    pub fn is_live(&self, id: SlotId) -> bool {
        self.session_of(id).1.state == SessionState::Live
    }

    /// Whether the server still has the client id of the slot's session, for all that is known.
    #[inline]
    pub fn is_of_current_id(&self, id: SlotId) -> bool {
        self.session_of(id).1.state != SessionState::Gone
    }

    /// Frees a slot whose SEQUENCE has succeeded. False if the reply is of another call.
    #[inline(always)]
    pub fn answered(&mut self, id: SlotId, reply: &Sequenced<'_>) -> bool {
        let (asked, (index, session)) = (self.describe(id).0, self.session_of(id));
        if (*reply.session, reply.slot, reply.number) != (asked.session, asked.slot, asked.number) {
            return false;
        }
        let told = (reply.highest_slot, reply.target_highest_slot);
        let has_news = told != session.told && session.state == SessionState::Live;
        self.release(id, true);
        if has_news {
            self.heed(index, told);
        }
        true
    }

    /// `was_used`: the server has taken the call's number.
    #[inline(always)]
    pub fn release(&mut self, id: SlotId, was_used: bool) {
        let slot = &mut self.slots[id.index as usize];
        assert!(slot.state == SlotState::Busy, "a slot was released twice");
        slot.number = slot.number.wrapping_add(was_used.into());
        let session = &mut self.sessions[usize::from(id.session)];
        session.busy -= 1;
        self.busy -= u32::from(session.state == SessionState::Live);
        self.put_back(id.index);
    }

    #[inline(always)]
    fn put_back(&mut self, index: u32) {
        let slot = &mut self.slots[index as usize];
        let (own, session) = (slot.session, &self.sessions[usize::from(slot.session)]);
        if index - u32::from(own) * self.stride < session.limit {
            let first = &mut self.first_free[usize::from(session.connection)];
            (slot.state, slot.next_free) = (SlotState::Free, std::mem::replace(first, index));
            self.free += 1;
        } else {
            slot.state = SlotState::Resting;
            self.find_highest_slot(own.into());
        }
    }

    /// Keeps the slot out of use, since its call may be running or may not have arrived.
    pub fn give_up(&mut self, id: SlotId) {
        let index = self.session_of(id).0;
        let state = &mut self.slots[id.index as usize].state;
        assert!(*state == SlotState::Busy, "a slot without a call was given up");
        *state = SlotState::Unanswered;
        let session = &mut self.sessions[index];
        (session.busy, session.unanswered) = (session.busy - 1, session.unanswered + 1);
        self.busy -= u32::from(session.state == SessionState::Live);
        self.retire_if_clogged(index);
    }

    fn retire_if_clogged(&mut self, index: usize) {
        if self.sessions[index].unanswered * 2 >= self.sessions[index].limit {
            self.retire_session(index);
        }
    }

    /// Says whether the reply is of one of these sessions.
    pub fn answered_late(&mut self, reply: &Sequenced<'_>) -> bool {
        let Some(index) = self.sessions.iter().position(|session| session.id == *reply.session)
        else {
            return false;
        };
        if let Some(slot) = self.slots_of(index).get_mut(reply.slot as usize)
            && (slot.state, slot.number) == (SlotState::Unanswered, reply.number)
        {
            slot.number = slot.number.wrapping_add(1);
            self.sessions[index].unanswered -= 1;
            self.put_back(index as u32 * self.stride + reply.slot);
        }
        true
    }

    #[cold]
    fn heed(&mut self, index: usize, told @ (highest, target): (u32, u32)) {
        self.sessions[index].told = told;
        self.set_limit(index, highest.min(target).min(self.stride - 1) + 1);
        let forgotten = self.slots_of(index).iter_mut().skip((highest as usize).saturating_add(1));
        forgotten.filter(|slot| slot.state == SlotState::Resting).for_each(|slot| slot.number = 1);
        self.retire_if_clogged(index);
    }

    fn set_limit(&mut self, index: usize, limit: u32) {
        let first = index as u32 * self.stride;
        let old_limit = std::mem::replace(&mut self.sessions[index].limit, limit);
        for slot in (first + old_limit..first + limit).rev() {
            if self.slots[slot as usize].state == SlotState::Resting {
                self.put_back(slot);
            }
        }
        if limit < old_limit {
            self.lay_to_rest(self.sessions[index].connection, first + limit..first + old_limit);
        }
        self.find_highest_slot(index);
        self.assert_session_counts(index);
    }

    fn assert_session_counts(&mut self, index: usize) {
        let Session { busy, unanswered, limit, .. } = self.sessions[index];
        let slots = self.slots_of(index);
        let count = |state| slots.iter().filter(|slot| slot.state == state).count() as u32;
        assert_eq!((count(SlotState::Busy), count(SlotState::Unanswered)), (busy, unanswered));
        assert!(limit as usize <= slots.len());
    }

    fn lay_to_rest(&mut self, connection: u16, slots: std::ops::Range<u32>) {
        let (mut before, mut index) = (END, self.first_free[usize::from(connection)]);
        while let Some(slot) = self.slots.get_mut(index as usize) {
            let next = slot.next_free;
            if slots.contains(&index) {
                (slot.state, self.free) = (SlotState::Resting, self.free - 1);
                match self.slots.get_mut(before as usize) {
                    Some(slot) => slot.next_free = next,
                    None => self.first_free[usize::from(connection)] = next,
                }
            } else {
                before = index;
            }
            index = next;
        }
    }

    #[cold]
    fn find_highest_slot(&mut self, index: usize) {
        let highest = self.slots_of(index).iter().rposition(|it| it.state != SlotState::Resting);
        self.sessions[index].highest_slot = highest.unwrap_or(0) as u32;
    }

    /// Takes the slot's session out of use.
    pub fn retire(&mut self, id: SlotId) {
        self.retire_session(self.session_of(id).0);
    }

    fn retire_session(&mut self, index: usize) {
        if self.sessions[index].state == SessionState::Live {
            self.set_limit(index, 0);
            self.sessions[index].state = SessionState::Retired;
            self.busy -= self.sessions[index].busy;
            self.live_sessions -= 1;
            self.retired_sessions += 1;
        }
    }

    pub fn retire_all(&mut self) {
        // So that no list need be searched.
        self.first_free.fill(END);
        self.free = 0;
        (0..self.sessions.len()).for_each(|index| self.retire_session(index));
    }

    /// The server has dropped them with their client id.
    pub fn forget_all(&mut self) {
        self.retire_all();
        self.sessions.iter_mut().for_each(|session| session.state = SessionState::Gone);
        self.retired_sessions = 0;
    }

    /// A retired session on which no call waits, with its connection.
    #[inline]
    pub fn to_destroy(&self) -> Option<(SessionId, u16)> {
        if self.retired_sessions == 0 {
            return None;
        }
        let session =
            self.sessions.iter().find(|it| it.state == SessionState::Retired && it.busy == 0)?;
        Some((session.id, session.connection))
    }

    /// `None` unless it is one of these sessions, and the server still has it.
    pub fn connection_of(&self, id: &SessionId) -> Option<u16> {
        let is_it = |it: &&Session| it.id == *id && it.state != SessionState::Gone;
        self.sessions.iter().find(is_it).map(|session| session.connection)
    }

    pub fn has_sessions(&self) -> bool {
        self.live_sessions + self.retired_sessions > 0
    }

    pub fn destroyed(&mut self, id: SessionId) {
        let is_meant =
            |session: &&mut Session| session.id == id && session.state == SessionState::Retired;
        if let Some(session) = self.sessions.iter_mut().find(is_meant) {
            session.state = SessionState::Gone;
            self.retired_sessions -= 1;
        }
    }
}
