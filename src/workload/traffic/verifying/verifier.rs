//! Checking the data that READs return, by what is known of the calls that came before them.

use std::sync::Arc;

use super::file_order::FileOrder;
use super::recent_writes::{BLOCK_BYTES, RecentWrites};
use super::recorded::Kept;
use super::rewrites::Rewrites;
use crate::data::{Damage, ReadData};
use crate::workload::call::{
    CallResult, Decoder, Demand, ErrorKind, Payload, Response, Versions, WrongBytes,
};
use crate::workload::fileset::{Kind, Name};
use crate::workload::journal::{Outcome, Record, RecordQueue};
use crate::workload::traffic::io_pattern::Extent;
use crate::workload::traffic::state::Traffic;
use crate::workload::traffic::ticket::Ticket;

/// A worker names no more.
const MOST_WRONG_READS: usize = 16;
/// For each worker. They take 16 MiB, and cover 2 GiB.
const MOST_RECENT_BLOCKS: usize = 1 << 19;
/// For each worker. They take 20 MiB.
const MOST_UNSTABLE_WRITES: usize = 1 << 18;

/// How one stream of one worker is verified.
#[derive(Clone)]
pub struct Verifying {
    /// The one that its calls are written with.
    pub payload: Payload,
    /// Must differ from run to run, so that an earlier run's data does not pass for this one's.
    pub first_version: u32,
    /// Those that share the worker's memory.
    pub streams: usize,
    pub journal: Option<Arc<RecordQueue>>,
    pub is_hard_mount: bool,
}

/// How things stood when a call began.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    began: u64,
    /// Of a READ: so many of its first bytes lie in no hole. Of a WRITE: its `floor_age`.
    detail: u32,
}

impl Mark {
    #[inline]
    pub fn version(self) -> u32 {
        self.began as u32
    }

    /// No write to the file that was in flight had begun more than so many ticks before.
    fn floor_age(self) -> u32 {
        self.detail
    }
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
    pub rewrites: u64,
}

pub struct Verifier {
    payload: Payload,
    clock: u64,
    first_slot: u32,
    files: Vec<FileOrder>,
    /// `None` where other workers write to the same files, or where nothing is read.
    recent: Option<RecentWrites>,
    journal: Option<Arc<RecordQueue>>,
    pub rewrites: Option<Rewrites>,
    /// No other worker changes these files, and the server has had no chance to lose a write.
    trusts_unstable: bool,
    pub findings: Findings,
}

impl Verifier {
    pub fn new(traffic: &Traffic<'_>, verifying: Verifying) -> Verifier {
        let Verifying { payload, first_version, streams, journal, is_hard_mount } = verifying;
        let (set, files) = (&traffic.working_set, &traffic.working_set.files);
        let blocks = files.slots().map(|slot| files[slot].planned_bytes / BLOCK_BYTES + 16);
        let blocks = blocks.fold(0, u64::saturating_add).saturating_mul(4) as usize;
        let share_of = |all: usize| (all / streams.next_power_of_two()).max(64);
        let has_recent = traffic.reads_what_it_writes && !set.is_shared;
        Verifier {
            payload,
            // Far enough from 0 for any floor.
            clock: 1 << 32 | u64::from(first_version),
            first_slot: files.slots().start,
            files: (files.slots().map(|slot| FileOrder::new(&files[slot], set.is_further_copy)))
                .collect(),
            recent: has_recent.then(|| RecentWrites::new(blocks.min(share_of(MOST_RECENT_BLOCKS)))),
            journal,
            rewrites: is_hard_mount
                .then(|| Rewrites::new(share_of(MOST_UNSTABLE_WRITES), files.slots())),
            trusts_unstable: !set.is_shared,
            findings: Findings {
                first_wrong_reads: Vec::with_capacity(MOST_WRONG_READS),
                ..Findings::default()
            },
        }
    }

    pub fn distrust_unstable(&mut self) {
        self.trusts_unstable = false;
    }

