//! What `--verify` has found in a trial, warm-up included.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::units::count_text;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verification {
    pub corrupt_reads: u64,
    /// The first places.
    pub corruptions: Vec<Corruption>,
    pub unchecked: Unchecked,
}

/// What set-up has changed of a set that an earlier run left, before any READ could see it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unchecked {
    /// They were missing or short.
    pub rewritten_files: u64,
    /// Earlier loads had appended them.
    pub cut_bytes: u64,
}

impl std::ops::AddAssign for Unchecked {
    fn add_assign(&mut self, more: Unchecked) {
        self.rewritten_files += more.rewritten_files;
        self.cut_bytes = self.cut_bytes.saturating_add(more.cut_bytes);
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
    pub are_zeros: bool,
    pub address: SocketAddr,
}

impl fmt::Display for Corruption {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Corruption { file, offset, wrong_bytes, are_zeros, address } = self;
        let (count, plural) = (count_text(*wrong_bytes), if *wrong_bytes == 1 { "" } else { "s" });
        let zeros = if *are_zeros { ", all zeros" } else { "" };
        write!(out, "{file} at offset {offset}, from {address}: {count} wrong byte{plural}{zeros}")
    }
}

impl Verification {
    const MOST_NAMED: usize = 100;
    /// Among a trial's errors.
    pub const ERROR: &str = "wrong data";

    /// Of two workers or ranks. `None` stands for a trial without `--verify`.
    pub fn sum(a: Option<Verification>, b: Option<Verification>) -> Option<Verification> {
        a.into_iter().chain(b).reduce(|mut all, more| {
            all.corrupt_reads += more.corrupt_reads;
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
