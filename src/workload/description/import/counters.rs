//! From sets of counters to a workload: picking a set, and subtracting an earlier snapshot.

use super::imported::{Imported, from_weights};
use super::text::{Text, at_line};
use crate::data::units::{count_text, printable};
use crate::data::{Failure, Op, PerOp};
use crate::workload::description::notation::{quoted, unknown};

pub const REMEDY: &str = "Save the whole output again, unchanged.";
/// The RPC and NFS headers of a READ reply, and typical ones of a WRITE call.
const READ_HEADER_BYTES: f64 = 128.0;
const WRITE_HEADER_BYTES: f64 = 140.0;
const MAX_HEADER_BYTES: f64 = 512.0;
/// A file with more sets is taken for a log of snapshots.
const MAX_SETS: usize = 5000;

/// What one server, client or mount counted for one version of NFS.
#[derive(Clone, Default)]
pub struct Counters {
    /// What `--pick` calls it.
    pub label: String,
    pub device: Option<String>,
    pub version: u8,
    pub calls: PerOp<Option<u64>>,
    /// The calls, if the version is not 3.
    pub other_calls: u64,
    pub listing: Listing,
    pub stated_total: Option<u64>,
    pub age_s: Option<u64>,
    pub read: Volume,
    pub write: Volume,
    pub notes: Vec<String>,
}

/// Which operations a source lists.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Listing {
    #[default]
    All,
    /// BSD and node_exporter leave NULL out.
    AllButNull,
    /// All, but on lines that a user may have thinned out.
    OnePerLine,
    AboveZero,
}

/// The bytes of a mount's reads or writes. 0: not known.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Volume {
    /// Retransmissions included.
    pub messages: u64,
    pub wire_bytes: u64,
    pub data_bytes: u64,
}

/// Reads a counter, with any grouping of thousands. Old tools print large ones as negative.
pub fn parse_count(text: &str) -> Result<u64, String> {
    let grouped = text.split([',', '_', '\'']).skip(1).all(|group| group.len() == 3);
    let digits = if grouped { text.replace([',', '_', '\''], "") } else { text.into() };
    let signed = |_| digits.parse::<i32>().map(|count| u64::from(count.cast_unsigned()));
    digits.parse().or_else(signed).map_err(|_| format!("{} is not a count", quoted(text)))
}

/// Refuses a file that ends in `count`, on line `number`, since more digits may have followed.
pub fn check_ending(text: &Text, number: usize, count: &str) -> Result<(), Failure> {
    if text.open_line != Some(number) || count == "0" {
        return Ok(());
    }
    let why = format!("the file ends in the count {}, which may be cut short", quoted(count));
    Err(at_line(number, why, &format!("{REMEDY} If it is whole, end it with a line break.")))
}

impl Counters {
    pub fn new(label: &str, version: u8) -> Counters {
        Counters { label: printable(label.as_bytes()), version, ..Counters::default() }
    }

    pub fn add(&mut self, op: Op, count: u64) -> Result<(), String> {
        self.calls[op].replace(count).map_or(Ok(()), |_| Err(format!("{op} is counted twice")))
    }

    pub fn add_other(&mut self, count: u64) {
        self.other_calls = self.other_calls.saturating_add(count);
    }

    fn counts(&self) -> PerOp<u64> {
        self.calls.map(|_, count| count.unwrap_or(0))
    }

    pub fn total(&self) -> u64 {
        self.calls.values().flatten().fold(self.other_calls, |sum, n| sum.saturating_add(*n))
    }

    fn absent(&self) -> impl Iterator<Item = Op> {
        let is_absent = |op: &Op| self.calls[*op].is_none() && self.listing != Listing::AboveZero;
        Op::NFS3.iter().copied().filter(is_absent)
    }

    /// Refuses a set that was cut off, since its shares would be wrong.
    fn check_whole(&self) -> Result<(), Failure> {
        let total = self.total();
        let is_required = |op: &Op| match self.listing {
            Listing::All => true,
            Listing::AllButNull => *op != Op::Null,
            Listing::OnePerLine | Listing::AboveZero => *op == Op::Commit,
        };
        let cause = if self.stated_total.is_some_and(|stated| stated as u32 != total as u32) {
            format!("the counts of {} add up to {total}, not to their total", self.label)
        } else if let Some(op) = self.absent().find(is_required) {
            format!("the counts of {} lack {op}", self.label)
        } else {
            return Ok(());
        };
        Err(Failure::new(cause, REMEDY))
    }

