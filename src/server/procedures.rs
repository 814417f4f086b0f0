//! What each NFSv3 procedure does to the file system, and what it answers.

use super::fs::{
    ALL_RIGHTS, Body, Dir, FileSystem, MAX_FILE_BYTES, MAX_LINKS, MAX_NAME_BYTES, MAX_TARGET_BYTES,
    Node, NodeId, Place, Time,
};
use crate::data::Op;
use crate::proto::nfs3::{
    Attrs, Before, Call, CreateHow, Entry, FileType, FsInfo, Listed, ListingWriter, Page, Results,
    SetAttrs, Stability, Status, Wcc,
};
use crate::proto::rpc::Caller;
use crate::proto::xdr::padded;

/// A call's circumstances, and the buffer for its results.
pub struct Answer<'a> {
    pub out: &'a mut Vec<u8>,
    pub now: Time,
    pub caller: Caller,
    pub max_transfer_bytes: u32,
    pub write_verifier: u64,
    /// What follows the arguments, which for a WRITE is its data.
    pub data: &'a [u8],
    /// That of the data file which the call named, if it named one.
    pub mirror: Option<u8>,
}

/// Whether `op` goes to [`Answer::change`]. The others go to [`Answer::look`].
pub fn changes_something(op: Op) -> bool {
    op == Op::Setattr || (Op::Write..=Op::Link).contains(&op)
}

fn wcc(before: Before, after: &Attrs) -> Wcc<'_> {
    Wcc { before: Some(before), after: Some(after) }
}

