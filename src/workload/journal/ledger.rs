//! Replaying a journal into what the server must still have.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::frame::{DirHead, FileHead, Frame, Frames, SetHead};
use super::history::{Ack, Durability, History, Promise, Write};
use super::record::{Change, Outcome, Record};
use crate::data::{Setup, WallTime};
use crate::workload::fileset::Name;

#[derive(Default)]
pub struct Ledger {
    /// `None` if the journal ends before it.
    pub setup: Option<Setup>,
    pub started: Option<WallTime>,
    pub sets: Vec<PromisedSet>,
    /// Where the journal is damaged. Nothing was read from there on.
    pub damaged_at: Option<u64>,
}

pub struct PromisedSet {
    pub(super) head: SetHead,
    /// Without their files.
    pub(super) dirs: Vec<DirHead>,
    pub(super) expected: Vec<Expected>,
    /// For each worker, from the first tick in its records to the last.
    pub(super) ticks: FxHashMap<u32, Range<u64>>,
    /// How many calls have no record. `None` if the journal ends before the load did.
    pub(super) dropped: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    There,
    /// Under its own name or this one, since a RENAME is in doubt.
    ThereOr(Name),
    /// If it is there, it has its data.
    InDoubt,
    Gone,
}

/// One name, and what must be under it.
#[derive(Debug)]
pub(super) struct Expected {
    pub dir: u32,
    pub name: Name,
    pub presence: Presence,
    /// The call that has made it so. `None`: the build.
    pub ack: Option<Ack>,
    pub built_bytes: u64,
    /// It had them when the load began, and they may hold holes.
    pub further_bytes: u64,
    pub history: Option<Box<History>>,
}

impl Expected {
    fn new(dir: u32, name: Name, presence: Presence, ack: Option<Ack>) -> Expected {
        Expected { dir, name, presence, ack, built_bytes: 0, further_bytes: 0, history: None }
    }
}

/// A set while its records are replayed.
struct Replay {
    set: PromisedSet,
    /// By directory and position.
    files: Vec<Vec<Option<Expected>>>,
    /// All that is in no slot.
    others: FxHashMap<(u32, Name), Expected>,
    /// The workers and ticks of the calls on names that were sent twice, and have not ended.
    repeated: FxHashSet<(u32, u64)>,
    /// A late copy of the call that made one of these may make it again.
    may_return: FxHashSet<(u32, Name)>,
}

impl Ledger {
    pub fn read(journal: impl Read) -> io::Result<Ledger> {
        let (mut frames, mut ledger) = (Frames::open(journal)?, Ledger::default());
        let mut replays = BTreeMap::<u64, Replay>::new();
        while let Some(frame) = frames.next()? {
            match frame {
                Frame::Setup { json } => ledger.setup = Some(serde_json::from_str(&json)?),
                Frame::Started { unix_ns } => {
                    ledger.started = Some(WallTime { unix_ns });
                }
                Frame::Set { set, head } => drop(replays.insert(set, Replay::new(head))),
                Frame::Dir { set, head } => {
                    replays.get_mut(&set).map(|replay| replay.add_dir(head)).transpose()?;
                }
                Frame::Records { set, worker, records } => {
                    let Some(replay) = replays.get_mut(&set) else { continue };
                    records.into_iter().for_each(|record| _ = replay.apply(worker, record));
                }
                Frame::End { set, dropped } => {
                    replays.entry(set).and_modify(|replay| replay.set.dropped = Some(dropped));
                }
            }
        }
        let mut sets = Vec::from_iter(replays.into_values().map(Replay::finish));
        sets.retain(|set| !set.dirs.is_empty());
        sets.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(Ledger { sets, damaged_at: frames.damaged_at, ..ledger })
    }

    /// How many of the writes that were acknowledged in this time still stand, and can be checked.
    pub fn writes_standing(&self, times_us: Range<u64>) -> u64 {
        self.sets.iter().map(|set| set.writes_standing(&times_us)).sum()
    }
}

impl PromisedSet {
    pub fn name(&self) -> &str {
        &self.head.name
    }

    /// Those of its files, and of all else that it expects to be there or gone.
    pub fn names(&self) -> u64 {
        self.expected.len() as u64
    }

