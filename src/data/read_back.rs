//! What came of reading back all that a journal holds.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Damage, Finding, FindingKind};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReadBack {
    /// These four count what was checked. A write that a later one has covered cannot be.
    pub files: u64,
    pub bytes: u64,
    pub writes: u64,
    pub name_changes: u64,
    /// With lost changes of names and sizes, and one for each file whose built data is wrong.
    pub lost_writes: u64,
    /// Those that were acknowledged first.
    pub first_lost: Vec<Loss>,
    /// Files and names, and calls that the journal lacks.
    pub unchecked: u64,
    /// With their causes.
    pub first_unchecked: Vec<String>,
    /// The load went on after the journal's end, or may have.
    pub ends_early: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Loss {
    /// With the path of its export.
    pub file: String,
    /// Of the first wrong byte. `None` for a name.
    pub offset: Option<u64>,
    pub wrong_bytes: u64,
    pub damage: Damage,
    /// RFC 3339, in UTC. `None` for what the build has written.
    pub acknowledged: Option<String>,
}

impl fmt::Display for Loss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = self.offset.map_or(String::new(), |offset| format!(" at offset {offset}"));
        let when = self.acknowledged.as_deref().unwrap_or("before the load");
        write!(
            out,
            "{}{at}, acknowledged {when}: {}",
            self.file,
            self.damage.text(self.wrong_bytes)
        )
    }
}

impl ReadBack {
    pub const MOST_NAMED: usize = 20;

    pub fn of_unchecked(count: u64, cause: String) -> ReadBack {
        ReadBack { unchecked: count, first_unchecked: vec![cause], ..ReadBack::default() }
    }

    /// Why it is no pass. Empty if it is one.
    pub fn findings(&self) -> Vec<Finding> {
        let count =
            |kind: FindingKind, count: u64| (count > 0).then(|| kind.against(count as f64, 0.0));
        let lost = count(FindingKind::LostWrites, self.lost_writes);
        lost.into_iter().chain(count(FindingKind::NotReadBack, self.unchecked)).collect()
    }

    /// Adds that of another set.
    pub fn add(&mut self, more: ReadBack) {
        self.files += more.files;
        self.bytes += more.bytes;
        self.writes += more.writes;
        self.name_changes += more.name_changes;
        self.lost_writes += more.lost_writes;
        self.first_lost.extend(more.first_lost);
        self.first_lost.sort_by_key(|it| (it.acknowledged.is_none(), it.acknowledged.clone()));
        self.first_lost.truncate(Self::MOST_NAMED);
        self.unchecked = self.unchecked.saturating_add(more.unchecked);
        self.first_unchecked.extend(more.first_unchecked);
        self.first_unchecked.truncate(Self::MOST_NAMED);
        self.ends_early |= more.ends_early;
    }
}
