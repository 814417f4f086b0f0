//! Where a file set stands on the export.

use super::{Catalogue, Entry, Handle, Name, NameText};

/// A set's top directory, as an entry of wbgen's folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SetRoot {
    pub folder: Handle,
    /// The file system that holds the folder.
    pub fsid: u64,
    pub name: String,
}

impl SetRoot {
    pub fn entry(&self) -> Entry<'_> {
        Entry { dir: &self.folder, name: self.name.as_bytes() }
    }

    /// The path from the folder, given the names from the innermost outwards.
    pub fn path_of(&self, names: impl Iterator<Item = Name>) -> String {
        let below = names.fold(String::new(), |below, name| format!("/{name}{below}"));
        format!("{}{below}", self.name)
    }
}

impl Catalogue {
    /// A directory as an entry of its parent.
    pub fn dir_entry<'a>(
        &'a self,
        root: &'a SetRoot,
        dir: u32,
        text: &'a mut NameText,
    ) -> Entry<'a> {
        match self.dirs[dir as usize].place {
            Some((parent, index)) => Entry {
                dir: &self.dirs[parent as usize].handle,
                name: Name::Dir(index).spell(text),
            },
            None => root.entry(),
        }
    }

    pub fn dir_path(&self, root: &SetRoot, dir: u32) -> String {
        let place = |dir: u32| self.dirs[dir as usize].place;
        let places = std::iter::successors(place(dir), |&(parent, _)| place(parent));
        root.path_of(places.map(|(_, index)| Name::Dir(index)))
    }
}
