//! One object's attributes.

use super::dir::Dir;
use crate::proto::nfs3::{Attrs, Before, FileType, SetAttrs, SetTime, Status};
use crate::proto::rpc::Caller;

pub const MAX_FILE_BYTES: u64 = i64::MAX as u64;
pub const MAX_TARGET_BYTES: usize = 4096;
const DIRECTORY_BYTES: u64 = 4096;
pub const FSID: u64 = 1;

/// Seconds in the high half and nanoseconds in the low one, as on the wire.
pub type Time = u64;

#[inline]
pub fn wire_time(ns: u64) -> Time {
    ((ns / 1_000_000_000) << 32) | (ns % 1_000_000_000)
}

/// An exclusive creation leaves its verifier in the seconds of the access and modification times.
fn verifier_as_times(verifier: u64) -> (Time, Time) {
    (verifier >> 32 << 32, verifier << 32)
}

/// What an object other than a plain file or a special one holds. Boxed, to keep files small.
#[derive(Clone)]
pub enum Body {
    Dir(Dir),
    Target(Box<[u8]>),
}

#[derive(Clone)]
pub struct Node {
    pub body: Option<Box<Body>>,
    /// A file's size, or a device's numbers.
    pub size_or_device: u64,
    pub atime: Time,
    pub mtime: Time,
    pub ctime: Time,
    /// Tells this object from those that had its place before.
    pub generation: u32,
    /// Zero in a vacant place.
    pub links: u32,
    pub owner: Caller,
    pub mode: u16,
    pub file_type: FileType,
}

impl Node {
    pub fn new(file_type: FileType, body: Option<Body>, owner: Caller, now: Time) -> Node {
        let (links, mode) = match file_type {
            FileType::Directory => (2, 0o755),
            FileType::Symlink => (1, 0o777),
            _ => (1, 0o644),
        };
        Node {
            body: body.map(Box::new),
            size_or_device: 0,
            atime: now,
            mtime: now,
            ctime: now,
            generation: 0,
            links,
            owner,
            mode,
            file_type,
        }
    }

    /// With the attributes that its maker asks for. Only a plain file takes a size.
    pub fn with(mut self, attrs: SetAttrs, now: Time) -> Result<Node, Status> {
        let size_bytes = attrs.size_bytes.filter(|_| self.file_type == FileType::Regular);
        self.set(&SetAttrs { size_bytes, ..attrs }, now)?;
        Ok(self)
    }

    pub fn with_verifier(self, verifier: u64) -> Node {
        let (atime, mtime) = verifier_as_times(verifier);
        Node { atime, mtime, ..self }
    }

    pub fn has_verifier(&self, verifier: u64) -> bool {
        (self.atime, self.mtime) == verifier_as_times(verifier)
    }

    #[inline]
    pub fn dir(&self) -> Result<&Dir, Status> {
        match self.body.as_deref() {
            Some(Body::Dir(dir)) => Ok(dir),
            _ => Err(Status::NOTDIR),
        }
    }

    pub fn dir_mut(&mut self) -> Result<&mut Dir, Status> {
        match self.body.as_deref_mut() {
            Some(Body::Dir(dir)) => Ok(dir),
            _ => Err(Status::NOTDIR),
        }
    }

    pub fn is_dir(&self) -> bool {
        self.file_type == FileType::Directory
    }

    pub fn target(&self) -> Result<&[u8], Status> {
        match self.body.as_deref() {
            Some(Body::Target(target)) => Ok(target),
            _ => Err(Status::INVAL),
        }
    }

    /// The memory that the body takes, apart from a directory's names.
    pub fn body_bytes(&self) -> u64 {
        let target_bytes = self.target().map_or(0, <[u8]>::len);
        self.body.as_deref().map_or(0, |body| size_of_val(body) + target_bytes) as u64
    }

    #[inline]
    pub fn require_regular(&self) -> Result<(), Status> {
        match self.file_type {
            FileType::Regular => Ok(()),
            FileType::Directory => Err(Status::ISDIR),
            _ => Err(Status::INVAL),
        }
    }

    #[inline]
    pub fn size_bytes(&self) -> u64 {
        match self.file_type {
            FileType::Regular => self.size_or_device,
            FileType::Directory => DIRECTORY_BYTES,
            _ => self.target().map_or(0, |target| target.len() as u64),
        }
    }

    pub fn before(&self) -> Before {
        Before { size_bytes: self.size_bytes(), mtime: self.mtime, ctime: self.ctime }
    }

    pub fn touch(&mut self, now: Time) {
        (self.mtime, self.ctime) = (now, now);
    }

    /// It must be a plain file.
    #[inline]
    pub fn write(&mut self, offset: u64, bytes: u32, now: Time) -> Result<(), Status> {
        let end = offset.saturating_add(bytes.into());
        if end > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        }
        if bytes > 0 {
            self.size_or_device = self.size_or_device.max(end);
            self.touch(now);
        }
        Ok(())
    }

    /// Changes nothing if it fails.
    pub fn set(&mut self, attrs: &SetAttrs, now: Time) -> Result<(), Status> {
        if let Some(size_bytes) = attrs.size_bytes {
            self.require_regular()?;
            if size_bytes > MAX_FILE_BYTES {
                return Err(Status::FBIG);
            }
            (self.size_or_device, self.mtime) = (size_bytes, now);
        }
        self.mode = attrs.mode.map_or(self.mode, |mode| (mode & 0o7777) as u16);
        self.owner.uid = attrs.uid.unwrap_or(self.owner.uid);
        self.owner.gid = attrs.gid.unwrap_or(self.owner.gid);
        for (time, wish) in [(&mut self.atime, attrs.atime), (&mut self.mtime, attrs.mtime)] {
            match wish {
                SetTime::Keep => {}
                SetTime::ServerNow => *time = now,
                SetTime::To(wanted) => *time = wanted,
            }
        }
        self.ctime = now;
        Ok(())
    }

    #[inline]
    pub fn attrs(&self, fileid: u64) -> Attrs {
        let is_device = matches!(self.file_type, FileType::Block | FileType::Character);
        let size = self.size_bytes().to_be_bytes();
        Attrs {
            file_type: (self.file_type as u32).to_be_bytes(),
            mode: u32::from(self.mode).to_be_bytes(),
            nlink: self.links.to_be_bytes(),
            uid: self.owner.uid.to_be_bytes(),
            gid: self.owner.gid.to_be_bytes(),
            size,
            used: size,
            rdev: if is_device { self.size_or_device } else { 0 }.to_be_bytes(),
            fsid: FSID.to_be_bytes(),
            fileid: fileid.to_be_bytes(),
            atime: self.atime.to_be_bytes(),
            mtime: self.mtime.to_be_bytes(),
            ctime: self.ctime.to_be_bytes(),
        }
    }
}
