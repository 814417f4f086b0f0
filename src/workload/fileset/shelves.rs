//! Keeps directories small, since filers limit the names in one.
//!
//! A directory that would be too full keeps its first files and subdirectories. The others go,
//! under the same names, onto shelves: directories below it that the workload's tree does not
//! have. All this is part of the set's format.

use super::dir_key::{Draw, PlannedDir};
use crate::workload::Workload;

/// With the name of its first shelf, a directory has at most this many.
const MAX_NAMES: u32 = 100_000;
/// Of files, and as many of subdirectories. The rest of a shelf is room for what a load makes.
const PER_SHELF: u32 = 40_000;
const SHELVES_PER_SHELF: u32 = 16;
/// The number in the name of the first shelf. No other directory's is as high.
const FIRST_SHELF: u32 = 0xf000_0000;

/// How many entries stay in the directory itself.
#[derive(Clone, Copy)]
struct Room {
    files: u32,
    dirs: u32,
}

impl Room {
    const UNLIMITED: Room = Room { files: u32::MAX, dirs: u32::MAX };

    /// What the directory holds at the rate at which it fills, so that this does not depend on
    /// the scale. A workload whose fixed counts are over the limit asks for a huge directory.
    fn in_full(dir: &PlannedDir, workload: &Workload) -> Room {
        let tree = &workload.tree;
        let parts = |count, draw| {
            let exact = |rate_per_s| dir.key.exact_count(count, draw, rate_per_s);
            (dir.key.count(count, draw, 0.0), exact(1.0) - exact(0.0))
        };
        let (files, files_growth) = parts(&tree.files, Draw::Files);
        let (symlinks, symlinks_growth) = parts(&tree.symlinks, Draw::Symlinks);
        let (dirs, dirs_growth) =
            if dir.level < tree.depth { parts(&tree.dirs, Draw::Dirs) } else { (0, 0.0) };
        let fixed = files.saturating_add(dirs).saturating_add(symlinks);
        let Some(free) = (MAX_NAMES - 1).checked_sub(fixed) else { return Room::UNLIMITED };
        let all_growth = files_growth + dirs_growth + symlinks_growth;
        let share = |growth: f64| match all_growth {
            0.0 => 0,
            _ => (f64::from(free) * (growth / all_growth)) as u32,
        };
        Room {
            files: files + free - share(dirs_growth) - share(symlinks_growth),
            dirs: dirs + share(dirs_growth),
        }
    }
}

/// The same tree, with shelves where it needs them. Parents still come first.
pub(super) fn shelve(dirs: Vec<PlannedDir>, workload: &Workload) -> Vec<PlannedDir> {
    let mut children = vec![0u32; dirs.len()];
    dirs.iter().filter_map(|dir| dir.place).for_each(|(parent, _)| children[parent] += 1);
    let is_full = |(dir, children): (&PlannedDir, &u32)| {
        dir.files.saturating_add(dir.symlinks).saturating_add(*children) >= MAX_NAMES
    };
    if !dirs.iter().zip(&children).any(is_full) {
        return dirs;
    }
    let (mut shelved, mut placed) = (Vec::<PlannedDir>::new(), Vec::<(usize, Room)>::new());
    for (dir, children) in dirs.iter().zip(&children) {
        let room =
            if is_full((dir, children)) { Room::in_full(dir, workload) } else { Room::UNLIMITED };
        let place = dir.place.map(|(parent, index)| {
            let (at, room) = placed[parent];
            let shelf = index.checked_sub(room.dirs).map(|beyond| (beyond / PER_SHELF) as usize);
            (shelf.map_or(at, |shelf| at + 1 + shelf), index)
        });
        let level = place.map_or(1, |(parent, _)| shelved[parent].level + 1);
        let at = shelved.len();
        placed.push((at, room));
        shelved.push(PlannedDir { place, level, files: dir.files.min(room.files), ..*dir });

        let beyond = dir.files.saturating_sub(room.files).max(children.saturating_sub(room.dirs));
        for number in 0..beyond.div_ceil(PER_SHELF) {
            let parent = at + number.div_ceil(SHELVES_PER_SHELF) as usize;
            let first_file = room.files + number * PER_SHELF;
            shelved.push(PlannedDir {
                key: dir.key.shelf(number, first_file),
                place: Some((parent, FIRST_SHELF + number)),
                level: shelved[parent].level + 1,
                files: dir.files.saturating_sub(first_file).min(PER_SHELF),
                symlinks: 0,
            });
        }
    }
    shelved
}

/// Whether a directory with this number in its name is a shelf.
pub fn is_shelf_number(number: u32) -> bool {
    number >= FIRST_SHELF
}
