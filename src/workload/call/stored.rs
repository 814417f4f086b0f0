//! A request with its own copy of its handles and names.

use super::request::Request;
use crate::workload::fileset::{Entry, Handle};

/// No name of wbgen's is longer than a handle may be.
#[derive(Clone, Copy, Debug)]
pub struct StoredRequest {
    shape: Request<'static>,
    parts: [Handle; 4],
}

impl StoredRequest {
    pub fn new(request: Request<'_>) -> StoredRequest {
        let (mut parts, mut count) = ([Handle::UNKNOWN; 4], 0);
        let shape = with_parts(request, |part| {
            parts[count] = Handle::new(part);
            count += 1;
            &[]
        });
        StoredRequest { shape, parts }
    }

    pub fn request(&self) -> Request<'_> {
        let mut parts = self.parts.iter();
        with_parts(self.shape, |_| parts.next().map_or(&[], |part| part))
    }
}

/// The same request, with each handle and name replaced in turn.
fn with_parts<'a>(request: Request<'_>, mut new: impl FnMut(&[u8]) -> &'a [u8]) -> Request<'a> {
    use Request::*;
    let mut entry = |Entry { dir, name }: Entry<'_>| Entry { dir: new(dir), name: new(name) };
    match request {
        Null => Null,
        Lookup(at) => Lookup(entry(at)),
        Mkdir(at) => Mkdir(entry(at)),
        Symlink(at) => Symlink(entry(at)),
        Mkfifo(at) => Mkfifo(entry(at)),
        Remove(at) => Remove(entry(at)),
        Rmdir(at) => Rmdir(entry(at)),
        Create { entry: at, guarded, size_bytes } => {
            Create { entry: entry(at), guarded, size_bytes }
        }
        Rename { from, to } => Rename { from: entry(from), to: entry(to) },
        Link { file, entry: at } => Link { entry: entry(at), file: new(file) },
        Getattr(object) => Getattr(new(object)),
        Touch(object) => Touch(new(object)),
        Access(object) => Access(new(object)),
        AccessDir(dir) => AccessDir(new(dir)),
        Walk(path) => Walk(new(path)),
        Open(file) => Open(new(file)),
        Close(file) => Close(new(file)),
        Readlink(symlink) => Readlink(new(symlink)),
        Commit(file) => Commit(new(file)),
        Fsstat(root) => Fsstat(new(root)),
        Fsinfo(root) => Fsinfo(new(root)),
        Pathconf(root) => Pathconf(new(root)),
        Resize { file, size_bytes } => Resize { file: new(file), size_bytes },
        Read { file, offset, bytes } => Read { file: new(file), offset, bytes },
        Write { file, offset, bytes, stable } => Write { file: new(file), offset, bytes, stable },
        List { dir, page, plus } => List { dir: new(dir), page, plus },
    }
}