impl Answer<'_> {
    #[inline]
    pub fn look(self, fs: &FileSystem, call: &Call<'_>) -> Result<(), Status> {
        let attrs_of = |handle| fs.resolve(handle).map(|id| fs.attrs(id));
        match *call {
            Call::Null => {}
            Call::Getattr(object) => Results::Getattr(&attrs_of(object)?).put(self.out),
            Call::Lookup(entry) => self.lookup(fs, fs.place(entry)?)?,
            Call::Access { object, rights } => {
                let (attrs, rights) = (Some(&attrs_of(object)?), rights & ALL_RIGHTS);
                Results::Access { attrs, rights }.put(self.out);
            }
            Call::Readlink(link) => {
                let id = fs.resolve(link)?;
                let (attrs, target) = (Some(&fs.attrs(id)), fs[id].target()?);
                Results::Readlink { attrs, target }.put(self.out);
            }
            Call::Read { file, offset, bytes } => {
                self.read(fs, fs.resolve(file)?, offset, bytes)?
            }
            Call::Readdir { dir, page } => self.list(fs, fs.resolve(dir)?, page, false)?,
            Call::Readdirplus { dir, page } => self.list(fs, fs.resolve(dir)?, page, true)?,
            Call::Fsstat(object) => {
                Results::Fsstat { attrs: Some(&attrs_of(object)?), stat: fs.stat() }.put(self.out);
            }
            Call::Fsinfo(object) => self.fsinfo(&attrs_of(object)?),
            Call::Pathconf(object) => {
                let (attrs, max_name_bytes) = (Some(&attrs_of(object)?), MAX_NAME_BYTES as u32);
                Results::Pathconf { attrs, max_links: MAX_LINKS, max_name_bytes }.put(self.out);
            }
            Call::Commit { file, .. } => self.commit(fs, fs.resolve(file)?)?,
            _ => return Err(Status::SERVERFAULT),
        }
        Ok(())
    }

    pub fn change(self, fs: &mut FileSystem, call: &Call<'_>) -> Result<(), Status> {
        match *call {
            Call::Setattr { object, attrs, if_ctime } => self.setattr(fs, object, &attrs, if_ctime),
            Call::Write { file, offset, bytes, stability } => {
                self.write(fs, file, offset, bytes, stability)
            }
            Call::Create { entry, how } => self.create(fs, fs.place(entry)?, how),
            Call::Mkdir { entry, attrs } => {
                let place = fs.place(entry)?;
                let body = Body::Dir(Dir::new(place.dir));
                let node = self.node(FileType::Directory, Some(body), attrs)?;
                self.make(fs, place, node)
            }
            Call::Symlink { target, .. } if target.len() > MAX_TARGET_BYTES => {
                Err(Status::NAMETOOLONG)
            }
            Call::Symlink { entry, attrs, target } => {
                let node =
                    self.node(FileType::Symlink, Some(Body::Target(target.into())), attrs)?;
                self.make(fs, fs.place(entry)?, node)
            }
            Call::Mknod {
                file_type: FileType::Regular | FileType::Directory | FileType::Symlink,
                ..
            } => Err(Status::BADTYPE),
            Call::Mknod { entry, file_type, attrs, device } => {
                let node = Node { size_or_device: device, ..self.node(file_type, None, attrs)? };
                self.make(fs, fs.place(entry)?, node)
            }
            Call::Remove(entry) => self.remove(fs, entry, false),
            Call::Rmdir(entry) => self.remove(fs, entry, true),
            Call::Rename { from, to } => self.rename(fs, from, to),
            Call::Link { file, entry } => self.link(fs, file, entry),
            _ => Err(Status::SERVERFAULT),
        }
    }

    fn lookup(self, fs: &FileSystem, place: Place<'_>) -> Result<(), Status> {
        let id = place.occupant.ok_or(Status::NOENT)?;
        let (attrs, dir) = (Some(&fs.attrs(id)), Some(&fs.attrs(place.dir)));
        Results::Lookup { handle: &fs.handle(id), attrs, dir }.put(self.out);
        Ok(())
    }

    fn read(self, fs: &FileSystem, id: NodeId, offset: u64, bytes: u32) -> Result<(), Status> {
        fs[id].require_regular()?;
        let left_bytes = fs[id].size_bytes().saturating_sub(offset);
        let bytes = left_bytes.min(bytes.min(self.max_transfer_bytes).into());
        let (attrs, at_end) = (Some(&fs.attrs(id)), bytes == left_bytes);
        Results::Read { attrs, bytes: bytes as u32, at_end }.put(self.out);
        let start = self.out.len() - padded(bytes as usize);
        fs.read(id, self.mirror, offset, &mut self.out[start..][..bytes as usize]);
        Ok(())
    }

    /// A cookie is the position of the next entry: `.` is at 0, `..` at 1, and slot n at n + 2.
    fn list(self, fs: &FileSystem, id: NodeId, page: Page, plus: bool) -> Result<(), Status> {
        let dir = fs[id].dir()?;
        let first = usize::try_from(page.cookie).unwrap_or(usize::MAX);
        let dots = [(0, &b"."[..], id), (1, &b".."[..], dir.parent)].into_iter().skip(first);
        let names = dir.entries_from(first.saturating_sub(2));
        let entries = dots.chain(names.map(|(slot, name, id)| (slot + 2, name, id)));
        let max_bytes = page.max_bytes.min(self.max_transfer_bytes);
        let mut writer = ListingWriter::new(self.out, plus, Some(&fs.attrs(id)), 0, max_bytes);
        for (listed, (position, name, id)) in entries.enumerate() {
            let details = plus.then(|| (fs.attrs(id), fs.handle(id)));
            let (attrs, handle) = details.as_ref().map(|(a, h)| (a, &h[..])).unzip();
            let entry = Listed { name, cookie: position as u64 + 1, attrs, handle };
            if !writer.push(id.fileid(), entry) {
                writer.finish(false);
                return if listed == 0 { Err(Status::TOOSMALL) } else { Ok(()) };
            }
        }
        writer.finish(true);
        Ok(())
    }

    fn fsinfo(self, attrs: &Attrs) {
        let info = FsInfo {
            max_read_bytes: self.max_transfer_bytes,
            max_write_bytes: self.max_transfer_bytes,
            max_file_bytes: MAX_FILE_BYTES,
        };
        Results::Fsinfo { attrs: Some(attrs), info }.put(self.out);
    }

    fn commit(self, fs: &FileSystem, id: NodeId) -> Result<(), Status> {
        fs[id].require_regular()?;
        fs.commit(id, self.mirror);
        let attrs = fs.attrs(id);
        let file = wcc(fs[id].before(), &attrs);
        Results::Commit { file, verifier: self.write_verifier }.put(self.out);
        Ok(())
    }

    fn setattr(
        self,
        fs: &mut FileSystem,
        object: &[u8],
        attrs: &SetAttrs,
        if_ctime: Option<u64>,
    ) -> Result<(), Status> {
        let id = fs.resolve(object)?;
        let before = fs[id].before();
        if if_ctime.is_some_and(|ctime| ctime != before.ctime) {
            return Err(Status::NOT_SYNC);
        }
        fs.set(id, attrs, self.now)?;
        Results::Changed(wcc(before, &fs.attrs(id))).put(self.out);
        Ok(())
    }

    fn write(
        self,
        fs: &mut FileSystem,
        file: &[u8],
        offset: u64,
        bytes: u32,
        committed: Stability,
    ) -> Result<(), Status> {
        let id = fs.resolve(file)?;
        fs[id].require_regular()?;
        let (before, bytes) = (fs[id].before(), bytes.min(self.max_transfer_bytes));
        fs.write((id, self.mirror), (offset, bytes), self.data, committed, self.now)?;
        let (attrs, verifier) = (fs.attrs(id), self.write_verifier);
        Results::Write { file: wcc(before, &attrs), bytes, committed, verifier }.put(self.out);
        Ok(())
    }

    fn create(self, fs: &mut FileSystem, place: Place<'_>, how: CreateHow) -> Result<(), Status> {
        let file = place.occupant.filter(|&id| fs[id].file_type == FileType::Regular);
        let existing = match (how, file) {
            (CreateHow::Unchecked(attrs), Some(id)) => {
                if let Some(size_bytes) = attrs.size_bytes {
                    fs.set(id, &SetAttrs::with_size(size_bytes), self.now)?;
                }
                id
            }
            (CreateHow::Exclusive { verifier }, Some(id)) if fs[id].has_verifier(verifier) => id,
            (CreateHow::Exclusive { verifier }, _) => {
                let node = Node::new(FileType::Regular, None, self.caller, self.now);
                return self.make(fs, place, node.with_verifier(verifier));
            }
            (CreateHow::Unchecked(attrs) | CreateHow::Guarded(attrs), _) => {
                let node = self.node(FileType::Regular, None, attrs)?;
                return self.make(fs, place, node);
            }
        };
        self.made(fs, existing, place.dir, fs[place.dir].before());
        Ok(())
    }

    fn node(&self, kind: FileType, body: Option<Body>, attrs: SetAttrs) -> Result<Node, Status> {
        Node::new(kind, body, self.caller, self.now).with(attrs, self.now)
    }

    fn make(self, fs: &mut FileSystem, place: Place<'_>, node: Node) -> Result<(), Status> {
        let before = fs[place.dir].before();
        let id = fs.make(place, node, self.now)?;
        self.made(fs, id, place.dir, before);
        Ok(())
    }

    fn made(self, fs: &FileSystem, id: NodeId, dir: NodeId, before: Before) {
        let (handle, attrs, after) = (fs.handle(id), fs.attrs(id), fs.attrs(dir));
        let dir = wcc(before, &after);
        Results::Made { handle: Some(&handle), attrs: Some(&attrs), dir }.put(self.out);
    }

    fn remove(self, fs: &mut FileSystem, entry: Entry<'_>, as_dir: bool) -> Result<(), Status> {
        let place = fs.place(entry)?;
        let before = fs[place.dir].before();
        fs.remove(place, as_dir, self.now)?;
        Results::Changed(wcc(before, &fs.attrs(place.dir))).put(self.out);
        Ok(())
    }

    fn rename(self, fs: &mut FileSystem, from: Entry<'_>, to: Entry<'_>) -> Result<(), Status> {
        let (from, to) = (fs.place(from)?, fs.place(to)?);
        let before = [from.dir, to.dir].map(|dir| fs[dir].before());
        fs.rename(from, to, self.now)?;
        let after = [from.dir, to.dir].map(|dir| fs.attrs(dir));
        let [from_dir, to_dir] = [0, 1].map(|side| wcc(before[side], &after[side]));
        Results::Rename { from_dir, to_dir }.put(self.out);
        Ok(())
    }

    fn link(self, fs: &mut FileSystem, file: &[u8], entry: Entry<'_>) -> Result<(), Status> {
        let (id, place) = (fs.resolve(file)?, fs.place(entry)?);
        let before = fs[place.dir].before();
        fs.link(id, place, self.now)?;
        let (attrs, after) = (fs.attrs(id), fs.attrs(place.dir));
        Results::Link { attrs: Some(&attrs), dir: wcc(before, &after) }.put(self.out);
        Ok(())
    }
}
