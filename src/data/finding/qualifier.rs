//! What a finding adds to a headline.

use super::{Finding, FindingKind};
use crate::data::units::{bandwidth_text, bytes_text, count_text};

impl Finding {
    /// A few words for the headline, if its figures must not be read without this finding.
    pub fn qualifier(&self) -> Option<String> {
        let (value, limit) = (self.value.unwrap_or(0.0), self.limit.unwrap_or(0.0));
        Some(match &self.kind {
            FindingKind::TransfersSplit => format!(
                "{}s split into calls of {}",
                self.subject.as_deref()?,
                bytes_text(value as u64)
            ),
            FindingKind::ClientsIdle => format!("{} of the clients idle", count_text(value as u64)),
            FindingKind::Throttled { .. } => "throttled by the server".into(),
            FindingKind::BandwidthMissed => format!("not the {} asked for", bandwidth_text(limit)),
            FindingKind::MountOptionsIgnored { options } => {
                format!("without {}", options.join(","))
            }
            _ => return None,
        })
    }
}
