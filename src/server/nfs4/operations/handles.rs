//! The current file handle, and the operations that move it.

use super::{Compound, Focus};
use crate::proto::nfs3::FileType;
use crate::proto::nfs4::Status;
use crate::proto::rpc::{AUTH_NONE, AUTH_SYS};
use crate::proto::xdr::Put;
use crate::server::fs::{NodeId, Place};
use crate::server::nfs4::from_v3;
use crate::server::striping::DataFile;

fn parts(path: &[u8]) -> Vec<&[u8]> {
    path.split(|&byte| byte == b'/').filter(|part| !part.is_empty()).collect()
}

impl<'a> Compound<'a> {
    #[inline]
    pub(super) fn focus_on(&mut self, id: NodeId) {
        self.current = Focus { object: Some(self.fs().reference(id)), ..Focus::default() };
    }

    #[inline]
    pub(super) fn putfh(&mut self, handle: &[u8]) -> Result<(), Status> {
        let (handle, data_file) =
            DataFile::of(handle).map_or((handle, None), |(own, it)| (own, Some(it)));
        self.focus_on(self.fs().resolve(handle).map_err(from_v3)?);
        self.current.data_file = data_file;
        Ok(())
    }

    /// An earlier operation may have removed it.
    #[inline]
    pub(super) fn object_of(&self, focus: Focus) -> Result<NodeId, Status> {
        self.fs().follow(focus.object.ok_or(Status::NOFILEHANDLE)?).map_err(from_v3)
    }

    #[inline]
    pub(super) fn object(&self) -> Result<NodeId, Status> {
        self.object_of(self.current)
    }

    #[inline]
    pub(super) fn require_regular(&self, id: NodeId) -> Result<NodeId, Status> {
        match self.fs()[id].file_type {
            FileType::Regular => Ok(id),
            FileType::Directory => Err(Status::ISDIR),
            FileType::Symlink => Err(Status::SYMLINK),
            _ => Err(Status::WRONG_TYPE),
        }
    }

    #[inline]
    pub(super) fn place(&self, dir: Focus, name: &'a [u8]) -> Result<Place<'a>, Status> {
        let dir = self.object_of(dir)?;
        match name {
            _ if self.fs()[dir].file_type == FileType::Symlink => Err(Status::SYMLINK),
            b"" => Err(Status::INVAL),
            b"." | b".." => Err(Status::BADNAME),
            _ => self.fs().place_in(dir, name).map_err(|status| match from_v3(status) {
                Status::ACCESS => Status::BADCHAR,
                other => other,
            }),
        }
    }

    #[inline]
    pub(super) fn occupant(&self, name: &'a [u8]) -> Result<NodeId, Status> {
        self.place(self.current, name)?.occupant.ok_or(Status::NOENT)
    }

    pub(super) fn parent(&self) -> Result<NodeId, Status> {
        let id = self.object()?;
        let parent = self.fs()[id].dir().map_err(from_v3)?.parent;
        if id == NodeId::ROOT { Err(Status::NOENT) } else { Ok(parent) }
    }

    /// LOOKUPs straight after PUTROOTFH spell an export's path. As with MOUNT, any leads to the
    /// root, even if the root holds such a name.
    #[inline]
    pub(super) fn lookup(&mut self, name: &'a [u8]) -> Result<(), Status> {
        if let Some(walked) = &mut self.mount_path {
            let Some(paths) = self.at.terms.paths else { return Ok(()) };
            let has_arrived = paths.iter().any(|path| parts(path) == *walked);
            walked.push(name);
            if paths.iter().any(|path| parts(path).starts_with(walked)) {
                return Ok(());
            }
            if !has_arrived {
                return Err(Status::NOENT);
            }
            self.mount_path = None;
        }
        self.occupant(name).map(|id| self.focus_on(id))
    }

    pub(super) fn getfh(&mut self) -> Result<(), Status> {
        let handle = self.fs().handle(self.object()?);
        self.out.opaque(&handle);
        Ok(())
    }

    /// It uses up the current file handle.
    pub(super) fn secinfo(&mut self) {
        [2, AUTH_SYS, AUTH_NONE].into_iter().for_each(|word| self.out.u32(word));
        self.current = Focus::default();
    }
}
