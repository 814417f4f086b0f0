//! wbgen's folder on the export: the only place where it writes or removes anything.

use std::time::Duration;

use crate::data::Failure;
use crate::data::units::printable;
use crate::rig::client::nfs::NfsClient;
use crate::workload::call::{ErrorKind, FileType, Request};
use crate::workload::fileset::{Entry, Handle, SetRoot};

/// The marker's name carries the format version, since some servers keep no data.
const MARKER_PREFIX: &str = "WBGEN-FOLDER-V";
pub const MARKER: &str = "WBGEN-FOLDER-V1";
const MAX_NAMES: usize = 100_000;
/// Enough to say why a folder without the marker is refused.
const MAX_FOREIGN_NAMES: usize = 1000;
/// Another run that has just made the folder marks it within this time.
const MARKING_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Folder {
    pub handle: Handle,
    /// From the export's root.
    pub path: String,
    fsid: u64,
    parent: Handle,
    name: String,
}

pub fn is_set_name(name: &str) -> bool {
    let hash = ["set-data-", "set-sparse-"].iter().find_map(|prefix| name.strip_prefix(prefix));
    let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    hash.is_some_and(|hash| hash.len() == 16 && hash.bytes().all(is_digit))
}

/// The names along `path`, which stays inside the export.
fn names_along(path: &str) -> Result<Vec<&str>, Failure> {
    let names: Vec<&str> = path.trim_end_matches('/').split('/').collect();
    if names.iter().any(|name| matches!(*name, "" | "." | "..") || name.contains('\0')) {
        return Err(Failure::new(
            format!(
                "--dir {} does not name a folder inside the export",
                printable(path.as_bytes())
            ),
            "Give a relative path without . or .., such as wbgen or scratch/wbgen.",
        ));
    }
    Ok(names)
}

fn not_a_folder(path: &str) -> Failure {
    Failure::new(
        format!(
            "{} on the export is no folder, and wbgen follows no symlink",
            printable(path.as_bytes())
        ),
        "Choose another place with --dir.",
    )
}

fn unmarked(path: &str, names: &[Vec<u8>]) -> Failure {
    let path = printable(path.as_bytes());
    if names.iter().any(|name| name.starts_with(MARKER_PREFIX.as_bytes())) {
        return Failure::new(
            format!("the folder {path} on the export was made by a later version of wbgen"),
            "Use that version, or choose another folder with --dir.",
        );
    }
    // A run that was killed between making the folder and marking it leaves an empty one.
    let or_remove = if names.is_empty() { ", or remove this empty one" } else { "" };
    Failure::new(
        format!("the folder {path} exists on the export, and wbgen did not make it"),
        format!("wbgen will not touch it. Name a new folder, as in --dir {path}/wbgen{or_remove}."),
    )
}

impl Folder {
    /// The folder, if it exists. One that wbgen did not make is refused.
    pub fn find(
        client: &mut NfsClient,
        root: Handle,
        path: &str,
    ) -> Result<Option<Folder>, Failure> {
        let Some((parent, name)) = Folder::parent(client, root, path)? else { return Ok(None) };
        let Some(folder) = Folder::look_up(client, parent, name, path)? else { return Ok(None) };
        if client.find(&folder.handle, MARKER, &folder.path_of(MARKER))?.is_some() {
            return Ok(Some(folder));
        }
        let mut names = client.names(&folder.handle, path, MAX_FOREIGN_NAMES)?;
        if names.is_empty() {
            std::thread::sleep(MARKING_PAUSE);
            names = client.names(&folder.handle, path, MAX_FOREIGN_NAMES)?;
        }
        if names.iter().any(|name| name == MARKER.as_bytes()) {
            return Ok(Some(folder));
        }
        Err(unmarked(path, &names))
    }

