//! The client's picture of the file set on the server. It lasts from trial to trial.

use std::ops::Range;

use enum_map::{Enum, EnumMap};
use rustc_hash::{FxHashMap, FxHashSet};

use super::dir_key::DirKey;
use super::{FoundNames, Handle, Layout, Name, Object, Objects};
use crate::data::CallsByFile;
use crate::workload::Dist;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enum)]
pub enum Kind {
    File,
    Symlink,
}

/// A directory's run of slots. It keeps the largest count so far, of which a load uses the first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub first_slot: u32,
    pub held: u32,
    pub active: u32,
}

impl Span {
    pub fn active_slots(self) -> Range<u32> {
        self.first_slot..self.first_slot + self.active
    }
}

#[derive(Clone, Debug)]
pub struct Dir {
    pub handle: Handle,
    pub key: DirKey,
    /// The parent, and this directory's number in it. `None` for the top directory.
    pub place: Option<(u32, u32)>,
    pub level: u32,
    pub active: bool,
    pub spans: EnumMap<Kind, Span>,
    /// It may hold entries that the catalogue does not know.
    pub needs_listing: bool,
    /// Files that a larger set left in it, beyond those held.
    pub surplus_files: u32,
    pub has_surplus_dirs: bool,
    /// Where the spares go that are meant for it: its first shelf if it is full, else itself.
    pub dir_for_spares: u32,
}

/// An entry that exists to be removed or renamed, and has no popularity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spare {
    pub dir: u32,
    pub serial: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Spares {
    pub files: Vec<Spare>,
    pub dirs: Vec<Spare>,
}

#[derive(Debug)]
pub struct Catalogue {
    /// Parents come before their children.
    pub dirs: Vec<Dir>,
    pub files: Objects,
    pub symlinks: Objects,
    pub spares: Spares,
    /// Entries of wbgen's that the set has no place for, by directory. The next build removes them.
    pub orphans: FxHashSet<(u32, Name)>,
    /// The next number for a spare or a generation.
    pub next_serial: u32,
    /// Only of a tree that wbgen did not make.
    pub names: Option<FoundNames>,
    /// The number of the set's latest [`Name::Seal`], and 0 if it has none.
    pub seal: u32,
    /// No two workers may write to one file, however few files there are.
    pub is_verified: bool,
    /// Of the last load.
    pub calls_by_file: CallsByFile,
}

impl Dir {
    #[inline]
    pub fn name_of(&self, kind: Kind, slot: u32, generation: u32) -> Name {
        let index = slot - self.spans[kind].first_slot;
        match kind {
            Kind::File => Name::File { index: self.key.first_file + index, generation },
            Kind::Symlink => Name::Symlink(index),
        }
    }

    /// It stays with the slot, whichever file is in it. Its owner and its data follow from it.
    #[inline]
    pub fn file_key(&self, slot: u32) -> u64 {
        self.key.file_key(slot - self.spans[Kind::File].first_slot)
    }

    /// The slot of the object with this number in its name, if the catalogue holds one.
    pub fn slot_of(&self, kind: Kind, index: u32) -> Option<u32> {
        let first = if kind == Kind::File { self.key.first_file } else { 0 };
        let Span { first_slot, held, .. } = self.spans[kind];
        index.checked_sub(first).filter(|&at| at < held).map(|at| first_slot + at)
    }
}

impl Catalogue {
    /// `first_serial` must differ from run to run, so that new names meet no old ones.
    pub fn new(first_serial: u32) -> Catalogue {
        Catalogue {
            dirs: Vec::new(),
            files: Objects::default(),
            symlinks: Objects::default(),
            spares: Spares::default(),
            orphans: FxHashSet::default(),
            next_serial: first_serial,
            names: None,
            seal: 0,
            is_verified: false,
            calls_by_file: CallsByFile::default(),
        }
    }

    pub fn objects(&self, kind: Kind) -> &Objects {
        match kind {
            Kind::File => &self.files,
            Kind::Symlink => &self.symlinks,
        }
    }

    pub fn objects_mut(&mut self, kind: Kind) -> &mut Objects {
        match kind {
            Kind::File => &mut self.files,
            Kind::Symlink => &mut self.symlinks,
        }
    }

    pub fn active_count(&self, kind: Kind) -> u64 {
        self.dirs.iter().map(|dir| u64::from(dir.spans[kind].active)).sum()
    }

    /// The objects that the load at the present scale uses.
    pub fn active(&self, kind: Kind) -> impl Iterator<Item = &Object> {
        let records = &self.objects(kind).records;
        let slots = self.dirs.iter().flat_map(move |dir| dir.spans[kind].active_slots());
        slots.map(|slot| &records[slot as usize])
    }

    /// Makes the objects of `layout` the active ones, keeping all that is known.
    pub fn rescale(&mut self, layout: &Layout, file_bytes: &Dist) {
        let known: FxHashMap<DirKey, usize> =
            self.dirs.iter().enumerate().map(|(at, dir)| (dir.key, at)).collect();
        for dir in &mut self.dirs {
            dir.active = false;
            dir.spans.values_mut().for_each(|span| span.active = 0);
        }
        let mut positions = Vec::with_capacity(layout.dirs.len());
        for planned in &layout.dirs {
            let at = known.get(&planned.key).copied().unwrap_or_else(|| {
                self.dirs.push(Dir {
                    handle: Handle::UNKNOWN,
                    key: planned.key,
                    place: planned.place.map(|(parent, index)| (positions[parent], index)),
                    level: planned.level,
                    active: false,
                    spans: EnumMap::default(),
                    needs_listing: true,
                    surplus_files: 0,
                    has_surplus_dirs: false,
                    dir_for_spares: 0,
                });
                self.dirs.len() - 1
            });
            positions.push(at as u32);
            let dir = &mut self.dirs[at];
            (dir.active, dir.dir_for_spares) = (true, at as u32);
            dir.spans[Kind::File].active = planned.files;
            dir.spans[Kind::Symlink].active = planned.symlinks;
            let grows = planned.files > dir.spans[Kind::File].held;
            dir.needs_listing |= dir.surplus_files > 0 && grows;
            self.note_shelving(at as u32, grows || at >= known.len());
        }
        self.grow(Kind::File, |key, index| key.file_bytes(file_bytes, index));
        self.grow(Kind::Symlink, |_, _| 0);
    }

