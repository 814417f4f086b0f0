//! What an import yields.

use crate::data::{Failure, PerOp};
use crate::workload::Workload;
use crate::workload::description::{notation, toml_file};

#[derive(Clone, Debug, PartialEq)]
pub struct Imported {
    pub workload: Workload,
    /// The calls that the source counted, if it holds counters.
    pub counts: Option<PerOp<u64>>,
    /// What was assumed, or left out.
    pub notes: Vec<String>,
    /// Why the mix may differ much from the load that was counted.
    pub warnings: Vec<String>,
}

impl Imported {
    /// With those of the workload itself.
    pub fn all_warnings(&self) -> Vec<String> {
        [self.warnings.clone(), self.workload.warnings()].concat()
    }
}

impl From<Workload> for Imported {
    fn from(workload: Workload) -> Imported {
        Imported { workload, counts: None, notes: Vec::new(), warnings: Vec::new() }
    }
}

/// A workload with these operations, and all else from `spec97`.
pub fn from_weights(mut weights: PerOp<f64>, about: &str) -> Result<Imported, Failure> {
    use crate::data::Op::{Commit, Write};
    notation::normalise(weights.as_mut_slice())
        .map_err(|cause| Failure::new(cause, "Give at least one operation a weight."))?;
    let mut imported = Imported::from(Workload { ops: weights, ..toml_file::custom() });
    imported.workload.set("about", about)?;
    if weights[Write] > 0.0 && weights[Commit] == 0.0 {
        imported.workload.set("write.stable", "100%")?;
        imported.notes.push("the mix has no COMMIT, so its writes are taken to be stable".into());
    }
    Ok(imported)
}
