//! A request with its own copy of its handles and names.

use super::request::Request;
use crate::workload::fileset::Entry;

#[derive(Clone, Debug)]
pub struct StoredRequest {
    shape: Request<'static>,
    bytes: Vec<u8>,
    ends: [usize; 4],
}

impl StoredRequest {
    pub fn new(request: Request<'_>) -> StoredRequest {
        let (mut bytes, mut ends, mut count) = (Vec::with_capacity(128), [0; 4], 0);
        let shape = with_parts(request, |part| {
            bytes.extend_from_slice(part);
            (ends[count], count) = (bytes.len(), count + 1);
            &[]
        });
        StoredRequest { shape, bytes, ends }
    }

    pub fn request(&self) -> Request<'_> {
        let (mut start, mut ends) = (0, self.ends.into_iter());
        with_parts(self.shape, |_| {
            let end = ends.next().unwrap_or(start);
            &self.bytes[std::mem::replace(&mut start, end)..end]
        })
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
