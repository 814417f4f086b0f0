//! What `--verify` has found in a trial, warm-up included.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verification {
    pub corrupt_reads: u64,
    /// The first places.
    pub corruptions: Vec<Corruption>,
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

impl Verification {
    const MOST_NAMED: usize = 100;
    /// Among a trial's errors.
    pub const ERROR: &str = "wrong data";

    /// Of two workers or ranks. `None` stands for a trial without `--verify`.
    pub fn sum(a: Option<Verification>, b: Option<Verification>) -> Option<Verification> {
        a.into_iter().chain(b).reduce(|mut all, more| {
            all.corrupt_reads += more.corrupt_reads;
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