    pub(super) fn is_whole(&self) -> bool {
        self.dropped == Some(0)
    }

    fn writes_standing(&self, times_us: &Range<u64>) -> u64 {
        self.expected.iter().map(|it| it.writes_standing(times_us)).sum()
    }

    /// From the set's top directory, with a slash before each name.
    pub(super) fn path_of(&self, dir: u32, name: Option<Name>) -> String {
        let place = |dir: u32| self.dirs[dir as usize].place;
        let dirs = std::iter::successors(place(dir), |&(parent, _)| place(parent));
        let names = name.into_iter().chain(dirs.map(|(_, index)| Name::Dir(index)));
        names.fold(String::new(), |below, name| format!("/{name}{below}"))
    }

    /// `None` for what is no file of the set, and so has no data.
    pub(super) fn key_of(&self, expected: &Expected) -> Option<u64> {
        let (Name::File { index, .. }, dir) = (expected.name, &self.dirs[expected.dir as usize])
        else {
            return None;
        };
        Some(dir.first_key.wrapping_add(index.checked_sub(dir.first_index)?.into()))
    }
}

impl Expected {
    pub fn writes_standing(&self, times_us: &Range<u64>) -> u64 {
        let acks = self.history.iter().flat_map(|it| it.promises.iter()).map(|(_, it)| it.ack);
        FxHashSet::from_iter(acks.filter(|ack| times_us.contains(&ack.at_us))).len() as u64
    }

    /// How far it is to be read.
    pub fn end_bytes(&self) -> u64 {
        let last = self.history.as_ref().and_then(|history| history.promises.last_range_value());
        self.built_bytes.saturating_add(self.further_bytes).max(last.map_or(0, |(it, _)| it.end))
    }
}

impl Replay {
    fn new(head: SetHead) -> Replay {
        let (dirs, expected, ticks) = Default::default();
        let (files, others, repeated, may_return) = Default::default();
        let set = PromisedSet { head, dirs, expected, ticks, dropped: None };
        Replay { set, files, others, repeated, may_return }
    }

    fn add_dir(&mut self, mut head: DirHead) -> io::Result<()> {
        let dir = self.files.len() as u32;
        if head.place.map_or(dir > 0, |(parent, _)| parent >= dir) {
            return Err(io::Error::other("its directories make no tree"));
        }
        let file = |(FileHead { generation, built_bytes, further_bytes }, at): (_, u32)| {
            let name = Name::File { index: head.first_index.wrapping_add(at), generation };
            Some(Expected {
                built_bytes,
                further_bytes,
                ..Expected::new(dir, name, Presence::There, None)
            })
        };
        self.files.push(std::mem::take(&mut head.files).into_iter().zip(0..).map(file).collect());
        self.set.dirs.push(head);
        Ok(())
    }

    fn history(&mut self, slot: u32) -> Option<&mut History> {
        // A directory without slots begins where the next one does.
        let dir = self.set.dirs.partition_point(|dir| dir.first_slot <= slot).checked_sub(1)?;
        let position = slot.checked_sub(self.set.dirs[dir].first_slot)?;
        let file = self.files[dir].get_mut(position as usize)?.as_mut()?;
        Some(file.history.get_or_insert_default())
    }

    fn slot(&mut self, dir: u32, name: Name) -> Option<&mut Option<Expected>> {
        let Name::File { index, .. } = name else { return None };
        let position = index.checked_sub(self.set.dirs.get(dir as usize)?.first_index)?;
        self.files[dir as usize].get_mut(position as usize)
    }

    /// A spare that the build has made is not known until a call names it.
    fn take(&mut self, dir: u32, name: Name) -> Expected {
        let known = self.slot(dir, name).and_then(|slot| slot.take_if(|it| it.name == name));
        let known = known.or_else(|| self.others.remove(&(dir, name)));
        known.unwrap_or(Expected::new(dir, name, Presence::InDoubt, None))
    }

    /// For what later calls will use.
    fn put(&mut self, expected: Expected) {
        match self.slot(expected.dir, expected.name) {
            Some(slot) => *slot = Some(expected),
            None => self.put_aside(expected),
        }
    }

