//! Dividing the file set among workers, so that they share nothing that changes.
//!
//! A worker's hottest file stands for the n hottest of the whole set, where n is the number of
//! workers, so the skew does not depend on `--threads`. With fewer than 32 files for each worker,
//! all use all files, and REMOVE and RENAME act on spare files only.

use super::{
    Catalogue, Dir, FoundNames, Kind, Name, Objects, ObjectsMut, SizeTrust, Spares, State,
};
use crate::data::CallsByFile;

/// With fewer files than this for each worker, popularity would depend on who holds which.
const MIN_OWN_FILES: u64 = 32;

/// What one worker may act on during a trial.
#[derive(Debug)]
pub struct Partition<'a> {
    pub dirs: &'a [Dir],
    pub symlinks: &'a Objects,
    pub files: ObjectsMut<'a>,
    /// Only of a tree that wbgen did not make.
    pub names: Option<&'a FoundNames>,
    /// The set is small, so every worker has a copy of it, and none may remove or rename a file.
    pub files_are_shared: bool,
    pub spares: Spares,
    pub first_serial: u32,
    pub index: usize,
    /// How many partitions there are. Each takes every so-manyth serial.
    pub partitions: usize,
}

/// What a worker gives back beside its changes to the files.
#[derive(Debug, Default)]
pub struct PartitionChanges {
    /// For each slot of its partition.
    pub calls_by_file: Vec<u32>,
    pub spares: Spares,
    pub serials_used: u32,
    /// Names that may or may not exist, by directory.
    pub doubted_names: Vec<(u32, Name)>,
    /// The set has changed in ways that only a new survey can tell.
    pub lost_track: bool,
}

impl Catalogue {
    /// Lends the set to `trial` in `count` partitions, and takes back what they leave.
    pub fn lend<R>(
        &mut self,
        count: usize,
        trial: impl FnOnce(Vec<Partition<'_>>) -> (R, Vec<PartitionChanges>),
    ) -> R {
        let mut copies = Vec::new();
        let (result, changes) = trial(self.divide(count, &mut copies));
        self.take_back(&copies, changes, count);
        result
    }

    /// `copies` holds the workers' own copies of a set that is too small to be divided.
    fn divide<'a>(&'a mut self, count: usize, copies: &'a mut Vec<Objects>) -> Vec<Partition<'a>> {
        let files = self.active_count(Kind::File);
        let least_own_files = if self.is_verified { 1 } else { MIN_OWN_FILES };
        let files_are_shared = count > 1 && files < least_own_files * count as u64;
        let slices: Vec<_> = if files_are_shared {
            copies.resize(count, self.files.clone());
            copies.iter_mut().map(Objects::as_mut).collect()
        } else {
            let mut rest = self.files.as_mut();
            let end = |partition| slot_after(&self.dirs, files * (partition + 1) / count as u64);
            (0..count as u64).map(|partition| rest.take_before(end(partition))).collect()
        };
        let spares = std::mem::take(&mut self.spares);
        let partitions = slices.into_iter().enumerate().map(|(at, files)| Partition {
            dirs: &self.dirs,
            symlinks: &self.symlinks,
            files,
            names: self.names.as_ref(),
            files_are_shared,
            spares: Spares {
                files: spares.files.iter().skip(at).step_by(count).copied().collect(),
                dirs: spares.dirs.iter().skip(at).step_by(count).copied().collect(),
            },
            first_serial: self.next_serial.wrapping_add(at as u32),
            index: at,
            partitions: count,
        });
        partitions.collect()
    }

    /// The same for several sets at once. `trial` gets, and gives back, a list for each worker.
    pub fn lend_all<R>(
        sets: &mut [&mut Catalogue],
        count: usize,
        trial: impl FnOnce(Vec<Vec<Partition<'_>>>) -> (R, Vec<Vec<PartitionChanges>>),
    ) -> R {
        let mut copies = vec![Vec::new(); sets.len()];
        let mut by_worker = Vec::from_iter((0..count).map(|_| Vec::new()));
        for (set, copies) in sets.iter_mut().zip(&mut copies) {
            by_worker.iter_mut().zip(set.divide(count, copies)).for_each(|(own, it)| own.push(it));
        }
        let (result, mut changes) = trial(by_worker);
        for (set, copies) in sets.iter_mut().zip(&copies).rev() {
            set.take_back(copies, changes.iter_mut().filter_map(Vec::pop).collect(), count);
        }
        result
    }

    fn count_calls(&mut self, changes: &[PartitionChanges], files_are_shared: bool) {
        let lists = || changes.iter().map(|left| &left.calls_by_file);
        let mut in_turn = lists().flatten().map(|&calls| u64::from(calls));
        self.calls_by_file = CallsByFile::default();
        for (slot, file) in self.files.records.iter().enumerate() {
            let calls = match files_are_shared {
                true => lists().filter_map(|list| list.get(slot)).map(|&it| u64::from(it)).sum(),
                false => in_turn.next().unwrap_or(0),
            };
            let bytes =
                if file.state == State::Absent { file.planned_bytes } else { file.size_bytes };
            self.calls_by_file.add_file(calls, bytes);
        }
    }

    fn take_back(&mut self, copies: &[Objects], changes: Vec<PartitionChanges>, count: usize) {
        self.count_calls(&changes, !copies.is_empty());
        for copy in copies {
            for (file, seen) in self.files.records.iter_mut().zip(&copy.records) {
                if seen.size_bytes != file.size_bytes || seen.size_trust != SizeTrust::Sure {
                    file.size_trust = SizeTrust::Unsure;
                }
                if seen.state == State::Absent {
                    file.state = State::Absent;
                }
            }
        }
        let serials_used = changes.iter().map(|left| left.serials_used).max().unwrap_or(0);
        self.next_serial = self.next_serial.wrapping_add(serials_used.wrapping_mul(count as u32));
        let lost_track = changes.len() < count || changes.iter().any(|left| left.lost_track);
        let mut doubted_names = Vec::new();
        for left in changes {
            doubted_names.extend(left.doubted_names);
            self.spares.files.extend(left.spares.files);
            self.spares.dirs.extend(left.spares.dirs);
        }
        self.disown(doubted_names.into_iter());
        if lost_track {
            self.forget();
        }
    }
}

/// The slot that follows the first `files` active files.
fn slot_after(dirs: &[Dir], mut files: u64) -> u32 {
    for span in dirs.iter().map(|dir| dir.spans[Kind::File]) {
        match files.checked_sub(span.active.into()) {
            Some(left @ 1..) => files = left,
            _ => return span.first_slot + files as u32,
        }
    }
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sixteen_parts_on_256_exports_are_lent_on_a_small_stack_and_each_gets_its_own_changes() {
        let mut sets = Vec::from_iter((0..16 * 256).map(|_| Catalogue::new(0)));
        let lend = || {
            Catalogue::lend_all(&mut Vec::from_iter(&mut sets), 2, |by_worker| {
                let used = |serials_used| PartitionChanges { serials_used, ..Default::default() };
                let changes = |own: &Vec<Partition>| (0..own.len() as u32).map(used).collect();
                ((), by_worker.iter().map(changes).collect())
            })
        };
        std::thread::scope(|scope| {
            std::thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, lend).unwrap();
        });
        assert!(sets.iter().zip(0..).all(|(set, position)| set.next_serial == 2 * position));
    }
}
