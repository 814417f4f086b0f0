//! How much data a load's calls move on average, from playing it against a server that agrees to
//! everything. Files that end early and transfers that are split make a formula too rough.

use super::state::{Export, Traffic};
use super::ticket::Ticket;
use crate::workload::Workload;
use crate::workload::call::{Decoded, Next, Response, Source};
use crate::workload::fileset::{Catalogue, Layout, State};

const CALLS: u32 = 200_000;
const HANDLE: &[u8] = &[1];

/// `workload` is no blend, and the catalogue is used up.
pub fn data_bytes_per_call(workload: &Workload, export: &Export, mut set: Catalogue) -> f64 {
    set.lend(1, |mut partitions| {
        let (mut traffic, mut moved_bytes) =
            (Traffic::new(workload, export, partitions.remove(0), 1), 0);
        for _ in 0..CALLS {
            let Next::Call { ticket, .. } = traffic.next(0) else { continue };
            let response: Response<'_, Decoded> = match ticket {
                Ticket::Read { extent, .. } => {
                    let file_bytes = traffic.working_set.files[extent.slot].size_bytes;
                    let bytes = file_bytes.saturating_sub(extent.offset).min(extent.bytes.into());
                    Response::Read { bytes: bytes as u32 }
                }
                Ticket::Write { extent, .. } => {
                    Response::Write { bytes: extent.bytes, stable: true, verifier: 0 }
                }
                _ => Response::Object { handle: Some(HANDLE), attrs: None },
            };
            if let Response::Read { bytes } | Response::Write { bytes, .. } = response {
                moved_bytes += u64::from(bytes);
            }
            traffic.complete(&ticket, Ok(response), 0);
        }
        (moved_bytes as f64 / f64::from(CALLS), Vec::new())
    })
}

/// The set as it would be once it is built.
pub fn imagined_set(workload: &Workload, layout: &Layout) -> Catalogue {
    let mut set = Catalogue::new(1);
    set.rescale(layout, &workload.file_bytes);
    let mut files = set.files.as_mut();
    for slot in files.slots() {
        files.set_handle(slot, HANDLE);
        (files[slot].state, files[slot].size_bytes) = (State::Full, files[slot].planned_bytes);
    }
    set
}
