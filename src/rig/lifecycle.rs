//! What a command needs of a rig beside its trials.

use crate::data::{Failure, Rig, SetupFacts, WireCounts};
use crate::rig::fileset::clean::Cleaned;

/// A rig with a mounted export: this host's, or that of all MPI ranks. Dropping it unmounts.
pub trait RigLifecycle: Rig {
    fn facts(&self) -> &SetupFacts;

    /// Every NFS call put on the wire so far, set-up and retries included.
    fn calls(&self) -> WireCounts;

    /// Removes wbgen's folder from the export.
    fn clean(&mut self) -> Result<Cleaned, Failure>;

    /// Unlocks the folder, which takes the last NFS call.
    fn close(&mut self);
}
