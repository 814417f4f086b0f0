//! The COMMITs that follow a trial's load.

use serde::{Deserialize, Serialize};

/// What it took to commit the files that the load left with unstable writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FinalCommit {
    /// Those that were committed.
    pub files: u64,
    /// Those whose COMMIT failed, got no reply, or was never sent.
    pub files_left: u64,
    pub duration_s: f64,
}

impl FinalCommit {
    /// Adds the part of a worker or a rank that committed at the same time.
    pub fn add(&mut self, other: &FinalCommit) {
        self.files += other.files;
        self.files_left += other.files_left;
        self.duration_s = self.duration_s.max(other.duration_s);
    }
}
