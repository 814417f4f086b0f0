//! One set of counters: whether it is whole, and its difference from an earlier snapshot.
//!
//! A counter that fell by over half the range of 32 or 64 bits has wrapped once. Any other fall, or
//! a mount that became younger, means a reset or swapped files.

use super::counts::difference;
use super::nfs4::{Tally, estimate};
use super::text::{Text, at_line};
use super::volume::Volume;
use crate::data::units::printable;
use crate::data::{Failure, Op, PerOp};
use crate::workload::description::notation::{quoted, unknown};

pub const REMEDY: &str = "Save the whole output again, unchanged.";

/// What one server, client or mount counted for one version of NFS.
#[derive(Clone, Default)]
pub struct Counters {
    /// What `--pick` calls it.
    pub label: String,
    pub device: Option<String>,
    pub version: u8,
    pub calls: PerOp<Option<u64>>,
    /// The counts that are not of version 3's procedures, until they are turned into `calls`.
    pub tally: Tally,
    /// Damage to the tally, which matters only if this set is the one to be taken.
    pub flaw: Option<Failure>,
    pub listing: Listing,
    pub stated_total: Option<u64>,
    pub age_s: Option<u64>,
    pub read: Volume,
    pub write: Volume,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The calls that no mix has, by what they were for.
    pub left_out: Vec<(String, u64)>,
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

/// Reads the name of one of version 3's procedures.
pub fn parse_procedure(name: &str) -> Result<Op, String> {
    let op = name.trim().parse().ok().filter(|op| Op::NFS3.contains(op));
    op.ok_or_else(|| unknown("operation", name, Op::NFS3.iter().map(|op| op.name())))
}

impl Counters {
    pub fn new(label: &str, version: u8) -> Counters {
        Counters { label: printable(label.as_bytes()), version, ..Counters::default() }
    }

    pub fn add(&mut self, name: &str, count: u64) -> Result<(), String> {
        if self.version != 3 {
            let twice = self.tally.add(name, count).err();
            self.flaw = self.flaw.take().or(twice.map(|why| Failure::new(why, REMEDY)));
            return Ok(());
        }
        let op = parse_procedure(name)?;
        self.calls[op].replace(count).map_or(Ok(()), |_| Err(format!("{op} is counted twice")))
    }

    /// Passes on the outcome of a check, or for another version than 3 keeps it for later.
    pub fn judge(&mut self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        if self.version == 3 {
            return outcome;
        }
        self.flaw = self.flaw.take().or(outcome.err());
        Ok(())
    }

    pub fn counts(&self) -> PerOp<u64> {
        self.calls.map(|_, count| count.unwrap_or(0))
    }

    pub fn total(&self) -> u64 {
        let counts = self.calls.values().flatten().chain(self.tally.0.values());
        counts.fold(0, |sum, n| sum.saturating_add(*n))
    }

    /// With those that are left out, and without the operations inside them.
    pub fn all_calls(&self) -> u64 {
        let counts = self.calls.values().flatten().chain(self.left_out.iter().map(|it| &it.1));
        counts.fold(self.tally.calls(), |sum, n| sum.saturating_add(*n))
    }

    /// The operations that its source should have listed, and did not.
    pub fn absent(&self) -> Vec<&'static str> {
        match (self.listing, self.version) {
            (Listing::AboveZero, _) => Vec::new(),
            (_, 3) => {
                let absent = Op::NFS3.iter().filter(|op| self.calls[**op].is_none());
                absent.map(|op| op.name()).collect()
            }
            _ => Tally::USUAL.split(' ').filter(|name| !self.tally.has(name)).collect(),
        }
    }

    /// Refuses a set that was cut off, since its shares would be wrong.
    pub fn check_whole(&self) -> Result<(), Failure> {
        self.flaw.clone().map_or(Ok(()), Err)?;
        let total = self.total();
        let last_line = if self.version == 3 { "commit" } else { "readdir" };
        let is_required = |name: &&str| match self.listing {
            Listing::All => true,
            Listing::AllButNull => *name != "null",
            Listing::OnePerLine | Listing::AboveZero => *name == last_line,
        };
        let cause = if self.stated_total.is_some_and(|stated| stated as u32 != total as u32) {
            format!("the counts of {} add up to {total}, not to their total", self.label)
        } else if self.tally.has("compound") && self.tally.awaits_operations() {
            format!("the counts of {} lack the operations inside the COMPOUNDs", self.label)
        } else if let Some(op) = self.absent().into_iter().find(is_required) {
            format!("the counts of {} lack {op}", self.label)
        } else {
            return Ok(());
        };
        Err(Failure::new(cause, REMEDY))
    }

    pub fn subtract(&mut self, earlier: &Counters) -> Result<(), Failure> {
        let reset = || {
            let cause = format!("the counters of {} are lower than before", earlier.label);
            let remedy = "Give the earlier snapshot first. If the counters were reset in between, \
                          import the later one alone.";
            Failure::new(cause, remedy)
        };
        if self.age_s.zip(earlier.age_s).is_some_and(|(now, before)| now < before) {
            return Err(reset());
        }
        let mut lower = |name: &str, count: &mut u64, before: u64| {
            if *count < before {
                self.notes.push(format!("the {name} counter fell, and is taken to have wrapped"));
            }
            difference(*count, before).map(|rise| *count = rise).ok_or_else(reset)
        };
        for (op, count) in &mut self.calls {
            lower(op.name(), count.get_or_insert(0), earlier.calls[op].unwrap_or(0))?;
        }
        for (name, before) in &earlier.tally.0 {
            lower(name, self.tally.0.entry(name.clone()).or_default(), *before)?;
        }
        self.read = self.read.since(earlier.read);
        self.write = self.write.since(earlier.write);
        Ok(())
    }

    /// Leaves it with the calls of a mix, and with notes on how they came about.
    pub fn settle(&mut self) {
        let absent = self.absent().join(", ");
        if !absent.is_empty() {
            self.notes.insert(0, format!("absent, and taken as 0: {absent}"));
        }
        let tally = std::mem::take(&mut self.tally);
        if self.version == 4 {
            let estimate = estimate(&tally, self.listing != Listing::AboveZero);
            self.calls = estimate.calls.map(|_, count| Some(count));
            self.notes.extend(estimate.notes);
            (self.warnings, self.left_out) = (estimate.warnings, estimate.left_out);
        } else if tally.calls() > 0 {
            self.left_out.push(("procedures that version 3 lacks".into(), tally.calls()));
        }
    }
}
