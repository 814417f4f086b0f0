//! The operations that change the file system, but for OPEN.

use super::{Compound, WRITING};
use crate::proto::nfs3::{FileType, Stability};
use crate::proto::nfs4::Status;
use crate::proto::xdr::Put;
use crate::server::fs::{Body, Dir, MAX_TARGET_BYTES, Node};
use crate::server::nfs4::args::{Create, Fattr, Stateid};
use crate::server::nfs4::{attrs, from_v3};

impl<'a> Compound<'a> {
    #[inline]
    pub(super) fn write(
        &mut self,
        stateid: Stateid,
        offset: u64,
        committed: Stability,
        bytes: u32,
        data: &[u8],
    ) -> Result<(), Status> {
        let id = self.file_for(WRITING, stateid)?;
        let (mirror, offset) = self.locate(id, Some((offset, bytes)))?;
        let bytes = bytes.min(self.at.terms.max_transfer_bytes);
        let committed =
            if self.at.terms.leaves_writes_unstable { Stability::Unstable } else { committed };
        let (fs, now) = self.fs_to_change()?;
        fs.write((id, mirror), (offset, bytes), data, committed, now).map_err(from_v3)?;
        self.out.u32(bytes);
        self.out.u32(committed as u32);
        self.out.u64(self.at.write_verifier);
        Ok(())
    }

    pub(super) fn setattr(&mut self, stateid: Stateid, asked: Fattr<'_>) -> Result<(), Status> {
        let (id, wishes) = (self.object()?, attrs::wishes(asked)?);
        // Linux truncates a file that it has not opened with the anonymous stateid.
        if wishes.size_bytes.is_some() && !stateid.is_anonymous() {
            self.file_for(WRITING, stateid)?;
        }
        let (fs, now) = self.fs_to_change()?;
        fs.set(id, &wishes, now).map_err(from_v3)?;
        attrs::put_bitmap(self.out, asked.bitmap);
        Ok(())
    }

    pub(super) fn create(&mut self, create: Create<'a>) -> Result<(), Status> {
        let (place, wishes) =
            (self.place(self.current, create.name)?, attrs::wishes(create.attrs)?);
        let kind = create.file_type.filter(|&kind| kind != FileType::Regular);
        let kind = kind.ok_or(Status::BADTYPE)?;
        let body = match (kind, create.target.len()) {
            (FileType::Directory, _) => Some(Body::Dir(Dir::new(place.dir))),
            (FileType::Symlink, 0) => return Err(Status::INVAL),
            (FileType::Symlink, 1..=MAX_TARGET_BYTES) => Some(Body::Target(create.target.into())),
            (FileType::Symlink, _) => return Err(Status::NAMETOOLONG),
            _ => None,
        };
        let (caller, before) = (self.at.caller, self.fs()[place.dir].ctime);
        let (fs, now) = self.fs_to_change()?;
        let node = Node::new(kind, body, caller, now).with(wishes, now).map_err(from_v3)?;
        let id = fs.make(place, Node { size_or_device: create.device, ..node }, now);
        self.focus_on(id.map_err(from_v3)?);
        self.put_change(place.dir, before);
        attrs::put_bitmap(self.out, create.attrs.bitmap & !attrs::SIZE_ALONE);
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &'a [u8]) -> Result<(), Status> {
        let place = self.place(self.current, name)?;
        let (fs, now) = self.fs_to_change()?;
        let (before, as_dir) =
            (fs[place.dir].ctime, place.occupant.is_some_and(|id| fs[id].is_dir()));
        fs.remove(place, as_dir, now).map_err(from_v3)?;
        self.put_change(place.dir, before);
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &'a [u8], to: &'a [u8]) -> Result<(), Status> {
        let (from, to) = (self.place(self.saved, from)?, self.place(self.current, to)?);
        let (fs, now) = self.fs_to_change()?;
        let dirs = [from.dir, to.dir].map(|dir| (dir, fs[dir].ctime));
        fs.rename(from, to, now).map_err(|status| match from_v3(status) {
            // Version 4 has one error for all that cannot be replaced.
            Status::ISDIR | Status::NOTDIR | Status::NOTEMPTY => Status::EXIST,
            other => other,
        })?;
        dirs.into_iter().for_each(|(dir, before)| self.put_change(dir, before));
        Ok(())
    }

    pub(super) fn link(&mut self, name: &'a [u8]) -> Result<(), Status> {
        let (id, place) = (self.object_of(self.saved)?, self.place(self.current, name)?);
        let (fs, now) = self.fs_to_change()?;
        let before = fs[place.dir].ctime;
        fs.link(id, place, now).map_err(from_v3)?;
        self.put_change(place.dir, before);
        Ok(())
    }
}