    fn subtract(&mut self, earlier: &Counters) -> Result<(), Failure> {
        let reset = || {
            let cause = format!("the counters of {} are lower than before", earlier.label);
            let remedy = "Give the earlier snapshot first. If the counters were reset in between, \
                          import the later one alone.";
            Failure::new(cause, remedy)
        };
        if self.age_s.zip(earlier.age_s).is_some_and(|(now, before)| now < before) {
            return Err(reset());
        }
        let (now, before) = (self.counts(), earlier.counts());
        for (op, count) in &mut self.calls {
            *count = Some(difference(now[op], before[op]).ok_or_else(reset)?);
            if now[op] < before[op] {
                self.notes.push(format!("the {op} counter fell, and is taken to have wrapped"));
            }
        }
        self.read = self.read.since(earlier.read);
        self.write = self.write.since(earlier.write);
        Ok(())
    }
}

/// `None` if the counter fell by too little to have wrapped at 32 or 64 bits.
fn difference(now: u64, before: u64) -> Option<u64> {
    let mask = if now < before && before <= u32::MAX.into() { u32::MAX.into() } else { u64::MAX };
    Some(now.wrapping_sub(before) & mask).filter(|rise| now >= before || *rise <= mask / 2)
}

impl Volume {
    fn since(self, earlier: Volume) -> Volume {
        let rise = |now, before| difference(now, before).unwrap_or(0);
        Volume {
            messages: rise(self.messages, earlier.messages),
            wire_bytes: rise(self.wire_bytes, earlier.wire_bytes),
            data_bytes: rise(self.data_bytes, earlier.data_bytes),
        }
    }

    /// The kernel's count of data is exact, where it agrees with the bytes on the wire.
    fn mean_bytes(self, calls: u64, header_bytes: f64) -> Option<u64> {
        let on_wire = self.wire_bytes as f64 / self.messages.max(calls) as f64;
        let data = self.data_bytes as f64 / calls as f64;
        let agree = self.data_bytes > 0 && (0.0..=MAX_HEADER_BYTES).contains(&(on_wire - data));
        let mean = if agree { data } else { on_wire - header_bytes };
        (calls > 0 && mean >= 1.0).then_some(mean.round() as u64)
    }
}

pub fn import(
    sets: Vec<Counters>,
    earlier: Option<Vec<Counters>>,
    pick: Option<&str>,
) -> Result<Imported, Failure> {
    if sets.len().max(earlier.as_ref().map_or(0, Vec::len)) > MAX_SETS {
        let cause = format!("there are more than {MAX_SETS} sets of counters");
        return Err(Failure::new(cause, "Keep only the ones that matter."));
    }
    let (sets, others): (Vec<_>, Vec<_>) = picked(sets, pick)?.into_iter().partition(is_v3);
    sets.iter().try_for_each(Counters::check_whole)?;
    let busiest_other = others.iter().filter(|set| set.total() > 0).max_by_key(|set| set.total());
    let mut sets: Vec<_> = sets.into_iter().filter(|set| set.total() > 0).collect();
    if sets.is_empty() {
        return Err(no_v3_calls(busiest_other));
    }
    let mut about = String::new();
    if let Some(earlier) = earlier {
        sets = subtracted(sets, &numbered(earlier))?;
        about += " between two snapshots";
    }
    let mut imported = workload_of(only_candidate(sets)?, &about)?;
    imported.notes.extend(busiest_other.map(|other| left_out_note(other.version)));
    Ok(imported)
}

fn is_v3(set: &Counters) -> bool {
    set.version == 3
}

/// Tells apart the NFSv3 sets that share a label, as `server`, `server#2` and so on.
fn numbered(mut sets: Vec<Counters>) -> Vec<Counters> {
    let mut seen = std::collections::HashMap::new();
    for set in sets.iter_mut().filter(|set| is_v3(set)) {
        let times = *seen.entry(set.label.clone()).and_modify(|times| *times += 1).or_insert(1);
        if times > 1 {
            set.label += &format!("#{times}");
        }
    }
    sets
}

