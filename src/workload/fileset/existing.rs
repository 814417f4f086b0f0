//! A tree that wbgen did not make, as a file set.

use enum_map::EnumMap;

use super::catalogue::Span;
use super::dir_key::DirKey;
use super::{Catalogue, Dir, FoundNames, Handle, Kind, Object, Objects, State};

/// A file or a symlink.
#[derive(Clone, Debug)]
pub struct Found {
    pub dir: u32,
    pub name: Box<[u8]>,
    pub handle: Box<[u8]>,
    pub size_bytes: u64,
}

#[derive(Debug, Default)]
pub struct FoundTree {
    /// Each with the hash of its path.
    pub dirs: Vec<(Handle, u64)>,
    /// In the order of their directories.
    pub objects: EnumMap<Kind, Vec<Found>>,
}

impl FoundTree {
    /// Has all directories, and one of `parts` equal parts of the rest. Objects too few to be
    /// divided are in every part.
    pub fn catalogue(&self, part: usize, parts: usize) -> Catalogue {
        let dir = |(&(handle, path_hash), at): (&(Handle, u64), u32)| Dir {
            handle,
            key: DirKey::of_existing(path_hash),
            place: None,
            level: 1,
            active: true,
            spans: EnumMap::default(),
            needs_listing: false,
            surplus_files: 0,
            has_surplus_dirs: false,
            dir_for_spares: at,
        };
        let mut catalogue = Catalogue::new(0);
        catalogue.dirs = self.dirs.iter().zip(0..).map(dir).collect();
        let mut names = FoundNames::default();
        for (kind, all) in &self.objects {
            let (first, step) = if all.len() < parts { (0, 1) } else { (part, parts) };
            let own = all.iter().skip(first).step_by(step);
            let mut objects = Objects::with_capacity(own.len());
            for (found, slot) in own.zip(0..) {
                let (size_bytes, state) = (found.size_bytes, State::Full);
                objects.records.push(Object::absent(found.dir, size_bytes));
                objects.as_mut().set_handle(slot, &found.handle);
                let record = &mut objects.records[slot as usize];
                (record.size_bytes, record.state) = (size_bytes, state);
                catalogue.dirs[found.dir as usize].spans[kind].held += 1;
                if kind == Kind::File {
                    names.push(&found.name);
                }
            }
            let mut first_slot = 0;
            for span in catalogue.dirs.iter_mut().map(|dir| &mut dir.spans[kind]) {
                *span = Span { first_slot, active: span.held, ..*span };
                first_slot += span.held;
            }
            *catalogue.objects_mut(kind) = objects;
        }
        catalogue.names = Some(names);
        catalogue
    }
}
