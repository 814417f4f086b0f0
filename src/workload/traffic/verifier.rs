//! Checking the data that READs return.
//!
//! Every byte of a file has one right value, whichever write brings it, so the order of writes does
//! not matter. The only doubt is whether a byte has been written yet: a file that grows may have a
//! hole, which reads as zeros. So this keeps, for each file, how far it surely has none.
//! It cannot end before that either.

use super::io_pattern::Extent;
use super::state::Traffic;
use super::ticket::Ticket;
use crate::data::{Damage, ReadData};
use crate::workload::call::{Payload, WrongBytes};
use crate::workload::fileset::{Kind, Name, Object};

/// A worker names no more.
const MOST_WRONG_READS: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
struct Growth {
    /// What the build has written and committed. No call cuts into it.
    built_bytes: u64,
    /// There is no hole below this.
    solid_bytes: u64,
    /// Where the file ends once the calls in flight have.
    end_bytes: u64,
    writes: u32,
    truncations: u32,
    /// Rises when a truncation begins and when it ends.
    epoch: u32,
    /// Between `solid_bytes` and the end, even when the writes in flight have succeeded.
    may_have_hole: bool,
    /// A truncation may yet be run, at any time.
    is_frozen: bool,
    /// It is not to be counted among those that were read, or has been.
    is_counted: bool,
}

/// How a file stood when a call on it began.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    epoch: u32,
    /// Of a READ: so many of its first bytes lie in no hole.
    solid_bytes: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct WrongRead {
    pub slot: u32,
    pub generation: u32,
    pub bytes: WrongBytes,
    pub connection: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub files_read: u64,
    pub wrong_reads: u64,
    pub first_wrong_reads: Vec<WrongRead>,
    /// They gave less than the file must have, and did not say that it ends there.
    pub short_reads: u64,
    pub first_short_read: Option<WrongRead>,
}

pub struct Verifier {
    payload: Payload,
    first_slot: u32,
    files: Vec<Growth>,
    /// No other worker changes these files, and the server has had no chance to lose a write.
    trusts_growth: bool,
    pub findings: Findings,
}

impl Verifier {
    pub fn new(traffic: &Traffic<'_>, payload: Payload) -> Verifier {
        let (files, is_counted) = (&traffic.working_set.files, traffic.working_set.is_further_copy);
        let growth = |slot| {
            // An earlier load may have been stopped with a write still missing.
            let Object { generation, planned_bytes, size_bytes: end_bytes, .. } = files[slot];
            let built_bytes = if generation == 0 { planned_bytes.min(end_bytes) } else { 0 };
            let (solid_bytes, may_have_hole) = (built_bytes, built_bytes < end_bytes);
            Growth {
                built_bytes,
                solid_bytes,
                end_bytes,
                may_have_hole,
                is_counted,
                ..Growth::default()
            }
        };
        Verifier {
            payload,
            first_slot: files.slots().start,
            files: files.slots().map(growth).collect(),
            trusts_growth: !traffic.working_set.is_shared,
            findings: Findings {
                first_wrong_reads: Vec::with_capacity(MOST_WRONG_READS),
                ..Findings::default()
            },
        }
    }

    pub fn distrust_growth(&mut self) {
        self.trusts_growth = false;
    }

    #[inline]
    fn file(&mut self, slot: u32) -> &mut Growth {
        &mut self.files[(slot - self.first_slot) as usize]
    }

    #[inline]
    pub fn issued(&mut self, ticket: &Ticket) -> Mark {
        match *ticket {
            Ticket::Read { extent, .. } => {
                let file = self.file(extent.slot);
                Mark { epoch: file.epoch, solid_bytes: part_below(extent, file.solid_bytes) }
            }
            Ticket::Write { extent: Extent { slot, offset, bytes }, .. } => {
                let file = self.file(slot);
                file.may_have_hole |= offset > file.end_bytes || file.truncations > 0;
                file.end_bytes = file.end_bytes.max(offset + u64::from(bytes));
                file.writes += 1;
                Mark { epoch: file.epoch, solid_bytes: 0 }
            }
            Ticket::Truncate { slot, size_bytes } => {
                let file = self.file(slot);
                file.may_have_hole = file.writes > 0 || file.solid_bytes < size_bytes;
                (file.solid_bytes, file.end_bytes) = (file.solid_bytes.min(size_bytes), size_bytes);
                (file.truncations, file.epoch) = (file.truncations + 1, file.epoch.wrapping_add(1));
                Mark::default()
            }
            Ticket::Create(slot) => {
                let file = self.file(slot);
                *file = Growth { is_counted: file.is_counted, ..Growth::default() };
                Mark::default()
            }
            _ => Mark::default(),
        }
    }