fn picked(sets: Vec<Counters>, pick: Option<&str>) -> Result<Vec<Counters>, Failure> {
    let sets = numbered(sets);
    let Some(pick) = pick else { return Ok(sets) };
    let is_named = |name: &str| name.trim_end_matches('/') == pick.trim_end_matches('/');
    let is_picked = |set: &&Counters| {
        is_named(&set.label)
            || set.device.as_deref().map_or(set.label.eq_ignore_ascii_case(pick), is_named)
    };
    let found: Vec<_> = sets.iter().filter(is_picked).cloned().collect();
    if found.is_empty() {
        let cause = unknown("candidate", pick, sets.iter().map(|set| &*set.label));
        return Err(Failure::new(cause, "Without --pick, wbgen lists the candidates that differ."));
    }
    Ok(found)
}

pub fn only_version(version: u8) -> Failure {
    Failure::new(
        format!("it counts only NFSv{version} calls, and wbgen speaks NFSv3"),
        "Take the counters while clients mount with vers=3, or write the weights yourself.",
    )
}

pub fn left_out_note(version: u8) -> String {
    format!("only NFSv3 calls count; those of NFSv{version} are left out")
}

fn no_v3_calls(other: Option<&Counters>) -> Failure {
    match other {
        Some(other) => only_version(other.version),
        None => Failure::new("it counts no NFSv3 call", "Take the counters while under load."),
    }
}

fn subtracted(mut sets: Vec<Counters>, earlier: &[Counters]) -> Result<Vec<Counters>, Failure> {
    for set in &mut sets {
        let is_same =
            |e: &&Counters| is_v3(e) && (&e.label, &e.device) == (&set.label, &set.device);
        let Some(before) = earlier.iter().find(is_same) else {
            let cause = format!("the earlier snapshot has no NFSv3 counters of {}", set.label);
            return Err(Failure::new(cause, "Use --pick for one that both snapshots hold."));
        };
        before.check_whole()?;
        set.subtract(before)?;
    }
    sets.retain(|set| set.total() > 0);
    if sets.is_empty() {
        let cause = "no NFSv3 call was counted between the snapshots";
        return Err(Failure::new(cause, "Take them further apart, while under load."));
    }
    Ok(sets)
}

fn only_candidate(mut sets: Vec<Counters>) -> Result<Counters, Failure> {
    let figures = |set: &Counters| (set.counts(), set.read, set.write);
    if sets.iter().all(|set| figures(set) == figures(&sets[0])) {
        return Ok(sets.swap_remove(0));
    }
    let described = |set: &Counters| format!("{} ({} calls)", set.label, count_text(set.total()));
    let list = sets.iter().map(described).collect::<Vec<_>>().join(", ");
    let mut remedy = format!("Choose one, as in: --pick {}", quoted(&sets[0].label));
    if sets.iter().any(|set| set.label.ends_with("#2")) {
        remedy += "\nFor the difference of two snapshots, save each in a file of its own.";
    }
    Err(Failure::new(format!("it holds several candidates that differ: {list}"), remedy))
}

fn workload_of(set: Counters, period: &str) -> Result<Imported, Failure> {
    let (counts, total) = (set.counts(), count_text(set.total()));
    let about = format!("{total} NFSv3 calls counted by {}{period}", set.label);
    let mut imported = from_weights(counts.map(|_, count| count as f64), &about)?;
    let sizes = [
        ("read.size", set.read.mean_bytes(counts[Op::Read], READ_HEADER_BYTES)),
        ("write.size", set.write.mean_bytes(counts[Op::Write], WRITE_HEADER_BYTES)),
    ];
    for (key, bytes) in sizes {
        bytes.map_or(Ok(()), |bytes| imported.workload.set(key, &bytes.to_string()))?;
    }
    let known = if sizes.iter().any(|size| size.1.is_some()) { " and mean I/O sizes" } else { "" };
    imported.notes.push(format!("the counters give the operations{known}; the rest is spec97's"));
    let absent: Vec<_> = set.absent().map(Op::name).collect();
    if !absent.is_empty() {
        imported.notes.push(format!("absent, and taken as 0: {}", absent.join(", ")));
    }
    imported.notes.extend(set.notes);
    Ok(Imported { counts: Some(counts), ..imported })
}
