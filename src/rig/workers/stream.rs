//! One part of the workload on one export.

use crate::rig::context::{Context, REPLY_HEAD_BYTES};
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

impl Stream<'_> {
    /// How much of a reply is read.
    pub(super) fn reply_bytes(&self) -> usize {
        let read_bytes =
            self.context.mount.export.max_read_bytes.min(self.workload.read.bytes.max() as u32);
        let checked_bytes = if self.context.setup.verify { read_bytes } else { 0 };
        self.workload.listing_bytes.max(checked_bytes) as usize + REPLY_HEAD_BYTES
    }
}