    #[inline]
    fn file(&mut self, slot: u32) -> &mut FileOrder {
        &mut self.files[(slot - self.first_slot) as usize]
    }

    /// It passes over version 0, which is the build's.
    #[inline]
    fn tick(&mut self) -> u64 {
        self.clock += if self.clock as u32 == u32::MAX { 2 } else { 1 };
        self.clock
    }

    #[inline]
    pub fn began(&mut self, ticket: &Ticket) -> Mark {
        let (began, mut detail) = (self.tick(), 0);
        match *ticket {
            Ticket::Read { extent, .. } => {
                detail = part_below(extent, self.file(extent.slot).solid_bytes);
            }
            Ticket::Write { extent, .. } => {
                let floor = self.file(extent.slot).write_began(extent, began);
                detail = (began - floor).try_into().unwrap_or(u32::MAX);
            }
            Ticket::Truncate { slot, size_bytes } => {
                self.file(slot).truncation_began(size_bytes, began);
            }
            Ticket::Create(slot) => {
                *self.file(slot) = FileOrder::empty(began, self.file(slot).is_counted);
                self.rewrites.iter_mut().for_each(|rewrites| rewrites.created(slot, began));
            }
            _ => {}
        }
        Mark { began, detail }
    }

    /// A copy of the call may be run at any time from now on.
    #[cold]
    fn may_stray(&mut self, ticket: &Ticket, mark: Mark) {
        match *ticket {
            Ticket::Write { extent, .. } => self.file(extent.slot).write_may_stray(mark.began),
            Ticket::Truncate { slot, .. } => self.file(slot).truncation_may_stray(),
            _ => {}
        }
    }

    pub fn repeated(&mut self, traffic: &Traffic<'_>, ticket: &Ticket, mark: Mark) {
        self.distrust_unstable();
        self.may_stray(ticket, mark);
        self.record(traffic, ticket, mark, Kept::default(), Outcome::Repeated, 0);
    }

    /// Call it before the traffic hears of the end.
    #[inline]
    pub fn ended<D: Decoder>(
        &mut self,
        traffic: &Traffic<'_>,
        ticket: &Ticket,
        mark: Mark,
        result: &CallResult<'_, D>,
        now_ns: u64,
    ) {
        let (kept, outcome) = match *result {
            Ok(Response::Write { bytes, stable, verifier }) => (
                Kept { bytes: Some(bytes), verifier: (!stable).then_some(verifier) },
                Outcome::Done,
            ),
            Ok(Response::Commit { verifier }) => {
                (Kept { bytes: None, verifier: Some(verifier) }, Outcome::Done)
            }
            Ok(_) => (Kept::default(), Outcome::Done),
            Err(error) if error.says_object_is_gone() => (Kept::default(), Outcome::NotFound),
            Err(error) if error.kind == ErrorKind::NoReply => {
                (Kept::default(), Outcome::Unanswered)
            }
            Err(_) => (Kept::default(), Outcome::Failed),
        };
        let now = self.tick();
        match (*ticket, kept.verifier, &mut self.rewrites) {
            (Ticket::Write { extent, .. }, ..) => self.write_ended(extent, mark, kept, now),
            (Ticket::Truncate { slot, .. }, ..) => self.file(slot).truncation_ended(now),
            (Ticket::Commit(slot, _), Some(verifier), Some(rewrites)) => {
                rewrites.committed(slot, verifier, mark.began);
            }
            _ => {}
        }
        if outcome == Outcome::Unanswered
            || outcome != Outcome::Done && matches!(ticket, Ticket::Truncate { .. })
        {
            self.may_stray(ticket, mark);
        }
        self.record(traffic, ticket, mark, kept, outcome, now_ns);
    }

    #[inline]
    fn write_ended(&mut self, extent: Extent, mark: Mark, kept: Kept, now: u64) {
        let (Extent { slot, offset, .. }, bytes) =
            (extent, kept.bytes.unwrap_or(0).min(extent.bytes));
        self.file(slot).write_ended(extent, mark.began, bytes);
        if let Some(recent) = &mut self.recent {
            let floor = mark.began - u64::from(mark.floor_age());
            recent.add(
                slot,
                offset..offset + u64::from(bytes),
                floor,
                now,
                kept.verifier.is_none(),
            );
        }
        if let (Some(rewrites), Some(verifier)) = (&mut self.rewrites, kept.verifier) {
            rewrites.wrote_unstably(Extent { bytes, ..extent }, verifier, now);
        }
    }