    /// `written_bytes` is `None` for a call that has failed.
    #[inline]
    pub fn ended(&mut self, ticket: &Ticket, mark: Mark, written_bytes: Option<u32>) {
        match *ticket {
            Ticket::Write { extent: Extent { slot, offset, bytes }, .. } => {
                let (file, written_bytes) =
                    (self.file(slot), written_bytes.unwrap_or(0).min(bytes));
                file.writes -= 1;
                file.may_have_hole |=
                    written_bytes < bytes && offset + u64::from(bytes) > file.solid_bytes;
                if file.truncations > 0 || file.is_frozen {
                } else if file.writes == 0 && !file.may_have_hole {
                    file.solid_bytes = file.end_bytes;
                } else if file.epoch == mark.epoch && offset <= file.solid_bytes {
                    file.solid_bytes = file.solid_bytes.max(offset + u64::from(written_bytes));
                }
            }
            Ticket::Truncate { slot, .. } => {
                let file = self.file(slot);
                (file.truncations, file.epoch) = (file.truncations - 1, file.epoch.wrapping_add(1));
                file.is_frozen |= written_bytes.is_none();
            }
            _ => {}
        }
    }

    /// Says whether the data is right.
    pub fn check(
        &mut self,
        traffic: &Traffic<'_>,
        extent: Extent,
        mark: Mark,
        data: ReadData<'_>,
        connection: usize,
    ) -> bool {
        let (file, Extent { slot, offset, .. }) = (*self.file(extent.slot), extent);
        self.file(slot).is_counted = true;
        self.findings.files_read += u64::from(!file.is_counted);
        let solid_bytes = match self.trusts_growth && file.epoch == mark.epoch {
            true => mark.solid_bytes,
            false => part_below(extent, file.built_bytes),
        };
        let key = traffic.file_key(slot);
        let changed = self.payload.compare(data.bytes, offset, key, solid_bytes as usize);
        let Some(bytes) = changed.or_else(|| missing(data, offset, solid_bytes)) else {
            return true;
        };
        let generation = traffic.working_set.files[slot].generation;
        let (read, found) = (WrongRead { slot, generation, bytes, connection }, &mut self.findings);
        if changed.is_none() && !data.at_end {
            found.short_reads += 1;
            found.first_short_read.get_or_insert(read);
            return true;
        }
        found.wrong_reads += 1;
        let is_known = |it: &WrongRead| (it.slot, it.bytes.offset) == (slot, bytes.offset);
        let named = &mut found.first_wrong_reads;
        if named.len() < MOST_WRONG_READS && !named.iter().any(is_known) {
            named.push(read);
        }
        false
    }
}

/// What a READ at `offset` lacks of the `solid_bytes` that the file surely has there.
#[inline]
fn missing(data: ReadData<'_>, offset: u64, solid_bytes: u32) -> Option<WrongBytes> {
    let found_bytes = data.bytes.len() as u64;
    let count = u64::from(solid_bytes).saturating_sub(found_bytes);
    let wrong = WrongBytes { offset: offset + found_bytes, count, damage: Damage::Missing };
    (count > 0).then_some(wrong)
}

#[inline]
fn part_below(extent: Extent, limit_bytes: u64) -> u32 {
    limit_bytes.saturating_sub(extent.offset).min(extent.bytes.into()) as u32
}

impl Traffic<'_> {
    /// From the set's top directory, with a slash before each name.
    pub fn path_of(&self, &WrongRead { slot, generation, .. }: &WrongRead) -> String {
        let dir = &self.dirs[self.working_set.files[slot].dir as usize];
        let places =
            std::iter::successors(dir.place, |&(parent, _)| self.dirs[parent as usize].place);
        let file = format!("/{}", dir.name_of(Kind::File, slot, generation));
        places.fold(file, |below, (_, index)| format!("/{}{below}", Name::Dir(index)))
    }
}
