//! How a trial's calls went over the wire, where that can differ from what was asked.

use serde::{Deserialize, Serialize};

use crate::data::{AuthFlavor, NfsVersion, Transport};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Protocol {
    pub nfs_version: NfsVersion,
    pub transport: Transport,
    pub auth: AuthFlavor,
    /// Those of a pasted mount line that the load does not follow.
    pub ignored_mount_options: Vec<String>,
}

/// The largest transfer that did not fit into one call, and the size of its calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Split {
    pub transfer_bytes: u32,
    pub call_bytes: u32,
}
