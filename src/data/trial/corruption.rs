//! What `--verify` has found in a trial, warm-up included.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::units::count_text;
use crate::data::{Finding, FindingKind};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verification {
    pub corrupt_reads: u64,
    /// In whole or in part. Where all workers share the files, only the first one counts its own.
    pub files_read: u64,
    /// Unstable writes that were sent again, since their COMMIT had another verifier.
    #[serde(default)]
    pub rewrites: u64,
    /// The first places.
    pub corruptions: Vec<Corruption>,
    pub unchecked: Unchecked,
}

/// What no READ has seen, mostly since set-up changed it in a set that an earlier run left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unchecked {
    /// They were missing or short.
    pub rewritten_files: u64,
    /// From wbgen's folder on.
    pub first_rewritten: Vec<String>,
    /// Earlier loads had appended them.
    pub cut_bytes: u64,
    /// They gave less than their files must have, and did not say that those end there.
    pub short_reads: u64,
    /// With the path of its export.
    pub first_short: Option<String>,
    /// Acknowledged changes for which the journal had no room.
    #[serde(default)]
    pub unjournalled: u64,
}

impl Unchecked {
    pub const MOST_NAMED: usize = 20;

    pub fn findings(&self) -> Vec<Finding> {
        let rewritten = self.first_rewritten.first().map(|first| {
            FindingKind::FilesRewritten.against(self.rewritten_files as f64, 0.0).about(first)
        });
        let cut = (self.cut_bytes > 0)
            .then(|| FindingKind::AppendsCutOff.against(self.cut_bytes as f64, 0.0));
        let short = self.first_short.as_ref().map(|first| {
            FindingKind::ShortReads.against(self.short_reads as f64, 0.0).about(first)
        });
        let unjournalled = (self.unjournalled > 0)
            .then(|| FindingKind::JournalFellBehind.against(self.unjournalled as f64, 0.0));
        [rewritten, cut, short, unjournalled].into_iter().flatten().collect()
    }
}

impl std::ops::AddAssign for Unchecked {
    fn add_assign(&mut self, more: Unchecked) {
        self.rewritten_files = self.rewritten_files.saturating_add(more.rewritten_files);
        self.first_rewritten.extend(more.first_rewritten);
        self.first_rewritten.truncate(Self::MOST_NAMED);
        self.cut_bytes = self.cut_bytes.saturating_add(more.cut_bytes);
        self.short_reads = self.short_reads.saturating_add(more.short_reads);
        self.first_short = self.first_short.take().or(more.first_short);
        self.unjournalled = self.unjournalled.saturating_add(more.unjournalled);
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Corruption {
    /// With the path of its export.
    pub file: String,
    /// Of the first wrong byte of a READ.
    pub offset: u64,
    /// In that READ.
    pub wrong_bytes: u64,
    pub damage: Damage,
    pub address: SocketAddr,
}

/// Where a place has several kinds, it is known by the last of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Damage {
    /// The file ends before them.
    Missing,
    /// All the wrong bytes are zeros.
    Zeroed,
    /// They are what was there before the last acknowledged write.
    NotOverwritten,
    /// They are older still.
    Stale,
    /// One part of that write is there, and old data in the place of the other.
    Torn,
    Changed,
    /// They were written to another offset or file.
    Misplaced,
    /// Only a read-back finds the last three.
    NotTruncated,
    NameGone,
    NameBack,
}

impl Damage {
    pub fn is_old_data(self) -> bool {
        matches!(self, Damage::NotOverwritten | Damage::Stale)
    }

    pub fn text(self, wrong_bytes: u64) -> String {
        let (count, plural) = (count_text(wrong_bytes), if wrong_bytes == 1 { "" } else { "s" });
        let (bytes, wrong) =
            (format!("{count} byte{plural}"), format!("{count} wrong byte{plural}"));
        match self {
            Damage::Missing => format!("{bytes} missing, as the file is too short"),
            Damage::Zeroed => format!("{wrong}, all zeros"),
            Damage::NotOverwritten => format!("a lost overwrite: {bytes} as before the last write"),
            Damage::Stale => format!("old data: {bytes} from before the last two writes"),
            Damage::Torn => format!("a torn write: {bytes} of old data beside the new"),
            Damage::Changed => wrong,
            Damage::Misplaced => format!("a misplaced write: {bytes} that belong elsewhere"),
            Damage::NotTruncated => "a lost truncation: the file goes on from there".into(),
            Damage::NameGone => "it was made or renamed, and is not there".into(),
            Damage::NameBack => "it was removed or renamed, and is back".into(),
        }
    }
}

impl fmt::Display for Corruption {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Corruption { file, offset, wrong_bytes, damage, address } = self;
        write!(out, "{file} at offset {offset}, from {address}: {}", damage.text(*wrong_bytes))
    }
}

impl Verification {
    const MOST_NAMED: usize = 100;
    /// Among a trial's errors.
    pub const ERROR: &str = "wrong data";

    /// Of two workers, ranks or trials. `None` stands for a trial without `--verify`.
    pub fn sum(a: Option<Verification>, b: Option<Verification>) -> Option<Verification> {
        a.into_iter().chain(b).reduce(|mut all, more| {
            all.corrupt_reads = all.corrupt_reads.saturating_add(more.corrupt_reads);
            all.files_read = all.files_read.saturating_add(more.files_read);
            all.rewrites = all.rewrites.saturating_add(more.rewrites);
            all.unchecked += more.unchecked;
            for corruption in more.corruptions {
                if all.corruptions.len() < Self::MOST_NAMED
                    && !all.corruptions.contains(&corruption)
                {
                    all.corruptions.push(corruption);
                }
            }
            all
        })
    }
}