    /// For a shelf, the directory whose entries it holds. For any other, itself.
    pub fn shelved_from(&self, mut dir: u32) -> u32 {
        while let Dir { key, place: Some((parent, _)), .. } = self.dirs[dir as usize]
            && key.is_shelf()
        {
            dir = parent;
        }
        dir
    }

    fn note_shelving(&mut self, at: u32, has_grown: bool) {
        let Dir { key, place: Some((parent, _)), .. } = self.dirs[at as usize] else { return };
        let full = self.shelved_from(parent);
        if !key.is_shelf() && full == parent {
            return;
        }
        let full_dir = &mut self.dirs[full as usize];
        if full == parent {
            full_dir.dir_for_spares = at;
        }
        // A release without shelves may have left there what now belongs here.
        full_dir.needs_listing |=
            has_grown && (full_dir.surplus_files > 0 || full_dir.has_surplus_dirs);
    }

    /// Has the next build remove these names, whether they exist or not, and make anew the
    /// files that had them.
    pub(super) fn disown(&mut self, names: impl Iterator<Item = (u32, Name)>) {
        for (dir, name) in names {
            if let Name::File { index, generation } = name
                && let Some(slot) = self.dirs[dir as usize].slot_of(Kind::File, index)
                && self.files.records[slot as usize].generation == generation
            {
                self.files.records[slot as usize].forget();
            }
            self.orphans.insert((dir, name));
        }
        let Catalogue { spares: Spares { files, dirs }, orphans, .. } = self;
        files.retain(|spare| !orphans.contains(&(spare.dir, Name::Spare(spare.serial))));
        dirs.retain(|spare| !orphans.contains(&(spare.dir, Name::SpareDir(spare.serial))));
    }

    /// Has the next build make anew the files that loads have made or renamed.
    pub fn disown_files_of_loads(&mut self) {
        let files = self.files.records.iter().zip(0..).filter(|(file, _)| file.generation != 0);
        let names = files.filter_map(|(file, slot)| {
            let dir = &self.dirs[file.dir as usize];
            let is_active = dir.spans[Kind::File].active_slots().contains(&slot);
            is_active.then(|| (file.dir, dir.name_of(Kind::File, slot, file.generation)))
        });
        self.disown(Vec::from_iter(names).into_iter());
    }

    fn grow(&mut self, kind: Kind, planned_bytes: impl Fn(DirKey, u32) -> u64) {
        let spans = || self.dirs.iter().map(|dir| dir.spans[kind]);
        if spans().all(|span| span.active <= span.held) {
            return;
        }
        let total = spans().map(|span| span.held.max(span.active) as usize).sum();
        let old = std::mem::take(self.objects_mut(kind));
        let mut grown = Objects::with_capacity(total);
        for (at, dir) in self.dirs.iter_mut().enumerate() {
            let Span { first_slot, held, active } = dir.spans[kind];
            dir.spans[kind] =
                Span { first_slot: grown.records.len() as u32, held: held.max(active), active };
            grown.extend_from(&old, first_slot as usize..(first_slot + held) as usize);
            let new = |index| Object::absent(at as u32, planned_bytes(dir.key, index));
            grown.records.extend((held..active).map(new));
        }
        *self.objects_mut(kind) = grown;
    }

    /// Drops all that was learnt from the server, so that the next build looks at everything.
    pub fn forget(&mut self) {
        // No build looks at a tree that wbgen did not make, and no load changes it.
        if self.names.is_some() {
            return;
        }
        for dir in &mut self.dirs {
            dir.handle = Handle::UNKNOWN;
            dir.needs_listing = true;
        }
        self.files.records.iter_mut().chain(&mut self.symlinks.records).for_each(Object::forget);
        self.spares = Spares::default();
        self.orphans.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Workload;
    use crate::workload::fileset::Scale;

    #[test]
    fn growing_keeps_every_file_and_shrinking_only_sets_some_aside() {
        let workload = Workload::preset("spec97").unwrap();
        let mut catalogue = Catalogue::new(1);
        let rescale = |catalogue: &mut Catalogue, rate_per_s| {
            let layout = Layout::new(&workload, Scale::RatePerS(rate_per_s)).unwrap();
            catalogue.rescale(&layout, &workload.file_bytes);
        };
        let seen = |catalogue: &Catalogue| -> Vec<_> {
            catalogue.active(Kind::File).map(|f| (f.dir, f.planned_bytes, f.generation)).collect()
        };
        rescale(&mut catalogue, 10.0);
        (catalogue.files.records.iter_mut().zip(1..)).for_each(|(file, n)| file.generation = n);
        let small = seen(&catalogue);

        rescale(&mut catalogue, 100.0);
        assert_eq!(seen(&catalogue).len(), 4200);
        rescale(&mut catalogue, 10.0);
        assert_eq!(seen(&catalogue), small);
        assert_eq!(catalogue.files.records.len(), 4200);
    }
}
