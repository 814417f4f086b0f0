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
        rewritten.into_iter().chain(cut).chain(short).collect()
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Damage {
    Changed,
    /// All the wrong bytes are zeros.
    Zeroed,
    /// The file ends before them.
    Missing,
}

impl fmt::Display for Corruption {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Corruption { file, offset, wrong_bytes, damage, address } = self;
        let (count, plural) = (count_text(*wrong_bytes), if *wrong_bytes == 1 { "" } else { "s" });
        write!(out, "{file} at offset {offset}, from {address}: ")?;
        match damage {
            Damage::Changed => write!(out, "{count} wrong byte{plural}"),
            Damage::Zeroed => write!(out, "{count} wrong byte{plural}, all zeros"),
            Damage::Missing => {
                write!(out, "{count} byte{plural} missing, as the file is too short")
            }
        }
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
