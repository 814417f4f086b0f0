//! Holding what the server has against what a set's journal says, and counting the differences.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::history::{Ack, Promise};
use super::ledger::{Expected, Presence, PromisedSet};
use crate::data::{Damage, Loss, ReadBack, WallTime};
use crate::workload::call::{Demand, Versions, WrongBytes};
use crate::workload::fileset::SetIdentity;
use crate::workload::{DataShape, Payload};

/// Where a journal ends before its load did, a version up to so many ticks after its last is taken
/// for a later write. One in 256 of an earlier run's passes for that.
const UNRECORDED_TICKS: u64 = 1 << 24;
const ENDS_TOO_SOON: &str = "it differs, but the load may have done that after the journal's end";
const LATER_RUN: &str = "it differs, but a later run has used the set";

/// What was lost: a call, or else what the build has written to the file with this number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Lost {
    Call(Ack),
    Build(usize),
}

/// Files are numbered as the set expects them.
pub struct Tally<'a> {
    set: &'a PromisedSet,
    payload: Payload,
    pub has_later_run: bool,
    lost: FxHashMap<Lost, (usize, WrongBytes)>,
    /// With the cause.
    unchecked: BTreeMap<usize, &'static str>,
    read_bytes: u64,
}

impl<'a> Tally<'a> {
    pub fn new(set: &'a PromisedSet) -> Tally<'a> {
        let (compression_ratio, dedup_ratio) = (set.head.compression_ratio, set.head.dedup_ratio);
        let seed = SetIdentity::data_seed(set.name());
        let payload = Payload::new(DataShape { compression_ratio, dedup_ratio }, seed);
        let (lost, unchecked) = Default::default();
        Tally { set, payload, has_later_run: false, lost, unchecked, read_bytes: 0 }
    }

    pub fn cannot_check(&mut self, file: usize, cause: &'static str) {
        self.unchecked.entry(file).or_insert(cause);
    }

    fn lose(&mut self, file: usize, ack: Option<Ack>, wrong: WrongBytes) {
        let is_cut_off = matches!(wrong.damage, Damage::Missing | Damage::Zeroed)
            && wrong.offset >= self.set.expected[file].built_bytes;
        let may_be_of_the_load = is_cut_off && self.set.head.truncates
            || wrong.damage == Damage::NameGone && self.set.head.takes_names;
        if self.has_later_run {
            self.cannot_check(file, LATER_RUN);
        } else if may_be_of_the_load && !self.set.is_whole() {
            self.cannot_check(file, ENDS_TOO_SOON);
        } else {
            let join = |(_, known): &mut (usize, WrongBytes)| {
                *known =
                    if known.offset <= wrong.offset { known.and(wrong) } else { wrong.and(*known) };
            };
            let lost = ack.map_or(Lost::Build(file), Lost::Call);
            self.lost.entry(lost).and_modify(join).or_insert((file, wrong));
        }
    }

    fn lose_bytes(&mut self, file: usize, ack: Option<Ack>, bytes: Range<u64>, damage: Damage) {
        let (offset, count) = (bytes.start, bytes.end - bytes.start);
        self.lose(file, ack, WrongBytes { offset, count, damage, version: None });
    }

    pub fn found(&mut self, file: usize, is_there: bool) {
        let Expected { presence, ack, .. } = self.set.expected[file];
        match (presence, is_there) {
            (Presence::Gone, true) => self.lose_bytes(file, ack, 0..0, Damage::NameBack),
            (Presence::There | Presence::ThereOr(_), false) => {
                self.lose_bytes(file, ack, 0..0, Damage::NameGone);
            }
            _ => {}
        }
    }

    /// The truncation that the file must show, and the size from which it must have no byte.
    pub fn ceiling(&self, file: usize) -> Option<(Ack, u64)> {
        self.set.expected[file].history.as_ref()?.ceiling.filter(|_| self.set.is_whole())
    }

    pub fn is_too_long(&mut self, file: usize) {
        if let Some((ack, size_bytes)) = self.ceiling(file) {
            self.lose_bytes(file, Some(ack), size_bytes..size_bytes, Damage::NotTruncated);
        }
    }

    fn promises(&self, file: usize, bytes: &Range<u64>) -> Vec<(Range<u64>, Promise)> {
        let history = self.set.expected[file].history.as_ref();
        history.map(|history| history.promises_in(bytes, |_| true)).unwrap_or_default()
    }

    /// The file ends before these bytes.
    pub fn lacks(&mut self, file: usize, bytes: Range<u64>) {
        let built = bytes.start..bytes.end.min(self.set.expected[file].built_bytes);
        if !built.is_empty() {
            self.lose_bytes(file, None, built, Damage::Missing);
        }
        for (bytes, promise) in self.promises(file, &bytes) {
            self.lose_bytes(file, Some(promise.ack), bytes, Damage::Missing);
        }
    }

    pub fn compare(&mut self, file: usize, offset: u64, data: &[u8]) {
        self.read_bytes += data.len() as u64;
        let part = |bytes: &Range<u64>| {
            &data[(bytes.start - offset) as usize..(bytes.end - offset) as usize]
        };
        let mut rest = offset..offset.saturating_add(data.len() as u64);
        for (bytes, promise) in self.promises(file, &rest) {
            let before = std::mem::replace(&mut rest.start, bytes.end)..bytes.start;
            self.compare_part(file, before.start, part(&before), None);
            self.compare_part(file, bytes.start, part(&bytes), Some(promise));
        }
        self.compare_part(file, rest.start, part(&rest), None);
    }

    fn compare_part(&mut self, file: usize, offset: u64, data: &[u8], promise: Option<Promise>) {
        let (set, expected) = (self.set, &self.set.expected[file]);
        let Some(key) = set.key_of(expected).filter(|_| !data.is_empty()) else { return };
        let ticks = promise.map_or(0..0, |promise| set.ticks[&promise.ack.worker].clone());
        let versions = promise.zip(expected.history.as_ref()).map(|(promise, history)| {
            let (floor, latest) = match set.is_whole() {
                true => (promise.floor, ticks.end),
                false => (promise.file_floor, ticks.end.saturating_add(UNRECORDED_TICKS)),
            };
            Versions {
                floor,
                latest,
                earlier_floor: promise.earlier_floor,
                strays: &history.strays,
            }
        });
        let built_bytes = expected.built_bytes.saturating_sub(offset) as usize;
        let demand = Demand { solid_bytes: versions.map_or(built_bytes, |_| usize::MAX), versions };
        let Some(wrong) = self.payload.compare(data, offset, key, &demand) else { return };
        let is_of_unknown_write = versions.zip(wrong.version).is_some_and(|(versions, version)| {
            version != 0 && !versions.is_since(ticks.start, version)
        });
        if is_of_unknown_write && wrong.damage <= Damage::Torn && !set.is_whole() {
            self.cannot_check(file, ENDS_TOO_SOON);
        } else {
            self.lose(file, promise.map(|promise| promise.ack), wrong);
        }
    }

    /// `place` is the set's path.
    pub fn finish(self, place: &str, started: Option<WallTime>) -> ReadBack {
        let set = self.set;
        let path = |file: usize| {
            let Expected { dir, name, .. } = set.expected[file];
            format!("{place}{}", set.path_of(dir, Some(name)))
        };
        let acknowledged_us =
            |lost| if let Lost::Call(ack) = lost { Some(ack.at_us) } else { None };
        let mut lost =
            Vec::from_iter(self.lost.iter().map(|(&lost, it)| (acknowledged_us(lost), it)));
        lost.sort_unstable_by_key(|&(at_us, (file, wrong))| {
            (at_us.is_none(), at_us, file, wrong.offset)
        });
        let loss = |&(at_us, &(file, wrong)): &(Option<u64>, &(usize, WrongBytes))| Loss {
            file: path(file),
            offset: (wrong.damage < Damage::NameGone).then_some(wrong.offset),
            wrong_bytes: wrong.count,
            damage: wrong.damage,
            acknowledged: at_us.map(|at_us| {
                started.unwrap_or_default().after(at_us.saturating_mul(1000)).to_string()
            }),
        };
        let all = set.expected.iter().enumerate();
        let checked =
            || all.clone().filter(|(file, _)| !self.unchecked.contains_key(file)).map(|it| it.1);
        let causes = self.unchecked.iter().map(|(&file, cause)| format!("{}: {cause}", path(file)));
        let dropped = set.dropped.unwrap_or(0);
        let gap = (dropped > 0).then(|| format!("{place}: the journal fell behind the load"));
        ReadBack {
            files: checked()
                .filter(|it| it.presence != Presence::Gone && set.key_of(it).is_some())
                .count() as u64,
            bytes: self.read_bytes,
            writes: checked().map(|it| it.writes_standing(&(0..u64::MAX))).sum(),
            name_changes: checked().filter(|it| it.ack.is_some()).count() as u64,
            lost_writes: lost.len() as u64,
            first_lost: lost.iter().take(ReadBack::MOST_NAMED).map(loss).collect(),
            unchecked: dropped.saturating_add(self.unchecked.len() as u64),
            first_unchecked: gap.into_iter().chain(causes).take(ReadBack::MOST_NAMED).collect(),
            ends_early: !set.is_whole(),
        }
    }
}