    pub fn find_or_make(
        client: &mut NfsClient,
        root: Handle,
        path: &str,
    ) -> Result<Folder, Failure> {
        if let Some(folder) = Folder::find(client, root, path)? {
            return Ok(folder);
        }
        let gone = || {
            Failure::new(
                format!(
                    "the folder above {} does not exist on the export",
                    printable(path.as_bytes())
                ),
                "wbgen makes only the last part of --dir. Make the rest, or choose another place.",
            )
        };
        let (parent, name) = Folder::parent(client, root, path)?.ok_or_else(gone)?;
        let entry = Entry { dir: &parent, name: name.as_bytes() };
        let existed = client.attempt(Request::Mkdir(entry), path, &[ErrorKind::Exists])?.is_some();
        let was_resent = client.last_was_resent;
        let folder = Folder::look_up(client, parent, name, path)?.ok_or_else(gone)?;
        // Someone was quicker, unless that was the first copy of this very MKDIR.
        if existed && !(was_resent && folder.names(client)?.is_empty()) {
            return Folder::find(client, root, path)?.ok_or_else(gone);
        }
        if let Err(failure) = folder.create(client, MARKER, &[]) {
            // Unmarked, it would stand in the way of the next run. It is still empty.
            _ = client.attempt(Request::Rmdir(entry), path, &[]);
            return Err(failure);
        }
        Ok(folder)
    }

    fn parent<'p>(
        client: &mut NfsClient,
        root: Handle,
        path: &'p str,
    ) -> Result<Option<(Handle, &'p str)>, Failure> {
        let (mut dir, names) = (root, names_along(path)?);
        for depth in 1..names.len() {
            match Folder::look_up(client, dir, names[depth - 1], &names[..depth].join("/"))? {
                Some(above) => dir = above.handle,
                None => return Ok(None),
            }
        }
        Ok(names.last().map(|name| (dir, *name)))
    }

    fn look_up(
        client: &mut NfsClient,
        parent: Handle,
        name: &str,
        path: &str,
    ) -> Result<Option<Folder>, Failure> {
        match client.find(&parent, name, path)? {
            Some((handle, attrs)) if attrs.file_type == FileType::Directory => Ok(Some(Folder {
                handle,
                path: path.into(),
                fsid: attrs.fsid,
                parent,
                name: name.into(),
            })),
            Some(_) => Err(not_a_folder(path)),
            None => Ok(None),
        }
    }

    pub fn path_of(&self, name: &str) -> String {
        format!("{}/{name}", self.path)
    }

    pub fn set_root(&self, name: String) -> SetRoot {
        SetRoot { folder: self.handle, fsid: self.fsid, name }
    }

    pub fn names(&self, client: &mut NfsClient) -> Result<Vec<String>, Failure> {
        let names = client.names(&self.handle, &self.path, MAX_NAMES)?;
        Ok(names.iter().map(|name| printable(name)).collect())
    }

    /// Makes an empty file. Returns the error if it is one of `tolerated`.
    pub fn create(
        &self,
        client: &mut NfsClient,
        name: &str,
        tolerated: &[ErrorKind],
    ) -> Result<Option<ErrorKind>, Failure> {
        let entry = Entry { dir: &self.handle, name: name.as_bytes() };
        let create = Request::Create { entry, guarded: false, size_bytes: None };
        client.attempt(create, &self.path_of(name), tolerated)
    }

    pub fn remove(&self, client: &mut NfsClient, name: &str) -> Result<(), Failure> {
        let entry = Entry { dir: &self.handle, name: name.as_bytes() };
        client
            .attempt(Request::Remove(entry), &self.path_of(name), &[ErrorKind::NotFound])
            .map(drop)
    }

    /// Removes the marker and the folder. If something has appeared in it, both stay.
    pub fn dissolve(&self, client: &mut NfsClient) -> Result<bool, Failure> {
        self.remove(client, MARKER)?;
        let rmdir = Request::Rmdir(Entry { dir: &self.parent, name: self.name.as_bytes() });
        let outcome = client.attempt(
            rmdir,
            &self.path,
            &[ErrorKind::NotFound, ErrorKind::NotEmpty, ErrorKind::Exists],
        );
        if matches!(outcome, Ok(None | Some(ErrorKind::NotFound))) {
            return Ok(true);
        }
        self.create(client, MARKER, &[])?;
        outcome.map(|_| false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_leaves_the_export_is_refused() {
        for path in ["", ".", "..", "/", "/etc", "../x", "a/../b", "a//b", "a/.", "a\0b"] {
            assert!(names_along(path).is_err(), "{path:?}");
        }
        assert_eq!(names_along("a/..b/"), Ok(vec!["a", "..b"]));
    }
}
