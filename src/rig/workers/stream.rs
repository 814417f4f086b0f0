//! One part of the workload on one export.

use crate::rig::context::Context;
use crate::workload::{Payload, Workload};

pub struct Stream<'a> {
    pub context: &'a Context,
    pub workload: &'a Workload,
    /// Of the export's calls.
    pub share: f64,
    pub payload: &'a Payload,
    /// The path of its set, from the export's root.
    pub place: Option<String>,
}
