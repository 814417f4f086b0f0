//! What a command needs of a rig beside its trials.

use super::Cleaned;
use crate::data::{Failure, PerOp, Rig, SetupFacts};

/// A rig with a mounted export: this host's, or that of all MPI ranks. Dropping it unmounts.
pub trait MountedRig: Rig {
    fn facts(&self) -> &SetupFacts;

    /// Every NFS call put on the wire so far, set-up and retries included.
    fn calls(&self) -> PerOp<u64>;

    /// Removes wbgen's folder from the export.
    fn clean(&mut self) -> Result<Cleaned, Failure>;

    /// Unlocks the folder, which takes the last NFS call.
    fn close(&mut self);
}
