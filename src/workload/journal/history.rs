//! What the writes, COMMITs and truncations of one file have left the server bound to keep.
//!
//! Calls come in the order of their ends. Times are ticks of the clock of the file's worker.

use std::collections::VecDeque;
use std::ops::Range;

use rangemap::RangeMap;
use rustc_hash::FxHashSet;

/// From this many on, unstable writes that a later one covers are dropped.
const FEW_PENDING: usize = 1024;

/// A call that the server has acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ack {
    pub worker: u32,
    pub began: u64,
    pub at_us: u64,
}

/// The last write to some bytes that the server must keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Promise {
    pub ack: Ack,
    /// Every write to them that began before this had ended when this one began.
    pub floor: u64,
    /// The same for every write to the file, which covers those that a journal ends too soon for.
    pub file_floor: u64,
    /// The floor of the promise that this one has replaced.
    pub earlier_floor: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Write {
    pub bytes: Range<u64>,
    pub ended: u64,
    pub promise: Promise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    Stable,
    Unstable {
        verifier: u64,
    },
    /// It has failed, and may have landed all the same.
    None,
}

#[derive(Debug, Default)]
pub struct History {
    pub promises: RangeMap<u64, Promise>,
    /// The versions of the writes of which a copy may land at any time.
    pub strays: Vec<u32>,
    /// A truncation, and the size that the file cannot have passed since.
    pub ceiling: Option<(Ack, u64)>,
    /// With their verifiers.
    pending: Vec<(Write, u64)>,
    pending_limit: usize,
    /// Those that may have been in flight together with one that has not ended.
    recent: VecDeque<Write>,
    last_write_ended: u64,
    stray_end_bytes: u64,
    /// The least size of any truncation, and until when one may have been run.
    cut: Option<(u64, u64)>,
}

fn overlap(a: &Range<u64>, b: &Range<u64>) -> Range<u64> {
    a.start.max(b.start)..a.end.min(b.end)
}

impl History {
    pub fn wrote(&mut self, mut write: Write, durability: Durability) {
        let Promise { ack: Ack { began, .. }, file_floor, .. } = write.promise;
        self.last_write_ended = write.ended;
        self.ceiling.iter_mut().for_each(|(_, bytes)| *bytes = write.bytes.end.max(*bytes));
        while self.recent.pop_front_if(|earlier| earlier.ended < file_floor).is_some() {}
        // Of two writes that were in flight together, either may have landed last.
        let meets = |other: &Write| !overlap(&other.bytes, &write.bytes).is_empty();
        let together = self.recent.iter().rev().take_while(|other| other.ended > began);
        let begins = together.filter(|other| meets(other)).map(|other| other.promise.ack.began);
        let floor = begins.fold(began, u64::min);
        for (other, _) in self.pending.iter_mut().rev().take_while(|(it, _)| it.ended > began) {
            if meets(other) {
                other.promise.floor = other.promise.floor.min(began);
            }
        }
        for (bytes, promise) in self.promises_in(&write.bytes, |it| it.floor > began) {
            self.promises.insert(bytes, Promise { floor: began, ..promise });
        }
        self.recent.push_back(write.clone());
        write.promise.floor = floor;
        if let Some((size_bytes, _)) = self.cut.filter(|&(_, until)| until > began) {
            write.bytes.end = write.bytes.end.min(size_bytes);
        }
        match durability {
            Durability::Stable => self.promise(&write),
            Durability::Unstable { verifier } => self.keep_pending(write, verifier),
            Durability::None => {}
        }
    }

    /// Those that are `wanted`, cut to `bytes`.
    pub fn promises_in(
        &self,
        bytes: &Range<u64>,
        wanted: impl Fn(&Promise) -> bool,
    ) -> Vec<(Range<u64>, Promise)> {
        let all = self.promises.overlapping(bytes).map(|(own, it)| (overlap(own, bytes), *it));
        all.filter(|(own, promise)| !own.is_empty() && wanted(promise)).collect()
    }

    fn promise(&mut self, Write { bytes, promise, .. }: &Write) {
        if bytes.is_empty() {
            return;
        }
        let earlier = self.promises_in(bytes, |_| true);
        self.promises.insert(bytes.clone(), *promise);
        for (bytes, earlier) in earlier {
            let is_later = earlier.ack.began > promise.ack.began;
            let own = Promise { earlier_floor: Some(earlier.floor), ..*promise };
            self.promises.insert(bytes, if is_later { earlier } else { own });
        }
    }

    /// A mix without COMMITs would otherwise fill the memory.
    fn keep_pending(&mut self, write: Write, verifier: u64) {
        self.pending.push((write, verifier));
        if self.pending.len() > self.pending_limit.max(FEW_PENDING) {
            let mut covered = FxHashSet::default();
            self.pending.reverse();
            self.pending.retain(|(write, _)| covered.insert(write.bytes.clone()));
            self.pending.reverse();
            self.pending_limit = 2 * self.pending.len();
        }
    }

    pub fn write_may_stray(&mut self, began: u64, end_bytes: u64) {
        if !self.strays.contains(&(began as u32)) {
            self.strays.push(began as u32);
        }
        self.stray_end_bytes = self.stray_end_bytes.max(end_bytes);
        self.ceiling.iter_mut().for_each(|(_, bytes)| *bytes = end_bytes.max(*bytes));
    }

    /// A COMMIT vouches for the writes that had ended when it began, and had its verifier.
    pub fn committed(&mut self, began: u64, commit_verifier: u64) {
        let covered = self.pending.partition_point(|(write, _)| write.ended < began);
        for (write, verifier) in Vec::from_iter(self.pending.drain(..covered)) {
            if verifier == commit_verifier {
                self.promise(&write);
            }
        }
    }

    /// It may have been run at any time `until` then.
    pub fn may_be_truncated(&mut self, size_bytes: u64, until: u64) {
        let (least_bytes, latest) = self.cut.unwrap_or((size_bytes, until));
        self.cut = Some((least_bytes.min(size_bytes), latest.max(until)));
        if size_bytes < u64::MAX {
            self.promises.remove(size_bytes..u64::MAX);
        }
        for (write, _) in &mut self.pending {
            write.bytes.end = write.bytes.end.min(size_bytes);
        }
        // One that comes late may also make the file longer.
        self.ceiling.iter_mut().for_each(|(_, bytes)| *bytes = size_bytes.max(*bytes));
        if until == u64::MAX {
            self.stray_end_bytes = self.stray_end_bytes.max(size_bytes);
        }
    }

    pub fn truncated(&mut self, size_bytes: u64, ack: Ack, ended: u64) {
        let last_cut_ended = self.cut.map_or(0, |(_, until)| until);
        self.may_be_truncated(size_bytes, ended);
        if self.last_write_ended.max(last_cut_ended) < ack.began {
            self.ceiling = Some((ack, size_bytes.max(self.stray_end_bytes)));
        }
    }
}
