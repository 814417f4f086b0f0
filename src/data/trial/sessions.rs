//! What became of the state of NFSv4 during a trial, with its warm-up and its final COMMITs.

use serde::{Deserialize, Serialize};

/// Why a call found no free slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SlotWait {
    /// The server granted no more sessions.
    Refused,
    /// The server held more calls than the load has in flight within its latency limit.
    Overload,
    /// Sessions or slots were lost, and the server had yet to grant new ones.
    Recovery,
    /// wbgen would open no more sessions.
    OwnLimit,
}

/// For how long calls were kept waiting, on the client id where that was longest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SlotWaits {
    pub refused: f64,
    pub overload: f64,
    pub recovery: f64,
    pub own_limit: f64,
}

impl SlotWaits {
    pub fn of(&mut self, cause: SlotWait) -> &mut f64 {
        match cause {
            SlotWait::Refused => &mut self.refused,
            SlotWait::Overload => &mut self.overload,
            SlotWait::Recovery => &mut self.recovery,
            SlotWait::OwnLimit => &mut self.own_limit,
        }
    }
}

/// Summed over the client ids. Each worker has one for each address of each export.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SessionFacts {
    pub clients: u64,
    /// The most at one time, as are the next three.
    pub sessions: u64,
    pub slots: u64,
    pub slots_in_use: u64,
    pub open_files: u64,
    pub were_sessions_refused: bool,
    pub slot_wait_s: SlotWaits,
    /// Replies of DELAY or GRACE, after which the call was made again.
    pub delayed_replies: u64,
    pub met_grace_period: bool,
    pub sessions_lost: u64,
    pub clients_lost: u64,
    /// These two count the open files that a hard mount asked back after a restart.
    #[serde(default)]
    pub reclaimed_files: u64,
    #[serde(default)]
    pub reclaims_refused: u64,
    /// Layouts that the server has recalled.
    #[serde(default)]
    pub recalls: u64,
    /// Those that never got a session.
    #[serde(default)]
    pub clients_refused: u64,
    /// The server keeps these until their lease ends.
    pub clients_left_behind: u64,
}

impl SessionFacts {
    pub fn note_sessions(&mut self, sessions: usize, slots: u32) {
        self.sessions = self.sessions.max(sessions as u64);
        self.slots = self.slots.max(slots.into());
    }

    #[inline]
    pub fn note_in_use(&mut self, busy_slots: u32, free_slots: u32, files: usize) {
        if u64::from(busy_slots) > self.slots_in_use {
            // The server may have raised its target since the last session was made.
            self.slots = self.slots.max((busy_slots + free_slots).into());
            self.slots_in_use = busy_slots.into();
        }
        self.open_files = self.open_files.max(files as u64);
    }

    pub fn add(&mut self, other: &SessionFacts) {
        self.clients += other.clients;
        self.sessions += other.sessions;
        self.slots += other.slots;
        self.slots_in_use += other.slots_in_use;
        self.open_files += other.open_files;
        self.were_sessions_refused |= other.were_sessions_refused;
        let (ours, theirs) = (&mut self.slot_wait_s, other.slot_wait_s);
        ours.refused = ours.refused.max(theirs.refused);
        ours.overload = ours.overload.max(theirs.overload);
        ours.recovery = ours.recovery.max(theirs.recovery);
        ours.own_limit = ours.own_limit.max(theirs.own_limit);
        self.delayed_replies += other.delayed_replies;
        self.met_grace_period |= other.met_grace_period;
        self.sessions_lost += other.sessions_lost;
        self.clients_lost += other.clients_lost;
        self.reclaimed_files += other.reclaimed_files;
        self.reclaims_refused += other.reclaims_refused;
        self.recalls += other.recalls;
        self.clients_refused += other.clients_refused;
        self.clients_left_behind += other.clients_left_behind;
    }

    /// Of two workers or ranks. `None` stands for version 3.
    pub fn sum(a: Option<SessionFacts>, b: Option<SessionFacts>) -> Option<SessionFacts> {
        a.into_iter().chain(b).reduce(|mut all, more| {
            all.add(&more);
            all
        })
    }
}