    fn put_aside(&mut self, expected: Expected) {
        if (expected.dir as usize) < self.files.len() {
            self.others.insert((expected.dir, expected.name), expected);
        }
    }

    fn note_gone(&mut self, dir: u32, name: Name, ack: Ack) {
        if !self.may_return.remove(&(dir, name)) {
            self.put_aside(Expected::new(dir, name, Presence::Gone, Some(ack)));
        }
    }

    /// `None` for a record of a file that the journal does not have.
    fn apply(&mut self, worker: u32, record: Record) -> Option<()> {
        let Record { began, lasted, at_us, outcome, change } = record;
        let (ack, ended) = (Ack { worker, began, at_us }, began.saturating_add(lasted));
        let ticks = self.set.ticks.entry(worker).or_insert(began..ended);
        *ticks = ticks.start.min(began)..ticks.end.max(ended);
        let may_stray = matches!(outcome, Outcome::Repeated | Outcome::Unanswered);
        match change {
            Change::Write { slot, offset, bytes, floor_age, verifier } => {
                let (history, bytes) =
                    (self.history(slot)?, offset..offset.checked_add(bytes.into())?);
                if may_stray {
                    history.write_may_stray(began, bytes.end);
                }
                let durability = match (outcome, verifier) {
                    (Outcome::Repeated, _) => return Some(()),
                    (Outcome::Done, None) => Durability::Stable,
                    (Outcome::Done, Some(verifier)) => Durability::Unstable { verifier },
                    _ => Durability::None,
                };
                let file_floor = began.saturating_sub(floor_age.into());
                let promise = Promise { ack, floor: began, file_floor, earlier_floor: None };
                history.wrote(Write { bytes, ended, promise }, durability);
            }
            Change::Commit { slot, verifier } => self.history(slot)?.committed(began, verifier),
            Change::Truncate { slot, size_bytes } if outcome == Outcome::Done => {
                self.history(slot)?.truncated(size_bytes, ack, ended);
            }
            Change::Truncate { slot, size_bytes } => {
                let until = if may_stray { u64::MAX } else { ended };
                self.history(slot)?.may_be_truncated(size_bytes, until);
            }
            Change::Make { dir, name } if outcome == Outcome::Repeated => {
                self.may_return.insert((dir, name));
            }
            _ if outcome == Outcome::Repeated => _ = self.repeated.insert((worker, began)),
            change => self.apply_to_names(change, outcome, ack),
        }
        Some(())
    }

    fn apply_to_names(&mut self, change: Change, outcome: Outcome, ack: Ack) {
        let was_repeated = self.repeated.remove(&(ack.worker, ack.began));
        match (change, outcome) {
            (Change::Make { dir, name }, Outcome::Done) => {
                self.put(Expected::new(dir, name, Presence::There, Some(ack)));
            }
            (Change::Remove { dir, name }, Outcome::Done) => {
                self.take(dir, name);
                self.note_gone(dir, name, ack);
            }
            (Change::Remove { dir, name }, _) => {
                let mut expected = self.take(dir, name);
                // A name that the only copy of a REMOVE did not find was lost before.
                if outcome != Outcome::NotFound || was_repeated {
                    expected.presence = Presence::InDoubt;
                }
                self.put_aside(expected);
            }
            (Change::Rename { dir, from, to }, Outcome::Done) => {
                let expected = self.take(dir, from);
                self.put(Expected {
                    name: to,
                    presence: Presence::There,
                    ack: Some(ack),
                    ..expected
                });
                self.note_gone(dir, from, ack);
            }
            (Change::Rename { dir, from, to }, _) => {
                let mut expected = self.take(dir, from);
                if expected.presence == Presence::There {
                    // The new name is tried first: a late copy of a CREATE may make the old one again.
                    (expected.name, expected.presence) = (to, Presence::ThereOr(from));
                }
                self.put_aside(expected);
            }
            _ => {}
        }
    }

    fn finish(self) -> PromisedSet {
        let files = self.files.into_iter().flatten().flatten();
        let mut expected = Vec::from_iter(files.chain(self.others.into_values()));
        expected.sort_unstable_by_key(|it| (it.dir, it.name));
        PromisedSet { expected, ..self.set }
    }
}
