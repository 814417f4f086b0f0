//! The rig of one host.

use std::sync::Arc;

use super::{Console, Interrupt};
use crate::trial::{Failure, Load, Observer, PerOp, Rig, Setup, SetupFacts, TrialEnd};
use crate::workload::Workload;

pub struct LocalRig {}

impl LocalRig {
    /// Starts the built-in server if there is no target, and mounts the export. Writes nothing.
    pub fn open(
        _setup: &Setup,
        _workload: &Workload,
        _console: Arc<dyn Console>,
        _interrupt: Interrupt,
    ) -> Result<LocalRig, Failure> {
        todo!()
    }

    pub fn facts(&self) -> &SetupFacts {
        todo!()
    }

    /// Every NFS call put on the wire so far, set-up and retries included.
    pub fn calls(&self) -> PerOp<u64> {
        todo!()
    }

    /// Removes wbgen's folder from the export.
    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        todo!()
    }

    /// Unlocks the folder and unmounts. Read `calls` after it. Dropping the rig does the same.
    pub fn close(&mut self) {
        todo!()
    }
}

impl Rig for LocalRig {
    fn mix(&self) -> PerOp<f64> {
        todo!()
    }

    fn run(&mut self, _load: &Load, _observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        todo!()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cleaned {
    /// Whether the folder was there at all.
    pub found: bool,
    pub files: u64,
    pub dirs: u64,
    /// Entries inside the folder that are not wbgen's and stay, with the folder and its marker.
    pub left_alone: Vec<String>,
}

/// Mounts the export and removes wbgen's folder from it.
pub fn clean(
    _setup: &Setup,
    _console: Arc<dyn Console>,
    _interrupt: Interrupt,
) -> Result<(Cleaned, PerOp<u64>), Failure> {
    todo!()
}
