//! What a file set takes on the export and on the client, and whether there is room for it.

use crate::data::units::{bytes_text, count_text};
use crate::data::{Failure, Fill};
use crate::rig::client::errors::SHRINK_REMEDY;
use crate::rig::rank_share::RankShare;
use crate::sys::memory;
use crate::workload::call::Space;
use crate::workload::fileset::{Layout, Scale};
use crate::workload::provision::{BLOCK_BYTES, Shortfall};
use crate::workload::{Growth, Workload};

/// The rest is for the workers' buffers and tables, and for everything else on the machine.
const USABLE_MEMORY_SHARE: f64 = 0.6;

/// What a load will need, known without asking any server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Forecast {
    pub files: u64,
    pub dirs: u64,
    pub symlinks: u64,
    pub bytes: u64,
    /// On the client, for the file set.
    pub memory_bytes: u64,
}

pub fn forecast(workload: &Workload, scale: Scale) -> Result<Forecast, Failure> {
    forecast_across(workload, scale, 1)
}

/// The sum over that many exports, each of which has a tree of its own.
pub fn forecast_across(
    workload: &Workload,
    scale: Scale,
    exports: u32,
) -> Result<Forecast, Failure> {
    let mut sum = Forecast::default();
    for export in 0..exports {
        let layouts =
            RankShare { export, exports, ..RankShare::ALONE }.own_layouts(workload, scale)?;
        for ((part, _), layout) in workload.parts().zip(layouts) {
            sum.files += layout.files();
            sum.dirs += layout.dirs();
            sum.symlinks += layout.symlinks();
            sum.bytes = sum.bytes.saturating_add(layout.bytes(&part.file_bytes));
            sum.memory_bytes += layout.memory_bytes();
        }
    }
    Ok(sum)
}

/// What `copies` of a set take on an export that has none of it yet. It has a layout for each part.
pub fn whole_need(workload: &Workload, layouts: &[Layout], fill: Fill, copies: u32) -> Shortfall {
    let mut need = [0u64; 3];
    for ((part, _), layout) in workload.parts().zip(layouts) {
        let inodes = layout.files() + layout.dirs() + layout.symlinks();
        let bytes = match fill {
            Fill::Data => layout.bytes_in_blocks(&part.file_bytes, BLOCK_BYTES),
            Fill::Sparse => 0,
        };
        for (sum, each) in need.iter_mut().zip([layout.files(), inodes, bytes]) {
            *sum = sum.saturating_add(each.saturating_mul(copies.into()));
        }
    }
    let [files, inodes, bytes] = need;
    Shortfall { files, inodes, bytes }
}

pub fn usable_memory_bytes() -> u64 {
    (memory::total_bytes() as f64 * USABLE_MEMORY_SHARE) as u64
}

pub fn check_memory(layouts: &[Layout]) -> Result<(), Failure> {
    let needed_bytes = layouts.iter().map(Layout::memory_bytes).sum();
    if needed_bytes <= usable_memory_bytes() {
        return Ok(());
    }
    Err(Failure::new(
        format!(
            "a set of {} files needs {} of memory on this client, which can spare {}",
            count_text(layouts.iter().map(Layout::files).sum()),
            bytes_text(needed_bytes),
            bytes_text(usable_memory_bytes())
        ),
        "The set grows with the rate. Fix its size with --files, or lower the rate.",
    ))
}

/// A total of zero means that the server does not know.
pub fn check_free_space(needed: Shortfall, space: Space) -> Result<(), Failure> {
    let (needs, has) = if space.total_bytes > 0 && needed.bytes > space.available_bytes {
        (bytes_text(needed.bytes), bytes_text(space.available_bytes))
    } else if space.total_files > 0 && needed.inodes > space.available_files {
        (format!("{} inodes", count_text(needed.inodes)), count_text(space.available_files))
    } else {
        return Ok(());
    };
    let hint = files_that_fit(needed, space).map(|files| format!("--files {files} should fit. "));
    Err(Failure::new(
        format!("the file set needs {needs} more on the export, which has {has} free"),
        hint.unwrap_or_default() + SHRINK_REMEDY,
    ))
}

/// Whether what the load adds fits beside `needed`, once the build has removed the `orphans`.
pub fn check_room_to_grow(
    needed: Shortfall,
    growth: Growth,
    orphans: usize,
    space: Space,
) -> Result<(), Failure> {
    let [inodes, dirs] = [growth.inodes, growth.dirs].map(|it| it.saturating_sub(orphans as u64));
    let grown = Shortfall {
        inodes: needed.inodes.saturating_add(inodes),
        bytes: needed.bytes.saturating_add(dirs.saturating_mul(BLOCK_BYTES)),
        ..needed
    };
    if times_that_fit(grown, space) >= 1.0 {
        return Ok(());
    }
    Err(Failure::new(
        format!(
            "this mix adds {} files and {} directories during the trial, and the export has no \
             room for them: it has {} inodes and {} free",
            count_text(growth.files),
            count_text(growth.dirs),
            count_text(space.available_files),
            bytes_text(space.available_bytes),
        ),
        "Add --balance for the nearest mix that stays level, or lower --duration or the rate.",
    ))
}

/// How often `needed` goes into the free space. Infinite if nothing limits it.
pub fn times_that_fit(needed: Shortfall, space: Space) -> f64 {
    let times = |total: u64, free: u64, needed: u64| match total.min(needed) {
        0 => f64::INFINITY,
        _ => free as f64 / needed as f64,
    };
    times(space.total_bytes, space.available_bytes, needed.bytes).min(times(
        space.total_files,
        space.available_files,
        needed.inodes,
    ))
}

/// A round number that fills at most half of the free space, since a load adds files and data.
pub fn files_that_fit(needed: Shortfall, space: Space) -> Option<u64> {
    let files = (needed.files as f64 * times_that_fit(needed, space) / 2.0) as u64;
    let unit = 10u64.pow(files.checked_ilog10()?);
    Some(files / unit * unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_a_number_of_files_that_fits() {
        let needed = Shortfall { files: 100_000, inodes: 100_000, bytes: 3 << 30 };
        let refusal = |available_bytes, available_files| {
            let space = Space {
                total_bytes: 1 << 40,
                available_bytes,
                total_files: 1 << 30,
                available_files,
            };
            check_free_space(needed, space).unwrap_err().to_string()
        };
        assert!(refusal(3 << 29, 1 << 20).contains("--files 20000 should fit"));
        assert!(refusal(3 << 29, 1300).contains("--files 600 should fit"));
        assert!(!refusal(0, 1 << 20).contains("should fit"));
    }

    #[test]
    fn a_set_needs_an_inode_for_each_object_and_a_block_for_each_tiny_file() {
        let mut workload = Workload::preset("spec97").unwrap();
        workload.set("file-size", "10").unwrap();
        let layout = Layout::new(&workload, Scale::Files(100)).unwrap();
        let need =
            |fill, copies| whole_need(&workload, std::slice::from_ref(&layout), fill, copies);
        assert_eq!(need(Fill::Sparse, 1), Shortfall { files: 100, inodes: 142, bytes: 0 });
        let bytes = 300 * 4096;
        assert_eq!(need(Fill::Data, 3), Shortfall { files: 300, inodes: 426, bytes });
    }
}
