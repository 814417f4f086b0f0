//! What wbgen has found in a tree that it did not make.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WalkCounts {
    /// Regular ones, with their sizes. One with several names counts once.
    pub files: u64,
    pub bytes: u64,
    /// The other names of such files.
    #[serde(default)]
    pub hard_links: u64,
    pub dirs: u64,
    /// Directories that could not be listed, and files that were drawn but may not be read.
    pub unreadable: u64,
    /// During the walk.
    pub vanished: u64,
    /// Snapshot folders, other file systems and loops.
    pub left_out: u64,
}

/// Summed over the exports.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ExistingFacts {
    pub found: WalkCounts,
    /// Its path, from the export's root.
    #[serde(default)]
    pub first_unreadable: Option<String>,
    /// The files that the load uses.
    pub sampled_files: u64,
    /// What a call of the mix reads on average.
    pub data_bytes_per_call: f64,
}

impl WalkCounts {
    pub fn add(&mut self, other: &WalkCounts) {
        self.files += other.files;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.hard_links += other.hard_links;
        self.dirs += other.dirs;
        self.unreadable += other.unreadable;
        self.vanished += other.vanished;
        self.left_out += other.left_out;
    }
}
