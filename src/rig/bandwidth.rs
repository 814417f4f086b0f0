//! The rate of calls that moves a given amount of data.

use crate::data::{Failure, Op, Rate, SetupFacts};
use crate::workload::Workload;
use crate::workload::fileset::{Handle, Layout, Scale};
use crate::workload::traffic::{Export, data_bytes_per_call, imagined_set};

/// Until the server has named its limits.
const USUAL_TRANSFER_BYTES: u32 = 1 << 20;
/// A larger set has the same sizes, and nearly the same hot files.
const MOST_REHEARSED_FILES: u64 = 200_000;

/// `files` is the size of a fixed set.
pub fn rate_for_bandwidth(
    bytes_per_s: f64,
    workload: &Workload,
    files: Option<u64>,
    facts: Option<&SetupFacts>,
) -> Result<Rate, Failure> {
    let rate_at = |bytes_per_call: f64| match bytes_per_call {
        0.0 if workload.ops[Op::Read] > 0.0 => Err(Failure::new(
            "--rate is a bandwidth, but the files hold no data to read",
            "Give calls per second, or other files.",
        )),
        0.0 => Err(Failure::new(
            "--rate is a bandwidth, but the mix moves no data",
            "Give calls per second, or a mix with READs or WRITEs.",
        )),
        _ => Rate::try_from(bytes_per_s / bytes_per_call).map_err(|why| {
            Failure::new(format!("for that bandwidth, {why}"), "Give another --rate.")
        }),
    };
    if let Some(existing) = facts.and_then(|facts| facts.existing.as_ref()) {
        return rate_at(existing.data_bytes_per_call);
    }
    let export = Export {
        root: Handle::UNKNOWN,
        max_read_bytes: facts.map_or(USUAL_TRANSFER_BYTES, |facts| facts.max_read_bytes),
        max_write_bytes: facts.map_or(USUAL_TRANSFER_BYTES, |facts| facts.max_write_bytes),
        max_listing_bytes: USUAL_TRANSFER_BYTES,
        keeps_files_open: false,
    };
    let rate = rate_at(mean_bytes(workload, &export, Scale::at(None, files))?)?;
    // The set may grow with the rate, and a small one has its own sizes.
    rate_at(mean_bytes(workload, &export, Scale::at(Some(rate), files))?)
}

fn mean_bytes(workload: &Workload, export: &Export, scale: Scale) -> Result<f64, Failure> {
    let mut bytes = 0.0;
    for ((part, share), scale) in workload.parts().zip(scale.by_part(workload)?) {
        if part.ops[Op::Read] + part.ops[Op::Write] > 0.0 {
            let layout = match Layout::new(part, scale) {
                Ok(layout) if layout.files() <= MOST_REHEARSED_FILES => layout,
                _ => Layout::new(part, Scale::Files(MOST_REHEARSED_FILES))?,
            };
            bytes += share * data_bytes_per_call(part, export, imagined_set(part, &layout));
        }
    }
    Ok(bytes)
}
