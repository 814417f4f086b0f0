//! The rows of one client's trial: which there are, and which of them each stream's calls count in.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::exports::OpenExport;
use crate::data::{Dimension, RowFacts, RowKey};
use crate::workload::Workload;

pub struct TrialRows {
    pub facts: BTreeMap<RowKey, RowFacts>,
    /// The streams are the parts of the first export, then those of the second, and so on. A call
    /// also counts in the row of its address.
    pub by_stream: Vec<Vec<RowKey>>,
}

impl TrialRows {
    /// `servers` has the address of each connection.
    pub fn new(exports: &[OpenExport], workload: &Workload, servers: &[SocketAddr]) -> TrialRows {
        let (mut facts, mut by_stream) = (BTreeMap::<_, RowFacts>::new(), Vec::new());
        for (position, export) in exports.iter().enumerate() {
            let addresses = &export.context.mount.addresses;
            for address in addresses {
                let row = facts.entry(RowKey::of_address(*address)).or_default();
                row.connections = Some(servers.iter().filter(|&server| server == address).count());
                // Each export gets an equal share, and each of its addresses an equal share of that.
                *row.share.get_or_insert(0.0) += 1.0 / (exports.len() * addresses.len()) as f64;
            }
            let name = export.name.as_ref();
            let export_key = name.map(|name| RowKey::listed(Dimension::Export, position, name));
            if let Some(key) = export_key.clone() {
                facts.entry(key).or_default().files = Some(export.files());
            }
            let mut files = export.file_set.files_by_part();
            for (position, (part, share)) in workload.parts().enumerate() {
                let part_key = (workload.is_blend())
                    .then(|| RowKey::listed(Dimension::Part, position, &part.name));
                if let Some(key) = part_key.clone() {
                    let own =
                        RowFacts { files: files.next(), share: Some(share), ..RowFacts::default() };
                    facts.entry(key).or_default().merge(own);
                }
                by_stream.push(export_key.iter().cloned().chain(part_key).collect());
            }
        }
        TrialRows { facts, by_stream }
    }
}