    #[inline]
    fn record(
        &self,
        traffic: &Traffic<'_>,
        ticket: &Ticket,
        mark: Mark,
        kept: Kept,
        outcome: Outcome,
        at_ns: u64,
    ) {
        if let Some(journal) = &self.journal
            && let Some(change) = traffic.change_of(ticket, mark.floor_age(), kept)
        {
            let (began, lasted) = (mark.began, self.clock - mark.began);
            journal.push(Record { began, lasted, at_us: at_ns / 1000, outcome, change });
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
        let slot = extent.slot;
        let was_counted = std::mem::replace(&mut self.file(slot).is_counted, true);
        self.findings.files_read += u64::from(!was_counted);
        let (changed, sure_bytes) = self.compare(traffic.file_key(slot), extent, mark, data.bytes);
        let Some(bytes) = changed.or_else(|| missing(data, extent.offset, sure_bytes)) else {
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

    /// Also returns how many of the READ's bytes the file surely has.
    #[inline]
    fn compare(
        &self,
        key: u64,
        read: Extent,
        mark: Mark,
        data: &[u8],
    ) -> (Option<WrongBytes>, u32) {
        let file = &self.files[(read.slot - self.first_slot) as usize];
        let solid_bytes = match self.trusts_unstable && file.is_as_at(mark.began) {
            true => mark.detail,
            false => part_below(read, file.built_bytes),
        };
        let (mut wrong, mut done_bytes, mut sure_bytes) = (None, 0, solid_bytes);
        let mut compare_up_to = |end_bytes: u32, versions: Option<Versions<'_>>| {
            let start = std::mem::replace(&mut done_bytes, (end_bytes as usize).min(data.len()));
            let solid_bytes = versions.map_or(solid_bytes as usize, |_| usize::MAX);
            let demand = Demand { solid_bytes: solid_bytes.saturating_sub(start), versions };
            let (part, offset) = (&data[start..done_bytes], read.offset + start as u64);
            if !part.is_empty()
                && let Some(more) = self.payload.compare(part, offset, key, &demand)
            {
                wrong = Some(wrong.map_or(more, |wrong: WrongBytes| wrong.and(more)));
            }
        };
        let blocks = (read.offset & !(BLOCK_BYTES - 1)..read.offset + u64::from(read.bytes))
            .step_by(BLOCK_BYTES as usize);
        for write in blocks.filter_map(|offset| self.recent.as_ref()?.at(read.slot, offset)) {
            let [start, end] =
                [write.bytes().start, write.bytes().end].map(|at| part_below(read, at));
            if start < end
                && write.ended < mark.began
                && (write.is_stable() || self.trusts_unstable)
                && (write.bytes().end <= file.built_bytes || file.is_uncut_since(write.floor))
            {
                let (floor, latest) = (write.floor.min(file.oldest_stray), self.clock);
                let earlier_floor = write.earlier_floor();
                compare_up_to(start, None);
                compare_up_to(end, Some(Versions { floor, latest, earlier_floor, strays: &[] }));
                sure_bytes = sure_bytes.max(end);
            }
        }
        compare_up_to(u32::MAX, None);
        (wrong, sure_bytes)
    }
}

/// What a READ at `offset` lacks of the `sure_bytes` that the file surely has there.
#[inline]
fn missing(data: ReadData<'_>, offset: u64, sure_bytes: u32) -> Option<WrongBytes> {
    let found_bytes = data.bytes.len() as u64;
    let count = u64::from(sure_bytes).saturating_sub(found_bytes);
    let wrong =
        WrongBytes { offset: offset + found_bytes, count, damage: Damage::Missing, version: None };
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
