//! How a trial's calls went over the wire, where that can differ from what was asked.

use serde::{Deserialize, Serialize};

use crate::data::{AuthFlavor, LayoutType, NfsVersion, Transport};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Protocol {
    pub nfs_version: NfsVersion,
    pub transport: Transport,
    /// `None` in the clear.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls_cipher: Option<String>,
    pub auth: AuthFlavor,
    /// That of the layouts which the server offers, and whether the load asked for them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout_type: Option<LayoutType>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub pnfs: bool,
    /// Those of a pasted mount line that the load does not follow.
    pub ignored_mount_options: Vec<String>,
}

/// The largest transfer that did not fit into one call, and the size of its calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Split {
    pub transfer_bytes: u32,
    pub call_bytes: u32,
}
