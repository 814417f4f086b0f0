//! Dividing the file set among workers, so that they share nothing that changes.

use super::{
    Catalogue, Dir, FoundNames, Kind, Name, Objects, ObjectsMut, SizeTrust, Spares, State,
};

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
        let files = self.active_count(Kind::File);
        let files_are_shared = count > 1 && files < MIN_OWN_FILES * count as u64;
        let mut copies = vec![];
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
        let (result, changes) = trial(partitions.collect());
        self.take_back(&copies, changes, count);
        result
    }

    /// The same for several sets at once. `trial` gets, and gives back, a list for each worker.
    pub fn lend_all<R>(
        sets: &mut [&mut Catalogue],
        count: usize,
        trial: impl FnOnce(Vec<Vec<Partition<'_>>>) -> (R, Vec<Vec<PartitionChanges>>),
    ) -> R {
        lend_rest(sets, (0..count).map(|_| Vec::new()).collect(), trial).0
    }

    fn take_back(&mut self, copies: &[Objects], changes: Vec<PartitionChanges>, count: usize) {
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

/// Each set's partitions live only within its own `lend`, so the calls must nest.
fn lend_rest<R>(
    sets: &mut [&mut Catalogue],
    so_far: Vec<Vec<Partition<'_>>>,
    trial: impl FnOnce(Vec<Vec<Partition<'_>>>) -> (R, Vec<Vec<PartitionChanges>>),
) -> (R, Vec<Vec<PartitionChanges>>) {
    let Some((first, rest)) = sets.split_first_mut() else { return trial(so_far) };
    first.lend(so_far.len(), |parts| {
        let mut by_worker: Vec<Vec<Partition<'_>>> = so_far;
        by_worker.iter_mut().zip(parts).for_each(|(own, part)| own.push(part));
        let (result, mut changes) = lend_rest(rest, by_worker, trial);
        let own = changes.iter_mut().filter_map(Vec::pop).collect();
        ((result, changes), own)
    })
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
