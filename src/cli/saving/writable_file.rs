//! A place to write a result, proven writable before any load starts.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::cli::terminal::print;
use crate::data::Failure;

/// The kernel's own limit on a chain of symlinks.
const MAX_LINKS: usize = 40;

pub struct WritableFile {
    /// As the user wrote it.
    name: PathBuf,
    kind: Kind,
}

enum Kind {
    Stdout,
    /// A pipe, a device or an inherited descriptor, which takes one document.
    Stream(File),
    /// The end of the chain of symlinks, which is replaced atomically.
    Regular(PathBuf),
}

impl WritableFile {
    /// `-` is standard output. What is already at `name` stays until the first write.
    pub fn open(name: &Path) -> Result<WritableFile, Failure> {
        let kind = probe(name).map_err(|error| cannot_write(name, &error))?;
        Ok(WritableFile { name: name.into(), kind })
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    pub fn is_stdout(&self) -> bool {
        matches!(self.kind, Kind::Stdout)
    }

    /// Whether a write replaces the one before it.
    pub fn is_replaceable(&self) -> bool {
        matches!(self.kind, Kind::Regular(_))
    }

    pub fn write(&self, bytes: &[u8]) -> Result<(), Failure> {
        let written = match &self.kind {
            Kind::Stdout => return print::stdout(bytes),
            Kind::Stream(file) => (&*file).write_all(bytes),
            Kind::Regular(path) => replace(path, bytes),
        };
        written.map_err(|error| cannot_write(&self.name, &error))
    }
}

/// Whether writing to one would overwrite, or mix with, the other.
pub fn is_same_place(a: &Path, b: &Path) -> bool {
    let to_stdout = |name: &Path| name == "-" || fs::metadata(name).is_ok_and(|at| is_stdout(&at));
    let lead_to_one = follow_links(a).is_ok_and(|a| follow_links(b).is_ok_and(|b| a == b));
    a != "/dev/null" && b != "/dev/null" && (lead_to_one || to_stdout(a) && to_stdout(b))
}

fn probe(name: &Path) -> io::Result<Kind> {
    let existing = match fs::metadata(name) {
        _ if name == "-" => return Ok(Kind::Stdout),
        Ok(metadata) => Some(metadata),
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let path = follow_links(name)?;
    if let Some(metadata) = &existing {
        if is_stdout(metadata) && name != "/dev/null" {
            return Ok(Kind::Stdout);
        }
        let is_descriptor = path.starts_with("/proc");
        if metadata.file_type().is_fifo() && !is_descriptor {
            print::stderr(&format!("waiting for a reader of {}", name.display()));
        }
        let file = File::options().append(true).open(name)?;
        if is_descriptor || !metadata.is_file() {
            return Ok(Kind::Stream(file));
        }
    }
    // A real write, so that a disk which is already full shows now.
    draft(&path, &[b'\n'; 4096])?;
    Ok(Kind::Regular(path))
}

fn is_stdout(file: &Metadata) -> bool {
    let stdout = io::stdout().as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata());
    stdout.is_ok_and(|stdout| (stdout.dev(), stdout.ino()) == (file.dev(), file.ino()))
}

/// Where `name` leads, whether or not a file is there. It stops at `/proc`, whose links are
/// descriptors.
fn follow_links(name: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(name)?;
    for _ in 0..MAX_LINKS {
        let ends_in_slash = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let (Some(folder), Some(file), false) = (path.parent(), path.file_name(), ends_in_slash)
        else {
            return Err(io::ErrorKind::IsADirectory.into());
        };
        let folder = folder.canonicalize()?;
        path = folder.join(file);
        match fs::read_link(&path) {
            Ok(next) if !folder.starts_with("/proc") => path = folder.join(next),
            _ => break,
        }
    }
    Ok(path)
}

/// A hidden file beside `path` that holds `bytes`, with the owner and mode of what it replaces.
fn draft(path: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let create = |at: &Path| File::options().write(true).create_new(true).open(at);
    let folder = path.parent().unwrap_or(path);
    let draft = tempfile::Builder::new().prefix(".wbgen-").make_in(folder, create)?;
    let mut file = draft.as_file();
    if let Ok(old) = fs::metadata(path) {
        // Only root may give a file away, and some file systems have no modes.
        let _ = fchown(file, Some(old.uid()), Some(old.gid()));
        let _ = file.set_permissions(Permissions::from_mode(old.mode() & 0o777));
    }
    file.write_all(bytes)?;
    file.sync_all()?;
    Ok(draft)
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    match draft(path, bytes)?.persist(path) {
        Ok(_) => Ok(()),
        // A file that is itself a mount point, as in a container, cannot be renamed over.
        Err(refusal) if refusal.error.kind() == io::ErrorKind::ResourceBusy => {
            fs::write(path, bytes)
        }
        Err(refusal) => Err(refusal.error),
    }
}

fn cannot_write(name: &Path, error: &io::Error) -> Failure {
    use io::ErrorKind::*;
    let remedy = match error.kind() {
        NotFound | NotADirectory => "Create its folder first, or name another file.",
        IsADirectory => "Name a file inside that folder.",
        StorageFull | QuotaExceeded | FileTooLarge => "Free some space, or name another file.",
        BrokenPipe => "Its reader has gone. Name a regular file instead.",
        _ => "Name a file that you may write, in a folder that you may write.",
    };
    Failure::new(format!("cannot write {}: {error}", name.display()), remedy)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn opening_leaves_an_earlier_result_and_no_litter() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.json");
        fs::write(&path, "earlier").unwrap();
        WritableFile::open(&path).unwrap();
        WritableFile::open(&folder.path().join("b.json")).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "earlier");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_write_goes_through_links_and_keeps_the_mode() {
        let folder = tempfile::tempdir().unwrap();
        let (link, real) = (folder.path().join("link"), folder.path().join("real"));
        symlink("real", &link).unwrap();
        let output = WritableFile::open(&link).unwrap();
        output.write(b"one").unwrap();
        fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
        let reader = File::open(&real).unwrap();
        output.write(b"two").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(&real).unwrap(), "two");
        assert_eq!(fs::metadata(&real).unwrap().mode() & 0o777, 0o640);
        assert_eq!(io::read_to_string(reader).unwrap(), "one", "a reader sees a whole document");
    }

    #[test]
    fn unwritable_places_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        symlink("loop", folder.path().join("loop")).unwrap();
        for name in [".", "absent/", "absent/a.json", "loop", "/proc/a.json", &"n".repeat(300)] {
            assert!(WritableFile::open(&folder.path().join(name)).is_err(), "{name}");
        }
    }

    #[test]
    fn a_device_is_written_and_never_replaced() {
        let full = WritableFile::open(Path::new("/dev/full")).unwrap();
        assert!(!full.is_replaceable());
        assert!(full.write(b"x").unwrap_err().to_string().contains("Free some space"));
    }
}
